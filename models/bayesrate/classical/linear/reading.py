"""A `Panel` from a long or a wide table."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.classical.linear.panel import Panel
from bayesrate.errors import InputError, caution, finite
from bayesrate.tables.findings import listed
from bayesrate.tables.format import one_of
from bayesrate.tables.labels import read_ids
from bayesrate.tables.reader import read_table
from bayesrate.tables.table import Table

Columns = str | Sequence[str] | None


def read_panel(
    source: Any, asked: Mapping[str, Any], is_timed: bool, missing: str, options: Mapping[str, Any]
) -> Panel:
    """Read the columns that were `asked` for, by the keywords of `credibility`."""
    one_of("--missing", missing, "skip", "refuse")
    if (asked["ratio"] is None) == (asked["loss"] is None):
        raise InputError(
            "Give either --ratio, the losses per unit of weight, or --loss, the total losses."
        )
    expected = [name for name in asked.values() if isinstance(name, str)]
    table = read_table(source, expected=expected, **options)
    caution(*table.warnings)
    groups = _columns(table, asked["group"])
    labels = [*groups, *(table.require(asked[k]) for k in ("risk", "policies") if asked[k])]
    values = _columns(table, asked["loss"] if asked["ratio"] is None else asked["ratio"], labels)
    weights = _paired(values, _columns(table, asked["weight"], labels), asked["weight"])
    if not values or set(values) & {*weights, *groups}:
        raise InputError(f"{table.name}: the ratios need columns of their own, with no other role.")
    periods = [
        _period(table, value, weight, asked["ratio"] is None, missing)
        for value, weight in zip(values, weights, strict=True)
    ]
    ratios, volumes = np.stack(periods, axis=-1)
    risk, names, parents = _risks(table, asked["risk"], groups)
    if len(values) > 1 and len(names) < len(table):
        repeats = pd.Index(risk).duplicated()
        advice = "A wide table has one row for each risk. Add up the rows, or rename the risks."
        table.refuse({f"{asked['risk']!r} repeats": repeats}, advice, asked["risk"])
    seen, times, is_dated = volumes > 0, np.zeros(1), False
    if is_timed:
        times, is_dated = _times(table, asked["time"], values)
    by_period = (np.broadcast_to(a, seen.shape)[seen] for a in (risk[:, None], times))
    owner, when = by_period
    copies = _copies(table, asked["policies"], risk)
    return Panel(names, parents, copies, owner, ratios[seen], volumes[seen], when, is_dated)


def _columns(table: Table, asked: Columns, taken: Sequence[str] = ()) -> list[str]:
    """The columns that a name, a list, or a pattern with * stands for."""
    if isinstance(asked, str):
        asked = [asked] if asked in table.columns else [part.strip() for part in asked.split(",")]
    found = []
    for name in map(str, [] if asked is None else asked):
        pattern = name.lower().replace("[", "[[]")
        matches = [c for c in table.columns if fnmatchcase(c.lower(), pattern) and c not in taken]
        is_pattern = "*" in name and name not in table.columns
        if is_pattern and not matches:
            raise InputError(
                f"{table.name} has no column like {name!r}. It has {listed(table.columns)}."
            )
        found += matches if is_pattern else [table.require(name)]
    if len(set(found)) < len(found):
        raise InputError(f"{table.name}: a column is named twice in {listed(found)}.")
    return found


def _numbers_in(name: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", name)))


def _paired(values: list[str], weights: list[str], asked: Columns) -> Sequence[str | None]:
    """Each period's column of weights. Those from a pattern go by the numbers in their names."""
    is_pattern = isinstance(asked, str) and "*" in asked
    if not weights or (len(weights) == 1 and not is_pattern):
        return [weights[0] if weights else None] * len(values)
    by_number = {_numbers_in(name): name for name in weights}
    if len(weights) == len(values):
        if not is_pattern or len(by_number) < len(weights) or len(weights) == 1:
            return weights
        if set(by_number) == set(map(_numbers_in, values)):
            return [by_number[_numbers_in(name)] for name in values]
    raise InputError(
        f"The weights {listed(weights)} do not pair with {listed(values)}. Give one column of "
        "weights for each period, with the same number in its name, or list them in order."
    )


