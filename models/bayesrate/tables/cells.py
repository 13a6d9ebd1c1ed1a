"""A column of cells, held as an Arrow array, and its text."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.arrays import Ints, Mask

Cells: TypeAlias = Any

# A spreadsheet column can hold both. A stored number is never read again from its text.
MIXED = pa.struct([("text", pa.string()), ("number", pa.float64())])

_PADDING = " \t\r\n\u00a0\u2007\u202f\u3000\u200b\u200e\u200f\ufeff"


@functools.lru_cache(4096)
def name_key(name: str) -> str:
    """What two spellings of a column name share: no case, accents, spaces or punctuation.

    >>> name_key(" Année_Début ")
    'anneedebut'
    """
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).casefold())


def trimmed(text: str) -> str:
    return " ".join(text.strip(_PADDING).split())


def is_text(cells: Cells) -> bool:
    return bool(pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type))


def is_number(cells: Cells) -> bool:
    kind = cells.type
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def is_date(cells: Cells) -> bool:
    return bool(pa.types.is_date(cells.type) or pa.types.is_timestamp(cells.type))


def plain(cells: Cells) -> Cells:
    """One array, with any dictionary of levels spelled out."""
    if pa.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    return cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells


def as_text(cells: Cells) -> Cells:
    """Each cell as trimmed text, and null where it is empty."""
    cells = plain(cells)
    if cells.type == MIXED:
        cells = cells.field("text")
    try:
        text = cells.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        text = pa.array([None if v is None else str(v) for v in cells.to_pylist()], pa.string())
    raw = text_bytes(text)
    if len(raw) and (raw.min() <= ord(" ") or raw.max() > 127):
        text = pc.utf8_trim(text, _PADDING)
    return blanked(text, pc.equal(pc.binary_length(text), pa.scalar(0, pa.int32())))


def text_bytes(text: Cells) -> Any:
    """The bytes of all the cells, end to end. Scanning them is far quicker than visiting cells."""
    _, offsets, data = text.buffers()
    if not len(text) or data is None:
        return np.empty(0, dtype=np.uint8)
    ends = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    return np.frombuffer(data, np.uint8)[ends[0] : ends[-1]]


def holds_any(text: Cells, characters: bytes) -> bool:
    raw = text_bytes(text).tobytes()
    return any(character in raw for character in characters)


def blanked(text: Cells, mask: Cells) -> Cells:
    return pc.if_else(mask, pa.scalar(None, text.type), text) if pc.any(mask).as_py() else text


def flags(mask: Cells) -> Mask:
    """An Arrow mask as a NumPy one, false where it is null."""
    mask = plain(mask.fill_null(False))
    if not len(mask):
        return np.zeros(0, dtype=bool)
    bits = np.unpackbits(np.frombuffer(mask.buffers()[1], np.uint8), bitorder="little")
    return bits[mask.offset : mask.offset + len(mask)].view(bool)


def matches(text: Cells, pattern: str) -> Mask:
    return flags(pc.match_substring_regex(text, pattern))


def distinct(text: Cells) -> tuple[Cells, Ints]:
    """The distinct values, null among them, and each cell's position there."""
    coded = pc.dictionary_encode(text, null_encoding="encode")
    return coded.dictionary, coded.indices.to_numpy()


def from_objects(values: Sequence[Any]) -> Cells:
    """Python values of any mix of types, as a column. Empty text is missing."""
    kinds = set(map(type, values))
    if kinds <= {float, int, type(None)} and int not in kinds:
        return pa.array(values, pa.float64(), from_pandas=True)
    text = pa.array([spelled(value) for value in values], pa.string())
    if not any(issubclass(kind, Real | Decimal) for kind in kinds):
        return text
    stored = [float(v) if isinstance(v, Real | Decimal) else None for v in values]
    number = pa.array(stored, pa.float64(), from_pandas=True)
    if number.null_count == len(number):
        return text
    if number.null_count == text.null_count and kinds <= {float, str, type(None)}:
        return number
    return pa.StructArray.from_arrays([text, number], fields=list(MIXED))


def spelled(value: Any) -> str | None:
    if isinstance(value, str):
        return value or None
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, float):
        return None if np.isnan(value) else repr(float(value)).removesuffix(".0")
    return value.isoformat() if isinstance(value, datetime.date) else str(value)
