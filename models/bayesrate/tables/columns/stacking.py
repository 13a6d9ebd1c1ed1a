"""From a wide table to a long one: columns that differ only in a label become rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from bayesrate.tables import cells as cell
from bayesrate.tables.limits import check_shape
from bayesrate.tables.numbers import stored_numbers
from bayesrate.tables.table import Table


@dataclass(frozen=True)
class Stacking:
    """How each row becomes one row for each label.

    Attributes
    ----------
    label_column, labels
        The new column, and its value in each of a row's copies.
    families
        For each stacked column, the columns that it is made of, in the order of `labels`.
    """

    label_column: str
    labels: Sequence[str]
    families: Mapping[str, Sequence[str]]

    def __call__(self, table: Table) -> Table:
        """The long table. Its rows keep the numbers of the rows that they come from."""
        size, copies = len(table), len(self.labels)
        members = {name for family in self.families.values() for name in family}
        others = [k for k, name in enumerate(table.columns) if name not in members]
        check_shape(table.name, size * copies, len(others) + len(self.families) + 1)
        row, label = np.divmod(np.arange(size * copies), copies)
        columns = [(table.columns[k], table.cells.column(k).take(row)) for k in others]
        codes = dict(table.codes)
        for name, family in self.families.items():
            if set(family) <= set(table.columns):
                stacked = _end_to_end([table.cells.column(table.require(k)) for k in family])
                columns.append((name, stacked.take(label * size + row)))
                if merged := {k: v for old in family for k, v in codes.pop(old, {}).items()}:
                    codes[name] = merged
        columns.append((self.label_column, pa.array(self.labels).take(label)))
        cells = pa.table([values for _, values in columns], [name for name, _ in columns])
        return replace(
            table, cells=cells, rows=table.rows[row], codes=codes, label_column=self.label_column
        )


def _end_to_end(columns: list[cell.Cells]) -> cell.Cells:
    if len({column.type for column in columns}) == 1:
        chunks = [chunk for column in columns for chunk in column.chunks]
        return pa.chunked_array(chunks, columns[0].type).unify_dictionaries().combine_chunks()
    parts = [cell.plain(column) for column in columns]
    filled = [part for part in parts if part.null_count < len(part)]
    if all(map(cell.is_number, filled)):
        return pa.array(np.concatenate([_numbers(part) for part in parts]), from_pandas=True)
    return pa.concat_arrays([_mixed(part) for part in parts])


def _numbers(cells: cell.Cells) -> np.ndarray:
    return stored_numbers(cells) if cell.is_number(cells) else np.full(len(cells), np.nan)


def _mixed(cells: cell.Cells) -> cell.Cells:
    if cells.type == cell.MIXED:
        return cells
    fields = [cell.as_text(cells), pa.array(_numbers(cells), from_pandas=True)]
    return pa.StructArray.from_arrays(fields, fields=list(cell.MIXED))
