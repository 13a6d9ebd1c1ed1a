"""The named likelihoods, and the closed forms of their conjugate pairs (Jewell 1974)."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import stats

from bayesrate.arrays import Floats, Mask, Numbers
from bayesrate.display import Step, latex_number
from bayesrate.errors import InputError, positive, whole
from bayesrate.priors.families import Beta, Gamma, Normal
from bayesrate.priors.law import Law


class Structure(NamedTuple):
    """For one unit of exposure: E μ(θ), E σ²(θ), Var μ(θ), and Bühlmann's k = EPV / VHM."""

    mean: float
    epv: float
    vhm: float
    k: float

    @classmethod
    def exact(cls, mean: float, vhm: float, k: float) -> "Structure":
        """Under a conjugate prior k has a closed form, even where both variances are infinite."""
        if math.isinf(mean):
            return cls(mean, math.inf, math.inf, math.nan)
        return cls(float(mean), float(k * vhm), float(vhm), float(k))


def _over(top: float, bottom: float) -> float:
    return top / bottom if bottom > 0 else math.inf


@dataclass(frozen=True)
class Named(ABC):
    """A likelihood whose known parameter, such as the binomial's size, is `known`."""

    known: float = 1.0
    conjugate: ClassVar[type[Law]]
    # The posterior in LaTeX, where S is the sum of the observations and n that of the exposures.
    formula: ClassVar[str]
    # E μ(θ), E σ²(θ) and Var μ(θ) in LaTeX. P and Q are the law's parameters, and C is `known`.
    moments: ClassVar[tuple[str, ...]] = ()
    symbols: ClassVar[tuple[str, ...]] = ()
    allowed: ClassVar[str] = "a whole number, 0 or more"

    @abstractmethod
    def __call__(self, theta: Numbers) -> Any:
        """The frozen SciPy law of one unit of exposure."""

    @abstractmethod
    def update(self, prior: Any, total: float, exposure: float) -> Law: ...

    @abstractmethod
    def structure(self, law: Any) -> Structure: ...

    def predictive(self, law: Any, horizon: float) -> Any:
        """The frozen predictive law, where SciPy has quick tails for it."""
        return None

    def allows(self, observations: Floats, exposures: Floats) -> Mask:
        return (observations >= 0) & (observations == observations.round())

    def written(self, law: Law, mark: str = "") -> list[str]:
        """Each of `moments` in symbols, which bear the `mark`, and then in numbers."""
        symbols = [*(f"{{{symbol}{mark}}}" for symbol in self.symbols[:2]), *self.symbols[2:]]
        numbers = [f"{{{latex_number(value)}}}" for value in (*law.parameters(), self.known)]
        fillings = [
            str.maketrans(dict(zip("PQC", texts, strict=False))) for texts in (symbols, numbers)
        ]
        return [
            moment.replace(r"\times", "").translate(fillings[0])
            + " = "
            + moment.translate(fillings[1])
            for moment in self.moments
        ]

    def worked(self, posterior: Law) -> Step:
        numbers = ", ".join(map(latex_number, posterior.parameters()))
        name = rf"\text{{{type(posterior).__name__}}}"
        title = "The posterior, after a total S on an exposure n"
        return Step(title, rf"{name}\left({self.formula}\right) = {name}({numbers})")


class Poisson(Named):
    conjugate, formula = Gamma, r"\alpha + S, \beta + n"
    moments, symbols = (r"\frac{P}{Q}", r"\frac{P}{Q}", r"\frac{P}{Q^2}"), (r"\alpha", r"\beta")

    def __call__(self, theta: Numbers) -> Any:
        return stats.poisson(theta)

    def update(self, prior: Gamma, total: float, exposure: float) -> Gamma:
        return Gamma(prior.shape + total, prior.rate + exposure)

    def structure(self, law: Gamma) -> Structure:
        return Structure.exact(law.mean(), law.variance(), law.rate)

    def predictive(self, law: Gamma, horizon: float) -> Any:
        return stats.nbinom(law.shape, law.rate / (law.rate + horizon))


class Binomial(Named):
    conjugate, formula = Beta, r"a + S, b + \nu n - S"
    symbols = "a", "b", r"\nu"
    moments = (
        r"\frac{C \times P}{P + Q}",
        r"\frac{C \times P \times Q}{(P + Q) \times (P + Q + 1)}",
        r"\frac{C^2 \times P \times Q}{(P + Q)^2 \times (P + Q + 1)}",
    )
    allowed = "a whole number from 0 to its size × exposure, which must be whole too"

    def __call__(self, theta: Numbers) -> Any:
        return stats.binom(self.known, theta)

    def update(self, prior: Beta, total: float, exposure: float) -> Beta:
        return Beta(prior.a + total, prior.b + (self.known * exposure - total))

    def structure(self, law: Beta) -> Structure:
        size = self.known
        return Structure.exact(size * law.mean(), size**2 * law.variance(), (law.a + law.b) / size)

    def allows(self, observations: Floats, exposures: Floats) -> Mask:
        trials = (self.known * exposures).round(9)
        is_count = super().allows(observations, exposures)
        return is_count & (observations <= trials) & (trials == trials.round())


