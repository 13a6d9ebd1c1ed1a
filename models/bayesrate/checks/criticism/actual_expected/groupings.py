"""The ways in which a book's rows are grouped. None looks at the claims of the row itself."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.checks.criticism.actual_expected.expectation import (
    Expectation,
    earlier_sum,
    previous,
)
from bayesrate.experience.formulas.terms import formula_columns
from bayesrate.experience.formulas.timing import period_label
from bayesrate.experience.portfolio import Portfolio
from bayesrate.tables.cells import name_key

Kind = Literal[
    "exposure", "period", "tariff", "factor", "unused", "earlier claims", "latest claims"
]
BANDS, MOST_LEVELS = 10, 50
# A level of fewer policies may be somebody's name, and says little alone.
LEAST_POLICIES = 5
_TARIFF, _LATEST = "tariff relativity", "claims in the previous period"
OWN_NAMES = "exposure", "period", "earlier claims", _TARIFF, _LATEST


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each row's `group`, and each group's label. The first `ordered` groups form a scale."""

    name: str
    kind: Kind
    group: Ints
    labels: list[str]
    ordered: int = 0
    column: str = ""


def of_fit(rows: Expectation, has_formula: bool) -> Iterator[Grouping]:
    """The groupings that need nothing but the fit."""
    yield _banded("exposure", "exposure", _rounded(rows.exposure, 2), rows.weight)
    if has_formula:
        yield _banded(_TARIFF, "tariff", _rounded(rows.relativity, 3), rows.weight)


def of_book(book: Portfolio, formula: str | None) -> Iterator[Grouping]:
    weight = book.weight[book.policy]
    if book.period is not None:
        periods, group = np.unique(book.period, return_inverse=True)
        yield Grouping("period", "period", group, list(map(period_label, periods)), len(periods))
    if len(book.policy) > len(book):
        is_first = earlier_sum(book, book.exposure) == 0
        by_kind: list[tuple[str, Kind, Floats]] = [
            ("earlier claims", "earlier claims", earlier_sum(book, book.claims)),
            (_LATEST, "latest claims", previous(book, book.claims)),
        ]
        for name, kind, claims in by_kind:
            # Most rows have none, so the bands are placed among those that have some.
            placing = weight * (claims > 0)
            yield _banded(name, kind, np.where(is_first, np.nan, claims), placing, "(no record)")
    rated = set(map(name_key, formula_columns(formula)))
    written = book.source.columns.values()
    roles = {*written, *(part for text in written for part in re.split("[,+-]", text))}
    for name, column in book.factors.items():
        is_rated = name_key(str(name)) in rated
        if is_rated or name not in roles:
            yield _of_column(book, str(name), "factor" if is_rated else "unused", column)


def _of_column(book: Portfolio, name: str, kind: Kind, column: pd.Series) -> Grouping:
    weight = book.weight[book.policy]
    if column.dtype.kind in "iuf":
        found = _banded(name, kind, column.to_numpy(float, na_value=np.nan), weight)
    elif column.dtype.kind in "mM":
        found = _banded(name, kind, column, weight)
    else:
        codes, levels = pd.factorize(column, sort=column.dtype == "category")
        codes = np.where(codes < 0, len(levels), codes)
        held = np.unique(codes * len(book) + book.policy)
        policies = np.bincount(held // len(book), book.weight[held % len(book)], len(levels) + 1)
        common = np.argsort(-policies, kind="stable")[:MOST_LEVELS]
        names = [*map(str, levels), "(missing)"]
        kept = sorted(common[policies[common] >= LEAST_POLICIES], key=lambda k: _natural(names[k]))
        place = np.full(len(names), len(kept))
        place[kept] = np.arange(len(kept))
        found = Grouping(name, kind, place[codes], [*(names[k] for k in kept), "(other)"])
    return Grouping(name, kind, found.group, found.labels, found.ordered, name)


def _natural(label: str) -> list[str]:
    """Zone 2 comes before zone 10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", label)]


def _rounded(values: Floats, digits: int) -> Floats:
    unit = 10.0 ** (np.floor(np.log10(np.where(values > 0, values, 1))) + 1 - digits)
    return np.round(np.round(values / unit) * unit, 12)


def _banded(
    name: str, kind: Kind, values: Floats | pd.Series, weight: Floats, missing: str = "(missing)"
) -> Grouping:
    """A group for each value if they are few, and otherwise bands of about equal weight."""
    codes, distinct = pd.factorize(values, sort=True)
    known, ends = codes >= 0, np.arange(len(distinct))
    if len(distinct) > BANDS + 2:
        mass = np.cumsum(np.bincount(codes[known], weight[known], len(distinct)))
        cuts = np.searchsorted(mass, mass[-1] * np.arange(1, BANDS) / BANDS)
        # A value that fills a band, such as a whole year or no claim, gets one to itself.
        heavy = np.flatnonzero(np.diff(mass, prepend=0) >= mass[-1] / BANDS)
        unplaced = np.flatnonzero(mass == 0)[-1:]
        ends = np.unique([*cuts, *heavy, *(heavy[heavy > 0] - 1), *unplaced, len(distinct) - 1])
    starts = np.append(0, ends[:-1] + 1)[: len(ends)]
    labels = [
        " to ".join(dict.fromkeys(map(_shown, (distinct[start], distinct[end]))))
        for start, end in zip(starts, ends, strict=True)
    ]
    group = np.where(known, np.searchsorted(ends, codes), len(ends))
    return Grouping(name, kind, group, [*labels, missing], len(ends))


def _shown(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    return str(value).removesuffix(" 00:00:00")
