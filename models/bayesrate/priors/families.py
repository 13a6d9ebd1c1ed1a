"""The prior families: three for a frequency, two for a share, and the normal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import finite, positive
from bayesrate.priors.law import Law, Support, is_batch

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def _check(law: Law, **checks: Callable[[str, object], float]) -> None:
    for name, check in checks.items():
        if not is_batch(value := getattr(law, name)):
            check(f"The {law.family} prior's {name}", value)


def _log_tails(
    law: Law, position: Numbers, below: Numbers, above: Numbers, slope: Numbers
) -> tuple[Numbers, Numbers]:
    """Logs of two tail probabilities; where one underflows, density over |slope of its log|."""
    with np.errstate(all="ignore"):
        remote = (np.minimum(below, above) < 1e-280) | (np.abs(position) > 600)
        near = np.where(
            remote,
            np.minimum(law.unconstrained_log_density(position) - np.log(np.abs(slope)), 0),
            np.log(np.minimum(below, above)),
        )
        far = np.log1p(-np.exp(near))
    on_left = np.where(remote, slope > 0, below < above)
    return np.where(on_left, near, far), np.where(on_left, far, near)


def _log_gamma_draws(rng: np.random.Generator, shape: Numbers, size: Any) -> Floats:
    # Gamma(α) is Gamma(α + 1) × U^(1/α), whose log survives where a direct draw would be 0.
    return np.log(rng.gamma(shape + 1, size=size)) - rng.exponential(size=size) / shape


@dataclass(frozen=True)
class Gamma(Law):
    """The conjugate prior of a frequency: shape α and *rate* β.

    Density β^α θ^(α−1) e^(−βθ) / Γ(α) on (0, ∞), mean α/β, variance α/β².

    >>> Gamma(2, rate=20).mean()
    0.1
    """

    shape: Numbers
    rate: Numbers
    family: ClassVar = "gamma"
    support: ClassVar = Support.POSITIVE

    def __post_init__(self) -> None:
        _check(self, shape=positive, rate=positive)

    def mean(self) -> Numbers:
        return self.shape / self.rate

    def variance(self) -> Numbers:
        return self.shape / self.rate**2

    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        shape = self.shape
        # Stirling's series avoids cancelling terms of size α log α for a nearly fixed frequency.
        height = np.where(
            shape > 1e4,
            0.5 * np.log(shape) - _LOG_ROOT_TWO_PI - 1 / (12 * shape),
            shape * np.log(shape) - shape - special.gammaln(shape),
        )
        offset = np.minimum(position - np.log(self.mean()), 300)
        return height + shape * (offset - np.expm1(offset))

    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        x = self.rate * self.support.constrain(position)
        below, above = special.gammainc(self.shape, x), special.gammaincc(self.shape, x)
        return _log_tails(self, position, below, above, self.shape - x)

    def sample_unconstrained(self, rng: np.random.Generator, size: Any) -> Floats:
        return _log_gamma_draws(rng, self.shape, size) - np.log(self.rate)


@dataclass(frozen=True)
class InverseGaussian(Law):
    """A frequency prior with a heavier tail than the gamma: mean μ and shape λ.

    Density √(λ/2πθ³) exp(−λ(θ − μ)²/2μ²θ) on (0, ∞), mean μ, variance μ³/λ.
    """

    mu: Numbers
    shape: Numbers
    family: ClassVar = "invgauss"
    support: ClassVar = Support.POSITIVE

    def __post_init__(self) -> None:
        _check(self, mu=positive, shape=positive)

    def mean(self) -> Numbers:
        return self.mu

    def variance(self) -> Numbers:
        return self.mu**3 / self.shape

    def _standardised(self, position: Numbers) -> tuple[Numbers, Numbers]:
        return self.shape / self.mu, np.clip(position - np.log(self.mu), -300, 300)

    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        tightness, offset = self._standardised(position)
        exponent = 2 * tightness * np.sinh(offset / 2) ** 2
        return 0.5 * (np.log(tightness) - offset) - _LOG_ROOT_TWO_PI - exponent

    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        tightness, offset = self._standardised(position)
        near = 2 * np.sqrt(tightness) * np.sinh(offset / 2)
        far = 2 * np.sqrt(tightness) * np.cosh(offset / 2)
        mirror = 0.5 * np.exp(-(near**2) / 2) * special.erfcx(far / np.sqrt(2))
        below, above = special.ndtr(near) + mirror, special.ndtr(-near) - mirror
        return _log_tails(self, position, below, above, -0.5 - tightness * np.sinh(offset))

    def sample_unconstrained(self, rng: np.random.Generator, size: Any) -> Floats:
        return np.log(rng.wald(self.mu, self.shape, size))


@dataclass(frozen=True)
class Beta(Law):
    """The conjugate prior of a large share.

    Density θ^(a−1) (1 − θ)^(b−1) / B(a, b) on (0, 1), mean p = a/(a + b), variance
    p(1 − p)/(a + b + 1).

    >>> Beta(1, 9).mean()
    0.1
    """

    a: Numbers
    b: Numbers
    family: ClassVar = "beta"
    support: ClassVar = Support.UNIT

    def __post_init__(self) -> None:
        _check(self, a=positive, b=positive)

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
        return _log_tails(self, position, below, above, self.a * rest - self.b * share)

    def sample_unconstrained(self, rng: np.random.Generator, size: Any) -> Floats:
        return _log_gamma_draws(rng, self.a, size) - _log_gamma_draws(rng, self.b, size)


@dataclass(frozen=True)
class TransformedNormal(Law):
    """A law that is normal on the line, with mean `mu` and deviation `sigma` there."""

    mu: Numbers
    sigma: Numbers

    def __post_init__(self) -> None:
        _check(self, mu=finite, sigma=positive)

    def normal_score(self, position: Numbers) -> Numbers:
        return (position - self.mu) / self.sigma

    def unconstrained_at_score(self, score: Numbers) -> Numbers:
        return self.mu + self.sigma * score

    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        return -0.5 * self.normal_score(position) ** 2 - np.log(self.sigma) - _LOG_ROOT_TWO_PI

    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        score = self.normal_score(position)
        return special.log_ndtr(score), special.log_ndtr(-score)


@dataclass(frozen=True)
class Normal(TransformedNormal):
    """The normal law with mean `mu` and deviation `sigma`: for a claim size or a coefficient."""

    family: ClassVar = "normal"
    support: ClassVar = Support.REAL

    def mean(self) -> Numbers:
        return self.mu

    def variance(self) -> Numbers:
        return self.sigma**2


@dataclass(frozen=True)
class LogNormal(TransformedNormal):
    """A frequency whose logarithm is Normal(μ, σ).

    Support (0, ∞), mean exp(μ + σ²/2), variance mean² (exp(σ²) − 1).
    """

    family: ClassVar = "lognormal"
    support: ClassVar = Support.POSITIVE

    def mean(self) -> Numbers:
        return np.exp(self.mu + self.sigma**2 / 2)

    def variance(self) -> Numbers:
        return self.mean() ** 2 * np.expm1(self.sigma**2)


@dataclass(frozen=True)
class LogitNormal(TransformedNormal):
    """A share whose logit is Normal(μ, σ).

    Support (0, 1), median 1/(1 + e^(−μ)). Its moments have no closed form and are integrated.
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
