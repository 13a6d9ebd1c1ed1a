"""The losses of many policies side by side, so that a principle prices them all in one pass.

Each result has an entry per policy. It is NaN where the tail that was left out could move it, and
that policy is then priced from a longer table, or alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.premiums.table import ProbabilityTable, apply

# What is left out may move a premium by this much at worst, relatively.
_TOLERANCE = 1e-8


class ManyLosses(Protocol):
    """What the built-in principles ask of a loss, answered for many at once."""

    def mean(self) -> Floats: ...

    def quantile(self, level: float) -> Floats: ...

    def tail_mean(self, level: float) -> Floats: ...

    def excess(self, over: Floats, power: int) -> Floats:
        """E (V − over)₊^power, good to a small part of E V^power."""

    def distorted_mean(self, distortion: Callable[[Floats], Numbers]) -> Floats:
        """∫ γ(S(v)) dv."""

    def log_mgf(self, c: float) -> tuple[Floats, Floats]: ...


ManyFormula = Callable[[ManyLosses], Floats]


def many_formula(principle: object) -> ManyFormula | None:
    """How a principle prices many losses at once, unless a subclass has changed what it does."""
    caller = next((kind for kind in type(principle).__mro__ if "__call__" in vars(kind)), object)
    return getattr(principle, "_of_many", None) if "_of_many" in vars(caller) else None


@dataclass(frozen=True, eq=False)
class ManyTables:
    """`ManyLosses` with the same rising `values`, and `probabilities` by (policy, value).

    Attributes
    ----------
    means
        By policy: the exact mean.
    bound, floor
        By policy, a bound on the probability left out, which falls off geometrically; and the
        least loss that it can hold. Below that loss the tables are whole.
    error, mean_error
        By policy: the relative error of the probabilities, at worst and weighed by their sizes.
    steepest
        By policy: a c up to which E e^(cV) is well short of infinite.
    """

    values: Floats
    probabilities: Floats
    means: Floats
    bound: Floats
    floor: float
    error: Numbers
    mean_error: Numbers
    steepest: Callable[[], Floats]

    @cached_property
    def _rest(self) -> Floats:
        return 1 - self.probabilities.sum(axis=1)

    @cached_property
    def missing(self) -> Floats:
        """The `bound`, or 1 where the total or the mean shows a tail that it did not foresee."""
        slack = 100 * self.error + 1e-12
        gap = np.abs(self.means - self.probabilities @ self.values)
        is_met = gap <= self.bound * self._reach + slack * self.means
        return np.where(is_met & (np.abs(self._rest) <= self.bound + slack), self.bound, 1.0)

    def each(self, tail: float) -> Iterator[tuple[int, ProbabilityTable]]:
        """The row and the table of each policy that leaves out at most `tail`."""
        for row in np.flatnonzero(self.missing <= tail).tolist():
            possible = (chances := self.probabilities[row]) > 0
            yield row, ProbabilityTable(self.values[possible], chances[possible], tail)

    @cached_property
    def _survival(self) -> Floats:
        """P(V > each value). Summed from the top, so that small tails keep their digits."""
        survival = np.zeros_like(self.probabilities)
        self.probabilities[:, :0:-1].cumsum(axis=1, out=survival[:, :-1][:, ::-1])
        return np.minimum(survival, 1.0, out=survival)

    @property
    def _reach(self) -> float:
        """The outcomes that were left out are, on average, smaller than this."""
        return 2 * float(self.values[-1])

    def _exceeded(self, chance: Numbers) -> Floats:
        """The least value that is exceeded with at most this chance."""
        return self.values[(self._survival <= np.reshape(chance, (-1, 1))).argmax(axis=1)]

    def mean(self) -> Floats:
        return self.means

    def quantile(self, level: float) -> Floats:
        """A policy that lies within rounding of a jump is not settled here."""
        rounding = (10 * self.error + 1e-11) * (1 - level) + 2e-16
        value = self._clear_quantile(1 - level, rounding + self.missing)
        if not (is_open := np.isnan(value)).any():
            return value
        in_body = self._clear_quantile(1 - level - self._rest, rounding + 10 * self.error)
        return np.where(is_open & (in_body <= self.floor), in_body, value)

    def _clear_quantile(self, chance: Numbers, doubt: Floats) -> Floats:
        low, high = self._exceeded(chance + doubt), self._exceeded(chance - doubt)
        return np.where((low == high) & (doubt < chance), low, np.nan)

    def tail_mean(self, level: float) -> Floats:
        """Where the quantile lies in the body, the exact mean stands in for the whole tail."""
        at_risk = self._exceeded(1 - level)
        premium = at_risk + self._excess(at_risk, 1) / (1 - level)
        premium = _settled(premium, self.missing * self._reach / (1 - level), premium)
        if not (is_open := np.isnan(premium) & (self._rest < 1 - level)).any():
            return premium
        at_risk = self._exceeded(1 - level - self._rest)
        below = np.minimum(self.values - at_risk[:, None], 0)
        excess = self.means - at_risk - np.einsum("pv,pv->p", self.probabilities, below)
        from_mean, error = at_risk + excess / (1 - level), self.mean_error * (at_risk + self.means)
        from_mean = _settled(from_mean, error / (1 - level), from_mean)
        return np.where(is_open & (at_risk <= self.floor), from_mean, premium)

    def _excess(self, over: Floats, power: int) -> Floats:
        above = np.maximum(self.values - over[:, None], 0) ** power
        return np.einsum("pv,pv->p", self.probabilities, above)

    def excess(self, over: Floats, power: int) -> Floats:
        whole = self.probabilities @ self.values**power
        return _settled(self._excess(over, power), self.missing * self._reach**power, whole)

    def distorted_mean(self, distortion: Callable[[Floats], Numbers]) -> Floats:
        heights = distorted(distortion, self._survival[:, :-1])
        premium = self.values[0] + heights @ np.diff(self.values)
        return _settled(premium, apply(distortion, self.missing) * self._reach, premium)

    def log_mgf(self, c: float) -> tuple[Floats, Floats]:
        exponents = np.minimum(c * self.values, 300)
        gain = self.probabilities @ np.expm1(exponents)
        tilted = self.probabilities @ (self.values * np.exp(exponents)) / (1 + gain)
        lost = 2 * self.missing * self._reach * np.exp(exponents[-1])
        lost = np.where(c <= self.steepest(), lost, np.inf)
        return _settled(np.log1p(gain), lost, self.means), _settled(tilted, lost, self.means)


def distorted(distortion: Callable[[Floats], Numbers], survival: Floats) -> Floats:
    """A user's distortion has only ever been promised a flat array."""
    return apply(distortion, survival.ravel()).reshape(survival.shape)


def _settled(result: Floats, error: Floats, scale: Floats) -> Floats:
    return np.where(error <= _TOLERANCE * scale, result, np.nan)
