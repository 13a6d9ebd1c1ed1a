"""Time: periods from numbers, labels and dates, and exposure from dates of cover."""

import re

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.tables import cells as cell
from bayesrate.tables.dates import DAY, Dates, full_year, named_month, year_of
from bayesrate.tables.table import Table

# How many rows decide whether an end date is itself covered.
END_DATE_SAMPLE = 10_000

_PARTS_OF_YEAR = {"q": 4, "t": 4, "h": 2, "s": 2, "m": 12, "": 12}


def read_periods(table: Table, name: str) -> tuple[Floats, Dates | None]:
    """A number that grows with time, NaN where there is none, and the dates if it holds dates."""
    cells = table.column(name)
    if not cell.is_date(cells):
        text, position = cell.distinct(cell.as_text(cells))
        labels = [label or "" for label in text.to_pylist()]
        values = np.array([period_number(label) for label in labels])
        periods = values[position]
        if 2 * np.isfinite(periods).sum() > len(table) - cells.null_count:
            _require_order(f"{table.name}: {name!r}", labels, values)
            return periods, None
    (dates,) = table.lenient_dates([name])
    if cell.is_date(cells) or not np.isnat(dates).all():
        return year_of(dates), dates
    return periods, None


def _require_order(column: str, labels: list[str], values: Floats) -> None:
    """Refuse labels that, read as numbers, would not run with time."""
    if {0, 99} <= set(values) and not ((values > 35) & (values < 65)).any():
        raise InputError(f"{column} has the years 99 and 00. Write them with four digits.")
    tenth = next((label for label in labels if re.fullmatch(r"\d{4}\.10", label)), None)
    if tenth and any(re.fullmatch(r"\d{4}\.\d", label) for label in labels):
        raise InputError(
            f"{column} has {tenth}, which could be a month or a fraction of a year. Write "
            f"months as {tenth[:4]}-10."
        )


def period_number(label: str) -> float:
    """The time that a label stands for, in years, or NaN.

    >>> [period_number(label) for label in ("2020", "Year 3", "2020-Q3", "2020-07", "2019/20")]
    [2020.0, 3.0, 2020.5, 2020.5, 2019.0]
    >>> [period_number(k) for k in ("FY-2020", "Year -1", "Jul-20", "July 2020", "2020 Jul")]
    [2020.0, -1.0, 2020.5, 2020.5, 2020.5]
    """
    label = re.sub(r"^(\d{4})[-/ ]?([^\W\d_]{3,})$", r"\2 \1", label.casefold())
    found = re.fullmatch(r"([^\W\d_]+)\.?[-/ _']?(\d\d|\d{4})", label)
    if found and (month := named_month(found[1])):
        return full_year(found[2]) + (month - 1) / 12
    if found := re.fullmatch(r"([qths])([1-4])[- /]?(\d{4})|(\d\d?)/(\d{4})", label):
        label = f"{found[3]}{found[1]}{found[2]}" if found[1] else f"{found[5]}-{found[4]}"
    found = re.fullmatch(r"(\d{4})(?:/(\d\d)|[-/](\d{4}))", label)
    if found and int(found[2] or found[3]) % 100 == (int(found[1]) + 1) % 100:
        return float(found[1])
    if found := re.fullmatch(r"(\d{4})(?:[- ]?([qthsm])|[-/])(\d\d?)", label):
        parts, part = _PARTS_OF_YEAR[found[2] or ""], int(found[3])
        return int(found[1]) + (part - 1) / parts if 1 <= part <= parts else np.nan
    # Eight digits are a date. A dash straight after a word is a hyphen, not a minus sign.
    found = re.fullmatch(r"(?:[^\W\d]+[- _]?)?(-?\d{1,7}(?:[.,]\d+)?)年?", label)
    return float(found[1].replace(",", ".")) if found else np.nan


def fractional_year(dates: Dates) -> Floats:
    first_day = dates.astype("datetime64[Y]").astype("datetime64[D]")
    return np.asarray(year_of(dates) + years_between(first_day, dates))


def years_between(start: Dates, stop: Dates) -> Floats:
    """Whole years since `start`, plus the share of the next one: a leap year is 1 too.

    >>> start = np.array(["2020-01-01", "2020-01-01"], dtype="datetime64[D]")
    >>> years_between(start, start + DAY * np.array([366, 183])).tolist()
    [1.0, 0.5]
    """
    known = ~np.isnat(start) & ~np.isnat(stop)
    start, stop = start[known], stop[known]
    years = (year_of(stop) - year_of(start)).astype(np.int64)
    years -= _anniversary(start, years) > stop
    last, following = _anniversary(start, years), _anniversary(start, years + 1)
    result = np.full(len(known), np.nan)
    result[known] = years + (stop - last) / (following - last)
    return result


def _anniversary(dates: Dates, years: np.ndarray) -> Dates:
    month = dates.astype("datetime64[M]")
    return np.asarray(
        (month + np.timedelta64(12, "M") * years).astype("datetime64[D]") + (dates - month)
    )


def end_date_convention(start: Dates, end: Dates) -> str | None:
    """Whether cover runs to 31 December or to 1 January, judged by terms of whole months."""

    def whole_months(stop: Dates) -> int:
        day, last = (dates - dates.astype("datetime64[M]") for dates in (start, stop))
        return int(((day == last) & (stop > start + DAY)).sum())

    inclusive, exclusive = whole_months(end + DAY), whole_months(end)
    if inclusive > 2 * exclusive:
        return "inclusive"
    return "exclusive" if exclusive > 2 * inclusive else None
