"""Tables as the bytes of a CSV file."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.tables import cells as cell

_BATCH = 1 << 17


def csv_blocks(parts: Iterable[pa.Table], delimiter: str) -> Iterator[pa.Buffer]:
    """The header, then the rows in blocks. Numbers keep every digit."""
    for position, part in enumerate(parts):
        if position == 0:
            yield _lines([pa.array([name]) for name in part.column_names], delimiter)
        for start in range(0, part.num_rows, _BATCH):
            yield _lines(part.slice(start, _BATCH).columns, delimiter)


def _lines(columns: list[cell.Cells], delimiter: str) -> pa.Buffer:
    ends = [delimiter] * (len(columns) - 1) + ["\n"]
    fields = [_fields(cell.plain(c), end, delimiter) for c, end in zip(columns, ends, strict=True)]
    return pa.py_buffer(cell.text_bytes(pc.binary_join_element_wise(*fields, "")))


def _fields(cells: cell.Cells, end: str, delimiter: str) -> cell.Cells:
    if cell.is_text(cells):
        return _ended(_protected(cells.cast(pa.string()), delimiter), end)
    # Spelling a number is the main cost, and in most results few numbers are distinct.
    values, position = cell.distinct(cells)
    return _ended(values.cast(pa.string()), end).take(position)


def _ended(text: cell.Cells, end: str) -> cell.Cells:
    return pc.binary_join_element_wise(text.fill_null(""), end, "")


def _protected(text: cell.Cells, delimiter: str) -> cell.Cells:
    """Keep a spreadsheet from running text as a formula, and quote what needs it."""
    if not cell.holds_any(text, f'=+-@"\t\r\n{delimiter}'.encode()):
        return text
    text = pc.replace_substring_regex(text, r"^([-=+@\t\r])", r"'\1")
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, f'["\r\n{delimiter}]'), quoted, text)
