"""The table of the loss with three or more size classes, built claim count by claim count.

Every way in which the claims can fall into classes is listed where that is affordable. Beyond
that, as for a fleet, the loss from each number of claims keeps its exact mean and variance, and
takes its shape from the Dirichlet law with those moments.
"""

import math
from functools import lru_cache
from typing import cast

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.posterior.risk_posterior import RiskPosterior
from bayesrate.exact.posterior.shares import Shares
from bayesrate.exact.predictive.table_sums import FINE, Cells, coarsened
from bayesrate.exact.quadrature.kernels import log_rising
from bayesrate.premiums.table import ProbabilityTable
from bayesrate.priors.splits import split_counts

# How many (outcome, part) pairs may be listed: for one number of claims, and in all.
_MOST_IN_ROW, _MOST_IN_ALL = 1e6, 1e7
# Numbers of claims that are rarer than this are listed only where that costs next to nothing.
_RARE = 1e-13
_EVERY_RUNG, _LAST_RUNG = 32, 200_000

ClaimMoments = tuple[float, float, float]
Classes = tuple[float, ...]


def compound(
    counts: ProbabilityTable, posterior: RiskPosterior, amounts: Floats, horizon: float
) -> ProbabilityTable:
    """The table of the loss, from the table of the number of claims."""
    claims, chances, shares = counts.values, counts.probabilities, posterior.shares()
    cost = special.binom(claims + len(amounts) - 1, len(amounts) - 1)
    cost *= len(shares.mass) * shares.splits[0].cost
    allowed = (cost <= np.where(chances > _RARE, _MOST_IN_ROW, 2e4)) & (claims % 1 == 0)
    order = np.argsort(-chances / cost)
    is_listed = np.zeros(len(claims), dtype=bool)
    is_listed[order] = allowed[order] & (np.cumsum((cost * allowed)[order]) <= _MOST_IN_ALL)
    rows = [
        (_all_outcomes(int(n), shares, amounts, posterior.share_masses(n, horizon)), chance)
        for n, chance in zip(claims[is_listed], chances[is_listed], strict=True)
    ]
    rest, dirichlet = (claims[~is_listed], chances[~is_listed]), _dirichlet(shares, amounts)
    for n, chance in zip(*(coarsened(*rest, 1500) if len(rest[0]) > 1500 else rest), strict=True):
        rung = _rung(n if chance > _RARE else min(n, _EVERY_RUNG))
        moments = shares.claim_moments(amounts, posterior.share_masses(n, horizon))
        rows.append((_stretched(*dirichlet, rung, n, moments), chance))
    values = np.concatenate([cells[0] for cells, _ in rows])
    masses = np.concatenate([cells[1] * chance for cells, chance in rows])
    if len(values) > 2 * FINE:
        values, masses = coarsened(values, masses, FINE)
    table = ProbabilityTable.merged(values, masses)
    step = float(amounts.max()) if rest[1].sum() > 1e-7 else 0.0
    return ProbabilityTable(table.values, table.probabilities, counts.missing, step)


def _all_outcomes(claims: int, shares: Shares, amounts: Floats, mass: Floats) -> Cells:
    outcomes = (placings if claims <= 64 else placings.__wrapped__)(claims, len(amounts))
    log_factorials = special.gammaln(np.arange(claims + 1) + 1)
    logs = (log_factorials[-1] - log_factorials[outcomes].sum(axis=1))[:, None]
    for split, counts in zip(shares.splits, split_counts(outcomes), strict=True):
        logs = logs + split.log_moments(*counts)
    return outcomes @ amounts, np.exp(logs) @ mass


@lru_cache(maxsize=256)
def placings(claims: int, classes: int) -> Ints:
    """By (outcome, class): every way to place the claims."""
    rows, left = np.zeros((0, 1), dtype=np.int32), np.array([claims], dtype=np.int32)
    for _ in range(classes - 1):
        parent = np.repeat(np.arange(len(left)), left + 1)
        taken = np.arange(len(parent)) - np.repeat(np.cumsum(left + 1) - left - 1, left + 1)
        rows, left = np.vstack([rows[:, parent], taken]), left[parent] - taken
    return cast(Ints, np.vstack([rows, left]).astype(np.int32).T)


def _dirichlet(shares: Shares, amounts: Floats) -> tuple[Classes, Classes]:
    """One Dirichlet with the claim's moments, and its rising amounts. Equal ones are joined."""
    mean, square, spread = shares.claim_moments(amounts, shares.mass)
    concentration = np.clip((square - mean**2) / max(spread, 1e-300) - 1, 1e-6, 1e12)
    distinct, a = np.unique(amounts), concentration * shares.mass @ shares.products.sum(axis=2)
    # Rounding lets the policies that have the same counts share their shapes.
    joined = (float(f"{each:.9g}") for each in a @ (amounts[:, None] == distinct))
    return tuple(joined), tuple(distinct)


def _stretched(a: Classes, amounts: Classes, rung: int, n: float, moments: ClaimMoments) -> Cells:
    """The shape of the loss from `rung` claims, with the mean and variance for `n` claims."""
    mean, square, spread = moments
    variance = n * max(square - mean**2, 0) + n * max(n - 1, 0) * spread
    scores, chances = _shape(a, amounts, rung)
    values = n * mean + math.sqrt(variance) * scores
    return np.clip(values, n * amounts[0], n * amounts[-1]), chances


@lru_cache(maxsize=4096)
def _shape(a: Classes, amounts: Classes, claims: int) -> Cells:
    """The standardised loss from this many claims, with neighbouring values merged."""
    if len(a) == 1 or claims == 0:
        return np.zeros(1), np.ones(1)
    x, rest = np.arange(claims + 1.0), sum(a[:-1])
    ways = log_rising(a[-1], x) + log_rising(rest, claims - x)
    top = special.softmax(ways - special.gammaln(x + 1) - special.gammaln(claims - x + 1))
    mean, square = (np.dot(a[:-1], np.power(amounts[:-1], k)) / rest for k in (1, 2))
    below = mean, square, max(square - mean**2, 0) / (rest + 1)
    values, chances = [], []
    groups = coarsened(x[top > 1e-30], top[top > 1e-30], 600 if len(a) == 2 else 200)
    for count, chance in zip(*groups, strict=True):
        left = max(claims - count, 0)
        lower = _stretched(a[:-1], amounts[:-1], _rung(left), left, below)
        values.append(amounts[-1] * count + lower[0])
        chances.append(chance * lower[1])
    loss, mass = coarsened(np.concatenate(values), np.concatenate(chances), 1000)
    loss = loss - mass @ loss
    return loss / math.sqrt(mass @ loss**2 + 1e-300), mass


def _rung(claims: float) -> int:
    """A nearby number of claims, from a ladder whose steps grow by a tenth."""
    if claims <= _EVERY_RUNG:
        return round(claims)
    steps = round(math.log(min(claims, _LAST_RUNG) / _EVERY_RUNG, 1.1))
    return round(_EVERY_RUNG * 1.1**steps)
