"""Totals by period, from a table of totals or from one with a row per claim."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError, whole
from bayesrate.experience.intake.periods import fractional_year, read_periods
from bayesrate.tables.cells import as_text, name_key
from bayesrate.tables.dates import Dates
from bayesrate.tables.findings import listed
from bayesrate.tables.format import one_of
from bayesrate.tables.numbers import read_both_ways
from bayesrate.tables.reader import read_table
from bayesrate.tables.table import Table

_PER_YEAR = {"year": 1, "half-year": 2, "quarter": 4, "month": 12}
_TIME_WORDS = ("year", "date", "period", "quarter", "month", "annee", "jahr", "年", "日期")
# "Paid to date" and "Yearly total" are no times.
_MONEY_WORDS = ("total", "paid", "amount", "incurred", "cost", "yearly", "monthly", "peryear")
_MOST_PERIODS = 1_000_000


@dataclass(frozen=True, eq=False)
class PeriodTotals:
    """A total for every period, in order. `per` is the period's length, or "row"."""

    totals: pd.Series
    per: str
    columns: dict[str, str]
    warnings: tuple[str, ...]


def read_totals(
    source: Any,
    amount: str | None = None,
    period: str | None = None,
    *,
    per: str | None = None,
    first: int | None = None,
    last: int | None = None,
    **options: Any,
) -> PeriodTotals:
    """Read each period's total claims, from a table of totals or from one with a row per claim.

    Parameters
    ----------
    source
        A file or table.
    amount
        The column of amounts. It may be left out where no other could be meant.
    period
        A column of dates, years or labels such as 2020-Q3, to total the rows by. A period with
        no row has the total 0. Without it, each row is one period's total.
    per
        "year", "half-year", "quarter" or "month". Dates are totalled by year unless told.
    first, last
        The first and last year observed, if not those of the first and last row.
    options
        How the file is written, as in `read_portfolio`: sheet, decimal and so on.

    Returns
    -------
    PeriodTotals
        The `totals` in order of time, and `warnings`, which are kept there and not issued.

    Examples
    --------
    >>> claims = {"year": [2020, 2022, 2020], "paid": [5, 1, 2]}
    >>> read_totals(claims, "paid", "year").totals.to_dict()
    {'2020': 7.0, '2021': 0.0, '2022': 1.0}
    """
    one_of("--per", per, *_PER_YEAR)
    table = read_table(source, expected=[amount or "amount", period or "year"], **options)
    period = period and table.require(period)
    amount = table.require(amount) if amount else _only_amount(table, period)
    if amount == period:
        raise InputError(f"--amount and --period both name the column {amount!r}.")
    amounts = table.numbers(amount)
    if not period:
        if (per, first, last) != (None, None, None):
            raise InputError("--per, --first and --last need the column of periods: give --period.")
        cautions = (*table.warnings, *_doubts_about_rows(table, amount))
        return PeriodTotals(pd.Series(amounts, table.rows), "row", {"amount": amount}, cautions)

    times, dates = _times(table, period)
    per = _length(table, period, times, dates, per)
    parts = _PER_YEAR[per]
    months = times * 12 if dates is None else dates.astype("M8[M]").astype(np.int64) + 12 * 1970
    index = np.round(months).astype(np.int64) // (12 // parts)
    earliest, latest = int(index.min()), int(index.max())
    start = earliest if first is None else whole("--first", first) * parts
    stop = latest + 1 if last is None else (whole("--last", last) + 1) * parts
    inside = (index >= start) & (index < stop)
    if not inside.any() or stop - start > _MOST_PERIODS:
        raise InputError(
            f"{table.name}: {period!r} runs from {_label(earliest, per)} to "
            f"{_label(latest, per)}. Give --first and --last so that they hold some of its "
            f"rows, and at most {_MOST_PERIODS:,} periods."
        )
    totals = np.bincount(index[inside] - start, amounts[inside], stop - start)
    labels = [_label(number, per) for number in range(start, stop)]
    what = f"{period!r} is outside the years given"
    outside = table.report(~inside, what, "Left out.", table.shown(period))
    notes = [*table.warnings, *map(str, outside)]
    notes += _empty_periods(np.setdiff1d(np.arange(start, stop), index), stop - start, per)
    if dates is not None:
        notes += _partial_periods(times[inside], dates[inside], start / parts, stop / parts, per)
    columns = {"amount": amount, "period": period}
    return PeriodTotals(pd.Series(totals, labels), per, columns, tuple(notes))


def _is_about_time(name: str) -> bool:
    return any(word in name_key(name) for word in _TIME_WORDS)


