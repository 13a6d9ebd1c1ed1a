"""CSV and its relatives. Arrow reads a regular file, and Python's csv an irregular one."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bayesrate.errors import InputError
from bayesrate.tables.cells import trimmed
from bayesrate.tables.findings import Finding, stop_if_fatal
from bayesrate.tables.format import TableFormat
from bayesrate.tables.formats.unpacking import as_utf8
from bayesrate.tables.layout import TOP_ROWS, find_header, has_figure, is_wordy, tidied
from bayesrate.tables.limits import check_shape
from bayesrate.tables.table import Table

# In order of preference: a comma is the likeliest to be part of a value.
_DELIMITERS = "\t;|,"
_TOP_BYTES = 1 << 22
_BATCH = 50_000


def read_delimited(name: str, data: bytes, form: TableFormat, expected: Collection[str]) -> Table:
    data, findings = as_utf8(name, data, form.encoding, form.fallback_encoding)
    if data.endswith((b"\x1a", b"\x1a\n", b"\0")):
        data = data.rstrip(b"\x1a\0\n")
    if re.match(rb"\s*(<\?xml|<!doctype|<html|<table|\{\s*\"|\[\s*\{)", data[:99].lower()):
        raise InputError(f"{name} holds HTML, XML or JSON, not a table. Save it as CSV or .xlsx.")
    lines = _count_lines(data)
    check_shape(name, lines - 1, 1)
    start = data[:_TOP_BYTES].decode(errors="ignore")
    start_lines = start.split("\n", max(TOP_ROWS, form.header_row or 0))
    if len(start_lines) > max(TOP_ROWS, form.header_row or 0) or len(data) > _TOP_BYTES:
        start_lines.pop()
    if not start_lines:
        raise InputError(f"{name} is not a table: its first line is over {_TOP_BYTES:,} bytes.")
    hint = re.fullmatch(r'"?sep=([\t -~])"?\W*', start_lines[0])
    if hint:
        start_lines[0] = ""
    delimiter = form.delimiter or (hint[1] if hint else _find_delimiter(name, start_lines))
    top = _split(name, start_lines, delimiter or "\x1f")
    header, above = find_header(name, [row for row, _ in top], form, expected)
    names, first_line = top[header]
    check_shape(name, lines - first_line, len(names))

    offset = 0
    for _ in range(first_line):
        offset = data.find(b"\n", offset) + 1 or len(data)
    below = [row for row, _ in top[header + 1 :] if any(row)]
    if _has_row_names(names, below, data[offset : offset + 3]):
        names = ["", *names]
    form = replace(form, delimiter=delimiter or ",")
    cells = _read_regular(data, offset, delimiter or "\x1f", len(names), lines - first_line)
    if cells is None:
        cells, ragged = _read_irregular(name, data, offset, delimiter or "\x1f", len(names), header)
        findings += ragged
    rows = np.arange(cells.num_rows) + header + 2
    return tidied(Table(name, cells.rename_columns(names), rows, "text", form, (*findings, *above)))


def _count_lines(data: bytes) -> int:
    # NumPy is several times quicker at this than bytes.count.
    raw, block = np.frombuffer(data, np.uint8), 1 << 18
    breaks = sum(np.count_nonzero(raw[i : i + block] == 10) for i in range(0, len(raw), block))
    return int(breaks) + (not data.endswith(b"\n"))


def _split(name: str, lines: list[str], delimiter: str) -> list[tuple[list[str], int]]:
    """The rows in some lines, each with the number of the line on which it ends."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for row in reader:
            check_shape(name, 0, len(row))
            rows.append(([trimmed(text) for text in row], reader.line_num))
    except csv.Error:
        pass  # The full reading names the row.
    return rows


