"""The gamma family of frequencies, which makes claim counts negative binomial."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import positive
from bayesrate.priors.family import MEAN_FREQUENCY, PRECISION, Family
from bayesrate.priors.law import LOG_ROOT_TWO_PI, Law, Shape, Support


@dataclass(frozen=True)
class Gamma(Law):
    """The gamma law: the conjugate prior of a claim frequency.

    Its density is β^α θ^(α−1) e^(−βθ) / Γ(α) on (0, ∞), its mean α/β and its variance α/β².

    Parameters
    ----------
    shape
        α > 0: as if so many claims had been seen.
    rate
        β > 0: as if in so much exposure. It is not the scale.

    Examples
    --------
    >>> Gamma(2, rate=20).mean()
    0.1
    """

    shape: Numbers
    rate: Numbers
    family: ClassVar = "gamma"
    support: ClassVar = Support.POSITIVE

    def __post_init__(self) -> None:
        self._require(shape=positive, rate=positive)

    def mean(self) -> Numbers:
        return self.shape / self.rate

    def variance(self) -> Numbers:
        return self.shape / self.rate**2

    def tail_rate(self) -> Numbers:
        return self.rate

    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        shape = self.shape
        # Stirling's series avoids cancelling terms of size α log α for a nearly fixed frequency.
        height = np.where(
            shape > 1e4,
            0.5 * np.log(shape) - LOG_ROOT_TWO_PI - 1 / (12 * shape),
            shape * np.log(shape) - shape - special.gammaln(shape),
        )
        offset = np.minimum(position - np.log(self.mean()), 300)
        return height + shape * (offset - np.expm1(offset))

    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        x = self.rate * self.support.constrain(position)
        below, above = special.gammainc(self.shape, x), special.gammaincc(self.shape, x)
        return self._log_of_tails(position, below, above, self.shape - x)

    def sample_unconstrained(self, rng: np.random.Generator, size: Shape) -> Floats:
        return log_gamma_draws(rng, self.shape, size) - np.log(self.rate)


FAMILY = Family(
    lambda mean, shape: Gamma(shape, rate=shape / mean),
    {"mean": MEAN_FREQUENCY, "shape": "lognormal:0,2"},
    level="mean",
    ranges={"shape": PRECISION},
)


def log_gamma_draws(rng: np.random.Generator, shape: Numbers, size: Shape) -> Floats:
    # Gamma(α) is Gamma(α + 1) × U^(1/α), whose log survives where a direct draw would be 0.
    return np.log(rng.gamma(shape + 1, size=size)) - rng.exponential(size=size) / shape
