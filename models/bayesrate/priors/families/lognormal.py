"""The lognormal family of frequencies."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesrate.arrays import Numbers
from bayesrate.priors import maths
from bayesrate.priors.families.normal import TransformedNormal
from bayesrate.priors.family import DEVIATION, MEAN_FREQUENCY, Family
from bayesrate.priors.law import Support


@dataclass(frozen=True)
class LogNormal(TransformedNormal):
    """The lognormal law: a prior of a frequency, with a heavy tail.

    Its mean is exp(μ + σ²/2), and its variance mean² (exp(σ²) − 1). Exponential and Esscher
    premiums are infinite under it, until there is enough exposure.

    Parameters
    ----------
    mu, sigma
        The mean μ and standard deviation σ of log θ.

    Examples
    --------
    >>> float(LogNormal(-2, 2).mean())
    1.0
    """

    family: ClassVar = "lognormal"
    support: ClassVar = Support.POSITIVE

    def mean(self) -> Numbers:
        return np.exp(self.mu + self.sigma**2 / 2)

    def variance(self) -> Numbers:
        return self.mean() ** 2 * np.expm1(self.sigma**2)

    def tail_rate(self) -> Numbers:
        return 0.0


FAMILY = Family(
    lambda mean, sigma: LogNormal(maths.log(mean) - sigma**2 / 2, sigma),
    {"mean": MEAN_FREQUENCY, "sigma": "gamma:2,2"},
    level="mean",
    ranges={"sigma": DEVIATION},
)
