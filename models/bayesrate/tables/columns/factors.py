"""A column as a factor: numbers if it holds numbers, and otherwise levels."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.errors import InputError
from bayesrate.tables import cells as cell
from bayesrate.tables.columns.spellings import commonest_spellings, in_words, respelled
from bayesrate.tables.findings import Finding
from bayesrate.tables.labels import as_categorical, as_labels
from bayesrate.tables.numbers import is_missing, read_both_ways, read_plainly, stored_numbers
from bayesrate.tables.table import Table

# What a spreadsheet writes for a formula that failed, in any language.
_ERROR_CELL = r"^#([\p{Lu}¡¿/0_]+[!?]|N[/.]?[AVBD]|#+)$|^Err:\d{3}$"
# Such as 2A, B1, 5+, <25 and 18-25.
_CODE_OR_BAND = r"^(\d+ ?[\pL+]|\pL\d+|[<>≤≥]=? ?[\d.,]+|\d+ ?[-–] ?\d+)$"
# Words in more rows than this, and in more than two, are taken to be meant.
_STRAY_SHARE = 0.05


@dataclass(frozen=True)
class Factor:
    """A column's `values`, missing where a cell is empty or an error.

    Where a few words stray among numbers, the values are levels. `strays` then marks the rows
    with words, and `numbers` holds the rest.
    """

    values: Any
    findings: list[Finding] = field(default_factory=list)
    strays: Mask | None = None
    numbers: Floats | None = None


def read_factor(
    table: Table, name: str, *, merge_spellings: bool = True, copies: Ints | None = None
) -> Factor:
    """`copies` says how many rows each stands for, in a table that sums up a longer one."""
    cells = table.cells.column(table.require(name))
    is_declared = pa.types.is_dictionary(cells.type)
    if is_declared and not cell.is_text(cells.combine_chunks().dictionary):
        return Factor(pd.Categorical(cells.to_pandas()).remove_unused_categories())
    cells = cells.combine_chunks() if is_declared else cell.plain(cells)
    is_time = cell.is_date(cells) or pa.types.is_duration(cells.type)
    if is_time or (pa.types.is_boolean(cells.type) and not cells.null_count):
        return Factor(cells.to_pandas(date_as_object=False))
    if pa.types.is_signed_integer(cells.type) and not cells.null_count:
        whole = cells.to_numpy()
        if int(whole.min(initial=0)) > -(2**53) and int(whole.max(initial=0)) < 2**53:
            return Factor(whole.astype(np.int64))
    if cell.is_number(cells):
        return Factor(whole_if_possible(stored_numbers(cells)))
    factor = _from_text(table, name, cells, is_declared, copies)
    if not isinstance(factor.values, pd.Categorical):
        return factor
    if not (rarer := commonest_spellings(factor.values, copies)):
        return factor
    what = f"{name!r} spells a level in more than one way ({in_words(rarer)})"
    advice = "Each is read as the commoner spelling. --spellings keep holds them apart."
    if not merge_spellings:
        what, advice = f"{name!r} has levels that look alike", "They are kept apart."
    found = table.report(factor.values.isin(list(rarer)), what, advice, table.shown(name))
    values = respelled(factor.values, rarer if merge_spellings else {})
    return replace(factor, values=values, findings=factor.findings + found)


def whole_if_possible(values: Floats) -> Floats | Ints:
    """Whole numbers as int64, so that a level is called 2020 and not 2020.0 in every format."""
    is_whole = (abs(values) < 2**53).all() and (values == values.round()).all()
    return values.astype(np.int64) if is_whole else values


def _from_text(
    table: Table, name: str, cells: cell.Cells, is_declared: bool, copies: Ints | None
) -> Factor:
    # A factor has few values, so each is read once.
    if is_declared:
        codes, position = cell.distinct(cells.indices)
        values = cells.dictionary.take(codes)
    else:
        values, position = cell.distinct(cells if cell.is_text(cells) else cell.as_text(cells))
    text = as_labels(values, table.kind)
    is_untyped = table.kind in ("text", "sheet") or cells.type == cell.MIXED
    if is_untyped and cell.matches(text, r"^(0|-?[1-9]\d{0,14})$").all():
        return Factor(text.cast(pa.int64()).to_numpy()[position])
    findings = []
    is_error = cell.matches(text, _ERROR_CELL) if cell.holds_any(text, b"#:") else np.zeros(0, bool)
    if has_errors := is_error.any():
        what = f"{name!r} has a spreadsheet's error"
        findings = table.report(is_error[position], what, "Read as missing.", table.shown(name))
        text = cell.blanked(text, pa.array(is_error))
    numbers, remarks = (
        (None, []) if is_declared and not has_errors else _numbers(table, name, text, position)
    )
    words = None if numbers is None else np.isnan(numbers)
    if words is not None and words.any():
        words &= ~is_missing(text)[position]
    # Digits that are stored as text are codes, unless an error cell is why they are text.
    if numbers is not None and not np.any(words) and (is_untyped or has_errors):
        return Factor(whole_if_possible(numbers), findings)
    levels = as_categorical(text)
    levels = pd.Categorical.from_codes(levels.codes[position], dtype=levels.dtype, validate=False)
    if is_declared:
        levels = _in_declared_order(table, name, levels)
    if words is None or not words.any():
        return Factor(levels, findings + remarks * is_untyped)
    what = f"{name!r} is mostly numbers, but has text"
    advice = "As a factor in a formula it has one level for each value."
    findings += table.report(words, what, advice, table.shown(name))
    has_codes = (words & cell.matches(text, _CODE_OR_BAND)[position]).any()
    others, strays = np.bincount(words, copies, 2)
    if has_codes or strays > max(2, _STRAY_SHARE * (strays + others)) or strays >= others:
        return Factor(levels, findings)
    return Factor(levels, findings, words, numbers)


def _in_declared_order(table: Table, name: str, levels: pd.Categorical) -> pd.Categorical:
    """A factor of R or pandas keeps its order, whose first level is the usual base."""
    coded = table.cells.column(table.require(name)).combine_chunks()
    declared = pd.Index(cell.as_text(coded.dictionary).drop_null().unique().to_pandas())
    return levels.set_categories(declared[declared.isin(levels.categories)], coded.type.ordered)


def _numbers(
    table: Table, name: str, text: cell.Cells, position: Ints
) -> tuple[Floats | None, list[Finding]]:
    """The column as numbers, if most of its distinct labels, which are `text`, are numbers."""
    sample = text.drop_null()[:1000]
    readings = read_both_ways(sample)
    is_code = cell.matches(text, r"^0\d").any()
    if is_code or 2 * readings.readable.sum() < len(sample):
        return None, []
    padded = text.filter(cell.matches(text, r"^\d+\.\d*[1-9]0$"))
    twins = padded.filter(pc.is_in(pc.utf8_slice_codeunits(padded, 0, -1), text.drop_null()))
    if len(twins):
        why = f"It has both {twins[0].as_py()[:-1]} and {twins[0]}, as codes do."
        return None, [Finding(table.name, f"{name!r} is kept as text", why)]
    is_plain = table.kind == "text" and table.format.decimal != "," and readings.marks() == {"."}
    if is_plain and (values := read_plainly(text)) is not None:
        return values[position], []
    try:
        return table.lenient_numbers(name), []
    except InputError as error:
        why = re.sub(f"^{re.escape(table.name)}: ", "", str(error))
        return None, [Finding(table.name, f"{name!r} is kept as text", why)]
