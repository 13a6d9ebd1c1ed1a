"""A record's log-likelihood at a few hundred nodes, standing for that of a million rows.

Rows of one *kind* have the same claims, and differ only in their *position*: the log of their
expected claims, or the logit of their share. The log-likelihood is analytic in the position. So
in each *bin*, a unit interval of one kind, it is a polynomial through ten Chebyshev points to
about twelve digits. The polynomial's last terms tell whether that holds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from bayesrate.arrays import Floats, Ints
from bayesrate.experience.grouping import group_rows

POINTS = chebyshev.chebpts1(10)
FEWEST_ROWS = 12
# A bin is cut into 2^7 pieces, in each of which a cubic does as well and is quicker.
_PIECE_BITS, _PIECE_TERMS = 7, 4
_PIECES = 2**_PIECE_BITS
_FARTHEST = 700.0


def series(values: Floats, axis: int) -> Floats:
    """From values at Chebyshev points along this axis to the terms of their Chebyshev series."""
    count = values.shape[axis]
    to_terms = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
    return np.moveaxis(np.tensordot(to_terms, values, (1, axis)), 0, axis)


def last_terms(values: Floats) -> tuple[Floats, Floats]:
    """From values by (bin, point, …): the size of the last two terms, and of all but the first.

    The error of interpolation is typically a hundredth of the former.
    """
    terms = abs(series(values, 1))
    return terms[:, -2:].sum(axis=1), terms[:, 1:].sum(axis=1)


def is_smooth(values: Floats) -> np.ndarray:
    """From values by (bin, point): whether interpolation keeps at least eight digits."""
    with np.errstate(invalid="ignore"):
        last, whole = last_terms(values)
    return np.isfinite(whole) & (last <= 1e-9 + 3e-7 * whole)


class Kinds(NamedTuple):
    """One `member` row of each kind, and each row's `kind`. Kind 0 is never interpolated."""

    member: Ints
    kind: Ints

    @classmethod
    def of(cls, columns: list[Any], exact: Any = False) -> "Kinds":
        member, group = group_rows(columns)
        return cls(np.append(0, member), np.where(exact, 0, group + 1))


@dataclass(frozen=True, eq=False)
class Nodes:
    """The points of each bin that has enough rows, and then the other rows themselves.

    Attributes
    ----------
    row, position
        Per node: a row with its kind of record, and its position.
    bins
        The number of bins.
    piece, within
        Per row: its piece, and its place in that from -1/2 to 1/2. A row that is a node has a
        piece of its own.
    """

    row: Ints
    position: Floats
    bins: int
    piece: Ints
    within: Floats

    @classmethod
    def of(cls, kinds: Kinds, position: Floats) -> "Nodes":
        kind, scaled = kinds.kind, position * _PIECES
        if not abs(scaled).max(initial=0) < _FARTHEST * _PIECES:
            is_far = ~(abs(position) < _FARTHEST)
            kind, scaled[is_far] = np.where(is_far, 0, kind), 0.0
        whole = np.floor(scaled)
        low, high = (int(end(whole, initial=0)) >> _PIECE_BITS for end in (np.min, np.max))
        span = high - low + 1
        piece = whole.astype(np.int64) + (kind * span - low) * _PIECES
        place = piece >> _PIECE_BITS
        is_bin = np.bincount(place) >= FEWEST_ROWS
        is_bin[:span] = False
        # The bins that are in use are numbered without gaps. Other rows get a piece below 0.
        places = np.flatnonzero(is_bin)
        gaps = np.where(is_bin, np.cumsum(~is_bin), len(is_bin))
        piece -= (gaps * _PIECES).take(place)
        alone = np.flatnonzero(piece < 0)
        piece[alone] = len(places) * _PIECES + np.arange(len(alone))
        own_kind, start = np.divmod(places, span)
        points = (start + low)[:, None] + (POINTS + 1) / 2
        scaled -= whole
        scaled -= 0.5
        row = np.append(kinds.member[own_kind].repeat(len(POINTS)), alone)
        return cls(row, np.append(points, position[alone]), len(places), piece, scaled)

    @classmethod
    def checked(
        cls, kinds: Kinds, position: Floats, function: Callable[["Nodes"], Floats]
    ) -> tuple["Nodes", Floats]:
        """Nodes that serve for this function of them, and its values. A rough bin is given up."""
        nodes = cls.of(kinds, position)
        values = function(nodes)
        if (smooth := is_smooth(nodes._by_bin(values))).all():
            return nodes, values
        is_kept = np.append(smooth, False).take(nodes.piece >> _PIECE_BITS, mode="clip")
        nodes = cls.of(kinds._replace(kind=kinds.kind * is_kept), position)
        return nodes, function(nodes)

    def _by_bin(self, values: Floats) -> Floats:
        return values[: self.bins * len(POINTS)].reshape(self.bins, len(POINTS))

    def at_rows(self, values: Floats) -> Floats:
        """From a value for each node to one for each row."""
        alone = values[self.bins * len(POINTS) :]
        if not self.bins:
            return alone
        constant, *higher = (self._by_bin(values) @ _cubics()).reshape(_PIECE_TERMS, -1)
        tables = [np.append(constant, alone), *(np.append(each, 0 * alone) for each in higher)]
        result = tables.pop().take(self.piece)
        while tables:
            result *= self.within
            result += tables.pop().take(self.piece)
        return result

    def weights(self, weight: Floats) -> Floats:
        """A weight for each node, with which a sum over the nodes is that over the rows."""
        if not self.bins:
            return weight
        count, term = self.bins * _PIECES, weight
        sums = [np.bincount(self.piece, weight, count)]
        for _ in range(_PIECE_TERMS - 1):
            term = term * self.within
            sums.append(np.bincount(self.piece, term, count))
        by_piece = np.array(sums)[:, :count].reshape(_PIECE_TERMS, self.bins, _PIECES)
        return np.append(np.einsum("tbs,tps->bp", by_piece, _cubics()), sums[0][count:])


@cache
def _cubics() -> Floats:
    """By (term, point, piece): what a value at a point adds to the cubic of each piece."""
    within = chebyshev.chebpts1(_PIECE_TERMS) / 2
    places = 2 * (np.arange(_PIECES)[:, None] + 0.5 + within) / _PIECES - 1
    values = chebyshev.chebvander(places, len(POINTS) - 1) @ series(np.eye(len(POINTS)), 0)
    to_terms = np.linalg.inv(polynomial.polyvander(within, _PIECE_TERMS - 1))
    return np.ascontiguousarray(np.einsum("tw,swp->tps", to_terms, values))
