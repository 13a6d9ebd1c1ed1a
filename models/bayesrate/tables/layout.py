"""Where the table lies in a grid of cells: its header, its blank rows, its totals."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.arrays import Mask
from bayesrate.errors import InputError
from bayesrate.tables import cells as cell
from bayesrate.tables.findings import Finding, quoted, stop_if_fatal
from bayesrate.tables.format import TableFormat
from bayesrate.tables.numbers import read_both_ways, read_plainly, stored_numbers
from bayesrate.tables.problems import Remedy
from bayesrate.tables.table import Table

TOP_ROWS = 200

_FIGURE = re.compile(r"[\W_]*\d[\d\W]*(?:[eE][-+]?\d+)?")
_TOTAL = (
    r"(?i)^[-*= ]*((grand|sub|sous)[- ]?)?(totals?|totaux|totaal|totale|sum|summe|somme|gesamt"
    r"|gesamtergebnis|insgesamt|合计|总计|小计|合計)([ :(].*)?$| total$"
)
# These are also ordinary levels, so they count only beside a sum.
_ALL = r"(?i)^(all|overall|tous|toutes|ensemble|alle)\b"
_AVERAGE = r"(?i)^(average|avg|mean|moyenne|mittelwert)$"


def has_figure(row: Sequence[str]) -> bool:
    return any(_FIGURE.fullmatch(text) for text in row)


def is_wordy(row: Sequence[str]) -> bool:
    """Whether a row could be a header: at least half of what it holds is not numbers."""
    filled = [text for text in row if text]
    return bool(filled) and 2 * sum(has_figure([text]) for text in filled) <= len(filled)


def find_header(
    name: str, top: Sequence[Sequence[str]], form: TableFormat, expected: Collection[str]
) -> tuple[int, list[Finding]]:
    """The position of the header among the first rows, below any title.

    `expected` holds column names that the caller hopes to find.
    """
    filled = [sum(map(bool, row)) for row in top]
    if not any(filled):
        raise InputError(f"{name} is empty.")
    if form.header_row:
        if form.header_row > len(top) or not filled[form.header_row - 1]:
            raise InputError(f"--header-row is {form.header_row}, but that row of {name} is empty.")
        return form.header_row - 1, []
    width = Counter(size for size in reversed(filled) if size).most_common(1)[0][0]
    wide = [i for i, size in enumerate(filled) if 2 * size > width]
    keys = set(map(cell.name_key, expected))
    known = {i: sum(cell.name_key(text) in keys for text in top[i] if text) for i in wide}
    data = next((i for i in wide if filled[i] >= width and has_figure(top[i])), None)
    if any(known.values()):
        header = max(wide, key=lambda i: (known[i], filled[i] >= width, not has_figure(top[i])))
    elif above := [i for i in wide if data is not None and i < data and is_wordy(top[i])]:
        header = max(above, key=lambda i: (filled[i], i))
    elif is_wordy(top[wide[0]]):
        header = wide[0]
    else:
        raise InputError(
            f"{name} has no header: row {wide[0] + 1} holds numbers, not column names. "
            "Add a row of names, or point to it with --header-row."
        )
    lost = [i in wide and filled[i] >= width and has_figure(top[i]) for i in range(header)]
    advice = f"They are not read: the header is row {header + 1}. --header-row changes that."
    finding = Finding(name, "figures above the header", advice)
    return header, finding.at(range(1, header + 1), lost)


def tidied(table: Table) -> Table:
    """Drop blank rows, blank unnamed columns and repeats of the header."""
    names, columns = [], []
    for position, (name, cells) in enumerate(zip(table.columns, table.cells.columns, strict=True)):
        if name or cell.as_text(cells).null_count < len(cells):
            names.append(name or f"column {position + 1}")
            columns.append(cells)
    blank = repeated = np.arange(len(table))
    for position, (name, cells) in enumerate(zip(names, columns, strict=True)):
        if position == 0:
            text = cell.as_text(cells)
            blank = np.flatnonzero(cell.flags(text.is_null()))
            repeated = np.flatnonzero(cell.flags(pc.equal(text, name)) | (name == "column 1"))
            continue
        if len(blank):
            blank = blank[cell.flags(cell.as_text(cells.take(blank)).is_null())]
        if len(repeated):
            repeated = repeated[cell.flags(pc.equal(cell.as_text(cells.take(repeated)), name))]
    if names == ["column 1"]:
        repeated = repeated[:0]
    table = replace(table, cells=pa.table(columns, names))
    if not len(blank) and not len(repeated):
        return table
    every = np.arange(len(table))
    is_blank, is_header = np.isin(every, blank), np.isin(every, repeated)
    findings = table.report(is_header, "the header is repeated", "Skipped.")
    if len(names) == 1 and not is_blank.all():
        # With one column, a blank row may be a missing value.
        inside = is_blank & (every < every[~is_blank][-1])
        findings += table.report(inside, "no value", "Skipped as blank.")
    return table.where(~is_blank & ~is_header).with_findings(findings)


def without_totals(table: Table) -> Table:
    """Refuse or drop rows that look like totals: counting one would double every sum."""
    if table.format.totals == "keep" or len(table) < 2:
        return table
    is_total = labelled_totals(table)
    is_total |= _subtotals(table)
    is_total[-1] |= _last_is_labelled(table) or _last_is_sum(table)
    if len(table) > 3 and re.search(_AVERAGE, _last_row(table)[0] or ""):
        is_total[-2:] |= is_total[-2] or _last_is_sum(table.head(len(table) - 1))
    return settle_totals(table, is_total)


def settle_totals(table: Table, is_total: Mask) -> Table:
    """The table without its rows of totals, or an error, as the option `totals` says."""
    if table.format.totals == "keep" or not is_total.any():
        return table

    def show(position: int) -> str:
        row = [cell.as_text(cells)[0].as_py() for cells in table.cells.slice(position, 1).columns]
        return quoted(" ".join(filter(None, row)))

    what = "what look like totals"
    if table.format.totals != "drop":
        advice = "Leave them out with --totals drop, or read them as data with --totals keep."
        remedy = Remedy("totals", "drop")
        stop_if_fatal(table.report(is_total, what, advice, show, fatal=True, remedy=remedy))
    return table.where(~is_total).with_findings(table.report(is_total, what, "Left out.", show))


def labelled_totals(table: Table) -> Mask:
    """Rows whose first filled cell says Total, or the like."""
    is_total = np.zeros(len(table), dtype=bool)
    open_rows = np.arange(len(table))
    for cells in table.cells.columns:
        cells = cell.plain(cells if len(open_rows) == len(table) else cells.take(open_rows))
        if cell.is_number(cells):
            open_rows = open_rows[cell.flags(cells.is_null(nan_is_null=True))]
        else:
            text = cell.as_text(cells)
            if cell.text_bytes(text).max(initial=0) > ord("9"):
                is_total[open_rows] = cell.matches(text, _TOTAL)
            open_rows = open_rows[cell.flags(text.is_null())]
        if not len(open_rows):
            break
    return is_total


def _last_row(table: Table) -> list[str | None]:
    return [cell.as_text(cells[-1:])[0].as_py() for cells in table.cells.columns]


def _subtotals(table: Table) -> Mask:
    """Rows that say Total in the same column as the last row, and add up to all the others."""
    for cells, text in zip(table.cells.columns, _last_row(table), strict=True):
        if not re.search(_TOTAL, text or ""):
            continue
        marked = cell.matches(cell.as_text(cells), _TOTAL)
        if (~marked).sum() <= marked.sum():
            continue
        for values in (v for other in table.cells.columns for v in _readings(cell.plain(other))):
            total, rest = np.nansum(values[marked]), np.nansum(values[~marked])
            if abs(total - rest) < total / 1e6:
                return np.asarray(marked)
    return np.zeros(len(table), dtype=bool)


def _last_is_labelled(table: Table) -> bool:
    """Whether the last row says Total after a row number, as R and pandas write it."""
    if table.cells.num_columns < 2 or table.columns[0] != "column 1":
        return False
    return bool(cell.matches(cell.as_text(table.cells.column(1)[-1:]), _TOTAL)[0])


def _last_is_sum(table: Table) -> bool:
    """Whether a cell of the last row is the sum of its column, and hardly by chance."""
    last = _last_row(table)
    # Counts of 1, 1 and 2 are no total. Without a gap in the row, it takes many terms.
    is_marked = last[0] is None or re.search(_ALL, last[0])
    terms = 2 if is_marked or any(re.search(_TOTAL, text or "") for text in last) else 10
    for cells, text in zip(table.cells.columns, last, strict=True):
        if text is None or not re.search(r"[1-9]", text):
            continue
        if not all(_could_be_sum(cells, size) for size in (100, 10_000)):
            continue
        for values in _readings(cell.plain(cells)):
            above = values[:-1][np.isfinite(values[:-1])]
            if (
                np.count_nonzero(above) >= terms
                and abs(above.sum() - values[-1]) < values[-1] / 1e3
            ):
                return True
    return False


def _could_be_sum(cells: cell.Cells, size: int) -> bool:
    """In most columns the first `size` rows already add up to more than the last."""
    ends = pa.concat_arrays([cell.plain(cells[:-1][:size]), cell.plain(cells[-1:])])
    return any(np.nansum(values[:-1]) <= 1.001 * values[-1] for values in _readings(ends))


def _readings(cells: cell.Cells) -> list[np.ndarray]:
    if cell.is_number(cells):
        readings = [stored_numbers(cells)]
    elif (values := read_plainly(text := cell.as_text(cells))) is not None:
        readings = [values]
    else:
        both = read_both_ways(text)
        readings = [both.point, both.comma]
    return [np.where(abs(values) < 1e100, values, np.nan) for values in readings]
