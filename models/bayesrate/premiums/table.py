"""A probability table: the arrays behind every loss distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers

# Values this close, relatively, are the same value: 2 × 0.8 is 1.6.
_SAME = 1e-12


def apply(function: Callable[..., Numbers], *arguments: Numbers) -> Floats:
    """Call a user's function on arrays, or number by number if it takes nothing else."""
    shape = np.broadcast_shapes(*map(np.shape, arguments))
    try:
        return np.broadcast_to(np.asarray(function(*arguments), dtype=float), shape)
    except (TypeError, ValueError):
        return np.vectorize(function, otypes=[float])(*arguments)


@dataclass(frozen=True, eq=False)
class Table:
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
    def merged(cls, values: Floats, probabilities: Floats, missing: float = 0.0) -> "Table":
        """Sort the values, add up those that coincide, and drop those that cannot occur."""
        possible = np.flatnonzero(probabilities > 0)
        order = possible[np.argsort(values[possible], kind="stable")]
        values = values[order]
        is_new = np.diff(values, prepend=-np.inf) > _SAME / 10 * np.abs(values)
        starts = np.flatnonzero(is_new)
        return cls(values[starts], np.add.reduceat(probabilities[order], starts), missing)

    @cached_property
    def _at_least(self) -> Floats:
        """P(V ≥ each value), then 0. Summed from the top, so that small tails keep their digits."""
        return np.minimum(np.append(np.cumsum(self.probabilities[::-1])[::-1], 0.0), 1.0)

    @cached_property
    def _below(self) -> Floats:
        return np.minimum(np.append(0.0, np.cumsum(self.probabilities)), 1.0)

    @property
    def survival(self) -> Floats:
        """P(V > each value)."""
        return self._at_least[1:]

    def _count_up_to(self, value: Numbers) -> Numbers:
        return np.searchsorted(self.values, value * (1 + _SAME * np.sign(value)), side="right")

    def pmf(self, value: Numbers) -> Numbers:
        nearest = np.maximum(self._count_up_to(np.asarray(value)) - 1, 0)
        is_value = np.isclose(self.values[nearest], value, rtol=2 * _SAME, atol=0)
        return np.where(is_value, self.probabilities[nearest], 0.0)[()]

    def cdf(self, value: Numbers) -> Numbers:
        return self._below[self._count_up_to(np.asarray(value))]

    def sf(self, value: Numbers) -> Numbers:
        return self._at_least[self._count_up_to(np.asarray(value))]

    def quantile(self, level: Numbers) -> Numbers:
        level = np.asarray(level, dtype=float)
        # The slack keeps a level that a sum of probabilities meets exactly from slipping past.
        from_below = np.searchsorted(self._below[1:], level * (1 - _SAME))
        from_above = np.searchsorted(-self.survival, -(1 - level) * (1 + _SAME) - 1e-16)
        position = np.where(level < 0.5, from_below, from_above)
        return self.values[np.minimum(position, len(self.values) - 1)]

    def expect(self, function: Callable[[Floats], Numbers]) -> float:
        with np.errstate(over="ignore"):
            return float(self.probabilities @ apply(function, self.values))

    def distorted_mean(self, distortion: Callable[[Floats], Numbers]) -> float:
        """∫ γ(S(v)) dv."""
        return float(self.values[0] + np.diff(self.values) @ apply(distortion, self.survival[:-1]))

    def tilt(self, c: float) -> tuple[float, float]:
        """log E e^(cV), and the mean under the tilted law."""
        log_mgf, tilted = tilt_weights(np.log(self.probabilities), c * self.values)
        return float(log_mgf), float(tilted @ self.values)

    def without_tail(self, probability: float) -> "Table":
        """The table cut where less than `probability` lies above."""
        keep = max(1, int(np.count_nonzero(self._at_least > probability)))
        return Table(self.values[:keep], self.probabilities[:keep], self.missing + probability)


def tilt_weights(log_weights: Floats, exponents: Floats) -> tuple[Floats, Floats]:
    """log E e^Y along the last axis, accurate also when it is tiny, and the tilted weights."""
    log_weights = log_weights - special.logsumexp(log_weights, axis=-1, keepdims=True)
    terms = log_weights + exponents
    log_total = special.logsumexp(terms, axis=-1)
    with np.errstate(all="ignore"):
        gains = np.where(
            exponents < 1,
            np.exp(log_weights) * np.expm1(exponents),
            np.exp(terms) - np.exp(log_weights),
        )
        precise = np.where(np.abs(log_total) < 0.01, np.log1p(gains.sum(axis=-1)), log_total)
    return precise, np.exp(terms - log_total[..., None])
