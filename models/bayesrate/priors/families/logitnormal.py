"""The logit-normal family of shares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayesrate.arrays import Numbers
from bayesrate.priors.families.normal import TransformedNormal
from bayesrate.priors.family import DEVIATION, TYPICAL_SHARE, Family
from bayesrate.priors.law import Support


@dataclass(frozen=True)
class LogitNormal(TransformedNormal):
    """The logit-normal law: a prior of the share of claims that are large.

    Its median is 1/(1 + e^(−μ)). Its moments have no closed form, and are integrated.

    Parameters
    ----------
    mu, sigma
        The mean μ and standard deviation σ of log(θ/(1 − θ)).

    Examples
    --------
    >>> float(LogitNormal(0, 2).quantile(0.5))
    0.5
    """

    family: ClassVar = "logitnormal"
    support: ClassVar = Support.UNIT

    def _expect(self, function: Callable[[Numbers], Numbers]) -> Numbers:
        step = 0.7 / np.clip(np.max(self.sigma), 1, 100)
        scores = np.arange(-8, 10, step)
        weights = special.softmax(-(scores**2) / 2)
        shares = (special.expit(self.unconstrained_at_score(score)) for score in scores)
        return sum(weight * function(share) for weight, share in zip(weights, shares, strict=True))

    def mean(self) -> Numbers:
        return self._expect(lambda share: share)

    def variance(self) -> Numbers:
        mean = self.mean()
        return self._expect(lambda share: (share - mean) ** 2)


FAMILY = Family(
    LogitNormal,
    {"median": TYPICAL_SHARE, "sigma": "gamma:2,2"},
    level="median",
    ranges={"sigma": DEVIATION},
)
