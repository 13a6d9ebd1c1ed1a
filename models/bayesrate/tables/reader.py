"""The one way in for every table, whatever its format."""

import hashlib
import lzma
import os
import struct
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from isal import isal_zlib

from bayesrate.errors import InputError
from bayesrate.tables import limits
from bayesrate.tables.format import TableFormat
from bayesrate.tables.formats import parquet
from bayesrate.tables.formats.delimited import read_delimited
from bayesrate.tables.formats.feather import is_feather, read_feather
from bayesrate.tables.formats.r_files import is_r_file, read_r_file
from bayesrate.tables.formats.statistical import read_statistical, statistical_reader
from bayesrate.tables.formats.unpacking import decompressed, is_workbook
from bayesrate.tables.formats.workbook import read_workbook
from bayesrate.tables.frames import from_memory
from bayesrate.tables.layout import without_totals
from bayesrate.tables.table import Table

# Any, because isal declares its error as an instance and not a class.
_DAMAGE: tuple[Any, ...] = (
    OSError,
    EOFError,
    NotImplementedError,
    RuntimeError,
    UnicodeError,
    isal_zlib.error,
    lzma.LZMAError,
    pa.ArrowException,
    struct.error,
    zipfile.BadZipFile,
    zlib.error,
)


def read_table(source: Any, *, expected: Collection[str] = (), **options: Any) -> Table:
    """Read a file, or take a pandas, xarray, Polars or Arrow table.

    A file's format is told from its content. `options` are those of `TableFormat`, and
    `expected` holds likely column names, which help to find a header below a title.
    The caller shows the result's `warnings`.

    Examples
    --------
    >>> table = read_table({"Loss ": ["1.234,50 €", "80"], "Day": ["31/01/2020", "01/02/2020"]})
    >>> table.numbers("loss").tolist(), table.dates("day").astype(str).tolist()
    ([1234.5, 80.0], ['2020-01-31', '2020-02-01'])
    """
    table = open_table(source, TableFormat(**options), expected)
    if not len(table):
        raise InputError(f"{table.name} has no rows below its header.")
    return table


def open_table(
    source: Any, form: TableFormat, expected: Collection[str] = (), name: str = "The table"
) -> Table:
    """`read_table` for a table that may have no rows. `name` is for one that is in memory."""
    if not isinstance(source, str | os.PathLike):
        cells = from_memory(name, source)
        table = Table(name, cells, np.arange(cells.num_rows) + 1, "memory", form)
    else:
        path = Path(source).expanduser()
        with explained_failures(path):
            table = _read_file(path, form, expected)
    if not table.columns:
        raise InputError(f"{table.name} has no columns.")
    return without_totals(table)


@contextmanager
def explained_failures(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading a file into one message."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"The file {path} does not exist.") from None
    except MemoryError:
        raise InputError(f"{path.name} does not fit in memory. {limits.ADVICE}") from None
    except _DAMAGE as error:
        if reason := getattr(error, "strerror", None):
            raise InputError(f"Cannot read {path}: {reason}.") from error
        raise InputError(
            f"{path.name} is damaged or cut short ({error}). Copy or export it again."
        ) from error


def is_pipe(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    try:
        return Path(source).is_fifo() or Path(source).is_char_device()
    except OSError:
        return False  # Reading it will say what is wrong.


def file_name(path: Path) -> str:
    return path.name or path.resolve().name


def _read_file(path: Path, form: TableFormat, expected: Collection[str]) -> Table:
    name = file_name(path)
    if parquet.is_parquet(path):
        return parquet.read_parquet(name, path, form)
    data = _read_bytes(path)
    checksum = hashlib.sha256(data).hexdigest()
    data = decompressed(name, data)
    if is_workbook(data):
        table = read_workbook(name, data, form, expected)
    elif is_r_file(data):
        cells = read_r_file(name, data, form)
        table = Table(name, cells, np.arange(cells.num_rows) + 1, "typed", form)
    elif form.sheet is not None:
        raise InputError(f"A sheet was named, but {name} is not a workbook or an R file.")
    elif statistical_reader(data):
        table = read_statistical(name, data, form, path)
    elif is_feather(data):
        cells = read_feather(name, data)
        table = Table(name, cells, np.arange(cells.num_rows) + 1, "typed", form)
    else:
        table = read_delimited(name, data, form, expected)
    return replace(table, checksum=checksum)


def _read_bytes(path: Path) -> bytes:
    limits.check_bytes(path.name, path.stat().st_size)
    if path.is_file():
        return path.read_bytes()
    # A pipe has no size to check in advance.
    blocks, size = [], 0
    with path.open("rb") as pipe:
        while block := pipe.read(1 << 24):
            blocks.append(block)
            limits.check_bytes(path.name, size := size + len(block))
    return b"".join(blocks)
