"""What a large and a small claim add to the loss."""

from dataclasses import dataclass

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError, finite


@dataclass(frozen=True)
class Weights:
    """The loss is V = `large` × large claims + `small` × small claims (w_l and w_s).

    Parameters
    ----------
    large, small
        What a claim of each size costs: 0 or more, and not both 0. Mean claim amounts give V in
        money, and Weights(1, 1) counts claims.

    Examples
    --------
    >>> Weights.parse("9000,1200")
    Weights(large=9000.0, small=1200.0)
    """

    large: float = 1.0
    small: float = 1.0

    def __post_init__(self) -> None:
        large, small = _weight("large", self.large), _weight("small", self.small)
        if large == small == 0:
            raise InputError("Both weights are 0, so there is no loss to price. Raise one.")
        vars(self).update(large=large, small=small)

    def __array__(self, dtype: object = None, copy: object = None) -> Floats:
        """The weights by class, from the smallest claims to the largest."""
        return np.array([self.small, self.large])

    @classmethod
    def parse(cls, spec: str) -> "Weights":
        """Read the text LARGE,SMALL, as the command line spells weights."""
        try:
            large, small = map(float, spec.split(","))
        except ValueError:
            raise InputError(
                f"Weights are two numbers, LARGE,SMALL, such as 1.5,0.8, not '{spec}'."
            ) from None
        return cls(large, small)


def _weight(size: str, value: float) -> float:
    if (weight := finite(f"The weight of a {size} claim", value)) < 0:
        raise InputError(
            f"The weight of a {size} claim must be 0 or more, not {weight:g}. "
            "To allow for recoveries, give the mean amount net of them."
        )
    return weight
