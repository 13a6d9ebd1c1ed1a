"""How so many claims fall into size classes, for many policies at once.

Arrays are by (outcome, policy, draw). An axis of length 1 stands for all alike.
"""

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.predictive.many.curves import Curves
from bayesrate.exact.predictive.many_classes import placings
from bayesrate.exact.quadrature.integrals import integrate_side
from bayesrate.exact.quadrature.kernels import SizeKernel, log_choose
from bayesrate.priors.families import Beta
from bayesrate.priors.law import Law
from bayesrate.priors.splits import split_counts


@lru_cache(maxsize=64)
def outcomes_up_to(last: int, classes: int) -> Ints:
    """By (outcome, class): every way to place up to `last` claims, the fewest claims first."""
    return np.concatenate([placings(n, classes) for n in range(last + 1)]).astype(np.int64)


def size_chances(
    laws: Sequence[Law], seen: Sequence[SizeKernel], last: int, curves: Curves
) -> Floats:
    """The chance of each of the `outcomes_up_to` `last` claims, given their number.

    A split that is not beta must be the same for all the policies, and so must its record.
    """
    splits = [
        _beta_split(law, counts, last)
        if isinstance(law, Beta)
        else _any_split(k, counts, last, curves)
        for k, (law, counts) in enumerate(zip(laws, seen, strict=True))
    ]
    if len(splits) <= 1:
        return splits[0] if splits else np.ones((last + 1, 1, 1))
    product: Floats = np.ones((1, 1, 1))
    counts = split_counts(outcomes_up_to(last, len(laws) + 1))
    for chances, (own, below) in zip(splits, counts, strict=True):
        product = product * chances[(own + below) * (own + below + 1) // 2 + below]
    return product


def _beta_split(law: Beta, seen: SizeKernel, last: int) -> Floats:
    """For each number of claims in turn: the chance that 0, 1, … of them lie below the split."""
    a, b = np.atleast_2d(law.a + seen.large, law.b + seen.small)
    step = 1 / np.maximum(a + b, 1)  # Cancels, and keeps a huge concentration from overflowing.
    inside, below, both = (_ways(base, step, last) for base in (a, b, a + b))
    chances = np.empty(((last + 1) * (last + 2) // 2, *step.shape))
    for n in range(last + 1):
        row = chances[n * (n + 1) // 2 :][: n + 1]
        np.multiply(below[: n + 1], 1 / both[n], out=row)
        row *= inside[n::-1]
    return chances


def _ways(base: Floats, step: Floats, last: int) -> Floats:
    """By count: step^count Γ(base + count)/(Γ(base) count!)."""
    ways, start = np.ones((last + 1, *step.shape)), base * step
    for k in range(last):
        np.multiply(ways[k], (start + k * step) / (k + 1), out=ways[k + 1])
    return ways


def _any_split(split: int, seen: SizeKernel, last: int, curves: Curves) -> Floats:
    """The same under any law: the evidence for the record and those claims, scaled to add to 1."""
    law, key = curves.prior.splits[split], ("sizes", split, *(count.item() for count in seen))

    def chances(claims: int) -> Floats:
        below = np.arange(claims + 1)[:, None]
        later = SizeKernel(seen.large + claims - below, seen.small + below)
        logs = integrate_side(law.map(np.atleast_1d), later, 0).log_evidence
        logs = logs + log_choose(claims, below)
        weights = np.exp(logs - logs.max(axis=0))
        return (weights / weights.sum(axis=0))[:, None]

    return np.concatenate([curves.once((*key, n), partial(chances, n)) for n in range(last + 1)])
