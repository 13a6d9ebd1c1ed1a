"""Names for the array types that the numerical cores take and return."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]

# A number, or an array that broadcasts against the other arguments.
Numbers: TypeAlias = Any
