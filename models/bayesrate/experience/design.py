"""A formula of rating factors, with everything learned about it from the fitted data."""

import copy
import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError
from bayesrate.experience.expressions import Expression, as_levels
from bayesrate.experience.patterns import group_rows

# The level of a pooled group that stands for every level the fit did not see.
NEW_LEVEL = "(new)"
MAX_COLUMNS, MAX_ENTRIES = 2000, 400_000_000
_MAX_TERMS = 20_000

_POOLED = re.compile(r"\+?\s*\(\s*1\s*\|\s*([^()|]+?)\s*\)")


@dataclass(frozen=True)
class Design:
    """Plain data, from which the same columns can be built for any rows.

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
    """

    formula: str
    columns: list[str]
    groups: dict[str, list[int]]
    centre: list[float]
    scale: list[float]
    levels: dict[str, list[str]]
    state: dict[str, Any]

    @property
    def fixed(self) -> int:
        """The number of ordinary effects."""
        return min((start for start, _ in self.groups.values()), default=len(self.columns))

    @classmethod
    def learn(
        cls, formula: str, data: pd.DataFrame, weight: Floats, policies: Floats | None = None
    ) -> "Design":
        """Take levels, knots and centres from `data`.

        Each row stands for so many `policies` (one by default), which place the knots, and has
        the exposure `weight` in all, which centres the columns.
        """
        parsed = _Parsed(formula)
        member, cell = distinct_rows(data, parsed.columns)
        state: dict[str, Any] = {}
        values = parsed.evaluate(
            data.iloc[member], state, np.bincount(cell, policies).astype(float)
        )
        levels = {k: list(v.categories) for k, v in values.items() if isinstance(v, pd.Categorical)}
        names, matrix = parsed.fixed_matrix(values, levels, len(member))
        mass = np.bincount(cell, weight if weight.any() else None)
        centre = np.average(matrix, axis=0, weights=mass) if names else np.zeros(0)
        matrix = matrix - centre
        spread = (matrix.T * mass) @ matrix / mass.sum()
        _require_full_rank(formula, names, spread, centre)
        scale, groups = np.sqrt(np.diag(spread)).tolist(), {}
        for group in parsed.groups:
            added = [f"{group}[{level}]" for level in [*levels[f"1|{group}"], NEW_LEVEL]]
            groups[group], names = [len(names), len(names) + len(added)], names + added
        design = cls(formula, names, groups, centre.tolist(), scale, levels, state)
        pooled = len(names) - len(scale)
        return replace(design, centre=design.centre + [0.0] * pooled, scale=scale + [1.0] * pooled)

    def matrix(self, data: pd.DataFrame) -> Floats:
        """The centred design matrix of any rows, without an intercept."""
        parsed = _Parsed(self.formula)
        _require_complete(data, parsed.columns)
        values = parsed.evaluate(data, copy.deepcopy(self.state))
        names, fixed = parsed.fixed_matrix(values, self.levels, len(data))
        if names != self.columns[: self.fixed]:
            raise InputError(
                f"The formula '{self.formula}' gives other columns here than in the fit. A column "
                "that held numbers there must hold numbers here."
            )
        _require_size(self.formula, len(data), len(self.columns))
        matrix = np.zeros((len(data), len(self.columns)))
        matrix[:, : self.fixed] = fixed
        for group, (start, stop) in self.groups.items():
            codes = values[f"1|{group}"].set_categories(self.levels[f"1|{group}"]).codes
            matrix[
                np.arange(len(data)), np.where(codes < 0, stop - 1, start + codes.astype(int))
            ] = 1
        return matrix - self.centre

    def unseen_levels(self, data: pd.DataFrame) -> dict[str, pd.Series]:
        """For each pooled group, the level of each row: missing where the fit saw that level."""
        if not self.groups:
            return {}
        values = _Parsed(self.formula).pooled_levels(data)
        levels = {group: pd.Series(values[f"1|{group}"]) for group in self.groups}
        return {k: level.mask(level.isin(self.levels[f"1|{k}"])) for k, level in levels.items()}


def formula_columns(*formulas: str | None) -> list[str]:
    """The data columns that these formulas read."""
    return list(dict.fromkeys(name for f in formulas if f for name in _Parsed(f).columns))


