"""The value of each expression in a formula, computed once for each distinct set of its inputs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError
from bayesrate.experience.formulas.levels import as_levels
from bayesrate.experience.formulas.memory import State
from bayesrate.experience.formulas.spellings import under_names
from bayesrate.experience.formulas.terms import Terms
from bayesrate.experience.formulas.times import with_days
from bayesrate.experience.grouping import group_rows
from bayesrate.tables.cells import name_key


class Distinct(NamedTuple):
    """The distinct rows of a few columns, and the position among them of each row of the table."""

    table: pd.DataFrame
    cell: Ints

    @classmethod
    def of(cls, data: pd.DataFrame, columns: Sequence[str]) -> "Distinct":
        member, cell = distinct_rows(data, list(columns))
        return cls(data[list(columns)].iloc[member], cell)


Inputs = dict[tuple[str, ...], Distinct]


class Factor(NamedTuple):
    """Numbers, categories or a basis by column number, with an entry for each `cell`."""

    value: Any
    cell: Ints


def inputs_of(terms: Terms) -> dict[str, tuple[str, ...]]:
    """The data columns of each expression, offset and pooled group."""
    columns = {e.text: e.columns for e in terms.expressions + terms.offsets}
    columns |= {f"1|{group}": names for group, names in terms.groups.items()}
    return {text: tuple(dict.fromkeys(names)) for text, names in columns.items()}


def distinct_inputs(terms: Terms, data: pd.DataFrame, texts: Sequence[str] | None = None) -> Inputs:
    """The distinct inputs of these expressions, or else of all."""
    data = under_names(data, terms.columns)
    wanted = [own for text, own in inputs_of(terms).items() if texts is None or text in texts]
    return {columns: Distinct.of(data, columns) for columns in dict.fromkeys(wanted)}


def evaluate(
    terms: Terms,
    text: str,
    table: pd.DataFrame,
    times: dict[str, str],
    state: State,
    policies: Floats | None = None,
) -> Any:
    """One of the `inputs_of` the formula, on a table of its columns."""
    table = with_days(table, {name: kind for name, kind in times.items() if name in table})
    for expression in (e for e in terms.expressions + terms.offsets if e.text == text):
        return expression.evaluate(table, state, policies)
    first, *others = (as_levels(table[name]) for name in terms.groups[text.removeprefix("1|")])
    for other in others:
        first = as_levels(np.asarray(first, dtype=object) + ":" + np.asarray(other, object))
    return first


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


def refuse_stray_words(data: pd.DataFrame, quantities: set[str]) -> None:
    """One word in a column of numbers would give every number an effect of its own."""
    for column, found in data.attrs.get("strays", {}).items():
        for name in (name for name in quantities if name_key(name) == name_key(column)):
            raise InputError(
                f"{found} Correct them, or leave them out by reading the book with "
                f"factors=[{name!r}, …] and drop_invalid=True. For a level for each value, write "
                f"factor({name}) in the formula."
            )
