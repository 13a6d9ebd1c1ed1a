"""A formula of rating factors, with everything learned about it from the fitted data."""

import copy
import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError
from bayesrate.experience.formulas.levels import as_levels
from bayesrate.experience.formulas.memory import State
from bayesrate.experience.formulas.spellings import level_names, under_levels, under_names
from bayesrate.experience.formulas.terms import HINT, Terms, formula_columns
from bayesrate.experience.formulas.times import DURATION, time_columns, with_days
from bayesrate.experience.patterns import group_rows
from bayesrate.tables.cells import name_key

# The level of a pooled group that stands for every level the fit did not see.
NEW_LEVEL = "(new)"
MAX_COLUMNS, MAX_ENTRIES = 2000, 400_000_000


@dataclass(frozen=True)
class Design:
    """A formula's design matrix, as plain data from which it can be built for any rows.

    Attributes
    ----------
    columns
        Ordinary effects first, then a column for each level of each pooled group.
    groups
        For each pooled group, the start and stop of its columns.
    centre, scale
        Each ordinary column's mean and deviation in the fitted data; 0 and 1 for pooled ones.
        The matrix is centred, so a population's level is that of the average policy.
    levels, state
        The categories and spline knots of the fit.
    offsets
        Further columns of the matrix, whose coefficient is 1. They come last in `centre` and
        in a fit's effects, so that whatever multiplies the matrix by the effects counts them.
    times
        The kind of each data column that is read as a number of days.
    spellings
        The levels of each data column of text, as later data is to be spelled.
    """

    formula: str
    columns: list[str]
    groups: dict[str, list[int]]
    centre: list[float]
    scale: list[float]
    levels: dict[str, list[str]]
    state: State
    offsets: list[str] = field(default_factory=list)
    times: dict[str, str] = field(default_factory=dict)
    spellings: dict[str, list[str]] = field(default_factory=dict)

    @property
    def fixed(self) -> int:
        """The number of ordinary effects."""
        return min((start for start, _ in self.groups.values()), default=len(self.columns))

    @property
    def terms(self) -> list[str]:
        """The name of every column of the matrix."""
        return self.columns + self.offsets

    @classmethod
    def learn(
        cls, formula: str, data: pd.DataFrame, weight: Floats, policies: Floats | None = None
    ) -> "Design":
        """Take levels, knots and centres from `data`.

        Each row stands for so many `policies` (one by default), which place the knots, and has
        the exposure `weight` in all, which centres the columns.
        """
        terms = Terms(formula)
        if not terms.columns:
            raise InputError(f"The formula '{formula}' names no column. {HINT}")
        data = under_names(data, terms.columns)
        member, cell = distinct_rows(data, terms.columns)
        cells, quantities = data.iloc[member], terms.quantities
        _refuse_stray_words(data, quantities)
        times = time_columns(
            cells, (k for k in terms.columns if k in quantities or cells[k].dtype.kind == "m")
        )
        spellings = level_names(cells, (k for k in terms.columns if k not in times), formula)
        cells = under_levels(cells, spellings)
        state: State = {}
        values = _evaluate(terms, cells, times, state, np.bincount(cell, policies).astype(float))
        levels = {k: list(v.categories) for k, v in values.items() if isinstance(v, pd.Categorical)}
        names, matrix, offsets = _fixed_matrix(terms, values, levels, len(member))
        mass = np.bincount(cell, weight if weight.any() else None)
        centre = mass @ matrix / mass.sum()
        matrix = matrix - centre
        spread = (matrix.T * mass) @ matrix / mass.sum()
        _require_full_rank(formula, names, spread, centre)
        groups = {}
        for group in terms.groups:
            added = [f"{group}[{level}]" for level in [*levels[f"1|{group}"], NEW_LEVEL]]
            groups[group], names = [len(names), len(names) + len(added)], names + added
        pooled = len(names) - len(centre)
        centres = centre.tolist() + [0.0] * pooled + (mass @ offsets / mass.sum()).tolist()
        scale = np.sqrt(np.diag(spread)).tolist() + [1.0] * pooled
        offset_names = [offset.text for offset in terms.offsets]
        return cls(
            formula, names, groups, centres, scale, levels, state, offset_names, times, spellings
        )

    @property
    def known_levels(self) -> dict[str, list[str]]:
        """The `spellings`, or the levels of plain terms in a fit that was saved without them."""
        return self.spellings or {k.removeprefix("1|"): v for k, v in self.levels.items()}

    def _as_fitted(self, data: pd.DataFrame, terms: Terms) -> pd.DataFrame:
        return under_levels(under_names(data, terms.columns), self.known_levels)

    def matrix(self, data: pd.DataFrame) -> Floats:
        """The centred design matrix of any rows, without an intercept."""
        terms = Terms(self.formula)
        data = self._as_fitted(data, terms)
        require_complete(data, terms.columns)
        _refuse_stray_words(data, terms.quantities - set(self.known_levels))
        values = _evaluate(terms, data, self.times, copy.deepcopy(self.state))
        names, fixed, offsets = _fixed_matrix(terms, values, self.levels, len(data))
        if names != self.columns[: self.fixed]:
            raise InputError(
                f"The formula '{self.formula}' gives other columns here than in the fit. A column "
                "that held numbers there must hold numbers here."
            )
        _require_size(self.formula, len(data), len(self.columns))
        matrix = np.zeros((len(data), len(self.terms)))
        matrix[:, : self.fixed], matrix[:, len(self.columns) :] = fixed, offsets
        for group, (start, stop) in self.groups.items():
            codes = values[f"1|{group}"].set_categories(self.levels[f"1|{group}"]).codes
            matrix[
                np.arange(len(data)), np.where(codes < 0, stop - 1, start + codes.astype(int))
            ] = 1
        return matrix - self.centre

    def categories(self, data: pd.DataFrame) -> dict[str, Any]:
        """For each categorical term that is not pooled, the level of each row."""
        terms = Terms(self.formula)
        values = _evaluate(
            terms, self._as_fitted(data, terms), self.times, copy.deepcopy(self.state)
        )
        return {term: values[term] for term in self.levels if not term.startswith("1|")}

    def unseen_levels(self, data: pd.DataFrame) -> dict[str, pd.Series]:
        """For each pooled group, the level of each row: missing where the fit saw that level."""
        if not self.groups:
            return {}
        terms = Terms(self.formula)
        values = _pooled_levels(terms, with_days(self._as_fitted(data, terms), self.times))
        levels = {group: pd.Series(values[f"1|{group}"]) for group in self.groups}
        return {k: level.mask(level.isin(self.levels[f"1|{k}"])) for k, level in levels.items()}

    def remarks(self) -> list[str]:
        """Where the design may not be what the formula's author meant."""
        terms = Terms(self.formula)
        units = [
            f"'{name}' holds {'durations' if kind == DURATION else 'dates'}, so it counts as a "
            f"number of days{'' if kind == DURATION else ' since 1970-01-01'}, and its effect is "
            f"per day. Write I({name} / 365.25) for years, or factor({name}) for categories."
            for name, kind in self.times.items()
            if name in terms.quantities
        ]
        learned = [f"In {k}, {v['remark']}" for k, v in self.state.items() if "remark" in v]
        return [*terms.remarks(), *units, *learned]