def distinct_rows(data: pd.DataFrame, columns: list[str]) -> tuple[Ints, Ints]:
    """One row for each combination of factors, and each row's combination. None may be missing."""
    _require_complete(data, columns)
    return group_rows([data[name] for name in columns] or [np.zeros(len(data))])


def _require_complete(data: pd.DataFrame, columns: list[str]) -> None:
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


class _Parsed:
    def __init__(self, formula: str) -> None:
        from formulaic import Formula
        from formulaic.parser import DefaultFormulaParser

        self.formula = formula
        self.groups = list(dict.fromkeys(_POOLED.findall(formula)))
        rest = _POOLED.sub("", formula).strip().removeprefix("~").strip().removeprefix("+")
        hint = "Write the factors alone, as in 'Gas + log(Density) + (1|Region)'."
        if re.search(r"[~|]", re.sub(r"`[^`]*`", "", rest)):
            raise InputError(f"Cannot use the formula '{formula}'. {hint}")
        try:
            if _most_terms(DefaultFormulaParser().get_ast(rest or "1")) > _MAX_TERMS:
                raise ValueError("It multiplies out to too many terms.")
            self.terms: Any = Formula(rest or "1")
        except Exception as error:
            reason = str(error).partition("\n")[0]
            raise InputError(f"Cannot read the formula '{formula}': {reason} {hint}") from None
        if not any(term.degree == 0 for term in self.terms):
            raise InputError(f"The formula '{formula}' removes the intercept, which is needed.")
        factors = {f.expr: f for term in self.terms if term.degree for f in term.factors}
        self.expressions = [
            Expression(text, is_column=factor.eval_method.value == "lookup")
            for text, factor in factors.items()
        ]
        self._group_columns = {
            group: [part.strip(" `") for part in group.split(":")] for group in self.groups
        }
        named = [e.columns for e in self.expressions] + list(self._group_columns.values())
        self.columns = list(dict.fromkeys(name for names in named for name in names))
        if not self.columns:
            raise InputError(f"The formula '{formula}' names no column. {hint}")

    def evaluate(
        self, data: pd.DataFrame, state: dict[str, Any], policies: Floats | None = None
    ) -> dict[str, Any]:
        values = {e.text: e.evaluate(data, state, policies) for e in self.expressions}
        return values | self.pooled_levels(data)

    def pooled_levels(self, data: pd.DataFrame) -> dict[str, pd.Categorical]:
        values = {}
        for group, names in self._group_columns.items():
            first, *others = (as_levels(data[name]) for name in names)
            for other in others:
                first = as_levels(np.asarray(first, dtype=object) + ":" + np.asarray(other, object))
            values[f"1|{group}"] = first
        return values

    def fixed_matrix(
        self, values: dict[str, Any], levels: dict[str, list[str]], rows: int
    ) -> tuple[list[str], Floats]:
        from formulaic import Formula
        from formulaic.parser.types import Factor, Term

        known = {e.text: _conformed(e.text, values[e.text], levels, rows) for e in self.expressions}
        widths = {
            k: len(levels.get(k) or (v if isinstance(v, dict) else "1")) for k, v in known.items()
        }
        width = sum(np.prod([widths.get(f.expr, 1) for f in t.factors]) for t in self.terms)
        _require_size(self.formula, rows, width)
        # Every factor is now a value to look up, so formulaic evaluates nothing.
        terms = [
            Term([Factor(f.expr, eval_method="lookup") for f in term.factors])
            if term.degree
            else term
            for term in self.terms
        ]
        frame = pd.DataFrame(index=range(rows))
        built = Formula(terms).get_model_matrix(frame, context=known, na_action="ignore")
        return [str(name) for name in built.columns[1:]], built.to_numpy(float)[:, 1:]


def _most_terms(node: Any) -> float:
    """A bound on the products that a parsed formula asks for, found before any is formed."""
    sizes = [_most_terms(part) for part in getattr(node, "args", [])]
    if len(sizes) < 2:
        return max(sizes, default=1.0)
    if (symbol := node.operator.symbol) in ("+", "-"):
        return sum(sizes)
    if symbol in ("**", "^"):
        power = str(node.args[1])
        return max(sizes[0], 2) ** min(int(power), 30) if power.isdigit() else math.inf
    return sizes[0] * sizes[1] + (0 if symbol == ":" else sum(sizes))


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
