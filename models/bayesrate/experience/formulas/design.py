"""A formula of rating factors, with everything learned about it from the fitted data."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.experience.formulas.coding import (
    offset_block,
    ordinary_blocks,
    pooled_block,
    require_size,
)
from bayesrate.experience.formulas.factor_values import (
    Factor,
    Inputs,
    distinct_inputs,
    evaluate,
    inputs_of,
    refuse_stray_words,
)
from bayesrate.experience.formulas.memory import State
from bayesrate.experience.formulas.spellings import under_levels
from bayesrate.experience.formulas.terms import Terms
from bayesrate.experience.formulas.times import DURATION

# The level of a pooled group that stands for every level the fit did not see.
NEW_LEVEL = "(new)"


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

    @property
    def known_levels(self) -> dict[str, list[str]]:
        """The `spellings`, or the levels of plain terms in a fit that was saved without them."""
        return self.spellings or {k.removeprefix("1|"): v for k, v in self.levels.items()}

    def _factor(self, terms: Terms, text: str, inputs: Inputs) -> Factor:
        table, cell = inputs[inputs_of(terms)[text]]
        table = under_levels(table, self.known_levels)
        return Factor(evaluate(terms, text, table, self.times, copy.deepcopy(self.state)), cell)

    def uncentred(self, inputs: Inputs, rows: int) -> tuple[list[str], DesignMatrix]:
        """The names of the ordinary effects, and the whole matrix before centring."""
        terms = Terms(self.formula)
        factors = {text: self._factor(terms, text, inputs) for text in inputs_of(terms)}
        names, blocks = ordinary_blocks(terms, factors, self.levels)
        start = len(names)
        for text in (f"1|{group}" for group in terms.groups):
            require_size(self.formula, 1, stop := start + len(self.levels[text]) + 1)
            blocks.append(pooled_block(factors[text], self.levels[text], start))
            start = stop
        for column, text in enumerate(self.offsets, start):
            blocks.append(offset_block(text, factors[text], column))
        return names, DesignMatrix.joining(blocks, rows)

    def rows(self, data: pd.DataFrame) -> DesignMatrix:
        """The centred design matrix of any rows, without an intercept."""
        terms = Terms(self.formula)
        inputs = distinct_inputs(terms, data)
        refuse_stray_words(data, terms.quantities - set(self.known_levels))
        names, matrix = self.uncentred(inputs, len(data))
        if names != self.columns[: self.fixed]:
            raise InputError(
                f"The formula '{self.formula}' gives other columns here than in the fit. A column "
                "that held numbers there must hold numbers here."
            )
        return matrix - self.centre

    def average_rows(self, count: int) -> DesignMatrix:
        """The row of the average policy, so many times. It is 0, as the matrix is centred."""
        return DesignMatrix.of(np.zeros((1, len(self.terms))))[np.zeros(count, dtype=np.int64)]

    def matrix(self, data: pd.DataFrame) -> Floats:
        """The same as an array, for a few rows."""
        return np.asarray(self.rows(data))

    def _levels_by_row(self, data: pd.DataFrame, texts: list[str]) -> list[pd.Categorical]:
        terms = Terms(self.formula)
        inputs = distinct_inputs(terms, data, texts)
        return [value[cell] for value, cell in (self._factor(terms, k, inputs) for k in texts)]

    def categories(self, data: pd.DataFrame) -> dict[str, Any]:
        """For each categorical term that is not pooled, the level of each row."""
        texts = [text for text in self.levels if not text.startswith("1|")]
        return dict(zip(texts, self._levels_by_row(data, texts), strict=True))

    def unseen_levels(self, data: pd.DataFrame) -> dict[str, pd.Series]:
        """For each pooled group, the level of each row: missing where the fit saw that level."""
        if not self.groups:
            return {}
        levels = map(pd.Series, self._levels_by_row(data, [f"1|{group}" for group in self.groups]))
        return {
            group: level.mask(level.isin(self.levels[f"1|{group}"]))
            for group, level in zip(self.groups, levels, strict=True)
        }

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
