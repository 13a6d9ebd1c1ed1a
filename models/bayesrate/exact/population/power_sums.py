"""A sum over a million rows under thousands of draws, from the powers of the rows' positions.

In a bin, the log-likelihood is a polynomial in the position (see interpolation.py). Its sum over
the bin's rows then needs only the sums of ten powers, whatever the family. Rows keep the bins that
they have at typical effects, and the polynomials reach half a bin further each way.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.population.interpolation import FEWEST_ROWS, POINTS, Kinds, last_terms, series
from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.experience.grouping import group_rows
from bayesrate.priors.policies import FARTHEST_OFFSET

_TO_POWERS = np.linalg.inv(polynomial.polyvander(POINTS, len(POINTS) - 1))
# Three arrays of this many bytes fit in a processor's second cache.
_CHUNK_BYTES = 2**18
# From so many draws on, the powers are in single precision, and are added up in double. That is
# twice as quick, and moves the log-likelihood of a million policies by about 0.0001.
_MANY_DRAWS = 64
_MOST_SECOND_POINTS = 30

# A row of the bin's kind, and the whole number at which the bin begins.
Bin = tuple[int, int]


class PowerSums(NamedTuple):
    """`sums` are by (bin, second term, power, draw). `second` has the second position's points."""

    bins: list[Bin]
    sums: Floats
    second: Floats

    def total(self, function: Callable[[Ints, Floats, float], Floats]) -> Floats:
        """By draw: the weighted sum of a function over the rows, or NaN if it is too rough.

        The function takes each node's row and position, and a second position. Its values are by
        (node, draw).
        """
        member, start = np.transpose(self.bins)
        row, position = member.repeat(len(POINTS)), (start[:, None] + 0.5 + POINTS).ravel()
        values = np.array([function(row, position, second) for second in self.second])
        values = values.reshape(len(self.second), len(member), len(POINTS), -1)
        # By (bin, term, point, draw). A bin that a draw does not reach may hold anything.
        terms = np.where(self.sums[:, :1, :1] != 0, series(values, 0).swapaxes(0, 1), 0.0)
        last, whole = last_terms(terms[:, 0])
        if len(self.second) > 1:
            last += abs(terms[:, -1]).max(axis=1)
        last, whole = ((abs(self.sums[:, 0, 0]) * each).sum(axis=0) for each in (last, whole))
        total = (self.sums * (_TO_POWERS @ terms)).sum(axis=(0, 1, 2))
        return np.where(last <= 1e-3 + 1e-6 * whole, total, np.nan)


