"""A design matrix that stores each distinct combination of a few factors once.

A categorical factor is then an index, a spline on age has one row for each age, and a product with
the matrix costs one look-up a block instead of one multiplication a column.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesrate.arrays import Floats, Ints
from bayesrate.experience.grouping import group_rows

# The values of so many cells stay in the processor's cache.
_MOST_CELLS = 4096


class Block(NamedTuple):
    """Some `columns` of a matrix: their `values` by (cell, column), and the `cell` of each row."""

    columns: Ints
    values: Floats
    cell: Ints

    @classmethod
    def of(cls, columns: Any, values: Floats, cell: Ints) -> "Block":
        return cls(np.asarray(columns, dtype=np.int64), values, cell.astype(np.int64, copy=False))

    def totals(self, weight: Floats) -> Floats:
        """The weight of each cell's rows."""
        return np.bincount(self.cell, weight, len(self.values)).astype(float, copy=False)

    def at_rows(self, rows: Any) -> "Block":
        cell = self.cell[rows]
        if len(self.values) <= len(cell):
            return self._replace(cell=cell)
        member, group = group_rows([cell])
        return Block(self.columns, self.values[cell[member]], group)


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """Each column is in exactly one of the `blocks`. `numpy.asarray` gives the dense matrix."""

    blocks: Sequence[Block]
    rows: int

    # With this, NumPy leaves `weight @ matrix` to `__rmatmul__`.
    __array_ufunc__ = None

    @classmethod
    def of(cls, matrix: Floats) -> "DesignMatrix":
        if not matrix.shape[1]:
            return cls([], len(matrix))
        member, cell = group_rows(list(matrix.T))
        return cls([Block.of(range(matrix.shape[1]), matrix[member], cell)], len(matrix))

    @classmethod
    def joining(cls, blocks: Iterable[Block], rows: int) -> "DesignMatrix":
        """The matrix of these blocks, of which the small ones are merged."""
        groups: list[list[Block]] = []
        cells: list[int] = []
        for block in (block for block in blocks if len(block.columns)):
            crossed = [min(count * len(block.values), rows) for count in cells]
            if crossed and min(crossed) <= _MOST_CELLS:
                k = int(np.argmin(crossed))
                groups[k], cells[k] = [*groups[k], block], crossed[k]
            else:
                groups.append([block])
                cells.append(len(block.values))
        return cls([*map(_merged, groups)], rows)

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        """The blocks as plain arrays, whose names begin with `name`."""
        found = {} if self.blocks else {name: np.asarray(self)}
        for k, block in enumerate(self.blocks):
            narrow = block._replace(cell=block.cell.astype(np.min_scalar_type(len(block.values))))
            found |= {f"{name}_{part}_{k}": array for part, array in narrow._asdict().items()}
        return found

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], name: str) -> "DesignMatrix":
        """The inverse of `arrays`. An array that has the name itself is the dense matrix."""
        if name in arrays:
            return cls.of(arrays[name])
        count = max(sum(key.startswith(f"{name}_cell_") for key in arrays), 1)
        blocks = [
            Block.of(*(arrays[f"{name}_{part}_{k}"] for part in Block._fields))
            for k in range(count)
        ]
        return cls(blocks, len(blocks[0].cell))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, sum(len(block.columns) for block in self.blocks)

    def __len__(self) -> int:
        return self.rows

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        dense = np.empty(self.shape, dtype or float)
        for block in self.blocks:
            dense[:, block.columns] = block.values[block.cell]
        return dense

    def __getitem__(self, rows: slice | np.ndarray) -> "DesignMatrix":
        if isinstance(rows, slice):
            count = len(range(self.rows)[rows])
        else:
            count = int(rows.sum()) if rows.dtype == bool else len(rows)
        return DesignMatrix([block.at_rows(rows) for block in self.blocks], count)

    def only(self, columns: slice | Sequence[int]) -> "DesignMatrix":
        """The matrix of these columns."""
        chosen = np.arange(self.shape[1])[columns]
        place = np.full(self.shape[1], -1)
        place[chosen] = np.arange(len(chosen))
        blocks = [
            Block(place[block.columns[kept]], block.values[:, kept], block.cell)
            for block in self.blocks
            if (kept := place[block.columns] >= 0).any()
        ]
        return DesignMatrix(blocks, self.rows)

    def column(self, column: int) -> Floats:
        return np.asarray(self.only([column]))[:, 0]

    def with_columns(self, columns: Sequence[int], other: "DesignMatrix") -> "DesignMatrix":
        """The matrix with these columns replaced by those of `other`."""
        rest = sorted(set(range(self.shape[1])) - set(columns))
        blocks = [
            block._replace(columns=np.take(places, block.columns))
            for places, matrix in ((rest, self.only(rest)), (columns, other))
            for block in matrix.blocks
        ]
        return DesignMatrix.joining(blocks, self.rows)

    def with_constant(self) -> "DesignMatrix":
        """The matrix with a first column of ones."""
        if not self.blocks:
            return DesignMatrix(
                [Block.of([0], np.ones((1, 1)), np.zeros(self.rows, int))], self.rows
            )
        # In the widest block, the new column costs no pass over the rows.
        (columns, values, cell), *others = sorted(self.blocks, key=lambda b: -len(b.columns))
        first = Block(np.append(0, columns + 1), np.insert(values, 0, 1.0, axis=1), cell)
        return DesignMatrix(
            [first, *(b._replace(columns=b.columns + 1) for b in others)], self.rows
        )

    def keys(self) -> list[Ints]:
        """Rows that agree in all of these are equal."""
        return [block.cell for block in self.blocks]

    def __sub__(self, row: Any) -> "DesignMatrix":
        blocks = [b._replace(values=b.values - np.take(row, b.columns)) for b in self.blocks]
        return DesignMatrix(blocks, self.rows)

    def __matmul__(self, effects: Floats) -> Floats:
        """`effects` are by column, or by (column, draw)."""
        terms = ((b.values @ effects[b.columns]).take(b.cell, axis=0) for b in self.blocks)
        total = next(terms) if self.blocks else np.zeros((self.rows, *effects.shape[1:]))
        for term in terms:
            total += term
        return total

    def __rmatmul__(self, weight: Floats) -> Floats:
        """The weighted sum of the rows."""
        total = np.empty(self.shape[1])
        for block in self.blocks:
            total[block.columns] = block.totals(weight) @ block.values
        return total

    def gram(self, weight: Floats, other: "DesignMatrix | None" = None) -> Floats:
        """Xᵀ diag(weight) Y, where Y is `other` or else this matrix X again."""
        result = np.empty((self.shape[1], (self if other is None else other).shape[1]))
        if other is not None:
            for left, right in product(self.blocks, other.blocks):
                result[np.ix_(left.columns, right.columns)] = _crossed(left, weight, right)
            return result
        for block in self.blocks:
            own = (block.values.T * block.totals(weight)) @ block.values
            result[np.ix_(block.columns, block.columns)] = own
        for left, right in combinations(self.blocks, 2):
            result[np.ix_(left.columns, right.columns)] = both = _crossed(left, weight, right)
            result[np.ix_(right.columns, left.columns)] = both.T
        return result

    def averaged(self, owner: Ints, share: Floats) -> "DesignMatrix":
        """A row for each owner: the mean of its rows, whose shares add up to 1. Owners rise."""
        if len(owner) == owner[-1] + 1:
            return self
        starts, blocks = np.flatnonzero(np.diff(owner, prepend=-1)), []
        for columns, values, cell in self.blocks:
            own = np.minimum.reduceat(cell, starts)
            moved = np.flatnonzero(own < np.maximum.reduceat(cell, starts))
            mixing = sparse.csr_array((share, (owner, cell)), (len(starts), len(values)))[moved]
            own[moved] = len(values) + np.arange(len(moved))
            blocks.append(Block(columns, np.vstack([values, mixing @ values]), own))
        return DesignMatrix(blocks, len(starts))


def _merged(blocks: list[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    member, cell = group_rows([block.cell for block in blocks])
    values = np.hstack([block.values[block.cell[member]] for block in blocks])
    return Block(np.concatenate([block.columns for block in blocks]), values, cell)


def _crossed(left: Block, weight: Floats, right: Block) -> Floats:
    """Leftᵀ diag(weight) Right: by one pass over the rows a column, or else by a cross table."""
    if len(left.columns) < len(right.columns):
        return _crossed(right, weight, left).T
    shape = len(left.values), len(right.values)
    if len(right.columns) > 1 and shape[0] * shape[1] <= 2 * len(weight):
        table = np.bincount(left.cell * shape[1] + right.cell, weight, shape[0] * shape[1])
        return left.values.T @ (table.reshape(shape) @ right.values)
    table = sparse.coo_array((weight, (left.cell, right.cell)), shape)
    return left.values.T @ (table @ right.values)
