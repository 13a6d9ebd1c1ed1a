"""A book's mean and variance under each value of the hyperparameters, or scenario."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.exact.population.hyper_draws import HyperDraws, unconstrained_values
from bayesrate.exact.population.hyperposterior import obstacle
from bayesrate.exact.predictive.total_rates import Rates, policy_rates
from bayesrate.experience.patterns import Patterns
from bayesrate.fitting.pricing_priors.families import FamilyPosteriors, LearnedPrior
from bayesrate.priors.policies import Values, count_draws, upcoming
from bayesrate.priors.prior import Prior
from bayesrate.priors.splits import split_counts

# Below this part of the variance, what the policies share is too little to shape the law.
NEGLIGIBLE = 1e-4
# The most (pattern, draw) pairs to evaluate, counted in closed forms.
_AFFORDABLE = 5e6
# The most patterns in the rough copy of a book that is evaluated at every draw instead.
_ROUGH_PATTERNS = 200


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The book under each of `prior.hyper_draws`.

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

    prior: LearnedPrior
    patterns: Patterns
    amounts: Floats
    rates: Rates
    net: Floats
    own_variance: Floats
    horizons: Floats
    stretch: Floats
    carried: Floats | None = None

    @property
    def mass(self) -> Floats:
        return self.prior.hyper_draws.mass

    @cached_property
    def gaps(self) -> Floats:
        """By scenario: how far the book's mean lies from its overall mean."""
        means = self.rates.mean(self.amounts)
        return means - self.mass @ means

    @cached_property
    def variances(self) -> tuple[float, float, float]:
        """The parts from chance, from each policy's θ, and from the hyperparameters."""
        rates, amounts, mass = self.rates, self.amounts, self.mass
        process, own = rates.process_variance(amounts), rates.parameter_variance(amounts)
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
            rates.mean(self.amounts) @ (self.mass * self.stretch * self.gaps)
            for _, _, rates in _parts(self.prior, self.patterns, self.amounts)
        ]
        return self.own_variance + self.horizons * np.concatenate(shared)

    def posteriors(self) -> Iterator[FamilyPosteriors]:
        return self.prior.condition(self.patterns)


def _parts(
    prior: LearnedPrior, patterns: Patterns, amounts: Floats
) -> Iterator[tuple[slice, FamilyPosteriors, Rates]]:
    stop = 0
    for batch in prior.condition(patterns):
        rows = slice(stop, stop := stop + len(batch.record.claims))
        yield rows, batch, policy_rates(batch.prior, batch.record, amounts)


def _evaluate(
    prior: LearnedPrior,
    patterns: Patterns,
    amounts: Floats,
    horizon: float,
    net: Any = None,
) -> Scenarios:
    mass, sums, columns = prior.hyper_draws.mass, [], []
    for rows, batch, rates in _parts(prior, patterns, amounts):
        means, copies = rates.mean(amounts), patterns.weight[rows]
        # At a new pooled level a policy weighs the draws by its own record, as its price does.
        priced = horizon * np.einsum("ph,ph->p", batch.mass, means) if net is None else net[rows]
        length = priced / np.maximum(means @ mass, 1e-300)
        sums.append(rates.scaled(length, lambda factor, part, n=copies: (n * factor) @ part))
        own = length * (rates.process_variance(amounts) @ mass)
        own += length**2 * (rates.parameter_variance(amounts) @ mass)
        columns.append([priced, own, length])
    net, own, horizons = np.concatenate(columns, axis=1)
    total = Rates(*(np.sum(parts, axis=0) for parts in zip(*sums, strict=True)))
    return Scenarios(prior, patterns, amounts, total, net, own, horizons, np.ones(len(mass)))


def is_one_policy(patterns: Patterns) -> bool:
    return len(patterns) == 1 and patterns.weight[0] == 1


def scenarios_of(
    prior: LearnedPrior, patterns: Patterns, amounts: Floats, horizon: float
) -> Scenarios:
    """Every posterior draw, where that matters and is affordable. Otherwise the retained ones."""
    on_retained = _evaluate(prior, patterns, amounts, horizon)
    if is_one_policy(patterns):  # Its total is its price's law, so it keeps its price's masses.
        own = HyperDraws(prior.hyper_draws.values, next(prior.condition(patterns)).mass[0])
        return _evaluate(
            replace(prior, hyper_draws=own), patterns, amounts, horizon, on_retained.net
        )
    population, draws = prior.population, count_draws(prior.draws)
    cost = 1 if population.is_conjugate else 100 if population.has_factors else 2
    work = len(patterns) * draws * (2000 if population.correlated else cost)
    if on_retained.shared_part < NEGLIGIBLE or len(prior.hyper_draws.mass) >= draws:
        return on_retained
    if work > _AFFORDABLE:
        return _carried_to_draws(on_retained)
    every = replace(prior, hyper_draws=HyperDraws.equally_likely(prior.draws))
    return _evaluate(every, patterns, amounts, horizon, on_retained.net)


