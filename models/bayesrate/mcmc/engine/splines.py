"""Cubic splines evaluated at very many rows, in a form that the tape can sum in one pass.

These operations only wrap ordinary PyTensor graphs, which PyMC evaluates and differentiates as
it does any other. The wrapping lets the engine recognise them.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph

Tensor = Any


class _LookedUp(OpFromGraph):
    """Its inputs are those of `Lookups`."""


class _Terms(OpFromGraph):
    """Its inputs are those of `spline_terms`."""


class SplineSum(OpFromGraph):
    """The sum of the terms that lie on a spline. Its inputs: pieces, curve, weight, lookups."""


def _wrapped(kind: type[OpFromGraph], graph: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
    tensors = [pt.as_tensor(value) for value in inputs]
    inner = [value.type() for value in tensors]
    return kind(inner, [graph(*inner)], inline=True)(*tensors)


class Lookups(NamedTuple):
    """By row: its `offset`, plus the entry of each of the `tables` at the row's cell there."""

    offset: Tensor
    tables: Sequence[Tensor]
    cells: Sequence[Tensor]

    @classmethod
    def of(cls, vector: Tensor) -> "Lookups":
        """The parts of a `vector()`. Any other vector is one table, with a cell for each row."""
        if vector.owner and isinstance(vector.owner.op, _LookedUp):
            return cls.unpacked(*vector.owner.inputs)
        return cls(pt.zeros(vector.shape), [vector], [pt.arange(vector.shape[0])])

    @classmethod
    def unpacked(cls, offset: Tensor, *pairs: Tensor) -> "Lookups":
        return cls(offset, pairs[: len(pairs) // 2], pairs[len(pairs) // 2 :])

    def packed(self) -> list[Tensor]:
        return [self.offset, *self.tables, *self.cells]

    def total(self) -> Tensor:
        entries = (table[cell] for table, cell in zip(self.tables, self.cells, strict=True))
        return pt.add(self.offset, *entries)

    def vector(self) -> Tensor:
        """The `total`, in a form that `of` can take apart again."""
        return _wrapped(_LookedUp, lambda *parts: self.unpacked(*parts).total(), *self.packed())

    def at(self, rows: Tensor) -> "Lookups":
        return Lookups(self.offset[rows], self.tables, [cell[rows] for cell in self.cells])

    def rescaled(self, origin: float, unit: float) -> "Lookups":
        tables = [table / unit for table in self.tables]
        return Lookups((self.offset - origin) / unit, tables, self.cells)


def spline_terms(
    pieces: Tensor, curve: Tensor, weight: Tensor, position: Lookups, others: Tensor
) -> Tensor:
    """By row: its weight times the height of its curve at its position.

    `pieces[c, j]` has the coefficients of 1, t, t² and t³ for the curve c at the position j + t.
    The first and the last piece go on without end. The rows whose curve is −1 take their heights
    from `others`, in order.
    """

    def terms(others: Tensor, pieces: Tensor, curve: Tensor, weight: Tensor, *at: Tensor) -> Tensor:
        heights = _heights(pieces, curve, Lookups.unpacked(*at).total())
        return weight * heights[pt.flatnonzero(curve < 0)].set(others)

    return _wrapped(_Terms, terms, others, pieces, curve, weight, *position.packed())


def summed(terms: Tensor) -> Tensor:
    """`terms.sum()`, which for `spline_terms` the tape can work out without an array of them."""
    if not (terms.owner and isinstance(terms.owner.op, _Terms)):
        return terms.sum()

    def total(pieces: Tensor, curve: Tensor, weight: Tensor, *at: Tensor) -> Tensor:
        return (weight * (curve >= 0)) @ _heights(pieces, curve, Lookups.unpacked(*at).total())

    others, *inputs = terms.owner.inputs
    _, curve, weight, *_ = inputs
    return _wrapped(SplineSum, total, *inputs) + (weight[pt.flatnonzero(curve < 0)] * others).sum()


def _heights(pieces: Tensor, curve: Tensor, position: Tensor) -> Tensor:
    count = pieces.shape[1]
    # This also turns a position that is not a number into an index that exists.
    piece = pt.floor(pt.minimum(pt.switch(position > 0, position, 0), count - 1)).astype("int64")
    index, t = pt.maximum(curve, 0) * count + piece, position - piece
    constant, linear, square, cube = (pieces[..., power].ravel()[index] for power in range(4))
    return constant + t * (linear + t * (square + t * cube))
