"""Data frames in R's .rda and .rds files."""

import io
import os
import re
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.arrays import Ints, Mask
from bayesrate.errors import InputError
from bayesrate.tables.cells import Cells
from bayesrate.tables.format import TableFormat
from bayesrate.tables.formats.r_stream import MISSING_INTEGER, RStream, RVector
from bayesrate.tables.formats.workbook import choose_part
from bayesrate.tables.frames import from_pandas, with_plain_types


def is_r_file(data: bytes) -> bool:
    return bool(re.match(rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]\0\0|A\r?\n[23]\r?\n\d{6}\r?\n", data))


def read_r_file(name: str, data: bytes, form: TableFormat) -> pa.Table:
    try:
        return _data_frame(name, RStream(name, data).read(), form)
    except NotImplementedError:
        return _read_with_rdata(name, data, form)
    except InputError:
        raise
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
        raise InputError(
            f"{name} is damaged: its content is not laid out as R writes it. Save it again."
        ) from error


def _data_frame(name: str, content: Any, form: TableFormat) -> pa.Table:
    frames = _frames(dict(content) if isinstance(content, list) else {"data": content}, form)
    frame = frames[choose_part(name, list(frames), form, "data frame")]
    names = _text(frame.attributes["names"], form)
    columns = [_column(vector, form) for vector in frame.values]
    row_names = frame.attributes["row.names"].values
    is_short_form = len(row_names) == 2 and row_names[0] == MISSING_INTEGER
    size = abs(row_names[1]) if is_short_form else len(row_names)
    # A column can itself be a list or a matrix, and then it is no column of ours.
    kept = [i for i, column in enumerate(columns) if column is not None and len(column) == size]
    return with_plain_types(pa.table([columns[i] for i in kept], [names[i] or "" for i in kept]))


def _frames(objects: dict[str, Any], form: TableFormat) -> dict[str, RVector]:
    """The data frames among some objects, and inside their named lists."""
    frames = {}
    for name, item in objects.items():
        if not isinstance(item, RVector):
            continue
        if b"data.frame" in _classes(item):
            frames[name] = item
        elif isinstance(item.values, list) and "names" in item.attributes:
            inside = zip(_text(item.attributes["names"], form), item.values, strict=True)
            frames |= _frames({key or "": value for key, value in inside}, form)
    return frames


def _classes(vector: RVector) -> list[bytes]:
    return list(vector.attributes.get("class", RVector([])).values)


def _text(vector: RVector, form: TableFormat) -> list[str | None]:
    def decoded(raw: bytes) -> str:
        try:
            return raw.decode()
        except UnicodeDecodeError:
            return raw.decode(form.encoding or "latin-1")

    return [None if raw is None else decoded(raw) for raw in vector.values]


def _column(vector: Any, form: TableFormat) -> Cells:
    if not isinstance(vector, RVector):
        return None
    values, classes = vector.values, _classes(vector)
    if isinstance(values, list):
        is_text = set(map(type, values)) <= {bytes, type(None)}
        return pa.array(_text(vector, form), pa.string()) if is_text else None
    if b"integer64" in classes:
        return pa.array(values.view(np.int64), mask=values.view(np.int64) == -(2**63))
    missing = values == MISSING_INTEGER if values.dtype.kind == "i" else np.isnan(values)
    if b"factor" in classes:
        levels = pa.array(
            [text or "" for text in _text(vector.attributes["levels"], form)], pa.string()
        )
        codes = pa.array(values - 1, mask=missing)
        return pa.DictionaryArray.from_arrays(codes, levels, ordered=b"ordered" in classes)
    if b"Date" in classes or b"POSIXct" in classes:
        missing |= np.isinf(values)
        whole = np.floor(np.where(missing, 0, values)).astype(np.int64)
        if b"Date" in classes:
            return pa.array(whole.astype("datetime64[D]"), mask=missing)
        zone = _text(vector.attributes.get("tzone", RVector([b""])), form)[0]
        return _clock_times(whole, missing, zone)
    return pa.array(values != 0 if vector.logical else values, mask=missing)


def _clock_times(seconds: Ints, missing: Mask, zone: str | None) -> Cells:
    """Times as R shows them: in their own zone, or in this machine's if they name none."""
    if zone:
        return pc.local_timestamp(pa.array(seconds, pa.timestamp("s", zone), mask=missing))
    # Clocks change on a quarter of an hour. Windows knows no offsets before 1970.
    position, quarters = pd.factorize(
        seconds.clip(0 if os.name == "nt" else -(2**35), 2**34) // 900
    )
    offsets = np.array([time.localtime(900 * int(q)).tm_gmtoff for q in quarters], dtype=np.int64)
    return pa.array(seconds + offsets[position], pa.timestamp("s"), mask=missing)


def _times_from_rdata(seconds: Any, attributes: Any) -> Any:
    seconds = np.ma.filled(seconds * 1.0, np.nan)
    missing = ~np.isfinite(seconds)
    whole = np.floor(np.where(missing, 0, seconds)).astype(np.int64)
    return _clock_times(whole, missing, str(attributes.get("tzone", [""])[0])).to_pandas().array


def _read_with_rdata(name: str, data: bytes, form: TableFormat) -> pa.Table:
    """The slow way, for R's text format and for workspaces that hold more than data."""
    import rdata

    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days * 1.0, np.nan), unit="D"),
        "POSIXct": _times_from_rdata,
        "integer64": lambda bits, _: pd.arrays.IntegerArray(
            bits.view(np.int64), bits.view(np.int64) == -(2**63)
        ),
    }
    try:
        with warnings.catch_warnings():
            # It warns of every class that it leaves unconverted, in objects that we ignore.
            warnings.simplefilter("ignore")
            parsed = rdata.parser.parse_file(io.BytesIO(data))
            content = rdata.conversion.convert(parsed, classes, default_encoding=form.encoding)
    except Exception as error:  # A damaged file can fail anywhere in that parser.
        raise InputError(
            f"{name} cannot be read as an R file ({error!r}). Save the data frame alone, "
            "with saveRDS."
        ) from error
    objects = content if isinstance(content, dict) else {"data": content}
    frames = {str(key): item for key, item in objects.items() if isinstance(item, pd.DataFrame)}
    return from_pandas(frames[choose_part(name, list(frames), form, "data frame")])
