"""Several columns named at once: a key such as client,vehicle, or a sum such as paid+reserve."""

import re
from collections.abc import Iterable, Sequence

import pyarrow.compute as pc

from bayesrate.errors import InputError
from bayesrate.tables import cells as cell
from bayesrate.tables.findings import listed
from bayesrate.tables.table import Table

# A column, and the mark that joins it to the one before.
Term = tuple[str, str]


def key_columns(table: Table, text: str) -> list[str]:
    """The columns of a key, which commas separate."""
    return [name for _, name in required_terms(table, text, ",")]


def joined_ids(parts: Sequence[cell.Cells]) -> cell.Cells:
    """One label for each row's key, which no other key shares.

    >>> import pyarrow as pa
    >>> joined_ids([pa.array(["A", "A|1"]), pa.array(["1|2", "2"])]).to_pylist()
    ['A|1\\\\|2', 'A\\\\|1|2']
    """
    if len(parts) == 1:
        return parts[0]
    escaped = [
        pc.replace_substring_regex(part, r"([|\\])", r"\\\1")
        if cell.holds_any(part, b"|\\")
        else part
        for part in parts
    ]
    return pc.binary_join_element_wise(*escaped, "|")


def sum_terms(table: Table, text: str) -> list[Term]:
    """The columns of a sum, each with its sign. A star stands for any part of a name."""
    return required_terms(table, text, "+-")


def written(terms: Iterable[Term]) -> str:
    return "".join(mark + name for mark, name in terms)[1:]


def matching(columns: Iterable[str], pattern: str) -> list[str]:
    """The columns that a name with stars stands for, whatever their case and spacing.

    >>> matching(["Claims Fire", "claims_theft", "ClaimSize"], "claims_*")
    ['Claims Fire', 'claims_theft']
    """

    def evened(name: str) -> str:
        return re.sub(r"[\s_.-]+", "_", name.strip().casefold())

    expression = ".*".join(map(re.escape, re.split(r"\*+", evened(pattern))))
    return [name for name in columns if re.fullmatch(expression, evened(name))]


def required_terms(table: Table, text: str, marks: str) -> list[Term]:
    if not (terms := found_terms(table, text, marks)):
        parts = [part.strip() for part in text.split(marks[0])]
        absent = next((part for part in parts if not found_terms(table, part, marks)), text)
        raise InputError(
            f"{table.name} has no column {absent!r}. Its columns are {listed(table.columns)}."
        )
    names = [name for _, name in terms]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{text!r} names the column {twice[0]!r} twice.")
    return terms


def found_terms(table: Table, text: str, marks: str) -> list[Term]:
    """The terms of `text`, or none if a column is absent. A name may itself hold a mark."""
    cuts = [-1, *(i for i, character in enumerate(text) if character in marks), len(text)]
    # The terms of the text from each cut on, worked out from the end.
    rests: dict[int, list[Term]] = {len(text): []}
    for start in reversed(cuts[:-1]):
        mark = marks[0] if start < 0 else text[start]
        pieces = {stop: text[start + 1 : stop].strip() for stop in rests}
        exact = [stop for stop, piece in pieces.items() if piece in table.columns]
        for stop in [*exact, *reversed(pieces)]:
            if names := _columns(table, pieces[stop], has_patterns="+" in marks):
                rests[start] = [(mark, name) for name in names] + rests[stop]
                break
    return rests.get(-1, [])


def _columns(table: Table, name: str, *, has_patterns: bool) -> list[str]:
    is_pattern = has_patterns and "*" in name and name not in table.columns
    if is_pattern and (found := matching(table.columns, name)):
        return found
    return [column] if (column := table.find(name)) else []
