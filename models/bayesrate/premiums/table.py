"""A probability table: the arrays behind every loss distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError

# How much probability a table may leave out: first, and as a tail-heavy sum asks for more.
TAILS = (1e-13, 1e-26, 1e-50, 1e-100, 1e-200)

# Values this close, relatively, are the same value: 2 × 0.8 is 1.6.
_SAME = 1e-12


def apply(function: Callable[..., Numbers], *arguments: Numbers) -> Floats:
    """Call a user's function on arrays, or number by number if it takes nothing else."""
    shape = np.broadcast(*arguments).shape
    try:
        result = np.asarray(function(*arguments), dtype=float)
        return result if result.shape == shape else np.broadcast_to(result, shape)
    except (TypeError, ValueError):
        return np.vectorize(function, otypes=[float])(*arguments)


@dataclass(frozen=True, eq=False)
class ProbabilityTable:
    """Increasing values with their probabilities.

    Attributes
    ----------
    missing
        A bound on the probability left out.
    resolution
        0 when the values are exact. Otherwise there were too many to list, and each was split
        between the neighbouring points of a lattice with this step, keeping its mean.
    """

    values: Floats
    probabilities: Floats
    missing: float = 0.0
    resolution: float = 0.0

    @classmethod
    def merged(cls, values: Floats, probabilities: Floats, missing: float = 0.0) -> Self:
        """Sort the values, add up those that coincide, and drop those that cannot occur."""
        possible = np.flatnonzero(probabilities > 0)
        order = possible[np.argsort(values[possible], kind="stable")]
        values = values[order]
        is_new = np.ones(len(values), dtype=bool)
        is_new[1:] = values[1:] - values[:-1] > _SAME / 10 * np.abs(values[1:])
        starts = np.flatnonzero(is_new)
        return cls(values[starts], np.add.reduceat(probabilities[order], starts), missing)

    @cached_property
    def _at_least(self) -> Floats:
        """P(V ≥ each value), then 0. Summed from the top, so that small tails keep their digits."""
        return _running_total(self.probabilities[::-1])[::-1]

    @cached_property
    def _below(self) -> Floats:
        return _running_total(self.probabilities)

    @property
    def survival(self) -> Floats:
        """P(V > each value)."""
        return self._at_least[1:]

    def _count_up_to(self, value: Numbers) -> Numbers:
        if np.isnan(value).any():
            raise InputError("The value of a loss must be a number, not nan.")
        return np.searchsorted(self.values, value * (1 + _SAME * np.sign(value)), side="right")

    def pmf(self, value: Numbers) -> Numbers:
        """P(V = value)."""
        nearest = np.maximum(self._count_up_to(np.asarray(value)) - 1, 0)
        is_value = np.isclose(self.values[nearest], value, rtol=2 * _SAME, atol=0)
        return np.where(is_value, self.probabilities[nearest], 0.0)[()]

    def cdf(self, value: Numbers) -> Numbers:
        """P(V ≤ value)."""
        return self._below[self._count_up_to(np.asarray(value))]

    def sf(self, value: Numbers) -> Numbers:
        """P(V > value)."""
        return self._at_least[self._count_up_to(np.asarray(value))]

    def quantile(self, level: Numbers) -> Numbers:
        """The least v with P(V ≤ v) ≥ level."""
        level = np.asarray(level, dtype=float)
        # The slack keeps a level that a sum of probabilities meets exactly from slipping past.
        from_below = np.searchsorted(self._below[1:], level * (1 - _SAME))
        from_above = np.searchsorted(-self.survival, -(1 - level) * (1 + _SAME) - 1e-16)
        position = np.where(level < 0.5, from_below, from_above)
        return self.values[np.minimum(position, len(self.values) - 1)]

    def expect(self, function: Callable[[Floats], Numbers]) -> float:
        """E f(V)."""
        with np.errstate(over="ignore"):
            return float(self.probabilities @ apply(function, self.values))

    def distorted_mean(self, distortion: Callable[[Floats], Numbers]) -> float:
        """∫ γ(S(v)) dv, for a distortion γ of the survival function S."""
        steps = self.values[1:] - self.values[:-1]
        return float(self.values[0] + steps @ apply(distortion, self.survival[:-1]))

    def log_mgf(self, c: float) -> tuple[float, float]:
        """log E e^(cV), and the mean under the Esscher transform."""
        log_mgf, transformed = esscher_weights(np.log(self.probabilities), c * self.values)
        return float(log_mgf), float(transformed @ self.values)

    @cached_property
    def shortened(self) -> "ProbabilityTable":
        """The table cut at a thousand times its missing tail, to see if a result depends on it."""
        return self.without_tail(1e3 * self.missing)

    def without_tail(self, probability: float) -> "ProbabilityTable":
        """The table cut where less than `probability` lies above."""
        keep = max(1, int(np.count_nonzero(self._at_least > probability)))
        return ProbabilityTable(
            self.values[:keep], self.probabilities[:keep], self.missing + probability
        )


def _running_total(probabilities: Floats) -> Floats:
    totals = np.zeros(len(probabilities) + 1)
    probabilities.cumsum(out=totals[1:])
    return np.minimum(totals, 1.0, out=totals)


def esscher_weights(log_weights: Floats, exponents: Floats) -> tuple[Floats, Floats]:
    """log E e^Y along the last axis, and the weights under the Esscher transform.

    The logarithm keeps its digits when it is tiny.
    """
    with np.errstate(all="ignore"):
        log_weights = log_weights - _softmax(log_weights)[0][..., None]
        log_total, transformed = _softmax(log_weights + exponents)
        if (is_small := np.abs(log_total) < 0.01).any():
            weights = np.exp(log_weights)
            lifted = transformed * np.exp(log_total)[..., None]
            gains = np.where(exponents < 1, weights * np.expm1(exponents), lifted - weights)
            log_total = np.where(is_small, np.log1p(gains.sum(axis=-1)), log_total)
    return log_total, transformed


def _softmax(logs: Floats) -> tuple[Floats, Floats]:
    """log Σ e^logs, and each term's share of the sum."""
    top = np.clip(logs.max(axis=-1, keepdims=True), -1e300, 1e300)
    terms = np.exp(logs - top)
    total = terms.sum(axis=-1, keepdims=True)
    return (np.log(total) + top)[..., 0], terms / total
