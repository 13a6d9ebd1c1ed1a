"""Fitting a portfolio without a sampler: quadrature, importance, likelihood and moments."""

from dataclasses import replace

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.importance.sampling import importance_sample
from bayesrate.exact.population.hyper_draws import (
    HyperDraws,
    from_blocks,
    from_draws,
    with_heaviest_tail,
)
from bayesrate.exact.population.hyperposterior import POWER, hyperposterior
from bayesrate.exact.population.likelihood import log_likelihood_parts
from bayesrate.exact.population.maximum_likelihood import Estimates, maximum_likelihood
from bayesrate.exact.population.moment_estimates import beta_by_moments, gamma_by_moments
from bayesrate.exact.population.point_masses import nonparametric_maximum
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.experience.formulas.timing import TimedDesign
from bayesrate.experience.patterns import collapse
from bayesrate.fitting.methods.own_families import with_numpy_hyperpriors
from bayesrate.fitting.methods.problem import TAILS, Problem, parameter_draws
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.fitting.verdict import importance_failures
from bayesrate.priors.components import SUPPORTS
from bayesrate.priors.law import Support
from bayesrate.priors.population import Population
from bayesrate.priors.rated import effect_name, reported_draws

_NUDGE = 1e-5
_NOT_REACHED = (
    "The likelihood's maximum was not reached: it still rises at these estimates, so do not rely "
    "on them. Use mcmc, or a simpler model."
)


def by_quadrature(problem: Problem) -> PortfolioFit:
    blocks = hyperposterior(problem.population, problem.patterns)
    rows = {
        name: [margin.mean(), margin.std(), *margin.quantile(TAILS)]
        for block in blocks
        for name, margin in block.margins.items()
    }
    rng = np.random.default_rng(0)
    draws = {name: column for block in blocks for name, column in block.sample(4000, rng).items()}
    points = from_blocks(problem.population, blocks, problem.patterns)
    points = with_heaviest_tail(problem.population, points, draws)
    if POWER in rows:
        rows["exposure_power"] = list(np.add(rows.pop(POWER), [1, 0, 1, 1]))
        draws[POWER] = draws[POWER][:, None]
        points = HyperDraws({**points.values, POWER: points.values[POWER][:, None]}, points.mass)
    notes: tuple[str, ...] = ()
    if (error := max(block.error for block in blocks)) > 0.01:
        notes = (f"The quadrature is good to about {error:.1g} posterior deviations only.",)
    return problem.result("exact", rows, draws, points, warnings=notes)


def by_importance(problem: Problem, wanted: int, seed: int, progress: bool = False) -> PortfolioFit:
    """`wanted` is the number of effective draws to aim for."""
    population, tariff, patterns = problem.population, problem.tariff, problem.patterns
    found = importance_sample(
        with_numpy_hyperpriors(population), tariff, problem.parts, wanted, seed, progress
    )
    rows = {}
    for name, values in reported_draws(population, tariff, found.values).items():
        if not np.ptp(values):  # The last period's level is 1 by definition.
            rows[name] = [values[0], 0.0, values[0], values[0]]
            continue
        law = Margin.from_points(Support.REAL, values, found.mass)
        rows[name] = [law.mean(), law.std(), *law.quantile(TAILS)]
    draws = parameter_draws(problem, found.resampled(4000))
    more = {"importance": found.importance, "failures": importance_failures(found.importance)}
    return problem.result(
        "importance", rows, draws, from_draws(population, draws, patterns), **more
    )


def _wald(support: Support, position: float, variance: float) -> list[float]:
    """Estimate, standard error and interval, taking the unconstrained parameters as normal."""
    error = np.sqrt(variance)
    slope = np.diff(support.constrain(position + np.array([-1e-5, 1e-5])))[0] / 2e-5
    slope = 1.0 if support is Support.REAL else slope
    interval = support.constrain(position + error * special.ndtri(TAILS))
    return [support.constrain(position), slope * error, *interval]


@np.errstate(invalid="ignore")  # An infinite mean has no standard error.
def _wald_rows(
    population: Population, position: Floats, covariance: Floats
) -> tuple[dict[str, list[float]], dict[str, Floats]]:
    """A row for each reported parameter, by the delta method; and the parameters' values."""

    def values(positions: Floats) -> dict[str, Floats]:
        pairs = zip(population.parameters(), positions.T, strict=True)
        return {p.name: p.support.constrain(column) for p, column in pairs}

    own = {p.name: k for k, p in enumerate(population.parameters())}
    steps, rows = _NUDGE * np.vstack([0 * position, np.eye(len(position))]), {}
    for name, (support, moved) in population.reported(values(position + steps)).items():
        if name in own:
            rows[name] = _wald(support, position[own[name]], covariance[own[name], own[name]])
        else:
            centre, *near = support.unconstrain(moved)
            slopes = (np.array(near) - (centre if np.isfinite(centre) else np.nan)) / _NUDGE
            variance = slopes @ np.nan_to_num(covariance) @ slopes
            is_known = variance > 0 or not slopes.any()  # A family may fix its level.
            rows[name] = _wald(support, centre, variance if is_known else np.nan)
    return rows, values(position[None])


