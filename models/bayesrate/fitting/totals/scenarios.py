"""A book's mean and variance under each value of the hyperparameters, or scenario."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.exact.population.hyper_draws import HyperDraws
from bayesrate.exact.population.hyperposterior import obstacle
from bayesrate.exact.predictive.total_rates import Rates, policy_rates
from bayesrate.experience.patterns import Patterns
from bayesrate.fitting.pricing_prior import FamilyPosteriors, LearnedPrior
from bayesrate.premiums.weights import Weights
from bayesrate.priors.policies import Values, count_draws, upcoming
from bayesrate.priors.prior import Prior

# Below this part of the variance, what the policies share is too little to shape the law.
NEGLIGIBLE = 1e-4
# The most (pattern, draw) pairs to evaluate, counted in closed forms.
_AFFORDABLE = 5e6
# The most patterns in the rough copy of a book that is evaluated at every draw instead.
_ROUGH_PATTERNS = 200


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The book under each of `pricing_prior.points`.

    Attributes
    ----------
    rates
        By scenario, for the whole book.
    net, own_variance
        By pattern, for one policy: its net premium, and its variance given the scenario.
    horizons
        By pattern: the horizon, times the factor that makes its mean over these scenarios `net`.
    stretch
        By scenario: a factor near 1 on every policy's horizon, which `rates` include.
    carried
        By (class, draw), if the scenarios are not the draws: the log of the book's rates.
    """

    pricing_prior: LearnedPrior
    patterns: Patterns
    weights: Weights
    rates: Rates
    net: Floats
    own_variance: Floats
    horizons: Floats
    stretch: Floats
    carried: Floats | None = None

    @property
    def mass(self) -> Floats:
        return self.pricing_prior.points.mass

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
            rates.mean(self.weights) @ (self.mass * self.stretch * self.gaps)
            for _, _, rates in _parts(self.pricing_prior, self.patterns, self.weights)
        ]
        return self.own_variance + self.horizons * np.concatenate(shared)

    def cohorts(self) -> Iterator[FamilyPosteriors]:
        return _cohorts(self.pricing_prior, self.patterns)


def _cohorts(pricing_prior: LearnedPrior, patterns: Patterns) -> Iterator[FamilyPosteriors]:
    return cast("Iterator[FamilyPosteriors]", pricing_prior.cohorts(patterns))


def _parts(
    pricing_prior: LearnedPrior, patterns: Patterns, weights: Weights
) -> Iterator[tuple[slice, FamilyPosteriors, Rates]]:
    stop = 0
    for cohort in _cohorts(pricing_prior, patterns):
        rows = slice(stop, stop := stop + len(cohort.record.claims))
        yield rows, cohort, policy_rates(cohort.prior, cohort.record, weights)


def _evaluate(
    pricing_prior: LearnedPrior,
    patterns: Patterns,
    weights: Weights,
    horizon: float,
    net: Any = None,
) -> Scenarios:
    mass, total = (
        pricing_prior.points.mass,
        np.zeros((len(Rates._fields), len(pricing_prior.points.mass))),
    )
    columns = []
    for rows, cohort, rates in _parts(pricing_prior, patterns, weights):
        means, copies = rates.mean(weights), patterns.weight[rows]
        # A policy at a new pooled level weighs the points by its own record, as its price does.
        priced = horizon * np.einsum("ph,ph->p", cohort.mass, means) if net is None else net[rows]
        length = priced / np.maximum(means @ mass, 1e-300)
        total += rates.scaled(length, lambda factor, part, n=copies: (n * factor) @ part)
        own = length * (rates.process_variance(weights) @ mass)
        own += length**2 * (rates.parameter_variance(weights) @ mass)
        columns.append([priced, own, length])
    net, own, horizons = np.concatenate(columns, axis=1)
    return Scenarios(
        pricing_prior, patterns, weights, Rates(*total), net, own, horizons, np.ones(len(mass))
    )


def is_one_policy(patterns: Patterns) -> bool:
    return len(patterns) == 1 and patterns.weight[0] == 1


def scenarios_of(
    pricing_prior: LearnedPrior, patterns: Patterns, weights: Weights, horizon: float
) -> Scenarios:
    """Every posterior draw, where that matters and is affordable. Otherwise the fit's points."""
    on_points = _evaluate(pricing_prior, patterns, weights, horizon)
    if is_one_policy(patterns):  # Its total is its price's law, so it keeps its price's masses.
        own = HyperDraws(
            pricing_prior.points.values, next(_cohorts(pricing_prior, patterns)).mass[0]
        )
        return _evaluate(
            replace(pricing_prior, points=own), patterns, weights, horizon, on_points.net
        )
    population, draws = pricing_prior.population, count_draws(pricing_prior.draws)
    cost = 1 if population.is_conjugate else 100 if population.has_factors else 2
    work = len(patterns) * draws * (2000 if population.correlated else cost)
    if on_points.shared_part < NEGLIGIBLE or len(pricing_prior.points.mass) >= draws:
        return on_points
    if work > _AFFORDABLE:
        return _carried_to_draws(on_points)
    every = replace(pricing_prior, points=HyperDraws.equally_likely(pricing_prior.draws))
    return _evaluate(every, patterns, weights, horizon, on_points.net)


