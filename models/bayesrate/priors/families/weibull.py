"""The Weibull family of frequencies."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayesrate.arrays import Numbers
from bayesrate.errors import positive
from bayesrate.priors import maths
from bayesrate.priors.family import MEAN_FREQUENCY, Family, Range
from bayesrate.priors.law import Law, Support


@dataclass(frozen=True)
class Weibull(Law):
    """The Weibull law: a prior of a frequency.

    P(θ > t) = exp(−(t/λ)^k), and the mean is λ Γ(1 + 1/k). With k < 1 the tail is heavier than
    any gamma's, and exponential and Esscher premiums are infinite until there is enough exposure.

    Parameters
    ----------
    shape, scale
        k > 0 and λ > 0.

    Examples
    --------
    >>> float(Weibull(0.5, scale=0.05).mean().round(12))
    0.1
    """

    shape: Numbers
    scale: Numbers
    family: ClassVar = "weibull"
    support: ClassVar = Support.POSITIVE

    def __post_init__(self) -> None:
        self._require(shape=positive, scale=positive)

    def mean(self) -> Numbers:
        return self.scale * maths.exp(maths.gammaln(1 + 1 / self.shape))

    def variance(self) -> Numbers:
        excess = maths.gammaln(1 + 2 / self.shape) - 2 * maths.gammaln(1 + 1 / self.shape)
        return self.mean() ** 2 * (maths.exp(excess) - 1)

    def tail_rate(self) -> Numbers:
        return np.select([self.shape < 1, self.shape > 1], [0.0, np.inf], 1 / self.scale)[()]

    def _log_hazard(self, position: Numbers) -> Numbers:
        return np.minimum(self.shape * (position - np.log(self.scale)), 600)

    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        log_hazard = self._log_hazard(position)
        return np.log(self.shape) + log_hazard - np.exp(log_hazard)

    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        log_hazard = self._log_hazard(position)
        near = np.maximum(log_hazard, -40)
        return np.log(-np.expm1(-np.exp(near))) + (log_hazard - near), -np.exp(log_hazard)

    def unconstrained_at_score(self, score: Numbers) -> Numbers:
        with np.errstate(divide="ignore"):
            return np.log(self.scale) + np.log(-special.log_ndtr(-score)) / self.shape


FAMILY = Family(
    lambda mean, shape: Weibull(shape, mean * maths.exp(-maths.gammaln(1 + 1 / shape))),
    {"mean": MEAN_FREQUENCY, "shape": "lognormal:0,1"},
    level="mean",
    ranges={"shape": Range((-2.5, 9.0), (math.log(0.05), math.log(1e4)), edge=math.log(1e4))},
)
