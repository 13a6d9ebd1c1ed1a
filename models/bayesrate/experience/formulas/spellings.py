"""A table that spells a formula's columns, or their levels, in another way."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from bayesrate.errors import InputError
from bayesrate.experience.portfolio import Portfolio
from bayesrate.tables.cells import name_key
from bayesrate.tables.columns.spellings import known_spellings, respelled
from bayesrate.tables.findings import listed

# A column with more levels than a design can have columns holds names, which a fit must not keep.
_MOST_LEVELS = 2000


def with_columns_named(book: Portfolio, names: Iterable[str]) -> Portfolio:
    """The book with its factors under these names, where just one column fits each."""
    factors = under_names(book.factors, names)
    return book if factors is book.factors else replace(book, factors=factors)


def under_names(data: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    aliases: dict[str, pd.Series] = {}
    for name in (name for name in names if name not in data and name_key(name)):
        alike = [column for column in data if name_key(str(column)) == name_key(name)]
        if len(alike) > 1:
            raise InputError(
                f"{len(alike)} columns could be the formula's {name!r}: {listed(alike)}. "
                "Spell it as one of them."
            )
        if alike:
            aliases[name] = data[alike[0]]
    return data.assign(**aliases) if aliases else data


def level_names(data: pd.DataFrame, names: Iterable[str], formula: str) -> dict[str, list[str]]:
    """The levels of each column of text. One that the formula quotes has the formula's spelling."""
    quoted = [a or b for a, b in re.findall(r""""([^"]*)"|'([^']*)'""", formula)]
    found = {}
    for name in names:
        if 0 < len(labels := _labels(data[name])) <= _MOST_LEVELS:
            wanted = {label: text for text, label in known_spellings(quoted, labels).items()}
            found[name] = [wanted.get(label, label) for label in labels]
    return found


def other_spellings(
    data: pd.DataFrame, levels: Mapping[str, Sequence[str]]
) -> dict[str, dict[str, str]]:
    """By column, the labels that are other spellings of these `levels`, and of which."""
    found = {
        k: known_spellings(_labels(data[k]), known) for k, known in levels.items() if k in data
    }
    return {name: spellings for name, spellings in found.items() if spellings}


def under_levels(data: pd.DataFrame, levels: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    found = other_spellings(data, levels)
    changed = {k: respelled(pd.Categorical(data[k]), spellings) for k, spellings in found.items()}
    return data.assign(**changed) if changed else data


def _labels(column: pd.Series) -> list[str]:
    labels = [] if column.dtype.kind != "O" else list(pd.Series(column.unique()).dropna())
    return labels if all(isinstance(label, str) for label in labels) else []