def _carried_to_draws(scenarios: Scenarios) -> Scenarios:
    """Carry the book's rates from the points to every draw, by regression.

    The points have the right variance for what is linear in the hyperparameters, and a book's
    mean is not. So the regression uses a rough copy of the book too, and the points are spread
    out by as much as its prediction varies more on all draws than on them.
    """
    pricing_prior, rates, mass = scenarios.pricing_prior, scenarios.rates, scenarios.mass
    values = {
        k: np.concatenate([v, pricing_prior.draws[k]])
        for k, v in pricing_prior.points.values.items()
    }
    line = _coordinates(pricing_prior, values)
    first, second = np.triu_indices(line.shape[1])
    if 3 * len(first) <= len(mass):  # There are points enough to learn the curvature too.
        line = line - line.mean(axis=0)
        line = np.column_stack([line, line[:, first] * line[:, second]])
    line = np.column_stack([line, *_rough_log_rates(scenarios, values)])
    known, wanted = np.split(line - mass @ line[: len(mass)], [len(mass)])
    spread, root = wanted.std(axis=0) + 1e-9, np.sqrt(mass)[:, None]
    logs = np.log(np.maximum([rates.large, rates.small], 1e-290)).T
    slopes = np.linalg.lstsq(root * known / spread, root * (logs - mass @ logs), rcond=1e-6)[0]
    on_points, on_draws = ((part / spread @ slopes).T for part in (known, wanted))
    scenarios = replace(scenarios, carried=on_draws)
    if not obstacle(pricing_prior.population):
        return scenarios  # These points were matched to prices, and may be better than the draws.
    weights = scenarios.weights
    sizes = np.array([weights.large, weights.small]) * np.exp(mass @ logs)
    gain = _variance(sizes @ np.exp(on_draws)) / _variance(sizes @ np.exp(on_points), mass)
    means = np.maximum(rates.mean(weights), 1e-290)

    def spread_out(power: float) -> Floats:
        return (mass @ means) * _relative(power * np.log(means), mass)

    stretch = spread_out(_power_for(gain * scenarios.variances[2], spread_out, mass)) / means
    return replace(scenarios, rates=rates.scaled(stretch), stretch=stretch)


def _rough_log_rates(scenarios: Scenarios, values: Values) -> Floats:
    """By (class, value), from patterns picked in proportion to their premiums."""
    patterns, total = scenarios.patterns, np.zeros((2, count_draws(values)))
    premiums = np.cumsum(patterns.weight * scenarios.net)
    marks = (np.arange(_ROUGH_PATTERNS) + 0.5) / _ROUGH_PATTERNS * premiums[-1]
    for k, times in zip(*np.unique(premiums.searchsorted(marks), return_counts=True), strict=True):
        one = patterns.rows(k, k + 1)
        prior, exposure = upcoming(scenarios.pricing_prior.population, values, one)
        total += times / scenarios.net[k] * _linear_credibility(prior, exposure, one)
    # A variance beyond floating point leaves the regression to the hyperparameters alone.
    return np.log(np.maximum(total, 1e-290)) if np.isfinite(total).all() else np.zeros_like(total)


def _linear_credibility(prior: Prior, exposure: Floats, one: Patterns) -> Floats:
    """By (class, value): a policy's rates under the gamma and beta laws with the same moments."""
    mean, share = prior.frequency.mean(), prior.large_share.mean()
    spread, variance = prior.frequency.variance() / mean**2, prior.large_share.variance()
    relativity = (1 + one.claims * spread) / (1 + exposure * mean * spread)
    pull = variance / np.maximum(share * (1 - share) - variance, 1e-12)
    if np.any(prior.correlation):
        # Claims come from the high frequencies, whose normal score a copula passes to the share.
        sigma = np.sqrt(np.log1p(spread))
        score = prior.correlation * (sigma + np.log(relativity) / sigma)
        offsets, mass = special.roots_hermitenorm(7)
        shares = [prior.large_share.quantile(special.ndtr(score + each)) for each in offsets]
        share = np.average(shares, axis=0, weights=mass)
    share = (share + one.large * pull) / (1 + (one.large + one.small) * pull)
    return np.vstack([mean * relativity * share, mean * relativity * (1 - share)])


def _relative(logs: Floats, mass: Floats | None = None) -> Floats:
    """The exponentials, divided by their mean along the last axis."""
    values = np.exp(logs - logs.max(axis=-1, keepdims=True))
    return values / np.average(values, axis=-1, weights=mass, keepdims=True)


def _variance(values: Floats, mass: Floats | None = None) -> float:
    return float(np.cov(values, aweights=mass, ddof=0))


def _power_for(
    variance: float, means: Callable[[float], Floats], mass: Floats | None = None
) -> float:
    power = 1.0
    for _ in range(8):
        power *= np.sqrt(variance / _variance(means(power), mass))
    return power


def on_every_draw(scenarios: Scenarios) -> tuple[Rates, Floats]:
    """The rates and masses of scenarios that are many enough to give a smooth law.

    Rates that were carried to every draw are given the mean and variance of the scenarios.
    """
    carried, weights = scenarios.carried, scenarios.weights
    if carried is None:
        return scenarios.rates, scenarios.mass
    average = Rates(*(np.array(scenarios.rates) @ scenarios.mass))

    def stretched(power: float) -> Rates:
        large, small = _relative(power * carried)
        moved = average._replace(large=average.large * large, small=average.small * small)
        growth = moved.mean(weights) / average.mean(weights)
        # The higher cumulants grow with the mean, and keep their own averages.
        higher = Rates(*np.ones((5, 1))).scaled(growth)[2:]
        rest = (level * part / part.mean() for level, part in zip(average[2:], higher, strict=True))
        return Rates(moved.large, moved.small, *rest)

    power = _power_for(scenarios.variances[2], lambda power: stretched(power).mean(weights))
    return stretched(power), np.full(carried.shape[1], 1 / carried.shape[1])


def _coordinates(pricing_prior: LearnedPrior, values: Values) -> Floats:
    scalars = [p.support.unconstrain(values[p.name]) for p in pricing_prior.population.parameters()]
    return np.column_stack(
        [*scalars, *(values[f"{s}_effects"] for s in pricing_prior.tariff.designs)]
    )
