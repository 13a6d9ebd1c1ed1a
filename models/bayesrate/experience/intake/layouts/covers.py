"""A column for each cover or kind of claim. They are summed or chosen, but never guessed."""

import re
import shlex
from collections.abc import Iterable

import numpy as np

from bayesrate.errors import InputError
from bayesrate.experience.intake.names import USUAL, has_word, words
from bayesrate.tables.findings import Finding, listed
from bayesrate.tables.problems import ReadingError, Remedy, refusal
from bayesrate.tables.table import Table

_TOTALS = "total tot all sum overall"
# With one of these beside it, a usual name is no longer that of a cover's claims.
_OTHER_THINGS = """id ref date year years yrs month type code status flag indicator occ ratio rate
    frequency freq prior previous prev past last history free bonus discount large small big
    mean average avg max expected predicted handler currency insured premium limit deductible"""
_NOT_IN = {
    "count": f"{_OTHER_THINGS} amount amt cost costs paid incurred size value loss outstanding",
    "amount": f"{_OTHER_THINGS} count nb number no",
}
_STEMS = {"count": f"{USUAL['count']} nsin", "amount": f"{USUAL['amount']} amounts costs losses"}


def cover_columns(columns: Iterable[str], role: str) -> list[str]:
    """The columns that have a role's usual name with something added, as claims_theft has."""
    undated = [name for name in columns if not re.search(r"(19|20)\d\d", name)]
    return [name for name in undated if _is_for_a_cover(words(name), role)]


def _is_for_a_cover(parts: list[str], role: str) -> bool:
    stems, others = _STEMS[role].split(), set(_NOT_IN[role].split())
    splits = [(parts[:k], parts[k:]) for k in range(1, len(parts))]
    return "".join(parts) not in stems and any(
        "".join(stem) in stems and others.isdisjoint(rest)
        for first, second in splits
        for stem, rest in ((first, second), (second, first))
    )


def is_total(name: str) -> bool:
    return has_word(name, _TOTALS)


def unchosen(table: Table, role: str, covers: list[str]) -> ReadingError:
    """The error for a table that has only columns by cover for a role."""
    totals = [name for name in covers if is_total(name)]
    are_numbered = all(name[-1].isdigit() for name in covers)
    is_choice = len(totals) > 1 or (are_numbered and role == "count")
    remedy = Remedy(role, totals[0] if totals else "+".join(covers), is_choice)
    what = "claim counts" if role == "count" else "amounts"
    advice = f"Give {remedy} for all of them."
    if len(covers) > 1:
        advice += f" To model a single cover, give {remedy.flag} its column alone."
    if are_numbered and role == "count":
        advice += " If they are periods, put the year in each name instead."
    return refusal(f"{table.name} has {what} by cover or kind: {listed(covers)}.", advice, remedy)


def check_sum(table: Table, text: str, names: list[str]) -> list[Finding]:
    """A pattern must not take in a total, and the user should see what it took in."""
    if "*" not in text or len(names) < 2:
        return []
    parts = [name for name in names if not is_total(name)]
    if 0 < len(parts) < len(names):
        raise InputError(
            f"{table.name}: {text!r} stands for {listed(names)}, and a total would count twice. "
            f"Write {shlex.quote('+'.join(parts))} instead, or name the total alone."
        )
    return [Finding(table.name, f"{text!r} is the sum of {listed(names)}")]


def uncounted(table: Table, count: str, free: list[str]) -> list[Finding]:
    """Warn of counts by cover beside a guessed column that may not include them."""
    if not (covers := cover_columns(free, "count")):
        return []
    sample = table.sample(10_000)
    try:
        parts = [sample.lenient_numbers(name) for name in covers if not is_total(name)]
        if parts and np.array_equal(np.nansum(parts, axis=0), sample.lenient_numbers(count)):
            return []
    except InputError:
        return []  # They are not counts.
    what = f"the claims are those of {count!r}, which is not the sum of {listed(covers)}"
    return [Finding(table.name, what, "--count names another column, or a sum as A+B.")]
