"""Ids and levels: columns whose cells are names, even when they look like numbers."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.tables import cells as cell
from bayesrate.tables.numbers import stored_numbers
from bayesrate.tables.table import Table

# What R, pandas, Excel and databases write for a missing label. "None" can be a level.
_NO_LABEL = pa.array(["NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"])
_AS_FLOAT = r"^(-?[1-9]\d*|0)\.0+$|^[1-9]([.,]\d+)?[eE]\+\d\d$"
# A spreadsheet shows 123456789012 as 1.23457E+11, and saves what it shows.
_ROUNDED = r"^[1-9]([.,]\d{1,5})?E\+(1[1-9]|[2-9]\d)$"


def read_labels(table: Table, name: str) -> cell.Cells:
    """A column as text, null where missing, without the marks that protect it in a CSV file."""
    return as_labels(table.column(name), table.kind)


def as_labels(cells: cell.Cells, kind: str) -> cell.Cells:
    """`read_labels` for some cells of a table of that `kind`."""
    text = cell.as_text(cells)
    if kind == "text":
        if cell.holds_any(text, b"Nn"):
            text = cell.blanked(text, pc.is_in(text, _NO_LABEL))
        if cell.holds_any(text, b"'="):
            text = pc.replace_substring_regex(text, r'^="(.*)"$|^\'([-=+@].*)$', r"\1\2")
    return text


def read_ids(table: Table, name: str) -> cell.Cells:
    """A column of ids as text. 007 stays 007, while 1e+05 and 100000.0 become 100000."""
    cells = table.column(name)
    text = read_labels(table, name)
    lost = np.zeros(len(table), dtype=bool)
    if pa.types.is_floating(cells.type):
        values = stored_numbers(cells)
        lost = abs(values) >= (2**24 if pa.types.is_float32(cells.type) else 1e15)
        whole = (values == values.round()) & ~lost
        digits = pa.array(np.where(whole, values, 0).astype(np.int64)).cast(pa.string())
        text = cell.blanked(pc.if_else(whole, digits, text), pa.array(np.isnan(values)))
    elif cells.type == cell.MIXED and table.kind == "sheet":
        lost = abs(stored_numbers(cells.field("number"))) >= 1e15
    if not pc.all(pc.ascii_is_alnum(text)).as_py():
        lost |= cell.matches(text, _ROUNDED)
        # Beside 12.1, the id 12.0 is a version of the id 12 and no float.
        if not cell.matches(text, r"^\d+\.\d*[1-9]\d*$").any():
            text = without_float_spelling(text)
    advice = "It was stored as a rounded number. Export the table again with its ids as text."
    table.refuse({f"the id {name!r} may have lost digits": lost}, advice, name)
    return text


def without_float_spelling(text: cell.Cells) -> cell.Cells:
    mask = cell.matches(text, _AS_FLOAT)
    if not mask.any():
        return text
    numbers = [(old, Decimal(old.replace(",", "."))) for old in text.filter(mask).to_pylist()]
    whole = [str(int(number)) if number == int(number) else old for old, number in numbers]
    return pc.replace_with_mask(text, pa.array(mask), pa.array(whole, pa.string()))


def as_categorical(text: cell.Cells) -> pd.Categorical:
    levels = text.drop_null().unique().sort()
    codes = pc.index_in(text, levels).fill_null(-1).to_numpy()
    return pd.Categorical.from_codes(codes, pd.Index(levels.to_pandas()), validate=False)
