"""The predictive tables of many gamma-beta policies at once, which makes a book quick to price."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from bayesrate.arrays import Floats
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.premiums.loss import TAILS, Loss
from bayesrate.premiums.table import ProbabilityTable
from bayesrate.priors.prior import Prior

_TAIL, _MOST_CLAIMS, _AT_ONCE = TAILS[1], 60, 64


class Listed(Loss):
    """A loss whose moments and usual table are at hand. For the rest it asks `whole`."""

    def __init__(
        self, mean: float, variance: float, table: ProbabilityTable, whole: Callable[[], Loss]
    ) -> None:
        self._mean, self._variance, self._listed, self._make = mean, variance, table, whole

    @cached_property
    def whole(self) -> Predictive:
        return cast(Predictive, self._make())

    def mean(self) -> float:
        return self._mean

    def variance(self) -> float:
        return self._variance

    def table(self, tail: float = TAILS[0]) -> ProbabilityTable:
        return self._listed if tail >= _TAIL else self.whole.table(tail)

    def log_mgf(self, c: float) -> tuple[float, float]:
        return self.whole.log_mgf(c)


def many_tables(
    posterior: Prior, mass: Floats, amounts: Floats, horizon: float
) -> Iterator[ProbabilityTable | None]:
    """A table for each row of arrays by (pattern, point), or None where the tail is too long."""
    columns = [np.broadcast_to(value, mass.shape) for value in posterior.parameters()]
    for start in range(0, len(mass), _AT_ONCE):
        share, shape, rate, *beta = (c[start : start + _AT_ONCE] for c in (mass, *columns))
        with np.errstate(all="ignore"):
            totals, fits = _totals(shape, horizon / rate, share)
            values, chances = _cells(totals, beta, amounts)
        for row, usable in zip(chances, fits, strict=True):
            yield ProbabilityTable.merged(values, row, _TAIL) if usable else None


def _ways(base: Floats, step: Floats, last: int) -> Floats:
    """By (pattern, count, point): step^count Γ(base + count)/(Γ(base) count!)."""
    ways = np.ones((len(base), last + 1, base.shape[1]))
    for k in range(last):
        ways[:, k + 1] = ways[:, k] * (base + k) * step / (k + 1)
    return ways


def _totals(shape: Floats, odds: Floats, mass: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Mass × P(N), as far as any pattern needs, and whether that is far enough for each."""
    chance = odds / (1 + odds)
    totals = _ways(shape, chance, _MOST_CLAIMS) * (mass * np.exp(-shape * np.log1p(odds)))[:, None]
    # No later term falls more slowly than this, so the tail is below a geometric series.
    ratio = chance[:, None] * np.maximum(
        (shape[:, None] - 1) / np.arange(1, _MOST_CLAIMS + 2)[:, None] + 1, 1
    )
    enough = np.where(ratio < 1, totals * ratio / (1 - ratio), np.inf).sum(axis=2) <= _TAIL
    fits = enough[:, -1]
    return totals[:, : enough[fits].argmax(axis=1).max(initial=0) + 1], fits


def _cells(totals: Floats, beta: list[Floats], amounts: Floats) -> tuple[Floats, Floats]:
    """The values of the loss, and their probabilities by (pattern, value)."""
    last = totals.shape[1] - 1
    if not beta:
        return amounts[0] * np.arange(last + 1), totals.sum(axis=2)
    a, b = beta
    # The common step cancels, and keeps a huge concentration from overflowing.
    step = 1 / np.maximum(a + b, 1)
    large, small = _ways(a, step, last), _ways(b, step, last)
    totals = totals / _ways(a + b, step, last)
    rows = [(large[:, : n + 1] * small[:, n::-1]) @ totals[:, n, :, None] for n in range(last + 1)]
    claims, x = np.tril_indices(last + 1)
    return amounts[1] * x + amounts[0] * (claims - x), np.concatenate(rows, axis=1)[..., 0]
