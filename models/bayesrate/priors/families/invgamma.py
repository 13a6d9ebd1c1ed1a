"""The inverse gamma family of frequencies."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import positive
from bayesrate.priors.families.gamma import Gamma
from bayesrate.priors.family import MEAN_FREQUENCY, PRECISION, Family
from bayesrate.priors.law import Law, Shape, Support


@dataclass(frozen=True)
class InverseGamma(Law):
    """The inverse gamma law: a prior of a frequency, whose tail falls like a power.

    Its density is β^α θ^(−α−1) e^(−β/θ) / Γ(α), and its mean β/(α − 1). Moments of order α and
    above are infinite, until there is some exposure.

    Parameters
    ----------
    shape, scale
        α > 0 and β > 0. 1/θ is gamma with this shape and the rate β.

    Examples
    --------
    >>> float(InverseGamma(3, scale=0.2).mean())
    0.1
    """

    shape: Numbers
    scale: Numbers
    family: ClassVar = "invgamma"
    support: ClassVar = Support.POSITIVE

    def __post_init__(self) -> None:
        self._require(shape=positive, scale=positive)

    @property
    def _reciprocal(self) -> Gamma:
        return Gamma(self.shape, self.scale)

    def mean(self) -> Numbers:
        with np.errstate(divide="ignore"):
            return self.scale / np.maximum(self.shape - 1.0, 0)

    def variance(self) -> Numbers:
        with np.errstate(divide="ignore"):
            return self.mean() ** 2 / np.maximum(self.shape - 2.0, 0)

    def tail_rate(self) -> Numbers:
        return 0.0

    def tail_index(self) -> Numbers:
        return self.shape

    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        return self._reciprocal.unconstrained_log_density(-position)

    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        above, below = self._reciprocal.unconstrained_log_tails(-position)
        return below, above

    def sample_unconstrained(self, rng: np.random.Generator, size: Shape) -> Floats:
        return -self._reciprocal.sample_unconstrained(rng, size)


# A population needs a finite mean, so what it learns is the shape's excess over 1.
FAMILY = Family(
    lambda mean, excess: InverseGamma(1 + excess, mean * excess),
    {"mean": MEAN_FREQUENCY, "excess": "lognormal:1,1.5"},
    level="mean",
    ranges={"excess": PRECISION},
    derived={"shape": lambda excess: 1 + excess},
)