def _find_delimiter(name: str, lines: list[str]) -> str | None:
    """The character that splits a header and the most rows alike, or None for one column."""

    def agreeing_rows(delimiter: str) -> int:
        if not any(delimiter in line for line in lines):
            return 0
        rows = [row for row, _ in _split(name, lines, delimiter) if any(row)]
        header = next((i for i, row in enumerate(rows) if len(row) > 1 and is_wordy(row)), None)
        if header is None:
            return 0
        widths = Counter(len(row) for row in rows[header:] if len(row) > 1)
        return max(widths.values()) if 2 * widths.total() > len(rows) - header else 0

    agreeing = {delimiter: agreeing_rows(delimiter) for delimiter in _DELIMITERS}
    best = max(agreeing, key=agreeing.__getitem__)
    if agreeing[best]:
        return best
    # Spaces also occur in one-column files, so they must split every line alike.
    filled = [line for line in lines if line.strip()]
    spaced = len(filled) > 1 and agreeing_rows(" ") >= len(filled) - filled[0].startswith('"')
    return " " if spaced and not re.search(r"\d \d{3}\b|[€$£¥]", "".join(filled)) else None


def _has_row_names(names: list[str], below: list[list[str]], start: bytes) -> bool:
    """R's write.table starts each row with its quoted number, and gives that no header."""
    return bool(re.match(rb'"\d', start)) and all(
        len(row) == len(names) + 1 and row[0].isdigit() and row[-1] for row in below
    )


def _read_regular(data: bytes, offset: int, delimiter: str, width: int, lines: int) -> pa.Table:
    """Every cell as text, or None unless each line is one row of `width` cells."""
    if delimiter == " " or data.find(f'{delimiter} "'.encode(), offset, offset + _TOP_BYTES) >= 0:
        return None
    names = [str(position) for position in range(width)]
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(offset)),
            pyarrow.csv.ReadOptions(column_names=names, block_size=_TOP_BYTES),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    # A stray quote joins lines without any error from Arrow.
    return cells if cells.num_rows == lines else None


def _read_irregular(
    name: str, data: bytes, offset: int, delimiter: str, width: int, header: int
) -> tuple[pa.Table, list[Finding]]:
    """Read rows of uneven length, or with line breaks inside quotes."""
    stream = io.BytesIO(data)
    stream.seek(offset)
    lines = io.TextIOWrapper(stream, encoding="utf-8", newline="\n")
    faults = bytearray()
    short, long, joined = 1, 2, 3

    def padded_rows() -> Iterator[list[str]]:
        # The extra line comes back as a row of its own only if every quote was closed.
        reader = csv.reader(chain(lines, ["\x1e"]), delimiter=delimiter, skipinitialspace=True)
        line = 0
        for row in reader:
            if row == ["\x1e"]:
                return
            fault = 0
            if reader.line_num > line + 1 and _swallows_rows(row, delimiter, width):
                fault = joined
            elif len(row) > width and any(map(str.strip, row[width:])):
                fault = long
            elif len(row) < width and any(map(str.strip, row)):
                fault = short
            line = reader.line_num
            faults.append(fault)
            yield row if len(row) == width else (row + [""] * width)[:width]

    schema = pa.schema([(str(position), pa.string()) for position in range(width)])
    batches, rows = [], padded_rows()
    try:
        while batch := list(islice(rows, _BATCH)):
            batches.append(
                pa.record_batch(list(map(list, zip(*batch, strict=True))), schema=schema)
            )
    except csv.Error:
        faults.append(joined)
    kinds = {
        short: Finding(
            name, f"fewer than the header's {width} fields", "The last ones are read as empty."
        ),
        long: Finding(
            name,
            f"more than the header's {width} fields",
            f"Put quotes around values that contain {delimiter!r}, or give --delimiter or "
            "--header-row.",
            fatal=True,
        ),
        joined: Finding(
            name,
            "a quote that is not closed, or a field too long to be data,",
            "Close or remove the quote: it hides the rows that follow.",
            fatal=True,
        ),
    }
    numbers, found = np.arange(len(faults)) + header + 2, np.frombuffer(faults, dtype=np.uint8)
    findings = [one for code, kind in kinds.items() for one in kind.at(numbers, found == code)]
    stop_if_fatal(findings)
    return pa.Table.from_batches(batches, schema), findings


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Whether a field that spans lines runs to the end of the file, or holds a row of figures."""
    return any(
        text.endswith("\x1e")
        or (
            "\n" in text
            and text.count(delimiter) >= width - 1
            and has_figure(re.split(f"[\n{re.escape(delimiter)}]", text)[1:])
        )
        for text in row
    )
