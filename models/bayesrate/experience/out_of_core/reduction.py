"""Shrink a portfolio to its distinct histories, and join the shrunken parts of a book."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Ints
from bayesrate.experience.patterns import group_rows
from bayesrate.experience.portfolio import Portfolio


def reduced(book: Portfolio) -> Portfolio:
    """One weighted policy for each distinct history. Ids and claim amounts are let go.

    Without rating factors a history is its totals. With them it is its rows, in time order.
    """
    if book.factors.columns.empty:
        return Portfolio.of_records(book.patterns, source=book.source)
    order = np.lexsort([book.policy] if book.period is None else [book.period, book.policy])
    member, history = group_rows([_history_keys(book, order)])
    rows = order[member[history[book.policy[order]]] == book.policy[order]]
    rows = rows[np.argsort(history[book.policy[rows]], kind="stable")]
    return Portfolio(
        ids=pd.RangeIndex(len(member)),
        weight=np.bincount(history, book.weight).astype(np.float64),
        policy=history[book.policy[rows]],
        exposure=book.exposure[rows],
        claims=book.claims[rows],
        large=book.large[rows],
        small=book.small[rows],
        period=None if book.period is None else book.period[rows],
        factors=book.factors.iloc[rows].reset_index(drop=True),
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


def joined(parts: Sequence[Portfolio], declared: Mapping[str, Sequence[Any]]) -> Portfolio:
    """Reduced parts that share no policy, as one. `declared` gives the order of any levels."""

    def end_to_end(name: str) -> Any:
        return np.concatenate([getattr(part, name) for part in parts])

    starts = np.cumsum([0, *map(len, parts)])
    factors = {
        name: _joined_factor([part.factors[name] for part in parts], declared.get(name, ()))
        for name in parts[0].factors
    }
    book = Portfolio(
        ids=pd.RangeIndex(starts[-1]),
        policy=np.concatenate([part.policy + starts[i] for i, part in enumerate(parts)]),
        period=None if parts[0].period is None else end_to_end("period"),
        factors=pd.DataFrame(factors),
        **{name: end_to_end(name) for name in ("weight", "exposure", "claims", "large", "small")},
    )
    source = replace(
        parts[0].source,
        mean_large_amount=_mean_amount(parts, "large"),
        mean_small_amount=_mean_amount(parts, "small"),
    )
    return reduced(replace(book, source=source))


def _joined_factor(parts: list[pd.Series], declared: Sequence[Any]) -> pd.Series:
    are_levels = [isinstance(part.dtype, pd.CategoricalDtype) for part in parts]
    if not all(are_levels):
        # Digits stored as text are numbers in every part, if an error cell made them so in one.
        parts = [pd.to_numeric(part.astype(object)) for part in parts] if any(are_levels) else parts
        return pd.concat(parts, ignore_index=True)
    present = {level for part in parts for level in part.cat.categories}
    levels = [level for level in dict.fromkeys([*declared, *sorted(present)]) if level in present]
    return pd.concat([part.cat.set_categories(levels) for part in parts], ignore_index=True)


def _mean_amount(parts: Sequence[Portfolio], size: str) -> float | None:
    means = [getattr(part.source, f"mean_{size}_amount") for part in parts]
    counts = [part.weight[part.policy] @ getattr(part, size) for part in parts]
    known = [(mean, count) for mean, count in zip(means, counts, strict=True) if mean is not None]
    return float(sum(m * n for m, n in known) / sum(n for _, n in known)) if known else None
