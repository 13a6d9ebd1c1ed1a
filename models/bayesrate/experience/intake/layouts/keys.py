"""A policy that takes several columns to name, such as a client and a vehicle."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.experience.intake.names import SECOND_BEST, USUAL, called, has_word, words
from bayesrate.tables import cells as cell
from bayesrate.tables.table import Table

# The last word of a column that is likely to name a risk or its holder.
_NAMING_WORDS = """id no nr num number ref reference key seq vehicle veh car vin plate registration
    risk item unit object location site building section cover coverage peril certificate member
    insured driver client customer account fleet holder policyholder contract vehicule fahrzeug
    kunde 车牌号"""
_TIME_WORDS = "date day month quarter year period time start end"
_MOST_CANDIDATES, _MOST_PARTS, _FIRST_TRIAL = 10, 3, 5000


def naming_columns(columns: Iterable[str]) -> list[str]:
    last_words = _NAMING_WORDS.split()
    return [
        name
        for name in columns
        if (words(name) or [""])[-1] in last_words or called([name], USUAL["id"])
    ]


def completing_columns(
    table: Table, free: list[str], policy: Ints, time: Floats | None, concerned: Mask
) -> list[str]:
    """The fewest `free` columns that, with the id, leave one row for each policy and time.

    Only the `concerned` rows are looked at. Columns that are named like ids come first, and
    without a `time` no others count, as any column may change from one period to the next.
    """
    table, policy = table.where(concerned), pd.factorize(policy[concerned])[0]
    moment = _crossed(policy, [] if time is None else [pd.factorize(time[concerned])[0]])
    # No key can make do with fewer policies than the most rows that each id has at one time.
    at_once = pd.Series(np.bincount(moment)[moment]).groupby(policy).max().sum()
    timed = called(free, f"{USUAL['period']} {USUAL['start']} {USUAL['end']}")
    free = [name for name in free if name not in timed and not has_word(name, _TIME_WORDS)]
    named = naming_columns(free)
    for candidates in [named] if time is None else [named, free]:
        codes = _codes(table, candidates)
        for size in range(1, _MOST_PARTS + 1):
            found = {}
            for names in combinations(codes, size):
                parts = [codes[name] for name in names]
                if all(
                    _is_unique(moment[:n], [p[:n] for p in parts]) for n in (_FIRST_TRIAL, None)
                ):
                    policies = _crossed(policy, parts).max() + 1
                    # A row number or a premium tells rows apart too, but tears histories apart.
                    most = len(policy) - 1 if candidates is named else 1.25 * at_once
                    if policies <= max(most, at_once):
                        found[names] = policies
            if found:
                return list(min(found, key=found.__getitem__))
    return []


def likely_key(table: Table, candidates: list[str]) -> str | None:
    """For a table with no id, the fewest `candidates` that tell as much apart as all of them."""
    candidates = [name for name in candidates if not has_word(name, _TIME_WORDS)]
    codes = _codes(table, naming_columns(candidates) or candidates)
    if not codes or not len(table):
        return None
    nothing = np.zeros(len(table), dtype=np.int64)
    finest = _crossed(nothing, list(codes.values()))
    times = called(table.columns, f"{USUAL['period']} {SECOND_BEST['period']} {USUAL['start']}")
    moments = [cell.distinct(cell.as_text(table.column(name)))[1] for name in times]
    if not _is_unique(finest, moments):
        return None
    for names in _subsets(list(codes)):
        if _crossed(nothing, [codes[name] for name in names]).max() == finest.max():
            return ",".join(names)
    return ",".join(codes)


def _subsets(names: list[str]) -> Iterator[tuple[str, ...]]:
    for size in range(1, _MOST_PARTS + 1):
        yield from combinations(names, size)


def _codes(table: Table, names: list[str]) -> dict[str, Ints]:
    """Each row's value as a number, for the first few columns that could be part of a key."""
    codes: dict[str, Ints] = {}
    for name in names:
        if table.columns.count(name) > 1 or len(codes) == _MOST_CANDIDATES:
            continue
        values, position = cell.distinct(cell.as_text(table.column(name)))
        is_fraction = cell.matches(values, r"^-?\d+[.,]\d*[1-9]\d*$").any()
        if len(values) > 1 and not values.null_count and not is_fraction:
            codes[name] = position
    return codes


def _crossed(first: Ints, others: Sequence[Ints]) -> Ints:
    """A number from 0 for each combination that occurs."""
    for other in others:
        first = pd.factorize(first.astype(np.int64) * (int(other.max()) + 2) + other)[0]
    return first


def _is_unique(first: Ints, others: Sequence[Ints]) -> bool:
    return bool(pd.Index(_crossed(first, others)).is_unique)