def distinct_rows(data: pd.DataFrame, columns: list[str]) -> tuple[Ints, Ints]:
    """One row for each combination of factors, and each row's combination. None may be missing."""
    require_complete(data, columns)
    return group_rows([data[name] for name in columns] or [np.zeros(len(data))])


def require_complete(data: pd.DataFrame, columns: list[str]) -> None:
    for name in columns:
        if name not in data:
            raise InputError(
                f"The formula needs a column '{name}'. The portfolio's other columns are: "
                f"{', '.join(map(str, data.columns)) or 'none'}."
            )
        if (missing := np.flatnonzero(data[name].isna().to_numpy())).size:
            raise InputError(
                f"The rating factor '{name}' is missing in {len(missing):,} of the rows, first in "
                f"data rows {', '.join(map(str, missing[:5] + 1))}. Empty cells and texts such "
                "as NA are missing. Give them a level such as 'unknown', or remove those rows."
            )


def _refuse_stray_words(data: pd.DataFrame, quantities: set[str]) -> None:
    """One word in a column of numbers would give every number an effect of its own."""
    for column, found in data.attrs.get("strays", {}).items():
        for name in (name for name in quantities if name_key(name) == name_key(column)):
            raise InputError(
                f"{found} Correct them, or leave them out by reading the book with "
                f"factors=[{name!r}, …] and drop_invalid=True. For a level for each value, write "
                f"factor({name}) in the formula."
            )


