"""A large table, opened as stretches of consecutive rows that workers can read side by side."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from bayesrate.errors import InputError
from bayesrate.experience.intake.periods import END_DATE_SAMPLE
from bayesrate.experience.out_of_core.workplace import Workplace
from bayesrate.tables.format import TableFormat
from bayesrate.tables.formats import parquet
from bayesrate.tables.frames import from_pandas
from bayesrate.tables.layout import labelled_totals, settle_totals
from bayesrate.tables.reader import explained_failures, file_name
from bayesrate.tables.table import Table

_BATCH_ROWS = 65_536


def is_dask_frame(source: Any) -> bool:
    return type(source).__module__.startswith("dask") and hasattr(source, "to_delayed")


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


@dataclass(frozen=True)
class Stretch:
    """Consecutive pieces of the table at `path`: Parquet's row groups, or Arrow files."""

    path: Path
    pieces: list[Any]
    schema: pa.Schema
    first_row: int

    def batches(self, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        for piece in self.pieces:
            if not isinstance(piece, Path):
                yield from parquet.read_batches([piece], self.schema, columns)
                continue
            with pa.OSFile(str(piece)) as file:
                for batch in pa.ipc.open_stream(file):
                    cells = pa.Table.from_batches([batch]).cast(self.schema)
                    yield cells.select(
                        [
                            k
                            for k, name in enumerate(cells.column_names)
                            if columns is None or name in columns
                        ]
                    )

    def tables(self, like: Table, size: int) -> Iterator[Table]:
        """Its rows under the columns of `like`, about `size` at a time, checked for totals."""
        row = self.first_row
        with explained_failures(self.path):
            for cells in _gathered(self.batches(like.columns), size):
                rows, row = row + np.arange(len(cells)), row + len(cells)
                table = replace(like, cells=cells, rows=rows, findings=())
                yield settle_totals(table, labelled_totals(table))


@dataclass(frozen=True)
class LargeTable:
    """`head` has the first rows, which are enough to choose the columns.

    A table that is in memory has no `stretches`, and all its rows are in `head`.
    """

    head: Table
    rows: int
    stretches: list[Stretch] | None = None


def open_large(
    source: Any, form: TableFormat, name: str, workplace: Workplace, size: int
) -> LargeTable | None:
    """Parquet or a Dask DataFrame, in stretches of about `size` rows. None for any other table."""
    if is_dask_frame(source):
        return _open_frame(source, form, name, workplace, size)
    if not is_path(source):
        return None
    with explained_failures(path := Path(source).expanduser()):
        if not parquet.is_parquet(path):
            return None
        stored = parquet.open_parquet(path)
        first = _first_rows(Stretch(path, stored.groups, stored.schema, 1))
        head = parquet.as_table(file_name(path), stored, first, form)
    stretches = _stretches(path, stored.groups, stored.sizes, stored.schema, size)
    return LargeTable(head, sum(stored.sizes), stretches)


def _open_frame(
    frame: Any, form: TableFormat, name: str, workplace: Workplace, size: int
) -> LargeTable:
    """Each partition is computed once, into a scratch file, which fixes the order of the rows."""
    if not hasattr(frame, "columns") or not len(frame.columns):
        raise InputError(f"{name} must be a Dask DataFrame with columns.")
    partitions = frame.to_delayed()
    files = [workplace.new_path("frame") for _ in partitions]
    written = workplace.compute([partial(_write_frame, file) for file in files], partitions)
    sizes = [rows for rows, _ in written]
    schemas = [schema for rows, schema in written if rows] or [written[0][1]]
    try:
        schema = pa.unify_schemas(schemas, promote_options="permissive")
    except (pa.ArrowTypeError, pa.ArrowInvalid) as error:
        raise InputError(
            f"{name} has partitions that do not make one table: {error}. "
            "Give each column one name and one type, as with astype."
        ) from None
    files, sizes = (
        [file for file, rows in zip(files, sizes, strict=True) if rows],
        [*filter(None, sizes)],
    )
    first = _first_rows(Stretch(workplace.folder, files, schema, 1))
    cells = pa.concat_tables([schema.empty_table(), *first])
    head = Table(name, cells, np.arange(len(cells)) + 1, "memory", form)
    return LargeTable(head, sum(sizes), _stretches(workplace.folder, files, sizes, schema, size))


def _write_frame(path: Path, frame: Any) -> tuple[int, pa.Schema]:
    cells = from_pandas(frame)
    with pa.ipc.new_stream(str(path), cells.schema) as file:
        file.write_table(cells, _BATCH_ROWS)
    return len(cells), cells.schema


def _first_rows(stretch: Stretch) -> list[pa.Table]:
    return list(islice(_gathered(stretch.batches(), END_DATE_SAMPLE), 1))


def _stretches(
    path: Path, pieces: list[Any], sizes: list[int], schema: pa.Schema, size: int
) -> list[Stretch]:
    starts = np.cumsum([0, *sizes])[:-1]
    firsts = np.unique(starts // size, return_index=True)[1]
    return [
        Stretch(path, pieces[first:stop], schema, int(starts[first]) + 1)
        for first, stop in zip(firsts, [*firsts[1:], len(starts)], strict=False)
    ]


def _gathered(batches: Iterable[pa.Table], size: int) -> Iterator[pa.Table]:
    """The batches, joined until each has `size` rows or more."""
    held: list[pa.Table] = []
    for batch in batches:
        held.append(batch)
        if sum(map(len, held)) >= size:
            yield pa.concat_tables(held)
            held = []
    if held:
        yield pa.concat_tables(held)
