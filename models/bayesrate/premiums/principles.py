"""Premium principles. Each is a callable from a loss distribution to a number."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError, between, finite, non_negative, positive
from bayesrate.premiums.loss import TAILS, Loss, Principle
from bayesrate.premiums.premium import UnboundedLoss, label
from bayesrate.premiums.table import Table, apply
from bayesrate.priors.law import exact_text


@dataclass(frozen=True)
class _Named:
    name: ClassVar[str]

    @property
    def spec(self) -> str:
        """The principle as the command line spells it."""
        return ":".join([self.name, *map(exact_text, astuple(self))])


@dataclass(frozen=True)
class _Loaded(_Named):
    loading: float

    def __post_init__(self) -> None:
        non_negative(f"The loading of {self.name}", self.loading)

    def _times(self, amount: Numbers) -> Numbers:
        """No loading adds nothing, even to an infinite amount."""
        return self.loading * amount if self.loading else np.zeros_like(amount)[()]


class MomentPrinciple(ABC):
    """A variance-related principle, mean + g(mean, variance). Only these have all three kinds."""

    @abstractmethod
    def g(self, mean: Numbers, variance: Numbers) -> Numbers: ...

    def from_moments(self, mean: Numbers, variance: Numbers) -> Numbers:
        return mean + self.g(mean, variance)

    def __call__(self, loss: Loss) -> float:
        return float(self.from_moments(loss.mean(), loss.variance()))


@dataclass(frozen=True)
class Net(_Named, MomentPrinciple):
    """E V."""

    name = "net"

    def g(self, mean: Numbers, variance: Numbers) -> Numbers:
        return np.zeros_like(mean)[()]

    def __call__(self, loss: Loss) -> float:
        return loss.mean()


class ExpectedValue(_Loaded, MomentPrinciple):
    """(1 + loading) E V."""

    name = "expected-value"

    def g(self, mean: Numbers, variance: Numbers) -> Numbers:
        return self._times(mean)


class Variance(_Loaded, MomentPrinciple):
    """E V + loading × Var V."""

    name = "variance"

    def g(self, mean: Numbers, variance: Numbers) -> Numbers:
        return self._times(variance)


class StandardDeviation(_Loaded, MomentPrinciple):
    """E V + loading × √Var V.

    >>> from bayesrate.premiums.loss import Discrete
    >>> Discrete([0, 100], [0.9, 0.1]).premium(StandardDeviation(0.5))
    25 (predictive)
    """

    name = "sd"

    def g(self, mean: Numbers, variance: Numbers) -> Numbers:
        return self._times(np.sqrt(variance))


class ModifiedVariance(_Loaded, MomentPrinciple):
    """E V + loading × Var V / E V, and 0 for a loss that is surely 0."""

    name = "modified-variance"

    def g(self, mean: Numbers, variance: Numbers) -> Numbers:
        if np.any((mean <= 0) & (variance > 1e-100)):
            raise InputError(f"The principle {self.name} needs a mean loss above 0.")
        return self._times(variance) / np.where((mean == 0) | np.isinf(mean), 1.0, mean)


@dataclass(frozen=True)
class VarianceRelated(MomentPrinciple):
    """E V + function(E V, Var V), for a function of your own (the g of Zhang 2022)."""

    function: Callable[[Any, Any], Any]

    @property
    def spec(self) -> str:
        return label(self.function)

    def g(self, mean: Numbers, variance: Numbers) -> Numbers:
        with np.errstate(all="ignore"):
            loading = apply(self.function, mean, variance)
        if np.isnan(loading).any():
            raise InputError(
                f"The principle '{self.spec}' returned nan. "
                "It must return a number for every mean and variance."
            )
        return loading[()]


class Semivariance(_Loaded):
    """E V + loading × E (V − E V)₊²."""

    name = "semivariance"

    def __call__(self, loss: Loss) -> float:
        mean = loss.mean()
        return mean + self.loading * loss.expect(lambda v: np.maximum(v - mean, 0) ** 2)


class Dutch(_Loaded):
    """E V + loading × E (V − E V)₊."""

    name = "dutch"

    def __call__(self, loss: Loss) -> float:
        mean = loss.mean()
        return mean + self.loading * loss.expect(lambda v: np.maximum(v - mean, 0))


@dataclass(frozen=True)
class _Tilted(_Named):
    c: float

    def __post_init__(self) -> None:
        non_negative(f"The parameter of {self.name}", self.c)


class Exponential(_Tilted):
    """log E e^(cV) / c, for a risk aversion c."""

    name = "exponential"

    def __call__(self, loss: Loss) -> float:
        return loss.log_mgf(self.c)[0] / self.c if self.c else loss.mean()


class Esscher(_Tilted):
    """E[V e^(cV)] / E e^(cV)."""

    name = "esscher"

    def __call__(self, loss: Loss) -> float:
        return loss.log_mgf(self.c)[1] if self.c else loss.mean()


@dataclass(frozen=True)
class _AtLevel(_Named):
    level: float

    def __post_init__(self) -> None:
        between(f"The level of {self.name}", self.level, 0, 1)


class ValueAtRisk(_AtLevel):
    """The least v with P(V ≤ v) ≥ level."""

    name = "value-at-risk"

    def __call__(self, loss: Loss) -> float:
        return float(loss.quantile(self.level))


class TVaR(_AtLevel):
    """VaR + E (V − VaR)₊ / (1 − level): the form that is right for a discrete law."""

    name = "tvar"

    def __call__(self, loss: Loss) -> float:
        at_risk = float(loss.quantile(self.level))
        return loss.evaluate(
            lambda table: (
                at_risk + table.expect(lambda v: np.maximum(v - at_risk, 0)) / (1 - self.level)
            )
        )


class _Distorting(ABC):
    @abstractmethod
    def distort(self, survival: Floats) -> Numbers: ...

    def __call__(self, loss: Loss) -> float:
        return loss.evaluate(lambda table: table.distorted_mean(self.distort))


class Wang(_Loaded, _Distorting):
    """∫ Φ(Φ⁻¹(S(v)) + loading) dv, where S is the survival function."""

    name = "wang"

    def distort(self, survival: Floats) -> Numbers:
        return special.ndtr(special.ndtri(survival) + self.loading)


@dataclass(frozen=True)
class ProportionalHazard(_Named, _Distorting):
    """∫ S(v)^power dv, for a power above 0 and at most 1."""

    power: float
    name = "proportional-hazard"

    def __post_init__(self) -> None:
        if positive(f"The power of {self.name}", self.power) > 1:
            raise InputError(
                f"The power of {self.name} must be above 0 and at most 1, not {self.power:g}. "
                f"For the index {self.power:g}, give its reciprocal."
            )

    def distort(self, survival: Floats) -> Numbers:
        return survival**self.power

    def __call__(self, loss: Loss) -> float:
        # A tail light enough to tabulate has a finite premium, however slowly its sum settles.
        if math.isinf(premium := super().__call__(loss)) and self.power < 0.05:
            raise InputError(
                f"The power of {self.name} is too small: {self.power:g} makes the premium rest "
                f"on probabilities below {TAILS[-1]:g}. Use 0.05 or more."
            )
        return premium


@dataclass(frozen=True)
class DualPower(_Named, _Distorting):
    """∫ 1 − (1 − S(v))^power dv, for a power of 1 or more."""

    power: float
    name = "dual-power"

    def __post_init__(self) -> None:
        if finite(f"The power of {self.name}", self.power) < 1:
            raise InputError(f"The power of {self.name} must be 1 or more, not {self.power:g}.")

    def distort(self, survival: Floats) -> Numbers:
        return -np.expm1(special.xlog1py(self.power, -survival))


@dataclass(frozen=True)
class Distortion(_Distorting):
    """∫ γ(S(v)) dv for your own γ, which must rise from γ(0) = 0 to γ(1) = 1."""

    function: Callable[[Any], Any]

    def __post_init__(self) -> None:
        curve = apply(self.function, np.linspace(0, 1, 201))
        if not (np.allclose(curve[[0, -1]], [0, 1]) and (np.diff(curve) >= -1e-12).all()):
            raise InputError(f"The distortion '{self.spec}' must rise from 0 at 0 to 1 at 1.")

    @property
    def spec(self) -> str:
        return f"distortion:{label(self.function)}"

    def distort(self, survival: Floats) -> Numbers:
        return self.function(survival)


@dataclass(frozen=True)
class ZeroUtility:
    """The premium P with E u(wealth + P − V) = u(wealth), for an increasing utility u."""

    utility: Callable[[Any], Any]
    wealth: float = 0.0

    @property
    def spec(self) -> str:
        return f"zero-utility:{label(self.utility)}"

    def __call__(self, loss: Loss) -> float:
        self._require_slope(loss.table().expect(np.abs))
        premium = loss.evaluate(self._solve)
        # Under an exponential utility a truncated sum creeps up for ever, too slowly to see.
        if math.isinf(loss.expect(lambda v: self.utility(self.wealth + premium - v))):
            raise UnboundedLoss("the expected utility is −∞ at every premium")
        return premium

    def _require_slope(self, step: float) -> None:
        """1 − exp(−x) is 1 in floating point long before it is flat."""
        with np.errstate(all="ignore"):
            try:
                below, here, above = apply(self.utility, self.wealth + np.array([-step, 0, step]))
            except (ValueError, OverflowError):
                return
            if step and abs(above - below) < 1e-11 * abs(here):
                raise InputError(
                    f"The utility '{label(self.utility)}' is flat to rounding at a wealth of "
                    f"{self.wealth:g}. Drop any constant from it, as in -exp(-c x) for "
                    "1 - exp(-c x), or measure money from that wealth."
                )

    def _solve(self, table: Table) -> float:
        from scipy.optimize import brentq

        def gain(premium: float) -> float:
            try:
                with np.errstate(all="ignore"):
                    after = apply(self.utility, self.wealth + premium - table.values)
                    baseline = apply(self.utility, np.float64(self.wealth))
                    return float(table.probabilities @ (after - baseline))
            except ValueError:  # How the math module says nan.
                return math.nan
            except OverflowError:
                return -math.inf

        def refusal(premium: float) -> InputError:
            return InputError(
                f"The utility '{label(self.utility)}' returned nan. It must be defined down "
                f"to a wealth of {self.wealth + premium - high:g}."
            )

        low, high = table.values[0], table.values[-1]
        if math.isnan(at_most := gain(high)):
            raise refusal(high)
        if low == high:
            return float(low)
        if gain(low) > 0 or at_most < 0:
            raise InputError(f"The utility '{label(self.utility)}' must increase with wealth.")
        # A premium that leaves the utility undefined is too low. The answer must not touch one.
        width = high - low
        root = brentq(
            lambda p: np.fmax(gain(p), -1e300), low, high, xtol=1e-15 * width, maxiter=500
        )
        if math.isnan(gain(max(root - 1e-9 * width, low))):
            raise refusal(table.expect(lambda v: v))
        return float(root)


@dataclass(frozen=True)
class Gross:
    """(1 + safety + expenses) × another principle's premium (Fu et al. 2004, eq. 5)."""

    principle: Principle
    safety: float = 0.0
    expenses: float = 0.0

    def __post_init__(self) -> None:
        from bayesrate.premiums.specs import as_principle

        object.__setattr__(self, "principle", as_principle(self.principle))
        non_negative("The safety loading", self.safety)
        non_negative("The expense loading", self.expenses)

    @property
    def factor(self) -> float:
        return 1 + self.safety + self.expenses

    @property
    def spec(self) -> str:
        return f"gross({label(self.principle)},{self.safety:g},{self.expenses:g})"

    def __call__(self, loss: Loss) -> float:
        return self.factor * self.principle(loss)


MomentFormula = Callable[[Numbers, Numbers], Numbers]


def moment_formula(principle: Principle) -> MomentFormula | None:
    """The premium as a function of mean and variance, if the principle is variance-related."""
    if isinstance(principle, Gross) and (inner := moment_formula(principle.principle)):
        return lambda mean, variance: principle.factor * inner(mean, variance)
    return principle.from_moments if isinstance(principle, MomentPrinciple) else None


def require_moment_formula(principle: Principle, purpose: str) -> MomentFormula:
    if (formula := moment_formula(principle)) is None:
        raise InputError(
            f"{purpose} needs a variance-related principle (net, expected-value, variance, sd, "
            f"modified-variance, or VarianceRelated), not '{label(principle)}'."
        )
    return formula