class NegativeBinomial(Named):
    """Failures before `known` successes, each of which has the chance θ."""

    conjugate, formula = Beta, r"a + r n, b + S"
    symbols = "a", "b", "r"
    moments = (
        r"\frac{C \times Q}{P - 1}",
        r"\frac{C \times Q \times (P + Q - 1)}{(P - 1) \times (P - 2)}",
        r"\frac{C^2 \times Q \times (P + Q - 1)}{(P - 1)^2 \times (P - 2)}",
    )

    def __call__(self, theta: Numbers) -> Any:
        return stats.nbinom(self.known, theta)

    def update(self, prior: Beta, total: float, exposure: float) -> Beta:
        return Beta(prior.a + self.known * exposure, prior.b + total)

    def structure(self, law: Beta) -> Structure:
        mean = _over(self.known * law.b, law.a - 1)
        vhm = _over(mean * (mean + self.known), law.a - 2)
        return Structure.exact(mean, vhm, (law.a - 1) / self.known)


class GammaAmounts(Named):
    """Amounts of the shape `known` and the rate θ."""

    conjugate, formula, allowed = Gamma, r"\alpha + \tau n, \beta + S", "0 or more"
    symbols = r"\alpha", r"\beta", r"\tau"
    moments = (
        r"\frac{C \times Q}{P - 1}",
        r"\frac{C \times Q^2}{(P - 1) \times (P - 2)}",
        r"\frac{C^2 \times Q^2}{(P - 1)^2 \times (P - 2)}",
    )

    def __call__(self, theta: Numbers) -> Any:
        return stats.gamma(self.known, scale=1 / np.where(np.equal(theta, 0), np.nan, theta))

    def update(self, prior: Gamma, total: float, exposure: float) -> Gamma:
        return Gamma(prior.shape + self.known * exposure, prior.rate + total)

    def structure(self, law: Gamma) -> Structure:
        mean = _over(self.known * law.rate, law.shape - 1)
        return Structure.exact(mean, _over(mean**2, law.shape - 2), (law.shape - 1) / self.known)

    def predictive(self, law: Gamma, horizon: float) -> Any:
        return stats.betaprime(self.known * horizon, law.shape, scale=law.rate)

    def allows(self, observations: Floats, exposures: Floats) -> Mask:
        return observations >= 0


class NormalAmounts(Named):
    """Amounts of the mean θ and the deviation `known`."""

    conjugate, allowed = Normal, "a number"
    moments, symbols = ("P", "C^2", "Q^2"), (r"{\mu_0}", r"{\sigma_0}", r"\sigma")
    formula = r"\frac{v m + a S}{v + a n}, \sqrt{\frac{v a}{v + a n}}"

    def __call__(self, theta: Numbers) -> Any:
        return stats.norm(theta, self.known)

    def update(self, prior: Normal, total: float, exposure: float) -> Normal:
        k = self.structure(prior).k
        return Normal((k * prior.mu + total) / (k + exposure), self.known / math.sqrt(k + exposure))

    def structure(self, law: Normal) -> Structure:
        return Structure.exact(law.mu, law.sigma**2, (self.known / law.sigma) ** 2)

    def predictive(self, law: Normal, horizon: float) -> Any:
        deviation = math.hypot(horizon * law.sigma, math.sqrt(horizon) * self.known)
        return stats.norm(horizon * law.mu, deviation)

    def allows(self, observations: Floats, exposures: Floats) -> Mask:
        return np.isfinite(observations)


class Pareto(Named):
    """Amounts from `known` up, with the tail index θ. Their total is that of log(amount/known)."""

    conjugate, formula = Gamma, r"\alpha + n, \beta + \sum \log(x_i / x_0)"
    allowed = "at least the minimum, with an exposure of 1"

    def __call__(self, theta: Numbers) -> Any:
        return stats.pareto(theta, scale=self.known)

    def update(self, prior: Gamma, total: float, exposure: float) -> Gamma:
        return Gamma(prior.shape + exposure, prior.rate + total)

    def structure(self, law: Gamma) -> Structure:
        """A gamma law always allows an index below 1, where an amount has no mean."""
        return Structure.exact(math.inf, math.inf, math.nan)

    def allows(self, observations: Floats, exposures: Floats) -> Mask:
        return (observations >= self.known) & (exposures == 1)


# Each name's likelihood, and the keywords for its known parameter: ours, and then actuar's.
_NAMES: dict[str, tuple[Callable[..., Named], tuple[str, ...]]] = {
    "poisson": (Poisson, ()),
    "bernoulli": (Binomial, ()),
    "binomial": (Binomial, ("size",)),
    "geometric": (NegativeBinomial, ()),
    "negative binomial": (NegativeBinomial, ("size",)),
    "exponential": (GammaAmounts, ()),
    "gamma": (GammaAmounts, ("shape", "shape_lik")),
    "normal": (NormalAmounts, ("sd", "sd_lik")),
    "pareto": (Pareto, ("minimum", "min")),
}


def named_likelihood(name: str, parameters: dict[str, Any]) -> Named:
    if (key := re.sub(r"[-_ ]+", " ", name.strip().lower())) not in _NAMES:
        raise InputError(
            f"Unknown likelihood '{name}'. Choose from {', '.join(_NAMES)}, or give a function "
            "from θ to a distribution."
        )
    kind, keywords = _NAMES[key]
    if len(parameters) != bool(keywords) or any(
        k.replace(".", "_") not in keywords for k in parameters
    ):
        takes = f"needs the keyword {keywords[0]}" if keywords else "has no known parameter"
        raise InputError(
            f"The {key} likelihood {takes}. It was given {list(parameters) or 'none'}."
        )
    check = (lambda k, v: whole(k, v, 1)) if kind is Binomial else positive
    return kind(*(check(keyword, value) for keyword, value in parameters.items()))
