"""The options that settle what a file leaves ambiguous."""

import codecs
from dataclasses import dataclass

from bayesrate.errors import InputError, whole

_SPELLED_OUT = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "point": ".", "pipe": "|"}


@dataclass(frozen=True)
class TableFormat:
    """How a file is written. Whatever is left as None is detected, or refused if ambiguous.

    Attributes
    ----------
    sheet
        The sheet of a workbook, or the data frame of an .rda file.
    encoding
        The text encoding of a file with no byte-order mark, such as "cp1252".
    delimiter
        The character between fields, or "tab".
    decimal
        The decimal mark: "." or ",".
    date_order
        "dmy", "mdy" or "ymd".
    header_row
        The row that holds the column names, counted from 1.
    totals
        "drop" or "keep" the rows that look like totals.
    sheet_option
        The option that chooses this table's sheet, for messages.
    fallback_decimal, fallback_encoding
        Those of an earlier file of the same kind, for where this one does not show its own.
    """

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    totals: str | None = None
    sheet_option: str = "--sheet"
    fallback_decimal: str | None = None
    fallback_encoding: str | None = None

    def __post_init__(self) -> None:
        for name in ("delimiter", "decimal"):
            value = getattr(self, name)
            object.__setattr__(self, name, _SPELLED_OUT.get(value, value))
        one_of("--decimal", self.decimal, ".", ",")
        one_of("--date-order", self.date_order, "dmy", "mdy", "ymd")
        one_of("--totals", self.totals, "drop", "keep")
        if self.header_row is not None:
            whole("--header-row", self.header_row, least=1)
        if self.delimiter is not None and not (
            len(self.delimiter) == 1 and self.delimiter.isascii() and self.delimiter not in '"\r\n'
        ):
            raise InputError(f"--delimiter must be one character or 'tab', not {self.delimiter!r}.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except LookupError:
                raise InputError(
                    f"--encoding {self.encoding!r} is not known. Try utf-8, cp1252 or gb18030."
                ) from None
            object.__setattr__(self, "encoding", codecs.lookup(self.encoding).name)


def one_of(option: str, value: str | None, *allowed: str) -> None:
    if value is not None and value not in allowed:
        raise InputError(f"{option} must be {' or '.join(map(repr, allowed))}, not {value!r}.")
