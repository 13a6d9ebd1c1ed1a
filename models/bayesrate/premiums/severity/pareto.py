"""The generalised Pareto law of large claims, and what is known of its shape."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import finite, non_negative, positive
from bayesrate.premiums.severity.base import Severity
from bayesrate.premiums.severity.continuous import ContinuousSeverity

# A posterior gives every shape some probability. Those beyond this much count as ruled out.
RULED_OUT = 1e-6


@dataclass(frozen=True)
class GeneralisedPareto:
    """Claims above `start`: P(Y > start + y) = (1 + shape × y / scale)^(−1/shape).

    Moments of order 1/shape and above are infinite. Give it wherever a severity is asked for.

    Parameters
    ----------
    shape
        ξ. At 0 the excess is exponential, and below 0 it is bounded.
    scale
        σ, in money.
    start
        The least amount.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.CompoundPoisson(0.1, GeneralisedPareto(0.6, 4000, 5000)).premium("net")
    1500 (predictive)
    """

    shape: float
    scale: float
    start: float = 0.0

    def __post_init__(self) -> None:
        finite("The shape of a generalised Pareto law", self.shape)
        positive("The scale of a generalised Pareto law", self.scale)
        non_negative("The start of a generalised Pareto law", self.start)

    def log_sf(self, size: Numbers) -> Floats:
        """log P(Y > size), for a number or an array."""
        scaled = np.maximum(size - self.start, 0) / self.scale
        if abs(self.shape) < 1e-12:
            return -scaled
        with np.errstate(divide="ignore"):
            return -np.log1p(np.maximum(self.shape * scaled, -1)) / self.shape

    def quantile(self, level: Numbers) -> Floats:
        """The amount that is not exceeded with probability `level`."""
        depth = -np.log1p(-level)
        return self.start + self.scale * depth * special.exprel(self.shape * depth)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """`size` independent amounts, drawn with the generator `rng`."""
        return self.quantile(rng.random(size))


def from_pareto(law: GeneralisedPareto) -> Severity:
    end = law.start - law.scale / law.shape if law.shape < 0 else math.inf
    return ContinuousSeverity(law.log_sf, law.quantile, law.sample, end=end)


@dataclass(frozen=True, eq=False)
class ShapePosterior:
    """The posterior of a tail's shape, by quadrature: P(shape ≥ each of the rising `shapes`).

    It says which moments exist. Draws cannot, as the largest of them is a matter of luck.
    """

    shapes: Floats
    at_least: Floats
    mean: float
    sd: float

    def chance_from(self, shape: float) -> float:
        """P(the shape is this or more)."""
        logs = np.log(np.maximum(self.at_least, 1e-300))
        return float(np.exp(np.interp(shape, self.shapes, logs, 0, -np.inf)))

    @property
    def highest(self) -> float:
        """The largest shape that is not ruled out."""
        depths = -np.log(np.maximum(self.at_least, 1e-300))
        return float(np.interp(-math.log(RULED_OUT), depths, self.shapes))
