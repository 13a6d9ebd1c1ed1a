"""What a formula takes from the fitted data: its levels, its knots, and the centres of columns."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.experience.formulas.design import NEW_LEVEL, Design
from bayesrate.experience.formulas.factor_values import (
    Distinct,
    Inputs,
    distinct_inputs,
    evaluate,
    inputs_of,
    refuse_stray_words,
)
from bayesrate.experience.formulas.memory import State
from bayesrate.experience.formulas.spellings import level_names, under_levels
from bayesrate.experience.formulas.terms import HINT, Terms
from bayesrate.experience.formulas.times import time_columns
from bayesrate.experience.moments import Moments
from bayesrate.experience.parts import LocalParts, Parts

Digest = tuple[pd.DataFrame, Floats]


class Rows(NamedTuple):
    """The inputs of a formula in some rows.

    Each row stands for so many `policies`, which place the knots, and has so much `exposure` in
    all, which centres the columns.
    """

    inputs: Inputs
    exposure: Floats
    policies: Floats


def design_of(formula: str, data: pd.DataFrame) -> Design:
    """The design that is learned from a table in which all rows count alike."""
    terms, ones = Terms(formula), np.ones(len(data))
    refuse_stray_words(data, terms.quantities)
    return learn_design(formula, LocalParts([Rows(distinct_inputs(terms, data), ones, ones)]))[0]


def learn_design(formula: str, parts: Parts[Rows]) -> tuple[Design, Parts[DesignMatrix]]:
    """The design, and the matrix of each part before centring."""
    terms = Terms(formula)
    if not terms.columns:
        raise InputError(f"The formula '{formula}' names no column. {HINT}")
    design = _with_levels(terms, parts.gather(_digests, formula))
    coded = parts.view(_coded, design)
    found = coded.gather(_moments, len(design.offsets))
    names, (_, centre, spread) = found[0][0], Moments.pooled([moments for _, moments in found])
    fixed = len(names)
    _require_full_rank(formula, names, spread[:fixed, :fixed], centre)
    groups = {}
    for group in terms.groups:
        added = [f"{group}[{level}]" for level in [*design.levels[f"1|{group}"], NEW_LEVEL]]
        groups[group], names = [len(names), len(names) + len(added)], names + added
    pooled = len(names) - fixed
    design = replace(
        design,
        columns=names,
        groups=groups,
        centre=np.insert(centre, fixed, np.zeros(pooled)).tolist(),
        scale=np.sqrt(np.diag(spread)[:fixed]).tolist() + [1.0] * pooled,
    )
    return design, coded.view(getattr, "matrix")


def _digests(rows: Rows, formula: str) -> dict[tuple[str, ...], Digest]:
    """The distinct inputs with their policies. One row stands for numbers that teach nothing."""
    terms = Terms(formula)
    plain = {e.text for e in terms.expressions + terms.offsets if e.is_arithmetic}
    teaching = {columns for text, columns in inputs_of(terms).items() if text not in plain}
    found = {}
    for columns, (table, cell) in rows.inputs.items():
        if columns in teaching or any(dtype.kind not in "iuf" for dtype in table.dtypes):
            found[columns] = table, np.bincount(cell, rows.policies).astype(float)
        else:
            found[columns] = table.iloc[:1], np.ones(1)
    return found


def _joined(digests: list[Digest]) -> Digest:
    if len(digests) == 1:
        return digests[0]
    joined = pd.concat([table for table, _ in digests], ignore_index=True)
    joined.attrs = digests[0][0].attrs
    table, cell = Distinct.of(joined, list(joined.columns))
    return table, np.bincount(cell, np.concatenate([own for _, own in digests])).astype(float)


def _with_levels(terms: Terms, by_part: list[dict[tuple[str, ...], Digest]]) -> Design:
    """A design that knows how to evaluate its expressions, and has no columns yet."""
    digests = {columns: _joined([part[columns] for part in by_part]) for columns in by_part[0]}
    times: dict[str, str] = {}
    spellings: dict[str, list[str]] = {}
    quantities = terms.quantities
    for table, _ in digests.values():
        names = list(map(str, table.columns))
        counted = (name for name in names if name in quantities or table[name].dtype.kind == "m")
        times |= time_columns(table, counted)
        spellings |= level_names(table, (k for k in names if k not in times), terms.formula)
    state: State = {}
    levels = {}
    for text, columns in inputs_of(terms).items():
        table, policies = digests[columns]
        value = evaluate(terms, text, under_levels(table, spellings), times, state, policies)
        if isinstance(value, pd.Categorical):
            levels[text] = list(value.categories)
    offsets = [offset.text for offset in terms.offsets]
    return Design(terms.formula, [], {}, [], [], levels, state, offsets, times, spellings)


class _Coded(NamedTuple):
    names: list[str]
    matrix: DesignMatrix
    exposure: Floats


def _coded(rows: Rows, design: Design) -> _Coded:
    return _Coded(*design.uncentred(rows.inputs, len(rows.exposure)), rows.exposure)


def _moments(coded: _Coded, offsets: int) -> tuple[list[str], Moments]:
    """The names of the ordinary columns, and the moments of those and of the offsets."""
    names, matrix, exposure = coded
    return names, Moments.of(matrix.only([*range(len(names)), *range(-offsets, 0)]), exposure)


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
