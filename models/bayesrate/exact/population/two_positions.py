"""Interpolation for records that depend on the logit of their share as well as on expected claims.

Shares differ little, so one polynomial spans them all. Each such row is copied to that
polynomial's points, and the copies are interpolated in the first position like any other rows.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.population.interpolation import Kinds, Nodes, is_smooth, series

_MOST_POINTS, _FEWEST_ROWS_A_KIND = 30, 500


@dataclass(frozen=True, eq=False)
class Surface:
    """`Nodes` with a `second` position each.

    Attributes
    ----------
    nodes
        Those of the rows and then of the copies.
    copied, shares
        The rows that have copies, and by (row, point) the part that each copy has in its row.
    """

    row: Ints
    position: Floats
    second: Floats
    nodes: Nodes
    copied: Ints
    shares: Floats

    @classmethod
    def checked(
        cls,
        kinds: Kinds,
        has_two: np.ndarray,
        positions: tuple[Floats, Floats],
        function: Callable[["Surface"], Floats],
    ) -> tuple["Surface", Floats]:
        """As `Nodes.checked`. The second position matters only in the rows that have two."""
        is_copied = has_two & (np.bincount(kinds.kind)[kinds.kind] >= _FEWEST_ROWS_A_KIND)
        if is_copied.any() and _point_count(positions[1][is_copied]) <= _MOST_POINTS:
            found, values = cls._with_copies(kinds, has_two, is_copied, positions, function)
            of_copies = found.nodes.at_rows(values)[len(has_two) :].reshape(found.shares.shape)
            if is_smooth(of_copies).all():
                return found, values
        return cls._with_copies(kinds, has_two, is_copied & False, positions, function)

    @classmethod
    def _with_copies(
        cls,
        kinds: Kinds,
        has_two: np.ndarray,
        is_copied: np.ndarray,
        positions: tuple[Floats, Floats],
        function: Callable[["Surface"], Floats],
    ) -> tuple["Surface", Floats]:
        first, second = positions
        points, shares = _spanning(second[copied := np.flatnonzero(is_copied)])
        row = np.append(np.arange(len(first)), copied.repeat(len(points)))
        second = np.append(second, np.tile(points, len(copied)))
        point = np.append(0 * kinds.kind, np.tile(np.arange(len(points)) + 1, len(copied)))
        # A copied row stays, with no weight, so that the rows keep their numbers.
        is_exact = np.append(has_two & ~is_copied, np.zeros(shares.size, dtype=bool))

        def surface(nodes: Nodes) -> Surface:
            return cls(row[nodes.row], nodes.position, second[nodes.row], nodes, copied, shares)

        both = Kinds.of([kinds.kind[row], point], is_exact)
        nodes, values = Nodes.checked(both, first[row], lambda nodes: function(surface(nodes)))
        return surface(nodes), values

    def at_rows(self, values: Floats) -> Floats:
        found = self.nodes.at_rows(values)
        own, of_copies = np.split(found.copy(), [len(found) - self.shares.size])
        own[self.copied] = (self.shares * of_copies.reshape(self.shares.shape)).sum(axis=1)
        return own

    def weights(self, weight: Floats) -> Floats:
        spread = np.append(weight, weight[self.copied, None] * self.shares)
        spread[self.copied] = 0
        return self.nodes.weights(spread)


def _point_count(positions: Floats) -> int:
    return int(9 + 3 * np.ptp(positions))


def _spanning(positions: Floats) -> tuple[Floats, Floats]:
    """Chebyshev points around these positions, and by (position, point) the Lagrange weights."""
    if not len(positions):
        return positions, np.zeros((0, 0))
    count, half = _point_count(positions), np.ptp(positions) / 2 + 0.01
    middle = (positions.min() + positions.max()) / 2
    terms = chebyshev.chebvander((positions - middle) / half, count - 1)
    return middle + half * chebyshev.chebpts1(count), terms @ series(np.eye(count), 0)