@dataclass(frozen=True, eq=False)
class BinnedRows:
    """Rows in the order of their bins. A position is `from_middle` + `factors` × effects.

    Attributes
    ----------
    chosen
        Which of the rows that were offered these are. Bins with few rows are left out.
    bins, ends
        The bins, and where the rows of each begin and end.
    typical
        The effects at which the rows are `from_middle` away from the middle of their bins.
    second
        The design of a second position, which moves little, and is spanned by one polynomial.
    """

    chosen: Ints
    bins: list[Bin]
    ends: Ints
    from_middle: Floats
    weight: Floats
    factors: DesignMatrix
    typical: Floats
    second: DesignMatrix

    @classmethod
    def of(
        cls,
        kinds: Kinds,
        base: Floats,
        weight: Floats,
        factors: DesignMatrix,
        typical: Floats,
        second: DesignMatrix,
    ) -> "BinnedRows":
        """A row's position is `base` plus its factors times the effects."""
        offset = factors @ typical
        is_usual = np.isfinite(base) & (abs(offset) < FARTHEST_OFFSET / 2) & (kinds.kind > 0)
        position = np.where(is_usual, base + offset, 0.0)
        start = np.floor(position).astype(np.int64)
        member, group = group_rows([kinds.kind * is_usual, start])
        is_bin = ((counts := np.bincount(group)) >= FEWEST_ROWS) & is_usual[member]
        chosen = np.argsort(group.astype(np.min_scalar_type(len(member))), kind="stable")
        chosen, member = chosen[np.repeat(is_bin, counts)], member[is_bin]
        bins = zip(kinds.member[kinds.kind[member]].tolist(), start[member].tolist(), strict=True)
        ends, from_middle = (
            np.cumsum([0, *counts[is_bin]]),
            (position - start - 0.5)[chosen].astype(float),
        )
        weight, factors, second = weight[chosen], factors[chosen], second[chosen]
        return cls(chosen, list(bins), ends, from_middle, weight, factors, typical, second)

    def power_sums(self, effects: Floats, second_effects: Floats) -> PowerSums | None:
        """Under effects by (draw, column). There are none if the second position moves far."""
        draws = len(effects)
        kind: Any = np.float32 if draws >= _MANY_DRAWS else np.float64
        second, points = self._second_places(second_effects, kind)
        if len(points) > _MOST_SECOND_POINTS:
            return None
        moves = (effects - self.typical).T
        tables = [(b.values @ moves[b.columns]).astype(kind) for b in self.factors.blocks]
        from_middle, weights = self.from_middle.astype(kind), self.weight.astype(kind)
        shape = len(points), len(POINTS), draws
        sums: dict[Bin, Floats] = defaultdict(lambda: np.zeros(shape))
        for own, rows in self._chunks(_CHUNK_BYTES // (draws * kind(0).itemsize)):
            place = np.repeat(from_middle[rows, None], draws, axis=1)
            for table, block in zip(tables, self.factors.blocks, strict=True):
                place += table.take(block.cell[rows], axis=0)
            weight = weights[rows]
            if second is not None:
                weight = _chebyshev_terms(second[rows], len(points)) * weight[:, None]
            if max(place.max(), -place.min()) > 1:
                _move_strays(sums, own, place, weight)
            _add_powers(sums[own], place, weight)
        return PowerSums(list(sums), np.array(list(sums.values())), points)

    def _chunks(self, size: int) -> Iterator[tuple[Bin, slice]]:
        for own, first, last in zip(self.bins, self.ends, self.ends[1:], strict=False):
            for start in range(first, last, max(size, 1)):
                yield own, slice(start, min(start + max(size, 1), last))

    def _second_places(self, effects: Floats, kind: Any) -> tuple[Floats | None, Floats]:
        """By (row, draw): the second position, scaled to [-1, 1]. And the points that span it."""
        if not self.second.shape[1]:
            return None, np.zeros(1)
        offsets = self.second @ effects.T
        low, half = offsets.min(), np.ptp(offsets) / 2 + 1e-9
        count = min(6 + 4 * half, _MOST_SECOND_POINTS + 1)
        return ((offsets - low) / half - 1).astype(kind), low + half * (
            1 + chebyshev.chebpts1(int(count))
        )


def _chebyshev_terms(places: Floats, count: int) -> Floats:
    return np.moveaxis(np.asarray(chebyshev.chebvander(places, count - 1), places.dtype), -1, 0)


def _add_powers(sums: Floats, place: Floats, weight: Floats) -> None:
    """`place` is by (row, draw), and `weight` by row or by (second term, row, draw)."""
    is_plain = weight.ndim == 1
    sums[:, 0] += weight.sum(dtype=float) if is_plain else weight.sum(axis=1, dtype=float)
    power, found = place.copy(), np.empty_like(sums[:, 1:], dtype=place.dtype)
    for k in range(len(POINTS) - 1):
        if k:
            power *= place
        found[:, k] = weight @ power if is_plain else np.einsum("jrd,rd->jd", weight, power)
    sums[:, 1:] += found


def _move_strays(sums: dict[Bin, Floats], own: Bin, place: Floats, weight: Floats) -> None:
    """A row that a draw takes beyond the polynomial's reach counts in the bin that it enters."""
    row, draw = np.divmod(np.flatnonzero(abs(place) > 1), place.shape[1])
    strays = np.clip(place[row, draw].astype(float), -FARTHEST_OFFSET, FARTHEST_OFFSET)
    place[row, draw] = 0
    weights = (weight[None, row] if weight.ndim == 1 else weight[:, row, draw]).astype(float)
    np.subtract.at(sums[own][:, 0].T, draw, weights.T)
    steps = np.round(strays)
    terms = polynomial.polyvander(strays - steps, len(POINTS) - 1)[:, :, None] * weights.T[:, None]
    for step in np.unique(steps):
        entered = sums[own[0], own[1] + int(step)]
        np.add.at(entered.T, draw[steps == step], terms[steps == step])
