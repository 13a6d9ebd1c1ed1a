"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from bayesrate.errors import InputError
from bayesrate.tables import limits
from bayesrate.tables.cells import from_objects, name_key, spelled, trimmed
from bayesrate.tables.findings import Finding, listed
from bayesrate.tables.format import TableFormat
from bayesrate.tables.layout import TOP_ROWS, find_header, tidied
from bayesrate.tables.problems import Remedy, refusal
from bayesrate.tables.table import Table

SHEET_ROWS = 1_048_576
_BOOK, _SHEET = "xl/workbook.xml", r"xl/worksheets/[^/]+\.xml"


def choose_part(name: str, parts: list[str], form: TableFormat, noun: str) -> str:
    """The sheet or data frame to read: the only one, or the one asked for by name or number."""
    if form.sheet is None:
        if len(parts) == 1:
            return parts[0]
        if not parts:
            raise InputError(f"{name} has no {noun} with data.")
        advice = f"Choose one with {form.sheet_option}."
        remedy = Remedy(form.sheet_option[2:].replace("-", "_"), parts[0], is_choice=True)
        raise refusal(f"{name} has {len(parts)} {noun}s: {listed(parts)}.", advice, remedy)
    wanted = str(form.sheet)
    found = [part for part in parts if part == wanted]
    found = found or [part for part in parts if name_key(part) == name_key(wanted)]
    found = found or [part for number, part in enumerate(parts, 1) if str(number) == wanted]
    if len(found) != 1:
        raise InputError(f"{name} has no {noun} {wanted!r}. It has {listed(parts)}.")
    return found[0]


def read_workbook(name: str, data: bytes, form: TableFormat, expected: Collection[str]) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    if data.startswith(b"PK"):
        _check_size(name, data)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        wanted, noticed = form.sheet, []
        if wanted is None and len(names) > 1:
            tops = {s: book.get_sheet_by_name(s).to_python(nrows=TOP_ROWS) for s in names}
            names = [sheet for sheet in names if tops[sheet]]
            likely = [sheet for sheet in names if _has_any(tops[sheet], expected)]
            if len(names) > len(likely) == 1:
                wanted = likely[0]
                what = f"only the sheet {wanted!r} has known column names, so it is the one read"
                noticed = [Finding(name, what, f"{form.sheet_option} chooses another.")]
        sheet = choose_part(name, names, replace(form, sheet=wanted), "sheet")
        grid: list[list[Any]] = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). If it has a password, remove it."
        ) from error
    if len(names) > 1:
        name = f"{name} [{sheet}]"
    top = [
        [trimmed(spelled(value) or "") for value in row]
        for row in grid[: max(TOP_ROWS, form.header_row or 0)]
    ]
    header, findings = find_header(name, top, form, expected)
    findings += noticed
    if data.startswith(b"PK") and _has_uncalculated_formulas(data):
        what = "it has formulas that were never calculated, and they read as 0"
        findings.append(Finding(name, what, "Open it in a spreadsheet, and save it again."))
    if len(grid) in (65_536, SHEET_ROWS):
        advice = "Check that Excel did not cut off the rest."
        findings.append(Finding(name, f"it has exactly {len(grid):,} rows, a full sheet", advice))
    body = grid[header + 1 :]
    columns = [from_objects([row[i] for row in body]) for i in range(len(top[header]))]
    rows = np.arange(len(body)) + header + 2
    return tidied(Table(name, pa.table(columns, top[header]), rows, "sheet", form, tuple(findings)))


def _has_any(rows: list[list[Any]], names: Collection[str]) -> bool:
    found = {name_key(value) for row in rows for value in row if isinstance(value, str)}
    return not found.isdisjoint(map(name_key, names))


def _has_uncalculated_formulas(data: bytes) -> bool:
    """A program that writes formulas stores 0 for each, and asks Excel to calculate on opening."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.namelist()
        if _BOOK not in members or b'fullCalcOnLoad="1"' not in archive.read(_BOOK):
            return False
        sheets = (member for member in members if re.fullmatch(_SHEET, member))
        return any(b"</f><v>0</v>" in archive.read(sheet) for sheet in sheets)


def _check_size(name: str, data: bytes) -> None:
    """One stray cell in a far corner would make the reader allocate the whole rectangle."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        limits.check_bytes(name, sum(member.file_size for member in archive.infolist()))
        for member in archive.namelist():
            if re.fullmatch(_SHEET, member):
                with archive.open(member) as sheet:
                    rows, columns = _extent(sheet)
                if rows * columns > limits.MAX_SHEET_CELLS:
                    raise InputError(
                        f"{name} has a sheet of {rows:,} rows by {columns:,} columns, above the "
                        f"limit of {limits.MAX_SHEET_CELLS:,} cells. Delete any stray cells far "
                        "from the table, or save it as CSV."
                    )


def _extent(sheet: Any) -> tuple[int, int]:
    """The last row and column that hold a value. The size that a sheet declares can be wrong."""
    rows, letters, tail = 0, {b"A"}, b""
    while block := sheet.read(1 << 22):
        if found := re.findall(rb' r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', tail + block):
            rows = max(rows, *(int(row) for _, row in found))
            letters.update(column for column, _ in found)
        tail = block[-200:]
    last = max(letters, key=lambda column: (len(column), column))
    return rows, sum((letter - 64) * 26**power for power, letter in enumerate(reversed(last)))
