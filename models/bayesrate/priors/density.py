"""A prior written as code, reduced to a NumPy function that quadrature can call."""

from collections.abc import Callable
from dataclasses import dataclass

from bayesrate.arrays import Floats


@dataclass(frozen=True)
class Density:
    """A prior over unconstrained coordinates.

    Attributes
    ----------
    start
        A point of positive density.
    evaluate
        Takes a (points, coordinates) array. Returns the log density, log θ1, and the logits of
        the splits by (point, split).
    """

    start: Floats
    evaluate: Callable[[Floats], tuple[Floats, Floats, Floats]]
