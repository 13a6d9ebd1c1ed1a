"""A book's mean and variance under each value of the hyperparameters, or scenario."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.exact.points import Points
from bayesrate.exact.total_rates import Rates, policy_rates
from bayesrate.experience.patterns import Patterns
from bayesrate.fitting.basis import FamilyCohort, LearnedBasis
from bayesrate.premiums.weights import Weights
from bayesrate.priors.policies import Values, count_draws

# Below this part of the variance, what the policies share is too little to shape the law.
NEGLIGIBLE = 1e-4
# The most (pattern, draw) pairs to evaluate, counted in closed forms.
_AFFORDABLE = 5e6


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The book under each of `basis.points`.

    Attributes
    ----------
    rates
        By scenario, for the whole book.
    net, own_variance
        By pattern, for one policy: its net premium, and its variance given the scenario.
    horizons
        By pattern: the horizon, times the factor that makes its mean over these scenarios `net`.
    """

    basis: LearnedBasis
    patterns: Patterns
    weights: Weights
    rates: Rates
    net: Floats
    own_variance: Floats
    horizons: Floats

    @property
    def mass(self) -> Floats:
        return self.basis.points.mass

    @cached_property
    def gaps(self) -> Floats:
        """By scenario: how far the book's mean lies from its overall mean."""
        means = self.rates.mean(self.weights)
        return means - self.mass @ means

    @cached_property
    def variances(self) -> tuple[float, float, float]:
        """The parts from chance, from each policy's θ, and from the hyperparameters."""
        rates, weights, mass = self.rates, self.weights, self.mass
        process, own = rates.process_variance(weights), rates.parameter_variance(weights)
        return float(mass @ process), float(mass @ own), float(mass @ self.gaps**2)

    @property
    def shared_part(self) -> float:
        return self.variances[2] / sum(self.variances)

    @cached_property
    def covariances(self) -> Floats:
        """By pattern: the covariance of one policy's loss with the total."""
        if self.variances[2] == 0:
            return self.own_variance
        shared = [
            rates.mean(self.weights) @ (self.mass * self.gaps)
            for _, _, rates in _parts(self.basis, self.patterns, self.weights)
        ]
        return self.own_variance + self.horizons * np.concatenate(shared)

    def cohorts(self) -> Iterator[FamilyCohort]:
        return _cohorts(self.basis, self.patterns)


def _cohorts(basis: LearnedBasis, patterns: Patterns) -> Iterator[FamilyCohort]:
    return cast("Iterator[FamilyCohort]", basis.cohorts(patterns))


def _parts(
    basis: LearnedBasis, patterns: Patterns, weights: Weights
) -> Iterator[tuple[slice, FamilyCohort, Rates]]:
    stop = 0
    for cohort in _cohorts(basis, patterns):
        rows = slice(stop, stop := stop + len(cohort.record.claims))
        yield rows, cohort, policy_rates(cohort.prior, cohort.record, weights)


def _evaluate(
    basis: LearnedBasis, patterns: Patterns, weights: Weights, horizon: float, net: Any = None
) -> Scenarios:
    mass, total = basis.points.mass, np.zeros((len(Rates._fields), len(basis.points.mass)))
    columns = []
    for rows, cohort, rates in _parts(basis, patterns, weights):
        means, copies = rates.mean(weights), patterns.weight[rows]
        # A policy at a new pooled level weighs the points by its own record, as its price does.
        priced = horizon * np.einsum("ph,ph->p", cohort.mass, means) if net is None else net[rows]
        length = priced / np.maximum(means @ mass, 1e-300)
        total += rates.scaled(length, lambda factor, part, n=copies: (n * factor) @ part)
        own = length * (rates.process_variance(weights) @ mass)
        own += length**2 * (rates.parameter_variance(weights) @ mass)
        columns.append([priced, own, length])
    return Scenarios(basis, patterns, weights, Rates(*total), *np.concatenate(columns, axis=1))


def is_one_policy(patterns: Patterns) -> bool:
    return len(patterns) == 1 and patterns.weight[0] == 1


def scenarios_of(
    basis: LearnedBasis, patterns: Patterns, weights: Weights, horizon: float
) -> Scenarios:
    """Every posterior draw, where that matters and is affordable. Otherwise the fit's points."""
    on_points = _evaluate(basis, patterns, weights, horizon)
    if is_one_policy(patterns):  # Its total is its price's law, so it keeps its price's masses.
        own = Points(basis.points.values, next(_cohorts(basis, patterns)).mass[0])
        return _evaluate(replace(basis, points=own), patterns, weights, horizon, on_points.net)
    population, draws = basis.population, count_draws(basis.draws)
    cost = 1 if population.is_conjugate else 100 if population.has_factors else 2
    work = len(patterns) * draws * (2000 if population.correlated else cost)
    if on_points.shared_part < NEGLIGIBLE or work > _AFFORDABLE:
        return on_points
    every = replace(basis, points=Points.equally_likely(basis.draws))
    return _evaluate(every, patterns, weights, horizon, on_points.net)


def on_every_draw(scenarios: Scenarios) -> tuple[Rates, Floats]:
    """The rates and masses of scenarios that are many enough to give a smooth law.

    Where only the points were evaluated, the log of the book's mean is carried to every draw by
    regression on the hyperparameters, and given the mean and variance that it has on the points.
    """
    basis, rates, mass = scenarios.basis, scenarios.rates, scenarios.mass
    if scenarios.shared_part < NEGLIGIBLE or len(mass) >= count_draws(basis.draws):
        return rates, mass
    known, wanted = (_coordinates(basis, v) for v in (basis.points.values, basis.draws))
    centre, spread = wanted.mean(axis=0), wanted.std(axis=0) + 1e-300
    known, wanted = ((line - centre) / spread for line in (known, wanted))
    logs = np.log(np.maximum([rates.large, rates.small], 1e-290)).T
    root = np.sqrt(mass)[:, None]
    slopes = np.linalg.lstsq(root * (known - mass @ known), root * (logs - mass @ logs))[0]
    average = Rates(*(np.array(rates) @ mass))

    def stretched(power: float) -> Rates:
        large, small = (part / part.mean() for part in np.exp(power * wanted @ slopes).T)
        moved = average._replace(large=average.large * large, small=average.small * small)
        growth = moved.mean(scenarios.weights) / average.mean(scenarios.weights)
        # The higher cumulants grow with the mean, and keep their own averages.
        higher = Rates(*np.ones((5, 1))).scaled(growth)[2:]
        rest = (level * part / part.mean() for level, part in zip(average[2:], higher, strict=True))
        return Rates(moved.large, moved.small, *rest)

    power = 1.0
    for _ in range(8):
        power *= np.sqrt(scenarios.variances[2] / stretched(power).mean(scenarios.weights).var())
    return stretched(power), np.full(len(wanted), 1 / len(wanted))


def _coordinates(basis: LearnedBasis, values: Values) -> Floats:
    scalars = [p.support.to_line(values[p.name]) for p in basis.population.parameters()]
    return np.column_stack([*scalars, *(values[f"{s}_effects"] for s in basis.tariff.designs)])