def by_likelihood(problem: Problem) -> PortfolioFit:
    if not (population := problem.population).is_nonparametric:
        found = maximum_likelihood(population, problem.tariff, problem.parts)
    elif population.correlated:
        raise InputError(
            "By maximum likelihood a nonparametric law is point masses, which cannot have a "
            "correlation. Leave that out, or use the method mcmc."
        )
    else:
        population, found = nonparametric_maximum(population, problem.tariff, problem.parts)
    problem = replace(problem.recentred(found.shifts), population=population)
    tariff = problem.tariff
    at = dict(zip(found.names, np.c_[found.point, np.diag(found.covariance)], strict=True))
    chosen = [found.names.index(p.name) for p in population.parameters()]
    rows, values = _wald_rows(
        population, found.point[chosen], found.covariance[np.ix_(chosen, chosen)]
    )
    for side, design in tariff.designs.items():
        effects = {name: at[f"{side}:{name}"] for name in design.columns}
        estimates = [estimate for estimate, _ in effects.values()]
        values[f"{side}_effects"] = np.array([[*estimates, *[1.0] * len(design.offsets)]])
        if formula := tariff.formulas.get(side):
            rows[effect_name(side, "Intercept")] = _wald(
                Support.REAL, *_intercept(population, side, found)
            )
            for name in formula.columns:
                rows[effect_name(side, name)] = _wald(Support.REAL, *effects[name])
    if tariff.timed:
        rows |= _time_rows(tariff.timed, values["frequency_effects"][0], found)
    parts = log_likelihood_parts(population, values, problem.parts)
    notes = () if found.converged else (_NOT_REACHED,)
    points = HyperDraws.equally_likely(values)
    return problem.result("ml", rows, values, points, log_likelihood=parts, warnings=notes)


def _time_rows(design: TimedDesign, effects: Floats, found: Estimates) -> dict[str, list[float]]:
    own = [found.names.index(f"frequency:{name}") for name in design.columns]
    covariance, rows = found.covariance[np.ix_(own, own)], {}
    if design.has_power:
        k = design.power_column
        rows["exposure_power"] = _wald(Support.REAL, 1 + effects[k], covariance[k, k])
    for name, row in design.levels_of_time().items():
        used = np.flatnonzero(row[: len(own)])
        variance = float(row[used] @ covariance[np.ix_(used, used)] @ row[used])
        # Free levels say nothing of how far the next one may move.
        variance = np.nan if name == "calendar[next]" else variance
        rows[name] = _wald(Support.POSITIVE, float(row @ effects), variance)
    return rows


def _intercept(population: Population, side: str, found: Estimates) -> tuple[float, float]:
    """Its estimate and variance. A level that is no parameter has yet to be added to it."""
    own = found.names.index(f"{side} intercept")
    if population.has_level(side):
        return found.point[own], found.covariance[own, own]
    parameters = population.parameters_of(side)
    chosen = [found.names.index(p.name) for p in parameters]
    moved = found.point[chosen] + _NUDGE * np.vstack([np.zeros(len(chosen)), np.eye(len(chosen))])
    values = {p.name: p.support.constrain(at) for p, at in zip(parameters, moved.T, strict=True)}
    level, *near = SUPPORTS[side].unconstrain(population.level_value(side, values))
    slopes, chosen = np.append((np.array(near) - level) / _NUDGE, 1), [*chosen, own]
    covariance = np.nan_to_num(found.covariance[np.ix_(chosen, chosen)])
    return found.point[own] + level, slopes @ covariance @ slopes + 0 * found.covariance[own, own]


def by_moments(problem: Problem) -> PortfolioFit:
    population, patterns = problem.population, problem.patterns
    if not population.is_conjugate or population.has_factors:
        raise InputError(
            "The moment estimators are for gamma and beta priors without rating factors, an "
            "exposure power or a calendar. Use --method ml or --method mcmc."
        )
    cells = collapse(replace(patterns, exposure=np.ones(len(patterns))))[0]

    def unconstrained(weight: Floats) -> Floats:
        gamma = gamma_by_moments(weighted := replace(cells, weight=weight))
        shares = []
        if population.share:  # The top class gives the concentration, as it does for two.
            beta, totals = beta_by_moments(weighted), weight @ cells.by_class
            shares = [*totals[1:] / totals[0], beta.a + beta.b]
        return np.log([gamma.mean(), gamma.shape, *shares])

    # The delta method, through each cell's influence on the estimates.
    position, steps = unconstrained(cells.weight), 1e-6 * cells.weight
    try:
        moved = [
            unconstrained(cells.weight + steps * (np.arange(len(cells)) == k))
            for k in range(len(cells))
        ]
        influence = (moved - position) / steps[:, None]
        covariance = influence.T * cells.weight @ influence
    except InputError:  # The estimates are on the very edge of having a solution.
        covariance = np.full((len(position), len(position)), np.nan)
    rows, values = _wald_rows(population, position, covariance)
    notes: tuple[str, ...] = ()
    if (patterns.exposure != 1).any():
        low, high = patterns.exposure.min(), patterns.exposure.max()
        notes = (
            f"The moment estimates count every policy as one period, but the exposures differ "
            f"from that: they run from {low:g} to {high:g}. The frequency is per policy, not per "
            "unit of exposure, so prices from it are biased. Use --method ml or --method mcmc.",
        )
    return problem.result(
        "moments", rows, values, HyperDraws.equally_likely(values), warnings=notes
    )
