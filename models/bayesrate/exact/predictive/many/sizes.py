"""How so many claims fall into size classes, for many policies at once.

Arrays are by (outcome, policy, draw). An axis of length 1 stands for all alike.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.predictive.many_classes import placings
from bayesrate.exact.quadrature.integrals import integrate_side
from bayesrate.exact.quadrature.kernels import SizeKernel, log_choose
from bayesrate.priors.families import Beta
from bayesrate.priors.law import Law
from bayesrate.priors.splits import split_counts

# Up to so many claims, no product of ratios leaves the range of a float.
_MOST_BY_PRODUCTS = 150


@lru_cache(maxsize=64)
def outcomes_up_to(last: int, classes: int) -> Ints:
    """By (outcome, class): every way to place up to `last` claims, the fewest claims first."""
    return np.concatenate([placings(n, classes) for n in range(last + 1)]).astype(np.int64)


def size_chances(laws: Sequence[Law], seen: Sequence[SizeKernel], counts: range) -> list[Floats]:
    """For each of these numbers of claims: the chance of each of their `placings`.

    A split that is not beta must be the same for all the policies, and so must its record.
    """
    if len(laws) <= 1:
        return _split(laws[0], seen[0], counts) if laws else [np.ones((1, 1, 1))] * len(counts)
    splits = [
        np.concatenate(_split(law, record, range(counts.stop)))
        for law, record in zip(laws, seen, strict=True)
    ]

    def product(claims: int) -> Floats:
        placed = split_counts(placings(claims, len(laws) + 1).astype(np.int64))
        rows = ((own + below) * (own + below + 1) // 2 + below for own, below in placed)
        return np.asarray(math.prod(map(np.ndarray.__getitem__, splits, rows)))

    return [*map(product, counts)]


def _split(law: Law, seen: SizeKernel, counts: range) -> list[Floats]:
    """For each number of claims in turn: the chance that 0, 1, … of them lie below the split."""
    if isinstance(law, Beta) and counts[-1] <= _MOST_BY_PRODUCTS:
        return _beta_split(law, seen, counts)
    chances = [_any_split(law, seen, counts[-1])]
    for claims in counts[:0:-1]:  # One claim fewer is any one of them left out.
        below = np.arange(1, claims + 1)[:, None, None] / claims
        chances.append(chances[-1][1:] * below + chances[-1][:-1] * below[::-1])
    return chances[::-1]


def _beta_split(law: Beta, seen: SizeKernel, counts: range) -> list[Floats]:
    a, b = np.atleast_2d(law.a + seen.large, law.b + seen.small)
    step = 1 / np.maximum(a + b, 1)  # Cancels, and keeps a huge concentration from overflowing.
    inside, below, both = (_ways(base, step, counts[-1]) for base in (a, b, a + b))
    return [below[: n + 1] * (1 / both[n]) * inside[n::-1] for n in counts]


def _ways(base: Floats, step: Floats, last: int) -> Floats:
    """By count: step^count Γ(base + count)/(Γ(base) count!)."""
    ways, start = np.ones((last + 1, *step.shape)), base * step
    for k in range(last):
        np.multiply(ways[k], (start + k * step) / (k + 1), out=ways[k + 1])
    return ways


def _any_split(law: Law, seen: SizeKernel, claims: int) -> Floats:
    """The evidence for the record and each placing of the claims, scaled to add up to 1."""
    below = np.arange(claims + 1).reshape(-1, *[1] * (2 if isinstance(law, Beta) else 1))
    later = SizeKernel(seen.large + claims - below, seen.small + below)
    logs = integrate_side(law.map(np.atleast_1d), later, 0).log_evidence + log_choose(claims, below)
    weights = np.exp(logs - logs.max(axis=0))
    return (weights / weights.sum(axis=0)).reshape(claims + 1, -1, logs.shape[-1])
