"""`Law`: a distribution, as every prior, hyperprior and population is made of.

The numerical work happens on the *unconstrained scale*: log θ for a frequency, logit θ for a
share. There a very skewed prior stays smooth and nothing underflows. A point on it is a *position*.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import fields, replace
from enum import Enum
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError
from bayesrate.priors.grids.span import Span

Shape = int | tuple[int, ...]
Seed = int | np.random.Generator | None
LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)

# The logs of the distances at which a tail is summed, evenly spaced to suit a law of any width.
_TAIL_STEP = 0.2
_TAIL_LOG_DISTANCES = np.arange(-30, 12, _TAIL_STEP)


class Support(Enum):
    """The range of a quantity, with its map to the unconstrained scale and back."""

    POSITIVE = "(0, ∞)"
    UNIT = "(0, 1)"
    CORRELATION = "(-1, 1)"
    REAL = "(-∞, ∞)"

    def unconstrain(self, value: Numbers) -> Numbers:
        """The position of a value: its log, its logit, or the value itself."""
        with np.errstate(divide="ignore"):
            match self:
                case Support.POSITIVE:
                    return np.log(value)
                case Support.UNIT:
                    return special.logit(value)
                case Support.CORRELATION:
                    return special.logit((1 + value) / 2)
        return value

    def constrain(self, position: Numbers) -> Numbers:
        """The value at a position."""
        match self:
            case Support.POSITIVE:
                # Far beyond any mass, and low enough that a fourth power stays finite.
                return np.exp(np.minimum(position, 150))
            case Support.UNIT:
                return special.expit(position)
            case Support.CORRELATION:
                return np.tanh(position / 2)
        return position


class Outline(NamedTuple):
    """What quadrature must be told of a law that may have several peaks, or abrupt ends.

    `marks` are positions, along a first axis, that miss no part of the law's mass. `low` and `high`
    are the ends of its support, and `detail` is as in `Span`.
    """

    marks: Floats
    low: Numbers
    high: Numbers
    detail: float


class Law(ABC):
    """A distribution for a claim frequency, a large share or a hyperparameter.

    The exact methods ask a prior only for what is here, so they work for any law. A new one is a
    frozen dataclass of its parameters that gives `family` (its name), `support`, `mean`,
    `variance` and `unconstrained_log_density`. The rest has defaults, which closed forms speed up.

    Parameters are numbers. Inside the package they may also be arrays or PyTensor variables,
    which describe a whole batch of laws at once.
    """

    family: ClassVar[str]
    # How a spec's help names the parameters, where their own names in capitals will not do.
    arguments: ClassVar[str] = ""

    @property
    @abstractmethod
    def support(self) -> Support:
        """The range of θ."""

    @abstractmethod
    def mean(self) -> Numbers:
        """E θ."""

    @abstractmethod
    def variance(self) -> Numbers:
        """Var θ."""

    @abstractmethod
    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        """The log density of log θ, or of logit θ, at `position`."""

    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        """Log probabilities below and above a position.

        By default the density, which must have one peak, is summed in the direction that it falls.
        """
        density = self.unconstrained_log_density
        with np.errstate(all="ignore"):
            nudge = 1e-7 * (1 + np.abs(position))
            rise = density(position + nudge) - density(position - nudge)
            # Where the density has underflowed, the peak lies towards the mean.
            is_remote = ~np.isfinite(rise) | (rise == 0)
            on_left = np.where(
                is_remote, position < self.support.unconstrain(self.mean()), rise > 0
            )
            outward, near = np.where(on_left, -1.0, 1.0), -np.inf
            for logs in np.array_split(_TAIL_LOG_DISTANCES, min(1 + outward.size // 2000, 100)):
                logs = logs.reshape(-1, *[1] * outward.ndim)
                terms = np.fmax(density(position + outward * np.exp(logs)) + logs, -np.inf)
                near = np.logaddexp(near, special.logsumexp(terms, axis=0))
            near = np.minimum(near + np.log(_TAIL_STEP), 0)
            far = np.log1p(-np.exp(near))
        return np.where(on_left, near, far), np.where(on_left, far, near)

    def _log_of_tails(
        self, position: Numbers, below: Numbers, above: Numbers, slope: Numbers
    ) -> tuple[Numbers, Numbers]:
        """Logs of two tail probabilities; where one underflows, density over |slope of its log|."""
        with np.errstate(all="ignore"):
            remote = (np.minimum(below, above) < 1e-280) | (np.abs(position) > 600)
            near = np.where(
                remote,
                np.minimum(self.unconstrained_log_density(position) - np.log(np.abs(slope)), 0),
                np.log(np.minimum(below, above)),
            )
            far = np.log1p(-np.exp(near))
        on_left = np.where(remote, slope > 0, below < above)
        return np.where(on_left, near, far), np.where(on_left, far, near)

    def _require(self, **checks: Callable[[str, object], float]) -> None:
        for name, check in checks.items():
            if not is_batch(value := getattr(self, name)):
                check(f"The {self.family} prior's {name}", value)

    def tail_rate(self) -> Numbers:
        """The t beyond which E e^(tθ) is infinite. NaN, the default, says that it is unknown."""
        return np.nan

    def tail_index(self) -> Numbers:
        """The least order of a moment that is infinite. By default there is none."""
        return np.inf

    @property
    def has_one_peak(self) -> bool:
        """True if the unconstrained log density is concave. Others give the next two as well."""
        return True

    def span(self) -> Span:
        """The stretch that holds all of the law's mass."""
        raise NotImplementedError

    def outline(self) -> Outline:
        """Where the law's mass lies."""
        raise NotImplementedError

    def std(self) -> Numbers:
        """The standard deviation of θ."""
        return np.sqrt(self.variance())

    def pdf(self, value: Numbers) -> Numbers:
        """The density at `value`, a number or an array. A mass at zero is left out."""
        value = np.asarray(value, dtype=float)
        slope = {Support.POSITIVE: value, Support.UNIT: value * (1 - value)}.get(self.support, 1.0)
        with np.errstate(all="ignore"):
            density = (
                np.exp(self.unconstrained_log_density(self.support.unconstrain(value))) / slope
            )
        return np.where(np.greater(slope, 0), density, 0.0)[()]

    def cdf(self, value: Numbers) -> Numbers:
        """P(θ ≤ value), for a number or an array."""
        lowest = -np.inf if self.support is Support.REAL else 0
        inside = np.clip(value, lowest, 1 if self.support is Support.UNIT else np.inf)
        position = np.clip(self.support.unconstrain(inside), -1e100, 1e100)
        return np.exp(self.unconstrained_log_tails(position)[0]) * np.greater_equal(value, lowest)

    def quantile(self, level: Numbers) -> Numbers:
        """The least θ at which the distribution function reaches `level`, a number or an array."""
        if np.isnan(score := special.ndtri(level)).any():
            raise InputError(f"A quantile's level must lie between 0 and 1, not {level}.")
        return self.support.constrain(self.unconstrained_at_score(score))

    def normal_score(self, position: Numbers) -> Numbers:
        """Φ⁻¹(F(θ)) at `position`, accurate in both tails."""
        below, above = self.unconstrained_log_tails(position)
        score = special.ndtri_exp(np.minimum(below, above))
        return np.clip(np.where(below < above, score, -score), -1e4, 1e4)

    def unconstrained_at_score(self, score: Numbers) -> Numbers:
        """The position whose `normal_score` is `score`. By default it is found by bisection."""
        low, high = np.asarray(-25.0), np.asarray(25.0)
        for _ in range(56):
            middle = (low + high) / 2
            too_low = self.normal_score(np.sinh(middle)) < score
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        return np.sinh(high)[()]

    def sample_unconstrained(self, rng: np.random.Generator, size: Shape) -> Floats:
        """An array of shape `size` of draws of log θ or logit θ, made with `rng`."""
        return self.unconstrained_at_score(rng.standard_normal(size))

    def sample(self, size: Shape, seed: Seed = None) -> Floats:
        """An array of independent draws of θ, of shape `size`. The same `seed` repeats them."""
        return self.support.constrain(self.sample_unconstrained(np.random.default_rng(seed), size))

    @property
    def spec(self) -> str:
        """The law as the command line spells it, such as ``gamma:2,20``."""
        return f"{self.family}:{','.join(exact_text(value) for value in self.parameters())}"

    def parameters(self) -> list[Numbers]:
        """The values of the parameters, in the order of the spec."""
        return [getattr(self, field.name) for field in fields(self)]  # type: ignore[arg-type]

    def map(self, change: Callable[[Numbers], Numbers]) -> Self:
        """The same family, with `change` applied to each parameter in `parameters` order."""
        law: Any = self
        return replace(law, **{f.name: change(getattr(law, f.name)) for f in fields(law)})

    def components(self) -> list[tuple[Numbers, "Law"]]:
        """The continuous parts of the law, each with its probability."""
        return [(1.0, self)]

    def mass_at_zero(self) -> Numbers | None:
        """P(θ = 0), or None if the law has no such part."""
        return None


def known_tail_rate(rate: Numbers) -> Numbers:
    """Refuse a tail rate that is unknown, since no sum or sample can tell if E e^(tθ) is finite."""
    if np.isnan(rate).any():
        raise InputError(
            "The prior's family does not say how fast its tail decays, so an exponential or "
            "Esscher premium might be infinite. Use another principle, or give the law a tail_rate."
        )
    return rate


def exact_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


def is_batch(value: object) -> bool:
    """True for arrays and PyTensor variables, which the package makes and need no check."""
    return hasattr(value, "ndim") and not isinstance(value, np.generic)
