"""The beta family of shares, which makes counts of large claims beta-binomial."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import positive
from bayesrate.priors import maths
from bayesrate.priors.families.gamma import log_gamma_draws
from bayesrate.priors.family import PRECISION, TYPICAL_SHARE, Family
from bayesrate.priors.law import Law, Shape, Support


@dataclass(frozen=True)
class Beta(Law):
    """The beta law: the conjugate prior of the share of claims that are large.

    Its density is θ^(a−1) (1 − θ)^(b−1) / B(a, b) on (0, 1), its mean p = a/(a + b) and its
    variance p(1 − p)/(a + b + 1).

    Parameters
    ----------
    a, b
        Both above 0: as if a large claims and b small ones had been seen.

    Examples
    --------
    >>> Beta(1, 9).mean()
    0.1
    """

    a: Numbers
    b: Numbers
    family: ClassVar = "beta"
    support: ClassVar = Support.UNIT

    def __post_init__(self) -> None:
        self._require(a=positive, b=positive)

    def mean(self) -> Numbers:
        return self.a / (self.a + self.b)

    def variance(self) -> Numbers:
        total = self.a + self.b
        return self.a * self.b / (total**2 * (total + 1))

    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        kernel = self.a * special.log_expit(position) + self.b * special.log_expit(-position)
        return kernel - special.betaln(self.a, self.b)

    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        share, rest = special.expit(position), special.expit(-position)
        below, above = special.betainc(self.a, self.b, share), special.betainc(self.b, self.a, rest)
        # Near an end, only the argument that is close to 0 still has all its digits.
        below = np.where(position > 12, np.maximum(1 - above, 0), below)
        above = np.where(position < -12, np.maximum(1 - below, 0), above)
        return self._log_of_tails(position, below, above, self.a * rest - self.b * share)

    def sample_unconstrained(self, rng: np.random.Generator, size: Shape) -> Floats:
        return log_gamma_draws(rng, self.a, size) - log_gamma_draws(rng, self.b, size)


def _beta(logit: Numbers, concentration: Numbers) -> Beta:
    return Beta(concentration * maths.sigmoid(logit), concentration * maths.sigmoid(-logit))


FAMILY = Family(
    _beta,
    {"mean": TYPICAL_SHARE, "concentration": f"lognormal:{math.log(10)},1.5"},
    level="mean",
    ranges={"concentration": PRECISION},
    additive=("concentration",),
)
