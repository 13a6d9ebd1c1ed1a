"""Dates as people write them, read under each order of day, month and year."""

import datetime
import re
import unicodedata
from typing import Any, TypeAlias

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayesrate.tables.cells import Cells, distinct

Dates: TypeAlias = NDArray[np.datetime64]

ORDERS = ("dmy", "mdy", "ymd")
DAY = np.timedelta64(1, "D")

_TIME = r"(?i)(?:[T ,]+|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:Z|UTC|[-+]\d\d:?\d*)?$"
_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "januar februar märz april mai juni juli august september oktober november dezember",
)


def read_every_way(text: Cells) -> dict[str, Dates]:
    """The dates under each order, NaT where a cell is no date under it. Times are ignored.

    >>> import pyarrow as pa
    >>> readings = read_every_way(pa.array(["03/04/2020", "5 Jan 2021 09:30"]))
    >>> readings["mdy"].astype(str).tolist()
    ['2020-03-04', '2021-01-05']
    """
    days, position = distinct(pc.replace_substring_regex(text, _TIME, ""))
    parts = [_parts(day or "") for day in days.to_pylist()]
    return {
        order: np.array([_date(part, order) for part in parts], dtype="datetime64[D]")[position]
        for order in ORDERS
    }


def _parts(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text).casefold()
    if compact := re.fullmatch(r"((?:19|2\d)\d\d)(\d\d)(\d\d)(?:\.0)?", text):
        return list(compact.groups())
    text = re.sub(
        r"(?<=\d)(st|nd|rd|th|er)\b|[年月日]|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*", " ", text
    )
    return re.findall(r"[0-9]+|[^\W\d]+|[^-/.,\s]", text)


def _date(parts: list[str], order: str) -> datetime.date | None:
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        return datetime.date(full_year(year), named_month(month) or int(month), int(day))
    except (ValueError, OverflowError):
        return None


def full_year(digits: str) -> int:
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < 69 else 1900)


def named_month(text: str) -> int | None:
    """The month of a name in lower case, or of its first three letters or more."""
    months = {
        number
        for language in _MONTH_NAMES
        for number, name in enumerate(language.split(), 1)
        if len(text) >= 3 and name.startswith(text)
    }
    return months.pop() if len(months) == 1 else None


def stored_dates(cells: Cells) -> Dates:
    """A column of dates or times as days, by the clock of its own time zone."""
    if getattr(cells.type, "tz", None):
        cells = pc.local_timestamp(cells)
    return np.asarray(cells.to_numpy(zero_copy_only=False)).astype("datetime64[D]")


def year_of(dates: Dates) -> Any:
    """The calendar year, as a float that is NaN where the date is missing."""
    return np.where(
        np.isnat(dates), np.nan, dates.astype("datetime64[Y]").astype(np.int64) + 1970.0
    )
