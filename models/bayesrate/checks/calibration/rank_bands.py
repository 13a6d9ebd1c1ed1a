"""Simultaneous bands for the ECDF of uniform ranks (Säilynoja, Bürkner and Vehtari 2022).

At each level the number of ranks below it is binomial. A band keeps the counts whose two-sided
tail probability is above one common limit, and its coverage is computed exactly.
"""

from bisect import bisect_right
from functools import lru_cache

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints


def counts_below(ranks: Ints, draws: int) -> Ints:
    """How many of the ranks, which run from 0 to `draws`, are below 0, 1, …, `draws` + 1."""
    return np.concatenate([[0], np.bincount(ranks, minlength=draws + 1).cumsum()])


@lru_cache(maxsize=8)
def _tails(replicates: int, draws: int) -> Floats:
    """By (level, count): twice the chance of that count or one farther out on its side."""
    levels, counts = np.linspace(0, 1, draws + 2)[1:-1, None], np.arange(replicates + 1)
    at_most = special.bdtr(counts, replicates, levels)
    return 2 * np.minimum(at_most, at_most[::-1, ::-1])


def _chance_outside(replicates: int, draws: int, limit: float) -> float:
    """The chance that uniform ranks have a tail probability of `limit` or less somewhere."""
    # Independent Poisson counts per rank, given their total, are multinomial.
    rate = replicates / (draws + 1)
    step = _poisson(np.arange(int(rate + 12 * rate**0.5) + 30), rate)
    paths = np.zeros(replicates + 1)
    paths[0] = 1
    for tails in _tails(replicates, draws):
        paths = np.convolve(paths, step)[: replicates + 1] * (tails > limit)
    inside = np.convolve(paths, step)[replicates] / _poisson(np.array(replicates), replicates)
    # Bonferroni's bound takes over where the subtraction has no digits left.
    return float(min(max(1 - inside, 1e-9), draws * limit, 1))


def _poisson(counts: Ints, rate: float) -> Floats:
    return np.exp(counts * np.log(rate) - rate - special.gammaln(counts + 1))


def p_value(ranks: Ints, draws: int) -> float:
    """The chance that uniform ranks stray as far. It is at most `rate` just outside that band."""
    observed = _tails(len(ranks), draws)[np.arange(draws), counts_below(ranks, draws)[1:-1]]
    return _chance_outside(len(ranks), draws, observed.min())


def band(replicates: int, draws: int, rate: float) -> tuple[Ints, Ints]:
    """The least and greatest `counts_below`, which uniform ranks leave with chance ≤ `rate`."""
    tails = _tails(replicates, draws)
    limits = np.unique(tails[tails < 1]).tolist()
    passed = bisect_right(limits, rate, key=lambda at: _chance_outside(replicates, draws, at))
    inside = tails > (limits[passed - 1] if passed else -1)
    lower, upper = inside.argmax(axis=1), replicates - inside[:, ::-1].argmax(axis=1)
    return np.r_[0, lower, replicates], np.r_[0, upper, replicates]
