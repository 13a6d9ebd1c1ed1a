"""The total of a small book, by convolving its policies' exact laws."""

from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.exact.population.hyper_draws import HyperDraws
from bayesrate.exact.predictive.compound.claims import PolicyClaims, summed_claims
from bayesrate.exact.predictive.compound.counts import ClaimCounts
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.exact.predictive.table_sums import FINE, add, coarsened, repeated
from bayesrate.exact.predictive.total_pooled import Pooled
from bayesrate.exact.quadrature.recombination import recombine
from bayesrate.fitting.totals.scenarios import NEGLIGIBLE, Scenarios, is_one_policy
from bayesrate.premiums.table import ProbabilityTable

_MOST_SUMS, _MOST_CASES = 25, 36
# Budgets, in cells of tables.
_QUICK, _PATIENT, _MOST_IN_TABLE = 2.5e8, 1e9, 3e8


class Convolved:
    """A mixture of cases. Each is a law of the hyperparameters that leaves policies independent."""

    def __init__(
        self, scenarios: Scenarios, cases: list[HyperDraws], mass: Floats, stretch: Floats
    ) -> None:
        self._scenarios, self._cases, self.mass, self._stretch = scenarios, cases, mass, stretch
        self._copies = np.rint(scenarios.patterns.weight).astype(np.int64)

    @cached_property
    def _losses(self) -> list[list[Predictive]]:
        """By case and pattern."""
        scenarios, losses = self._scenarios, []
        for retained, stretch in zip(self._cases, self._stretch, strict=True):
            part = replace(scenarios, prior=replace(scenarios.prior, hyper_draws=retained))
            posteriors = [
                replace(batch, reweigh=False).of_pattern(k)
                for batch in part.posteriors()
                for k in range(len(batch.record.claims))
            ]
            pairs = zip(posteriors, stretch * scenarios.horizons, strict=True)
            losses.append([Predictive(each, scenarios.amounts, length) for each, length in pairs])
        return losses

    def table(self, tail: float) -> ProbabilityTable:
        if is_one_policy(self._scenarios.patterns):
            return self._losses[0][0].table(tail)
        policies = self._copies.sum()
        least, values, chances, resolution = tail / policies / 1e6, [], [], 0.0
        for mass, losses in zip(self.mass, self._losses, strict=True):
            tables = [loss.table(tail / policies / 2) for loss in losses]
            pairs = zip(tables, self._copies, strict=True)
            parts = (repeated(table, copies, least) for table, copies in pairs if copies)
            total = reduce(lambda first, second: add(first, second, least), parts)
            values.append(total[0])
            chances.append(mass * total[1])
            resolution = max(resolution, *(table.resolution for table in tables))
        mixed = coarsened(np.concatenate(values), np.concatenate(chances), FINE)
        return replace(ProbabilityTable.merged(*mixed, tail), resolution=resolution)

    def counts(self, amounts: Floats, tail: float) -> ClaimCounts | None:
        """The book's claims by class, or None if their outcomes are too many to list."""
        cases = [[PolicyClaims.of(loss) for loss in losses] for losses in self._losses]
        if is_one_policy(self._scenarios.patterns):
            return cases[0][0].counts(amounts, tail)
        return summed_claims(cases, self.mass, self._copies)

    def esscher(self, c: float, amounts: Floats) -> tuple[Floats, Floats]:
        """By case: log E e^(cV) at these amounts, and each class's claims under that tilt."""

        def of_policy(loss: Predictive) -> Floats:
            return np.append(loss.log_mgf(c)[0], loss.esscher_claims(c))

        each = [[of_policy(loss.at(amounts)) for loss in row] for row in self._losses]
        tilts = self._copies @ np.array(each)
        return tilts[:, 0], tilts[:, 1:]


def convolved(scenarios: Scenarios) -> Convolved | None:
    """The convolution, or None where pooling is the better choice."""
    copies, amounts, retained = (
        scenarios.patterns.weight,
        scenarios.amounts,
        scenarios.prior.hyper_draws,
    )
    if is_one_policy(scenarios.patterns):
        return Convolved(scenarios, [retained], np.ones(1), np.ones(1))
    sums = len(copies) + 2 * np.floor(np.log2(np.maximum(copies, 1))).sum()
    # A small part of a large fitted book needs few cases, so it can afford more sums.
    is_small_part = copies.sum() <= 300 and scenarios.shared_part < 0.005
    # A few cases cannot draw a law that is mostly doubt about the hyperparameters.
    if sums > _MOST_SUMS * (10 if is_small_part else 1) or scenarios.shared_part > 0.5:
        return None
    pooled = Pooled(scenarios.rates, scenarios.mass, amounts)
    # Cases from the retained draws alone miss that doubt's tail. Pooling has it from all draws.
    if scenarios.carried is not None and scenarios.shared_part > 0.25 and pooled.skewness < 0.1:
        return None
    cases, mass, stretch = [retained], np.ones(1), np.ones(1)
    if scenarios.shared_part >= NEGLIGIBLE:
        chosen, mass = recombine(_features(scenarios, pooled), scenarios.mass, 1e-4, _MOST_CASES)
        cases = [retained.take(np.array([k]), np.ones(1)) for k in chosen]
        stretch = scenarios.stretch[chosen]
    # A table's cells grow as the square of the range of its counts.
    claims = scenarios.rates.means.sum(axis=0) @ scenarios.mass
    reach = 20 + 30 * np.sqrt(scenarios.own_variance * claims / scenarios.variances[0])
    cells = reach if np.ptp(amounts) == 0 else reach**2 / 2
    is_conjugate = scenarios.prior.population.is_conjugate
    cost, setup = (len(cases[0].mass), 5e4) if is_conjugate else (20, 1e6)
    tabulating = np.minimum(setup + (cost + 10) * cells, _MOST_IN_TABLE).sum()
    work = len(cases) * (tabulating + sums * min(cells.max() * 300, 4e6))
    # Pooling loses little unless the policies' own θ skew the total. If they do, wait longer.
    budget = _PATIENT if pooled.skewness > 0.3 and len(cases) == 1 else _QUICK
    return Convolved(scenarios, cases, mass, stretch) if work <= budget else None


def _features(scenarios: Scenarios, pooled: Pooled) -> Floats:
    """By (function, scenario): moments, chances of few claims, and rough chances of many."""
    rates, amounts, mass = scenarios.rates, scenarios.amounts, scenarios.mass
    mean = rates.mean(amounts)
    variance = rates.process_variance(amounts) + rates.parameter_variance(amounts)
    moments = np.array([np.ones(len(mass)), mean, variance + scenarios.gaps**2])
    few = [
        np.exp(pooled.log_transform(-step * np.linspace(1, first, len(amounts))[::-1]))
        for first in (0, 1, 0.3)  # How much a claim of the first class counts, beside a top one.
        for step in (0.1, 0.25, 0.5, 0.75, 1)
    ]
    losses = mass @ mean + np.sqrt(sum(scenarios.variances)) * np.sinh(np.linspace(-1.4, 3, 20))
    # The chance of exceeding each amount, were the total a gamma variable.
    scaled = np.maximum(losses, 0)[:, None] * mean / variance
    chances = np.array([*few, *special.gammaincc(mean**2 / variance, scaled)])
    # The moments are magnified so that they are always matched.
    magnified = 1e3 * moments / (moments @ mass)[:, None]
    return np.concatenate([magnified, chances / np.sqrt(chances @ mass + 1e-6)[:, None]])
