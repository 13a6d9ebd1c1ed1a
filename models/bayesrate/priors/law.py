"""What every prior family offers.

The numerical work happens on the *line*: log θ for a frequency, logit θ for a share. There a
very skewed prior stays smooth and nothing underflows.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import fields, replace
from enum import Enum
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError


class Support(Enum):
    """The range of a quantity, with its map to the whole real line and back."""

    POSITIVE = "(0, ∞)"
    UNIT = "(0, 1)"
    CORRELATION = "(-1, 1)"
    REAL = "(-∞, ∞)"

    def unconstrain(self, value: Numbers) -> Numbers:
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
        match self:
            case Support.POSITIVE:
                # Far beyond any mass, and low enough that a fourth power stays finite.
                return np.exp(np.minimum(position, 150))
            case Support.UNIT:
                return special.expit(position)
            case Support.CORRELATION:
                return np.tanh(position / 2)
        return position


class Law(ABC):
    """A distribution for a claim frequency, a large share or a hyperparameter.

    Parameters are numbers. Inside the package they may also be arrays or PyTensor variables,
    which describe a whole batch of laws at once.
    """

    family: ClassVar[str]

    @property
    @abstractmethod
    def support(self) -> Support: ...

    @abstractmethod
    def mean(self) -> Numbers: ...

    @abstractmethod
    def variance(self) -> Numbers: ...

    @abstractmethod
    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        """Log density of log θ, or of logit θ."""

    @abstractmethod
    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        """Log probabilities below and above a position on the line."""

    def std(self) -> Numbers:
        return np.sqrt(self.variance())

    def pdf(self, value: Numbers) -> Numbers:
        value = np.asarray(value, dtype=float)
        slope = {Support.POSITIVE: value, Support.UNIT: value * (1 - value)}.get(self.support, 1.0)
        with np.errstate(all="ignore"):
            density = (
                np.exp(self.unconstrained_log_density(self.support.unconstrain(value))) / slope
            )
        return np.where(np.greater(slope, 0), density, 0.0)[()]

    def cdf(self, value: Numbers) -> Numbers:
        lowest = -np.inf if self.support is Support.REAL else 0
        inside = np.clip(value, lowest, 1 if self.support is Support.UNIT else np.inf)
        position = np.clip(self.support.unconstrain(inside), -1e100, 1e100)
        return np.exp(self.unconstrained_log_tails(position)[0]) * np.greater_equal(value, lowest)

    def quantile(self, level: Numbers) -> Numbers:
        if np.isnan(score := special.ndtri(level)).any():
            raise InputError(f"A quantile's level must lie between 0 and 1, not {level}.")
        return self.support.constrain(self.unconstrained_at_score(score))

    def normal_score(self, position: Numbers) -> Numbers:
        """Φ⁻¹(F(θ)), accurate in both tails."""
        below, above = self.unconstrained_log_tails(position)
        score = special.ndtri_exp(np.minimum(below, above))
        return np.clip(np.where(below < above, score, -score), -1e4, 1e4)

    def unconstrained_at_score(self, score: Numbers) -> Numbers:
        """The inverse of `normal_score`, by bisection."""
        low, high = np.asarray(-25.0), np.asarray(25.0)
        for _ in range(56):
            middle = (low + high) / 2
            too_low = self.normal_score(np.sinh(middle)) < score
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        return np.sinh(high)[()]

    def sample_unconstrained(self, rng: np.random.Generator, size: Any) -> Floats:
        return self.unconstrained_at_score(rng.standard_normal(size))

    def sample(self, size: Any, seed: Any = None) -> Floats:
        return self.support.constrain(self.sample_unconstrained(np.random.default_rng(seed), size))

    @property
    def spec(self) -> str:
        """The law as the command line spells it, such as ``gamma:2,20``."""
        return f"{self.family}:{','.join(exact_text(value) for value in self.parameters())}"

    def parameters(self) -> list[Numbers]:
        return [getattr(self, field.name) for field in fields(self)]  # type: ignore[arg-type]

    def map(self, change: Callable[[Numbers], Numbers]) -> Self:
        """The same family, with `change` applied to each parameter in `parameters` order."""
        law: Any = self
        return replace(law, **{f.name: change(getattr(law, f.name)) for f in fields(law)})

    def components(self) -> list[tuple[Numbers, "Law"]]:
        """The continuous parts of the law, each with its probability."""
        return [(1.0, self)]

    def mass_at_zero(self) -> Numbers | None:
        return None


def exact_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


def is_batch(value: object) -> bool:
    """True for arrays and PyTensor variables, which the package makes and need no check."""
    return hasattr(value, "ndim") and not isinstance(value, np.generic)
