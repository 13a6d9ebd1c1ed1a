"""The loss from a given number of claims, whose classes are Dirichlet-multinomial."""

import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.exact.posterior.class_shares import Shares
from bayesrate.exact.predictive.table_sums import FINE, Cells, coarsened
from bayesrate.exact.quadrature.kernels import log_rising
from bayesrate.premiums.table import Table

# How many (outcome, point) pairs may be listed: for one number of claims, and in all.
_MOST_IN_ROW, _MOST_IN_ALL = 1e6, 1e7
# Numbers of claims that are rarer than this are listed only where that costs next to nothing.
_RARE = 1e-13
_EVERY_RUNG, _LAST_RUNG = 32, 200_000


def log_ways(base: Numbers, count: Numbers) -> Numbers:
    """log Γ(base + count)/(Γ(base) count!)."""
    return log_rising(base, count) - special.gammaln(count + 1)


@lru_cache(maxsize=256)
def _splits(claims: int, classes: int) -> Ints:
    """By (class, outcome): every way to place the claims."""
    rows, left = np.zeros((0, 1), dtype=np.int32), np.array([claims], dtype=np.int32)
    for _ in range(classes - 1):
        parent = np.repeat(np.arange(len(left)), left + 1)
        taken = np.arange(len(parent)) - np.repeat(np.cumsum(left + 1) - left - 1, left + 1)
        rows, left = np.vstack([rows[:, parent], taken]), left[parent] - taken
    return np.vstack([rows, left]).astype(np.int32)


class ClaimLosses:
    """The law of Σ w_k X_k given the number of claims. Policies with equal counts share one."""

    def __init__(self, shares: Shares, sizes: Floats) -> None:
        self.shares, self.sizes = shares.by_size(sizes)
        self._listed: dict[int, Cells] = {}
        self._shapes: dict[tuple[int, int], Cells] = {}

    @cached_property
    def moments(self) -> tuple[float, float, float]:
        return self.shares.claim_moments(self.sizes)

    @cached_property
    def nodes(self) -> tuple[Floats, Floats]:
        return self.shares.claim_nodes(self.sizes)

    def compound(self, counts: Table) -> Table:
        """The table of the loss, from the table of the number of claims."""
        claims, chances, classes = counts.values, counts.probabilities, len(self.sizes)
        if classes == 1:
            step = counts.resolution * self.sizes[0]
            return Table(claims * self.sizes[0], chances, counts.missing, step)
        cost = special.binom(claims + classes - 1, classes - 1) * len(self.shares.mass)
        allowed = (cost <= np.where(chances > _RARE, _MOST_IN_ROW, 2e4)) & (claims % 1 == 0)
        order = np.argsort(-chances / cost)
        is_listed = np.zeros(len(claims), dtype=bool)
        is_listed[order] = allowed[order] & (np.cumsum((cost * allowed)[order]) <= _MOST_IN_ALL)
        rows = [
            (self._all_outcomes(int(n)), chance)
            for n, chance in zip(claims[is_listed], chances[is_listed], strict=True)
        ]
        rest = claims[~is_listed], chances[~is_listed]
        for n, chance in zip(
            *(coarsened(*rest, 1500) if len(rest[0]) > 1500 else rest), strict=True
        ):
            rung = _rung(n if chance > _RARE else min(n, _EVERY_RUNG))
            rows.append((self._stretched(classes, rung, n, self.moments), chance))
        values = np.concatenate([cells[0] for cells, _ in rows])
        masses = np.concatenate([cells[1] * chance for cells, chance in rows])
        if len(values) > 2 * FINE:
            values, masses = coarsened(values, masses, FINE)
        table = Table.merged(values, masses)
        step = float(self.sizes[-1]) if rest[1].sum() > 1e-7 else 0.0
        return Table(table.values, table.probabilities, counts.missing, step)

    def _all_outcomes(self, claims: int) -> Cells:
        if claims in self._listed:
            return self._listed[claims]
        splits = (_splits if claims <= 64 else _splits.__wrapped__)(claims, len(self.sizes))
        ways = log_ways(self.shares.a.T[:, None], np.arange(claims + 1)[:, None])
        logs = sum(by_count[counts] for by_count, counts in zip(ways, splits, strict=True))
        chances = np.exp(logs - log_ways(self.shares.concentration, claims)) @ self.shares.mass
        if len(chances) < 20_000:
            self._listed[claims] = self.sizes @ splits, chances
        return self.sizes @ splits, chances

    @cached_property
    def _single(self) -> Floats:
        """One Dirichlet whose s1 has the mixture's mean and variance."""
        mean, square, spread = self.moments
        a = self.shares.a
        return a[0] if len(a) == 1 else self.shares.mean * ((square - mean**2) / spread - 1)

    def _stretched(
        self, classes: int, rung: int, claims: float, moments: tuple[float, float, float]
    ) -> Cells:
        """The shape of the loss from `rung` claims, with the mean and variance for `claims`."""
        mean, square, spread = moments
        variance = claims * max(square - mean**2, 0) + claims * max(claims - 1, 0) * spread
        scores, chances = self._shape(classes, rung)
        values = claims * mean + math.sqrt(variance) * scores
        return np.clip(values, claims * self.sizes[0], claims * self.sizes[classes - 1]), chances

    def _shape(self, classes: int, claims: int) -> Cells:
        """The standardised loss from claims in the first `classes`, with neighbours merged."""
        if classes == 1 or claims == 0:
            return np.zeros(1), np.ones(1)
        if (classes, claims) not in self._shapes:
            a, sizes, x = self._single[:classes], self.sizes[:classes], np.arange(claims + 1.0)
            top = special.softmax(log_ways(a[-1], x) + log_ways(a[:-1].sum(), claims - x))
            below = Shares(a[None, :-1], np.ones(1)).claim_moments(sizes[:-1])
            values, chances = [], []
            groups = coarsened(x[top > 1e-30], top[top > 1e-30], 600 if classes == 2 else 200)
            for count, chance in zip(*groups, strict=True):
                left = max(claims - count, 0)
                rest = self._stretched(classes - 1, _rung(left), left, below)
                values.append(sizes[-1] * count + rest[0])
                chances.append(chance * rest[1])
            loss, mass = coarsened(np.concatenate(values), np.concatenate(chances), 1000)
            loss = loss - mass @ loss
            self._shapes[classes, claims] = loss / math.sqrt(mass @ loss**2 + 1e-300), mass
        return self._shapes[classes, claims]


def _rung(claims: float) -> int:
    """A nearby number of claims, from a ladder whose steps grow by a tenth."""
    if claims <= _EVERY_RUNG:
        return round(claims)
    steps = round(math.log(min(claims, _LAST_RUNG) / _EVERY_RUNG, 1.1))
    return round(_EVERY_RUNG * 1.1**steps)
