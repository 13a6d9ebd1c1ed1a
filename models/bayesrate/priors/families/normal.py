"""The normal law, and what it shares with the lognormal and the logit-normal."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayesrate.arrays import Numbers
from bayesrate.errors import finite, positive
from bayesrate.priors.law import LOG_ROOT_TWO_PI, Law, Support


@dataclass(frozen=True)
class TransformedNormal(Law):
    """A law that is normal on the unconstrained scale, with mean `mu` and deviation `sigma`."""

    mu: Numbers
    sigma: Numbers

    def __post_init__(self) -> None:
        self._require(mu=finite, sigma=positive)

    def normal_score(self, position: Numbers) -> Numbers:
        return (position - self.mu) / self.sigma

    def unconstrained_at_score(self, score: Numbers) -> Numbers:
        return self.mu + self.sigma * score

    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        return -0.5 * self.normal_score(position) ** 2 - np.log(self.sigma) - LOG_ROOT_TWO_PI

    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        score = self.normal_score(position)
        return special.log_ndtr(score), special.log_ndtr(-score)


@dataclass(frozen=True)
class Normal(TransformedNormal):
    """The normal law: a prior of a mean claim, or of a rating factor's effect.

    Parameters
    ----------
    mu, sigma
        The mean, and the standard deviation.

    Examples
    --------
    >>> float(Normal(4000, 1000).cdf(4000))
    0.5
    """

    family: ClassVar = "normal"
    arguments: ClassVar = "MEAN,SD"
    support: ClassVar = Support.REAL

    def mean(self) -> Numbers:
        return self.mu

    def variance(self) -> Numbers:
        return self.sigma**2

    def tail_rate(self) -> Numbers:
        return math.inf
