"""Write a table of results as CSV, Excel, Parquet, netCDF or LaTeX, chosen by its extension."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, cast

import pandas as pd
import pyarrow as pa

from bayesrate.display import latex_table
from bayesrate.errors import InputError
from bayesrate.tables import cells as cell
from bayesrate.tables.atomic import atomic_path, check_output
from bayesrate.tables.formats.csv_text import csv_blocks
from bayesrate.tables.formats.workbook import SHEET_ROWS
from bayesrate.tables.frames import from_pandas


def check_table_output(path: str | Path, inputs: Iterable[str | Path | None] = ()) -> Path:
    """Refuse, before any long work, an output that cannot be written or is an input."""
    target = check_output(path, inputs)
    _writer(target)
    return target


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """Write a table of results to a file, whole or not at all.

    Text that a spreadsheet would run as a formula stays text: in CSV it gains a leading
    apostrophe, which bayesrate's reader takes off again.

    Parameters
    ----------
    frame
        The table: pandas, or Dask, which is written a partition at a time. A named index is
        written first.
    path
        Its ending sets the format: .csv, .tsv, .csv.gz, .xlsx, .parquet, .nc or .tex.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_table(pd.DataFrame({"cost": [1.5, 2]}), path := Path(folder) / "costs.csv")
    ...     path.read_text().split()
    ['cost', '1.5', '2']
    """
    is_dask = hasattr(type(frame), "to_delayed")
    frames = (part.compute() for part in cast(Any, frame).to_delayed()) if is_dask else [frame]
    write_parts(map(from_pandas, frames), path)


def write_parts(parts: Iterable[pa.Table], path: str | Path) -> None:
    """Write one or more tables with the same columns, end to end."""
    write = _writer(Path(path))
    with atomic_path(path) as draft:
        write(iter(parts), draft, Path(path).name.lower())


def _writer(path: Path) -> Callable[[Iterator[pa.Table], Path, str], None]:
    name = path.name.lower()
    if name.endswith((".csv", ".tsv", ".csv.gz", ".tsv.gz")):
        return _write_delimited
    if name.endswith(".xlsx"):
        return _write_workbook
    if name.endswith((".parquet", ".pq")):
        return _write_parquet
    if name.endswith(".nc"):
        return _write_netcdf
    if name.endswith(".tex"):
        return _write_latex
    raise InputError(
        f"Cannot tell a format from the name {path.name}. "
        "End it with .csv, .tsv, .csv.gz, .xlsx, .parquet, .nc or .tex."
    )


def _write_delimited(parts: Iterator[pa.Table], draft: Path, name: str) -> None:
    delimiter = "\t" if name.removesuffix(".gz").endswith(".tsv") else ","
    compression = "gzip" if name.endswith(".gz") else None
    with pa.output_stream(str(draft), compression=compression) as file:
        for block in csv_blocks(parts, delimiter):
            file.write(block)


def _write_parquet(parts: Iterator[pa.Table], draft: Path, name: str) -> None:
    import pyarrow.parquet as pq

    first = next(parts)
    with pq.ParquetWriter(draft, first.schema) as file:
        for part in chain([first], parts):
            file.write_table(part.cast(first.schema))


def _write_latex(parts: Iterator[pa.Table], draft: Path, name: str) -> None:
    draft.write_text(latex_table(pa.concat_tables(parts).to_pandas(), index=False), "utf-8")


def _write_netcdf(parts: Iterator[pa.Table], draft: Path, name: str) -> None:
    import xarray as xr

    table = pa.concat_tables(parts)
    variables = {}
    for title, cells in zip(table.column_names, map(cell.plain, table.columns), strict=True):
        if not title or "/" in title:
            raise InputError(f"netCDF cannot hold a column named {title!r}. Use .csv or .parquet.")
        cells = cells.fill_null("") if cell.is_text(cells) else cells
        variables[title] = ("row", cells.to_numpy(zero_copy_only=False))
    # HDF5 recovers badly from a full disk, so Python does the writing.
    draft.write_bytes(bytes(xr.Dataset(variables).to_netcdf(engine="h5netcdf")))


def _write_workbook(parts: Iterator[pa.Table], draft: Path, name: str) -> None:
    import xlsxwriter

    held = []
    for part in parts:
        held.append(part)
        if sum(map(len, held)) >= SHEET_ROWS:
            raise InputError(
                f"An Excel sheet holds {SHEET_ROWS - 1:,} rows, and the result has more. "
                "Write it as .csv or .parquet."
            )
    table = pa.concat_tables(held)
    options = {
        "constant_memory": True,
        "default_date_format": "yyyy-mm-dd",
        "remove_timezone": True,
    }
    try:
        with xlsxwriter.Workbook(draft, options) as book:
            sheet = book.add_worksheet()
            sheet.freeze_panes(1, 0)
            batches = table.to_batches(10_000)
            rows = (
                row
                for batch in batches
                for row in zip(*(c.to_pylist() for c in batch.columns), strict=True)
            )
            for row, values in enumerate(chain([table.column_names], rows)):
                for column, value in enumerate(values):
                    if _must_be_text(value):
                        sheet.write_string(row, column, str(value))
                    elif value is not None:
                        sheet.write(row, column, value)
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None


def _must_be_text(value: object) -> bool:
    """Excel has no infinity, and keeps 15 digits of a number."""
    if isinstance(value, float):
        return not math.isfinite(value)
    return isinstance(value, str) or (isinstance(value, int) and abs(value) >= 10**15)
