"""Ids and factors: columns whose cells are names, even when they look like numbers."""

import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError
from bayesrate.tables import cells as cell
from bayesrate.tables.findings import Finding
from bayesrate.tables.numbers import is_missing, read_both_ways, stored_numbers
from bayesrate.tables.table import Table

# What R, pandas, Excel and databases write for a missing label. "None" can be a level.
_NO_LABEL = pa.array(["NA", "N/A", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"])
_AS_FLOAT = r"^(-?[1-9]\d*|0)\.0+$|^[1-9]([.,]\d+)?[eE]\+\d\d$"
# A spreadsheet shows 123456789012 as 1.23457E+11, and saves what it shows.
_ROUNDED = r"^[1-9]([.,]\d{1,5})?E\+(1[1-9]|[2-9]\d)$"


def read_labels(table: Table, name: str) -> cell.Cells:
    """A column as text, null where missing, without the marks that protect it in a CSV file."""
    return _labels(table.column(name), table.kind)


def _labels(cells: cell.Cells, kind: str) -> cell.Cells:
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


def read_factor(table: Table, name: str) -> tuple[Any, list[Finding]]:
    """A column as numbers if it holds numbers, and otherwise as levels."""
    cells = table.cells.column(table.require(name))
    if pa.types.is_dictionary(cells.type):
        return _declared_levels(table, name), []
    cells = cell.plain(cells)
    is_time = cell.is_date(cells) or pa.types.is_duration(cells.type)
    if is_time or (pa.types.is_boolean(cells.type) and not cells.null_count):
        return cells.to_pandas(date_as_object=False), []
    if cell.is_number(cells):
        return _whole_if_possible(stored_numbers(cells)), []
    # A factor has few values, so each is read once.
    values, position = cell.distinct(cells if cell.is_text(cells) else cell.as_text(cells))
    text = _labels(values, table.kind)
    findings: list[Finding] = []
    if table.kind in ("text", "sheet") or cells.type == cell.MIXED:
        if cell.matches(text, r"^(0|-?[1-9]\d{0,14})$").all():
            return text.cast(pa.int64()).to_numpy()[position], []
        numbers, findings = _numbers_if_all_are(table, name, text, position)
        if numbers is not None:
            return _whole_if_possible(numbers), []
    levels = as_categorical(text)
    codes = levels.codes[position]
    return pd.Categorical.from_codes(codes, dtype=levels.dtype, validate=False), findings


def as_categorical(text: cell.Cells) -> pd.Categorical:
    levels = text.drop_null().unique().sort()
    codes = pc.index_in(text, levels).fill_null(-1).to_numpy()
    return pd.Categorical.from_codes(codes, pd.Index(levels.to_pandas()), validate=False)


def _declared_levels(table: Table, name: str) -> pd.Categorical:
    """A factor of R or pandas keeps its order, whose first level is the usual base."""
    coded = table.cells.column(table.require(name)).combine_chunks()
    if not cell.is_text(coded.dictionary):
        return pd.Categorical(coded.to_pandas()).remove_unused_categories()
    levels = as_categorical(read_labels(table, name))
    declared = pd.Index(cell.as_text(coded.dictionary).drop_null().unique().to_pandas())
    return levels.set_categories(declared[declared.isin(levels.categories)], coded.type.ordered)


def _numbers_if_all_are(
    table: Table, name: str, text: cell.Cells, position: Ints
) -> tuple[Floats | None, list[Finding]]:
    """`text` holds the column's distinct labels, and `position` each row's index among them."""
    sample = text.drop_null()[:1000]
    is_code = cell.matches(text, r"^0\d").any()
    if is_code or 2 * read_both_ways(sample).readable.sum() < len(sample):
        return None, []
    padded = text.filter(cell.matches(text, r"^\d+\.\d*[1-9]0$"))
    twins = padded.filter(pc.is_in(pc.utf8_slice_codeunits(padded, 0, -1), text.drop_null()))
    if len(twins):
        why = f"It has both {twins[0].as_py()[:-1]} and {twins[0]}, as codes do."
        return None, [Finding(table.name, f"{name!r} is kept as text", why)]
    try:
        values = table.lenient_numbers(name)
    except InputError as error:
        why = re.sub(f"^{re.escape(table.name)}: ", "", str(error))
        return None, [Finding(table.name, f"{name!r} is kept as text", why)]
    words = np.isnan(values) & ~is_missing(text)[position]
    if not words.any():
        return values, []
    what = f"{name!r} is mostly numbers, but has text"
    advice = "As a factor in a formula it has one level for each value."
    return None, table.report(words, what, advice, table.shown(name))


def _whole_if_possible(values: Floats) -> Floats | Ints:
    """Whole numbers as int64, so that a level is called 2020 and not 2020.0 in every format."""
    is_whole = (abs(values) < 2**53).all() and (values == values.round()).all()
    return values.astype(np.int64) if is_whole else values
