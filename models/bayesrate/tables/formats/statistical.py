"""The files of SAS, Stata and SPSS, through pyreadstat, which is an optional extra."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.errors import InputError
from bayesrate.tables import limits
from bayesrate.tables.cells import Cells, spelled, trimmed
from bayesrate.tables.findings import Finding, listed
from bayesrate.tables.format import TableFormat
from bayesrate.tables.frames import from_pandas
from bayesrate.tables.table import Table

# How each kind of file begins, by the name of its reader in pyreadstat.
_SIGNATURES = {
    "read_sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "read_xport": rb"HEADER RECORD\*{7}LIB",
    "read_dta": rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\0",
    "read_sav": rb"\$FL[23]@\(#\)",
    "read_por": rb"(?s).{40}ASCII SPSS PORT FILE",
}


def statistical_reader(data: bytes) -> str | None:
    return next((name for name, start in _SIGNATURES.items() if re.match(start, data)), None)


def read_statistical(name: str, data: bytes, form: TableFormat, path: Path) -> Table:
    """`path` is where the file lies: SAS keeps value labels in a catalog beside it."""
    frame, about = _parsed(name, data, form, path)
    cells = from_pandas(frame)
    columns, codes, findings = list(cells.columns), {}, []
    for column, labels in about.variable_value_labels.items():
        values = frame[column]
        seen = sorted(values.dropna().unique())
        named = [value for value in seen if value in labels]
        if 2 * len(named) > len(seen):
            levels: dict[Any, Any] = {
                value: trimmed(labels.get(value) or "") or spelled(value) for value in seen
            }
            columns[frame.columns.get_loc(column)] = _labelled(values, levels)
            if values.dtype.kind in "iuf" or not isinstance(seen[0], str):
                codes[trimmed(column)] = {text: float(value) for value, text in levels.items()}
        elif named:
            shown = listed((f"{spelled(value)} = {labels[value]}" for value in named), most=5)
            what = f"only some values of {column!r} have labels ({shown})"
            findings.append(Finding(name, what, "The values are read, and not their labels."))
    cells, rows = pa.table(columns, cells.column_names), np.arange(len(frame)) + 1
    return Table(name, cells, rows, "typed", form, tuple(findings), codes=codes)


def _labelled(values: pd.Series, levels: dict[Any, Any]) -> Cells:
    """Levels in the order of their codes. Two codes may share a label."""
    level, names = pd.factorize(np.array(list(levels.values()), dtype=object))
    position = pd.Index(list(levels)).get_indexer(values)
    indices = pa.array(level[position], pa.int32(), mask=position < 0)
    return pa.DictionaryArray.from_arrays(indices, pa.array(names, pa.string()))


def _parsed(name: str, data: bytes, form: TableFormat, path: Path) -> tuple[pd.DataFrame, Any]:
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f"{name} is a file of SAS, Stata or SPSS. Reading it needs pyreadstat: "
            "pip install 'bayesrate[statistics]'."
        ) from None
    kind = statistical_reader(data) or ""
    # Neither format states its length. One is made of 80-byte records, and the other ends in Z.
    is_short = {"read_xport": len(data) % 80, "read_por": not data.rstrip().endswith(b"Z")}
    if is_short.get(kind):
        raise InputError(f"{name} is damaged or cut short. Copy or export it again.")
    read = getattr(pyreadstat, kind)
    options: dict[str, Any] = {"encoding": form.encoding} if kind != "read_por" else {}
    try:
        with tempfile.TemporaryDirectory(prefix="bayesrate-") as folder:
            # The bytes may have come from an archive or a pipe, and the library wants a file.
            (copy := Path(folder) / "table").write_bytes(data)
            _, about = read(str(copy), metadataonly=True, **options)
            most = _most_rows(name, about)
            frame, about = read(str(copy), dates_as_pandas_datetime=True, row_limit=most, **options)
        if kind == "read_sas7bdat" and (catalog := _catalog(path)):
            labels = pyreadstat.read_sas7bcat(str(catalog), **options)[1].value_labels
            formats = about.variable_to_label.items()
            about.variable_value_labels = {k: labels[v] for k, v in formats if v in labels}
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError) as error:
        raise InputError(
            f"{name} cannot be read ({error}). If it is not damaged or cut short, name the "
            "encoding of its text with --encoding."
        ) from error
    _check_size(name, len(frame), about)
    return frame, about


def _most_rows(name: str, about: Any) -> int:
    """One row more than the limits allow, since some of these files do not say their length."""
    _check_size(name, about.number_rows or 0, about)
    by_cells = limits.MAX_CELLS // max(about.number_columns, 1)
    return min(limits.MAX_ROWS, by_cells, limits.MAX_BYTES // _row_bytes(about)) + 1


def _check_size(name: str, rows: int, about: Any) -> None:
    limits.check_shape(name, rows, about.number_columns)
    limits.check_bytes(name, rows * _row_bytes(about))


def _row_bytes(about: Any) -> int:
    return max(sum(max(width, 8) for width in about.variable_storage_width.values()), 8)


def _catalog(path: Path) -> Path | None:
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next(filter(Path.is_file, beside), None)
