"""Dates and durations as numbers of days, which is how R counts them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.tables.dates import DAY, read_every_way

DURATION = "duration"
_DAYS = r"-?\d+(\.\d+)? days?( \+?\d\d:\d\d:[\d.]+)?"
# Codes such as 1.2.10 would pass for dates.
_DATE_LIKE = r"\d{4}|/|[^\W\d]"


def time_columns(data: pd.DataFrame, names: Iterable[str]) -> dict[str, str]:
    """The kind of each of these columns that holds dates or durations."""
    return {name: kind for name in names if (kind := _time_kind(data[name]))}


def with_days(data: pd.DataFrame, times: dict[str, str]) -> pd.DataFrame:
    """The table with those columns as numbers."""
    data = data.copy(deep=False)
    for name, kind in times.items():
        data[name] = _in_days(data[name], kind)
    # Earlier fits have a level for each count of a duration's ticks.
    for name in data.select_dtypes("timedelta"):
        data[name] = data[name].to_numpy().view(np.int64).astype(str)
    return data


def _time_kind(column: pd.Series, order: str | None = None) -> str | None:
    """DURATION, the order in which the column's dates are written, or None if it has neither.

    `order` settles dates such as 03/04/2020, unless the table was read with a date order.
    """
    if column.dtype.kind in "iufbm":
        return DURATION if column.dtype.kind == "m" else None
    text = _labels(column)[1]
    if text.str.fullmatch(_DAYS).all():
        return DURATION
    if 2 * text.str.contains(_DATE_LIKE).sum() <= len(text):
        return None
    readings = read_every_way(pa.array(text))
    failures = {way: np.isnat(dates) for way, dates in readings.items()}
    unread = min(failures.values(), key=np.sum)
    if 2 * unread.sum() >= len(text):
        return None
    advice = f"Write factor({column.name}) if each value is to have an effect of its own."
    if unread.any():
        raise InputError(
            f"The rating factor '{column.name}' holds dates, but also '{text[unread].iloc[0]}'. "
            f"Correct that. {advice}"
        )
    ways = [way for way in readings if not failures[way].any()]
    if (order := column.attrs.get("date_order") or order) in ways:
        return order
    if differing := [w for w in ways if (readings[w] != readings[ways[0]]).any()]:
        example = text[readings[differing[0]] != readings[ways[0]]].iloc[0]
        raise InputError(
            f"The dates of the rating factor '{column.name}', such as {example}, can be read in "
            f"more than one order. Give --date-order, or write them as 2020-12-31. {advice}"
        )
    return "ymd" if "ymd" in ways else ways[0]


def _in_days(column: pd.Series, fitted: str) -> Floats:
    """Days, or days since 1970, for a column that was of the kind `fitted` in the fit."""
    if fitted == DURATION and column.dtype.kind in "iufm":
        return (column / DAY if column.dtype.kind == "m" else column).to_numpy(float)
    kind = _time_kind(column, fitted)
    if kind is None or (kind == DURATION) != (fitted == DURATION):
        wanted = "durations, such as 90 days" if fitted == DURATION else "dates, such as 2020-12-31"
        raise InputError(
            f"The rating factor '{column.name}' must hold {wanted}, as it did in the fit, not "
            f"'{column.iloc[0]}'."
        )
    position, text = _labels(column)
    if kind == DURATION:
        parts = text.str.extract(r"(\S+) days? ?\+?(.*)")
        hours = pd.to_timedelta(parts[1].replace("", "0"))
        return (parts[0].astype(float) + hours / DAY).to_numpy(float)[position]
    return read_every_way(pa.array(text))[kind].astype(float)[position]


def as_day(value: Any) -> Any:
    """A date that a formula spells out, as in "2020-12-31", in days. Other values are kept."""
    if isinstance(value, list):
        return type(value)(map(as_day, value))
    if not isinstance(value, str) or value.isdigit():
        return value
    days = {dates[0] for dates in read_every_way(pa.array([value])).values() if ~np.isnat(dates[0])}
    if len(days) > 1:
        raise ValueError(f"write the date {value} as 2020-12-31")
    return float(days.pop().astype(float)) if days else value


def _labels(column: pd.Series) -> tuple[Any, pd.Series]:
    position, distinct = pd.factorize(column)
    return position, pd.Series([str(value) for value in distinct], dtype=object)