def _carried_to_draws(scenarios: Scenarios) -> Scenarios:
    """Carry the book's rates from the retained draws to every draw, by regression.

    The retained draws have the right variance for what is linear in the hyperparameters, and a
    book's mean is not. So the regression uses a rough copy of the book too, and the retained draws
    are spread out by as much as its prediction varies more on all draws than on them.
    """
    prior, rates, mass = scenarios.prior, scenarios.rates, scenarios.mass
    values = {k: np.concatenate([v, prior.draws[k]]) for k, v in prior.hyper_draws.values.items()}
    features = unconstrained_values(prior.population, values)
    first, second = np.triu_indices(features.shape[1])
    if 3 * len(first) <= len(mass):  # There are draws enough to learn the curvature too.
        features = features - features.mean(axis=0)
        features = np.column_stack([features, features[:, first] * features[:, second]])
    features = np.column_stack([features, *_rough_log_rates(scenarios, values)])
    known, wanted = np.split(features - mass @ features[: len(mass)], [len(mass)])
    spread, root = wanted.std(axis=0) + 1e-9, np.sqrt(mass)[:, None]
    logs = np.log(np.maximum(rates.means, 1e-290)).T
    slopes = np.linalg.lstsq(root * known / spread, root * (logs - mass @ logs), rcond=1e-6)[0]
    on_retained, on_draws = ((part / spread @ slopes).T for part in (known, wanted))
    scenarios = replace(scenarios, carried=on_draws)
    if not obstacle(prior.population):
        return scenarios  # These draws were matched to prices, and may be better than the draws.
    amounts = scenarios.amounts
    sizes = amounts * np.exp(mass @ logs)
    gain = _variance(sizes @ np.exp(on_draws)) / _variance(sizes @ np.exp(on_retained), mass)
    means = np.maximum(rates.mean(amounts), 1e-290)

    def spread_out(power: float) -> Floats:
        return (mass @ means) * _relative(power * np.log(means), mass)

    stretch = spread_out(_power_for(gain * scenarios.variances[2], spread_out, mass)) / means
    return replace(scenarios, rates=rates.scaled(stretch), stretch=stretch)


def _rough_log_rates(scenarios: Scenarios, values: Values) -> Floats:
    """By (class, value), from patterns picked in proportion to their premiums."""
    patterns, total = scenarios.patterns, np.zeros((len(scenarios.amounts), count_draws(values)))
    premiums = np.cumsum(patterns.weight * scenarios.net)
    marks = (np.arange(_ROUGH_PATTERNS) + 0.5) / _ROUGH_PATTERNS * premiums[-1]
    for k, times in zip(*np.unique(premiums.searchsorted(marks), return_counts=True), strict=True):
        one = patterns.rows(k, k + 1)
        prior, exposure = upcoming(scenarios.prior.population, values, one)
        total += times / scenarios.net[k] * _linear_credibility(prior, exposure, one)
    # A variance beyond floating point leaves the regression to the hyperparameters alone.
    return np.log(np.maximum(total, 1e-290)) if np.isfinite(total).all() else np.zeros_like(total)


def _linear_credibility(prior: Prior, exposure: Floats, one: Patterns) -> Floats:
    """By (class, value): a policy's rates under the gamma and beta laws with the same moments."""
    mean = prior.frequency.mean()
    spread = prior.frequency.variance() / mean**2
    relativity = (1 + one.claims * spread) / (1 + exposure * mean * spread)
    rates = [mean * relativity]
    for law, (own, below) in zip(prior.splits, split_counts(one.by_class), strict=False):
        share, variance = law.mean(), law.variance()
        pull = variance / np.maximum(share * (1 - share) - variance, 1e-12)
        if np.any(prior.correlation):
            # Claims come from high frequencies, whose normal score a copula passes to the share.
            sigma = np.sqrt(np.log1p(spread))
            score = prior.correlation * (sigma + np.log(relativity) / sigma)
            offsets, mass = special.roots_hermitenorm(7)
            shares = [law.quantile(special.ndtr(score + each)) for each in offsets]
            share = np.average(shares, axis=0, weights=mass)
        share = (share + own * pull) / (1 + (own + below) * pull)
        rates = [*(rate * (1 - share) for rate in rates), mean * relativity * share]
    return np.vstack(rates)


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
    carried, amounts = scenarios.carried, scenarios.amounts
    if carried is None:
        return scenarios.rates, scenarios.mass
    average = Rates(*((part @ scenarios.mass)[..., None] for part in scenarios.rates))

    def stretched(power: float) -> Rates:
        means = average.means * _relative(power * carried)
        growth = amounts @ means / average.mean(amounts)
        # The higher cumulants grow with the mean, and keep their own averages.
        second, third = (growth**order / np.mean(growth**order) for order in (2, 3))
        return Rates(means, average.covariances * second, average.third * third)

    power = _power_for(scenarios.variances[2], lambda power: stretched(power).mean(amounts))
    return stretched(power), np.full(carried.shape[1], 1 / carried.shape[1])