def _period(table: Table, value: str, weight: str | None, is_total: bool, missing: str) -> Floats:
    """The ratios and weights of one pair of columns. The weight is 0 where nothing was seen."""
    values = table.numbers(value, signed=True, optional=True)
    is_empty = np.isnan(values)
    weights = np.ones(len(table)) if weight is None else table.numbers(weight, optional=True)
    table.refuse({f"{weight!r} is missing beside {value!r}": np.isnan(weights) & ~is_empty})
    unseen, what = is_empty & (weights > 0), f"{value!r} is missing"
    if missing == "refuse":
        table.refuse({what: unseen})
    advice = "Those periods are left out. Write 0 for one that had no losses."
    caution(*map(str, table.report(unseen, what, advice)))
    if is_total:
        table.refuse(
            {f"{value!r} is not 0 where the weight is": (weights == 0) & (abs(values) > 0)}
        )
        values = values / np.where(weights > 0, weights, 1)
    return np.array([values, np.where(is_empty, 0.0, weights)])


def _risks(
    table: Table, risk: str | None, groups: list[str]
) -> tuple[Ints, pd.Index, pd.DataFrame]:
    """Each row's risk, and by risk its name and its groups."""
    named = [*groups, *([table.require(risk)] if risk else [])]
    labels = pd.DataFrame(
        {k: _labels(table, name) for k, name in enumerate(named)}, range(len(table))
    )
    table.refuse(
        {f"{name!r} is missing": labels[k].isna().to_numpy() for k, name in enumerate(named)}
    )
    if not risk:
        labels[len(groups)] = np.arange(1, len(table) + 1)
    codes = labels.groupby(list(labels), sort=False).ngroup().to_numpy()
    first = labels.drop_duplicates().reset_index(drop=True)
    names = pd.Index(first.pop(len(groups)), name=named[-1] if risk else "risk")
    if names.has_duplicates:
        caution(
            f"{table.name}: the risk {names[names.duplicated()][0]!r} is in more than one group. "
            "It is taken as another risk in each."
        )
    return codes, names, first.set_axis(groups, axis=1)


def _labels(table: Table, name: str) -> pd.Series:
    """A stray cell would become a risk of its own, so text among numbers is pointed out."""
    labels = read_ids(table, name).to_pandas()
    is_text = (labels.notna() & ~labels.fillna("").str.fullmatch("[0-9]+")).to_numpy(dtype=bool)
    if is_text.mean() < 0.1:
        what, advice = f"{name!r} is mostly numbers, but has text", "Each is taken as a name."
        caution(*map(str, table.report(is_text, what, advice, table.shown(name))))
    return labels


def _copies(table: Table, column: str | None, risk: Ints) -> Floats:
    copies = np.ones(risk.max() + 1)
    if column:
        copies[risk] = given = table.numbers(column, whole=True)
        table.refuse({f"{column!r} differs between the rows of a risk": copies[risk] != given})
    return copies


def _times(table: Table, column: str | None, values: list[str]) -> tuple[Floats, bool]:
    """By row of a long table or by column of a wide one, and whether they were dates."""
    if len(values) > 1:
        numbers = [_numbers_in(name) for name in values]
        if any(len(found) != 1 for found in numbers) or len(set(numbers)) < len(numbers):
            raise InputError(
                f"{table.name}: a trend needs each period's time as the one number in its "
                f"column's name, as in 'ratio 2021'. These are {listed(values)}."
            )
        return np.ravel(numbers).astype(float), False
    if column is None:
        raise InputError("A trend needs the time of each row. Name its column with --time.")
    if np.isnan(table.lenient_numbers(column)).all():
        return _years(table.dates(column))[:, None], True
    return table.numbers(column, signed=True)[:, None], False


def _years(days: Any) -> Floats:
    """Dates as years, in which every month is a twelfth, so that quarters are evenly spaced."""
    month = days.astype("datetime64[M]")
    start, end = (
        month.astype("datetime64[D]"),
        (month + np.timedelta64(1, "M")).astype("datetime64[D]"),
    )
    return 1970 + (month.astype(float) + (days - start) / (end - start)) / 12


def read_time(at: Any, is_dated: bool) -> float:
    """The time to be priced, on the scale of the panel's times."""
    try:
        if is_dated and re.match(r"\d{4}-\d\d-\d\d", str(at)):
            return float(_years(np.datetime64(str(at)[:10], "D")))
        if not is_dated:
            return finite("--at", float(at))
    except (TypeError, ValueError):
        pass
    wanted = "a date such as 2024-07-01" if is_dated else "a number"
    raise InputError(f"--at must be {wanted}, as the times are, not {at!s}.")