def _evaluate(
    terms: Terms,
    data: pd.DataFrame,
    times: dict[str, str],
    state: State,
    policies: Floats | None = None,
) -> dict[str, Any]:
    data = with_days(data, times)
    values = {e.text: e.evaluate(data, state, policies) for e in terms.expressions + terms.offsets}
    return values | _pooled_levels(terms, data)


def _pooled_levels(terms: Terms, data: pd.DataFrame) -> dict[str, pd.Categorical]:
    values = {}
    for group, names in terms.groups.items():
        first, *others = (as_levels(data[name]) for name in names)
        for other in others:
            first = as_levels(np.asarray(first, dtype=object) + ":" + np.asarray(other, object))
        values[f"1|{group}"] = first
    return values


def _fixed_matrix(
    terms: Terms, values: dict[str, Any], levels: dict[str, list[str]], rows: int
) -> tuple[list[str], Floats, Floats]:
    """The names and columns of the ordinary effects, and the columns of the offsets."""
    from formulaic import Formula
    from formulaic.parser.types import Factor, Term

    texts = [e.text for e in terms.expressions]
    known = {text: _conformed(text, values[text], levels, rows) for text in texts}
    widths = {
        k: len(levels.get(k) or (v if isinstance(v, dict) else "1")) for k, v in known.items()
    }
    _require_size(
        terms.formula, rows, sum(math.prod(map(widths.__getitem__, p)) for p in terms.products)
    )
    # formulaic sees values to look up, so it evaluates nothing, and under stand-ins for their
    # names, so it cannot take a column for its own intercept or for another's level.
    stand_in = {text: f"\0{k}\0" for k, text in enumerate(texts)}
    products = [
        Term([Factor(stand_in[k], eval_method="lookup") for k in p]) for p in terms.products
    ]
    built = Formula([Term([Factor("1", eval_method="literal")]), *products]).get_model_matrix(
        pd.DataFrame(index=range(rows)),
        context={stand_in[text]: value for text, value in known.items()},
        na_action="ignore",
    )
    names = [re.sub(r"\0(\d+)\0", lambda k: texts[int(k[1])], name) for name in built.columns[1:]]
    offsets = [_conformed(e.text, values[e.text], {}, rows) for e in terms.offsets]
    return names, built.to_numpy(float)[:, 1:], np.reshape(offsets, (-1, rows)).T


def _conformed(text: str, value: Any, levels: dict[str, list[str]], rows: int) -> Any:
    if text in levels:
        value = as_levels(value)
        if unseen := [level for level in value.categories if level not in levels[text]]:
            raise InputError(
                f"'{text}' has levels that the fit did not see: {', '.join(unseen[:5])}. It knows "
                f"{', '.join(levels[text][:20])}. Recode them, or fit again with the pooled term "
                f"(1|{':'.join(formula_columns(text))}), which prices a new level by a draw from "
                "the group's law."
            )
        return pd.Series(value.set_categories(levels[text]))
    for column in value.values() if isinstance(value, dict) else [value]:
        if np.shape(column) != (rows,) or np.asarray(column).dtype.kind != "f":
            raise InputError(f"'{text}' in the formula must give one number for each row.")
        if not np.isfinite(column).all():
            raise InputError(
                f"'{text}' in the formula is not a finite number in every row. Look for zeros or "
                "negative values under a log, a root or a division."
            )
    return value


def _require_size(formula: str, rows: int, columns: Any) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_ENTRIES:
        raise InputError(
            f"The formula '{formula}' needs about {columns:,} columns for {rows:,} distinct rows. "
            f"The limits are {MAX_COLUMNS:,} columns and {MAX_ENTRIES:,} entries. Group the levels."
        )


def _require_full_rank(formula: str, names: list[str], spread: Floats, centre: Floats) -> None:
    left = spread.copy()
    for k, name in enumerate(names):
        if left[k, k] <= 1e-11 * spread[k, k] + 1e-22 * centre[k] ** 2:
            raise InputError(
                f"In the formula '{formula}', the column {name} is constant or a combination of "
                "earlier ones in the rows with exposure, so its effect cannot be told apart. "
                "Remove or regroup that term."
            )
        left -= np.outer(left[:, k], left[k]) / left[k, k]
