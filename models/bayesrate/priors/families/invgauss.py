"""The inverse Gaussian family of frequencies."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import positive
from bayesrate.priors.family import MEAN_FREQUENCY, PRECISION, Family
from bayesrate.priors.law import LOG_ROOT_TWO_PI, Law, Shape, Support


@dataclass(frozen=True)
class InverseGaussian(Law):
    """The inverse Gaussian law: a prior of a frequency, more skewed than the gamma.

    Its density is √(λ/2πθ³) exp(−λ(θ − μ)²/2μ²θ) on (0, ∞), and its variance μ³/λ.

    Parameters
    ----------
    mu
        The mean μ > 0.
    shape
        λ > 0.

    Examples
    --------
    >>> InverseGaussian(0.5, shape=2).variance()
    0.0625
    """

    mu: Numbers
    shape: Numbers
    family: ClassVar = "invgauss"
    arguments: ClassVar = "MEAN,SHAPE"
    support: ClassVar = Support.POSITIVE

    def __post_init__(self) -> None:
        self._require(mu=positive, shape=positive)

    def mean(self) -> Numbers:
        return self.mu

    def variance(self) -> Numbers:
        return self.mu**3 / self.shape

    def tail_rate(self) -> Numbers:
        return self.shape / (2 * self.mu**2)

    def _standardised(self, position: Numbers) -> tuple[Numbers, Numbers]:
        return self.shape / self.mu, np.clip(position - np.log(self.mu), -300, 300)

    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        tightness, offset = self._standardised(position)
        exponent = 2 * tightness * np.sinh(offset / 2) ** 2
        return 0.5 * (np.log(tightness) - offset) - LOG_ROOT_TWO_PI - exponent

    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        tightness, offset = self._standardised(position)
        near = 2 * np.sqrt(tightness) * np.sinh(offset / 2)
        far = 2 * np.sqrt(tightness) * np.cosh(offset / 2)
        mirror = 0.5 * np.exp(-(near**2) / 2) * special.erfcx(far / np.sqrt(2))
        below, above = special.ndtr(near) + mirror, special.ndtr(-near) - mirror
        return self._log_of_tails(position, below, above, -0.5 - tightness * np.sinh(offset))

    def sample_unconstrained(self, rng: np.random.Generator, size: Shape) -> Floats:
        return np.log(rng.wald(self.mu, self.shape, size))


# The population's shape is mean²/variance, as the gamma's is.
FAMILY = Family(
    lambda mean, shape: InverseGaussian(mean, shape * mean),
    {"mean": MEAN_FREQUENCY, "shape": "lognormal:0,2"},
    level="mean",
    ranges={"shape": PRECISION},
)
