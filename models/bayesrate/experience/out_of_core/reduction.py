"""Shrink a portfolio to its distinct histories, and join the shrunken parts of a book."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Ints
from bayesrate.experience.grouping import group_rows
from bayesrate.experience.portfolio import Portfolio


def reduced(book: Portfolio, by_row: bool = False, with_amounts: bool = False) -> Portfolio:
    """One weighted policy for each distinct history. Ids are let go.

    With rating factors or `by_row`, a history is its rows in time order, and otherwise its totals.
    `with_amounts` keeps the claims' amounts, and so each policy that has one.
    """
    amounts = book.amounts if with_amounts else None
    if book.factors.columns.empty and not by_row and amounts is None:
        return Portfolio.of_records(book.patterns, source=book.source)
    order = np.lexsort([book.policy] if book.period is None else [book.period, book.policy])
    own = np.full(len(book), -1)
    if amounts is not None:
        claimants = book.policy[amounts["row"].to_numpy()]
        own[claimants] = claimants
    member, history = group_rows([own, _history_keys(book, order)])
    rows = order[member[history[book.policy[order]]] == book.policy[order]]
    rows = rows[np.argsort(history[book.policy[rows]], kind="stable")]
    if amounts is not None:
        amounts = amounts.assign(row=pd.Index(rows).get_indexer(amounts["row"]))
    return Portfolio(
        ids=pd.RangeIndex(len(member)),
        weight=np.bincount(history, book.weight).astype(np.float64),
        policy=history[book.policy[rows]],
        exposure=book.exposure[rows],
        claims=book.claims[rows],
        large=book.large[rows],
        small=book.small[rows],
        period=None if book.period is None else book.period[rows],
        factors=book.factors.iloc[rows].reset_index(drop=True)
        if len(book.factors)
        else book.factors,
        amounts=amounts,
        source=book.source,
    )


def _history_keys(book: Portfolio, order: Ints) -> Ints:
    """A number per policy, equal for two policies only if all their rows are."""
    columns: list[Any] = [book.exposure, book.claims, book.large, book.small]
    columns += [] if book.period is None else [book.period]
    columns += [pd.factorize(values)[0] for _, values in book.factors.items()]
    kind, policy = group_rows(columns)[1][order], book.policy[order]
    age = np.arange(len(policy)) - np.searchsorted(policy, policy)
    key, used = np.zeros(len(book), dtype=np.int64), 1
    for rows in np.split(np.argsort(age, kind="stable"), np.cumsum(np.bincount(age))[:-1]):
        codes, seen = pd.factorize(key[policy[rows]] * len(kind) + kind[rows])
        key[policy[rows]] = used + codes
        used += len(seen)
    return key


def joined(parts: Sequence[Portfolio]) -> Portfolio:
    """Parts that share no policy, end to end, with their policies numbered."""

    def end_to_end(name: str) -> Any:
        return np.concatenate([getattr(part, name) for part in parts])

    first, starts = parts[0], np.cumsum([0, *map(len, parts)])
    factors = pd.DataFrame(
        {k: _joined_factor([p.factors[k] for p in parts]) for k in first.factors}
    )
    factors.attrs = first.factors.attrs
    rows = np.cumsum([0, *(len(part.policy) for part in parts)])
    amounts = [
        part.amounts.assign(row=part.amounts["row"] + rows[k])
        for k, part in enumerate(parts)
        if part.amounts is not None
    ]
    return Portfolio(
        ids=pd.RangeIndex(starts[-1]),
        policy=np.concatenate([part.policy + starts[k] for k, part in enumerate(parts)]),
        period=None if first.period is None else end_to_end("period"),
        factors=factors,
        amounts=pd.concat(amounts, ignore_index=True) if amounts else None,
        source=first.source,
        **{name: end_to_end(name) for name in ("weight", "exposure", "claims", "large", "small")},
    )


def _joined_factor(parts: list[pd.Series]) -> pd.Series:
    if len({part.dtype for part in parts}) > 1:  # It has so many levels that each part has its own.
        levels = sorted({level for part in parts for level in part.cat.categories})
        parts = [part.cat.set_categories(levels) for part in parts]
    return pd.concat(parts, ignore_index=True)
