"""What a function in a formula learns from the fitted data, and keeps for pricing."""

from typing import Any, NamedTuple

import numpy as np

from bayesrate.arrays import Floats

State = dict[str, Any]


class Memory(NamedTuple):
    """What one call has learned, and how many policies each row stands for while it learns.

    A "remark" in the state is passed on to the user as a warning of the fit.
    """

    state: State
    policies: Floats


def quantiles(values: Floats, repeats: Floats, levels: Floats) -> Floats:
    """What `np.quantile` gives when each value is written out `repeats` times."""
    order = np.argsort(values)
    order = order[repeats[order] > 0]
    ends = np.cumsum(repeats[order])
    rank, fraction = np.divmod(levels * (ends[-1] - 1), 1)
    low, high = (
        values[order[np.searchsorted(ends[:-1], rank + step, side="right")]] for step in (0, 1)
    )
    return low + fraction * (high - low)