def _could_be_amount(name: str) -> bool:
    return any(word in name_key(name) for word in _MONEY_WORDS) or not _is_about_time(name)


def _only_amount(table: Table, period: str | None) -> str:
    others = [name for name in table.columns if name != period]
    likely = others if len(others) == 1 else list(filter(_could_be_amount, others))
    if len(likely) > 1:  # A column of remarks holds no amounts.
        likely = [k for k in likely if read_both_ways(as_text(table.column(k))).readable.any()]
    if len(likely) != 1:
        raise InputError(
            f"Name the column of amounts with --amount. {table.name} has {listed(table.columns)}."
        )
    return likely[0]


def _times(table: Table, name: str) -> tuple[Floats, Dates | None]:
    """Each row's time in years, and its date if it has one."""
    times, dates = read_periods(table, name)
    table.refuse(table.unread(name, np.isnan(times), "a date or a period"), column=name)
    if dates is not None:
        return fractional_year(dates), dates
    year, month = np.divmod(times, 100)
    if ((year >= 1800) & (year < 2200) & np.isin(month, range(1, 13))).all():
        return year + (month - 1) / 12, None
    distinct = np.unique(times)
    if distinct[0] > 2200 and len(distinct) <= np.ptp(distinct):
        raise InputError(
            f"{table.name}: {name!r} holds numbers such as {distinct[0]:.0f}, which look like day "
            "numbers and not like years. Format the column as dates, and save it again."
        )
    return times, None


def _length(table: Table, name: str, times: Floats, dates: Dates | None, per: str | None) -> str:
    """The length of period to total by."""
    if dates is not None:
        return per or "year"
    in_parts = {length: times * parts for length, parts in _PER_YEAR.items()}
    own = next((k for k, v in in_parts.items() if np.allclose(v, v.round(), 0, 1e-6)), None)
    if own is None:
        raise InputError(
            f"{table.name}: {name!r} holds fractions that are not whole months. Give dates, whole "
            "numbers, or labels such as 2020-Q3."
        )
    if per and _PER_YEAR[per] > _PER_YEAR[own]:
        raise InputError(f"{table.name}: {name!r} holds whole {own}s, too long for --per {per}.")
    return per or own


def _label(index: int, per: str) -> str:
    year, part = divmod(int(index), _PER_YEAR[per])
    suffix = {"half-year": f"-H{part + 1}", "quarter": f"-Q{part + 1}", "month": f"-{part + 1:02}"}
    return f"{year}{suffix.get(per, '')}"


def _empty_periods(empty: Ints, count: int, per: str) -> list[str]:
    if not len(empty):
        return []
    gaps = np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1)
    spans = [" to ".join(_label(end, per) for end in np.unique(gap[[0, -1]])) for gap in gaps[:8]]
    more = " and others" if len(gaps) > 8 else ""
    return [
        f"No claims in {len(empty):,} of the {count:,} {per}s: {', '.join(spans)}{more}. "
        "Each counts as a total of 0."
    ]


def _partial_periods(times: Floats, dates: Dates, start: float, stop: float, per: str) -> list[str]:
    """Warn of a gap before the first claim or after the last that has a chance below 1 in 1,000."""
    if len(times) < 2 * (stop - start) * _PER_YEAR[per] or (dates == dates.astype("M8[M]")).all():
        return []
    rate = len(times) / (stop - start)
    ends = (
        ("first", times.min() - start, dates.min()),
        ("last", stop - times.max(), dates.max()),
    )
    return [
        f"The {end} claim is dated {date}, so the {end} {per} may be incomplete and its total too "
        f"low. --{end} YEAR leaves out a partial year."
        for end, gap, date in ends
        if rate * (gap - 4 / 365) > 7
    ]


def _doubts_about_rows(table: Table, amount: str) -> list[str]:
    """Each row is taken as a total. Say so if a column of times suggests otherwise."""
    for name in table.columns:
        if name == amount or not _is_about_time(name):
            continue
        try:
            periods, dates = read_periods(table, name)
        except InputError:
            return [f"Each row counts as one period's total, and {name!r} is not used."]
        known = periods[np.isfinite(periods)]
        if len(np.unique(known)) < len(known):
            what = "has several rows in a year" if dates is not None else "repeats"
            return [
                f"Each row counts as one period's total, but {name!r} {what}. If the rows are "
                f"claims, total them with --period {name}."
            ]
        if len(known) > 1 and np.ptp(known) >= len(known):
            return [
                f"{name!r} skips some periods, which are not counted. If they had no claims, "
                f"--period {name} counts each as a total of 0."
            ]
    return []
