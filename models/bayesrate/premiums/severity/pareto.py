"""The generalised Pareto law of large claims, and what is known of its shape."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Mask, Numbers
from bayesrate.errors import finite, non_negative, positive
from bayesrate.premiums.severity.base import Severity
from bayesrate.premiums.severity.continuous import ContinuousSeverity

# A posterior gives every shape some probability. Those beyond this much count as ruled out.
RULED_OUT = 1e-6
# The priors are normal: of the shape around 0, and of the log scale around the log threshold.
SHAPE_SD, LOG_SCALE_SD = 1.0, 2.5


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
class Excesses:
    """By how much claims exceed `start`, in rising order, and how many claims have each value.

    A claim that `is_capped` was at least that large.
    """

    start: float
    values: Floats
    weights: Floats
    is_capped: Mask

    def grouped(self) -> "Excesses":
        """Where there are thousands, those within a hundredth of each other become their mean."""
        if len(self.values) <= 1500:
            return self
        cells = np.floor(100 * np.log(self.values + 1e-3 * np.median(self.values)))
        cells[-20:] = cells[-1] + np.arange(1, 21)  # The largest say where a bounded law ends.
        first, cell = np.unique(cells, return_index=True, return_inverse=True)[1:]
        weights = np.bincount(cell, self.weights).astype(float)
        values = np.bincount(cell, self.weights * self.values) / weights
        return Excesses(self.start, values, weights, self.is_capped[first])


@dataclass(frozen=True, eq=False)
class ShapePosterior:
    """The posterior of a tail's shape, by quadrature: P(shape ≥ each of the rising `shapes`).

    It says which moments exist. Draws cannot, as the largest of them is a matter of luck.
    `highest` is the largest shape that prices allow for: under maximum likelihood, the estimate.
    """

    shapes: Floats
    at_least: Floats
    mean: float
    sd: float
    highest: float

    @classmethod
    def of(cls, shapes: Floats, at_least: Floats, mean: float, sd: float) -> "ShapePosterior":
        depths = -np.log(np.maximum(at_least, 1e-300))
        highest = float(np.interp(-math.log(RULED_OUT), depths, shapes))
        return cls(shapes, at_least, mean, sd, highest)

    def chance_from(self, shape: float) -> float:
        """P(the shape is this or more)."""
        logs = np.log(np.maximum(self.at_least, 1e-300))
        return float(np.exp(np.interp(shape, self.shapes, logs, 0, -np.inf)))

    def statement(self, shape: float) -> str:
        chance = self.chance_from(shape)
        return (
            f"the tail's shape is {self.mean:.2f} ± {self.sd:.2f}, and {shape:.3g} or more with "
            f"posterior probability {'above 0.99' if chance > 0.99 else f'{chance:.2g}'}"
        )
