"""Splitting a book's claims into classes of size, which run from the smallest to the largest."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError, positive
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.experience.record import per_class


def check_thresholds(thresholds: Sequence[float]) -> tuple[float, ...]:
    edges = tuple(positive("A threshold", edge) for edge in per_class("thresholds", thresholds, 1))
    if any(low >= high for low, high in pairwise(edges)):
        raise InputError(
            f"The thresholds must rise, and {', '.join(f'{e:g}' for e in edges)} do not."
        )
    return edges


def split_claims(book: Portfolio, thresholds: Sequence[float]) -> Portfolio:
    """The book with its listed claims in classes. One at a threshold is in the class above it."""
    if book.amounts is None and (book.large + book.small).any():
        raise InputError(
            "Several thresholds need each claim's amount, and this portfolio has only counts of "
            "large claims. Read it with a claims table (--claims)."
        )
    row, amount = np.zeros(0, dtype=int), np.zeros(0)
    if book.amounts is not None:
        row, amount = book.amounts["row"].to_numpy(int), book.amounts["amount"].to_numpy(float)
    classes, kind = len(thresholds) + 1, np.searchsorted(thresholds, amount, side="right")
    cells = np.bincount(row * classes + kind, minlength=len(book.policy) * classes)
    counts, weight = cells.reshape(-1, classes), book.weight[book.policy[row]]
    claims, costs = (np.bincount(kind, each, classes) for each in (weight, weight * amount))
    means = tuple((costs / np.maximum(claims, 1)).tolist())
    return replace(
        book,
        large=counts[:, -1],
        small=counts[:, :-1].sum(axis=1),
        source=replace(book.source, threshold=thresholds[-1], mean_amounts=means),
        class_counts=counts,
    )


def pooled_source(sources: Sequence[Source], by_class: Sequence[Floats]) -> Source:
    """The first part's source with the whole book's mean amounts, given each part's claims."""
    if len(sources) == 1:
        return sources[0]
    claims = np.array(by_class)

    def mean(means: Sequence[float | None], counts: Floats) -> float | None:
        known = [k for k, each in enumerate(means) if each is not None and counts[k]]
        return (
            float(np.average([means[k] for k in known], weights=counts[known])) if known else None
        )

    of_classes = zip(*(source.mean_amounts for source in sources), strict=True)
    return replace(
        sources[0],
        mean_large_amount=mean([s.mean_large_amount for s in sources], claims[:, -1]),
        mean_small_amount=mean([s.mean_small_amount for s in sources], claims[:, :-1].sum(axis=1)),
        mean_amounts=[mean(means, claims[:, k]) or 0.0 for k, means in enumerate(of_classes)],
    )
