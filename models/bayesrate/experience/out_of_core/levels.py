"""Reading a column of text alike in every part of a book.

Which spelling of a level is the commonest, and whether a word strays among numbers, depend on
the whole column. So each part gives a digest of it, and their sum is read once for all of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.arrays import Ints, Mask
from bayesrate.tables import cells as cell
from bayesrate.tables.columns.factors import Factor, read_factor, whole_if_possible
from bayesrate.tables.findings import SHOWN, Finding, Show
from bayesrate.tables.table import Table

# Ten times what a formula can take as levels. A column with more is read part by part.
_MOST_VALUES = 20_000
_COPIES = "\0copies"


class Digest(Table):
    """The first few rows with each value of one column. The very first stands for the rest too."""

    @classmethod
    def of(cls, table: Table, name: str) -> "Digest | None":
        """None for a column of numbers or dates, and for one with too many values."""
        cells = table.cells.column(name := table.require(name))
        if cell.is_number(cells) or cell.is_date(cells) or pa.types.is_duration(cells.type):
            return None
        values, value = cell.distinct(_as_keys(cells))
        if len(values) > _MOST_VALUES:
            return None
        age = pd.Series(value).groupby(value).cumcount().to_numpy()
        kept, is_left = np.flatnonzero(age < SHOWN), age >= SHOWN
        copies = table.copies if isinstance(table, Digest) else np.ones(len(table), np.int64)
        rest = np.bincount(value[is_left], copies[is_left], len(values)).astype(np.int64)
        shown = [column for column in dict.fromkeys([name, table.label_column]) if column]
        taken = table.cells.select(shown).take(kept)
        counts = pa.array(copies[kept] + (age[kept] == 0) * rest[value[kept]])
        own = {field.name: getattr(table, field.name) for field in fields(Table)}
        own |= {"cells": taken.append_column(_COPIES, counts), "rows": table.rows[kept]}
        return cls(**own)

    @classmethod
    def joined(cls, parts: Sequence["Digest | None"], name: str) -> "Digest | None":
        found = [part for part in parts if part is not None]
        if len(found) < len(parts):
            return None
        rows = np.concatenate([part.rows for part in found])
        order = np.argsort(rows, kind="stable")
        cells = pa.concat_tables([part.cells for part in found]).combine_chunks().take(order)
        return cls.of(replace(found[0], cells=cells, rows=rows[order]), name)

    @property
    def copies(self) -> Ints:
        return np.asarray(self.cells.column(_COPIES).to_numpy())

    def report(
        self, mask: Mask, what: str, advice: str = "", show: Show | None = None, **details: Any
    ) -> list[Finding]:
        found = super().report(mask, what, advice, show, **details)
        return [replace(finding, count=int(self.copies[mask].sum())) for finding in found]


@dataclass(frozen=True)
class WholeFactor:
    """How the whole book reads each of a column's `values`."""

    values: cell.Cells
    factor: Factor

    @classmethod
    def of(cls, digest: Digest, name: str, merge_spellings: bool) -> "WholeFactor":
        factor = read_factor(digest, name, merge_spellings=merge_spellings, copies=digest.copies)
        return cls(_as_keys(digest.column(name)), factor)

    def of_rows(self, cells: cell.Cells) -> Factor:
        position = pc.index_in(_as_keys(cells), self.values).to_numpy()
        whole = self.factor
        strays, numbers = (
            None if v is None else v[position] for v in (whole.strays, whole.numbers)
        )
        values = whole.values.take(position)
        if isinstance(values, pd.Series):
            values = values.reset_index(drop=True)
        return Factor(values, whole.findings, strays, numbers)


def read_in_part(
    wholes: Mapping[str, WholeFactor], is_first: bool, table: Table, name: str, **options: Any
) -> Factor:
    """As `read_factor`. The findings of a whole column are told by the first part alone."""
    if name not in wholes:
        return read_factor(table, name, **options)
    factor = wholes[name].of_rows(table.column(name))
    return factor if is_first else replace(factor, findings=[])


def _as_keys(cells: cell.Cells) -> cell.Cells:
    cells = cell.plain(cells)
    return cells if cell.is_text(cells) else cell.as_text(cells)


def own_types(factors: pd.DataFrame) -> dict[str, Any]:
    """The type of each factor of a part, in which whole numbers count as integers."""
    return {
        name: (whole_if_possible(values.to_numpy()) if values.dtype.kind == "f" else values).dtype
        for name, values in factors.items()
    }


def common_types(
    parts: Sequence[Mapping[str, Any]], wholes: Mapping[str, WholeFactor]
) -> dict[str, Any]:
    """One type for each factor whose parts can differ in theirs: numbers, or levels in use.

    It is None for a factor that was read as numbers in one part and as levels in another.
    """
    types: dict[str, Any] = {}
    for name in parts[0]:
        own = [part[name] for part in parts]
        levels = [kind for kind in own if isinstance(kind, pd.CategoricalDtype)]
        if levels and len(levels) < len(own):
            types[name] = None
        elif levels and name in wholes:
            used = {level for kind in levels for level in kind.categories}
            known = wholes[name].factor.values.categories
            types[name] = pd.CategoricalDtype(known[known.isin(used)], levels[0].ordered)
        elif all(kind.kind in "if" for kind in own):
            types[name] = np.result_type(*own)
    return types
