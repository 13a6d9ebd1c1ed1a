"""How large a table may be. Beyond these, reading stops before memory runs out."""

from bayesrate.errors import InputError

MAX_BYTES = 2_000_000_000
MAX_ROWS = 50_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 500_000_000
# A sheet is loaded as a full rectangle, at several times the cost per cell of other formats.
MAX_SHEET_CELLS = 50_000_000

ADVICE = "Keep only the columns you need, or save it as Parquet and use --out-of-core."


def check_bytes(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} holds more than the limit of {MAX_BYTES:,} bytes, decompressed. {ADVICE}"
        )


def check_shape(name: str, rows: int, columns: int) -> None:
    for size, limit, unit in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise InputError(f"{name} has {size:,} {unit}, above the limit of {limit:,}. {ADVICE}")
