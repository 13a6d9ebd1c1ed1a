"""The four ways to fit a portfolio: MCMC, quadrature, maximum likelihood and moments."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.population.hyper_draws import HyperDraws, from_blocks, from_draws
from bayesrate.exact.population.hyperposterior import hyperposterior
from bayesrate.exact.population.likelihood import log_likelihood, log_likelihood_parts
from bayesrate.exact.population.maximum_likelihood import maximum_likelihood
from bayesrate.exact.population.moment_estimates import beta_by_moments, gamma_by_moments
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns, collapse
from bayesrate.experience.portfolio import Source
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.mcmc.settings import Run, Sampling
from bayesrate.priors.law import Support
from bayesrate.priors.policies import Values, count_draws, in_parts, select
from bayesrate.priors.population import Population
from bayesrate.priors.rated import effect_name, group_variable

# A log-likelihood error with this deviation moves no posterior mean by more than 0.02 deviations.
MAX_LIKELIHOOD_ERROR = 0.02
_COLUMNS = ["estimate", "sd", "lower", "upper"]
_TAILS = np.array([0.025, 0.975])
_NOT_REACHED = (
    "The likelihood's maximum was not reached: it still rises at these estimates, so do not rely "
    "on them. Use mcmc, or a simpler model."
)


@dataclass(frozen=True, eq=False)
class Problem:
    population: Population
    tariff: Tariff
    patterns: Patterns
    source: Source

    def result(
        self, method: str, rows: dict[str, Any], draws: Values, points: HyperDraws, **more: Any
    ) -> PortfolioFit:
        table = pd.DataFrame.from_dict(rows, orient="index", columns=_COLUMNS, dtype=float)
        parts = self.population, self.tariff, self.patterns, self.source
        return PortfolioFit(*parts, method, table.rename_axis("parameter"), draws, points, **more)


def by_mcmc(
    problem: Problem, settings: Sampling, model: Any = None, audit: Any = None
) -> PortfolioFit:
    """Sample `model`, or the integrated model with rules refined until they are good enough."""
    from bayesrate.mcmc.engine import sample
    from bayesrate.mcmc.models.portfolio import portfolio_model

    population, patterns = problem.population, problem.patterns
    given, error, settings = model is not None, None, settings.seeded()
    for fineness in (1.0, 2.0, 4.0):
        if not given:
            model = portfolio_model(patterns, population, problem.tariff, fineness)
        run = sample(model, settings, _monitored(population, model))
        user_model, is_comparable = audit(run) if audit else (None, True)
        names = [parameter.name for parameter in population.parameters()]
        if user_model and not all(k in run.posterior and run.posterior[k].ndim == 2 for k in names):
            draws = {str(k): v.to_numpy().ravel() for k, v in run.posterior.items() if v.ndim == 2}
            rows = {k: [v.mean(), v.std(ddof=1), *np.quantile(v, _TAILS)] for k, v in draws.items()}
            points = HyperDraws(draws, np.ones(settings.chains * settings.draws))
            fit = problem.result("mcmc", rows, draws, points, run=run, user_model=user_model)
            fit.own_model, fit.is_comparable = model, False
            return fit
        draws = _parameter_draws(problem, run)
        error = None if given else _likelihood_error(problem, run, draws)
        if error is None or error <= MAX_LIKELIHOOD_ERROR:
            break
    rows = {
        name: [column.mean(), column.std(ddof=1), *np.quantile(column, _TAILS)]
        for name, column in _reported(problem, run, draws).items()
    }
    points = from_draws(population, draws, patterns)
    fit = problem.result(
        "mcmc", rows, draws, points, run=run, likelihood_error=error, fineness=fineness
    )
    fit.model, fit.own_model = model, model if audit else None
    fit.user_model, fit.is_comparable = user_model, is_comparable
    return fit


def _monitored(population: Population, model: Any) -> list[str]:
    """The parameters under their own names, then whatever else the model samples."""
    from bayesrate.mcmc.models.levels import UNCONSTRAINED

    names = [p.name for p in population.parameters() if p.name in model.named_vars]
    stand_ins = {*UNCONSTRAINED.values(), "correlation_unit"}
    names += [rv.name for rv in model.free_RVs if rv.name not in stand_ins]
    return list(dict.fromkeys(names))


def _parameter_draws(problem: Problem, run: Run) -> dict[str, Floats]:
    names = [parameter.name for parameter in problem.population.parameters()]
    names += [f"{side}_effects" for side in problem.tariff.designs]
    if missing := [name for name in names if name not in run.posterior]:
        raise InputError(
            f"The model has no variable '{missing[0]}', which the population "
            f"'{problem.population}' needs. Give fit the same options as build_model."
        )
    arrays = {name: run.posterior[name].to_numpy() for name in names}
    return {name: array.reshape(-1, *array.shape[2:]) for name, array in arrays.items()}


def _reported(problem: Problem, run: Run, draws: Values) -> dict[str, Floats]:
    parameters = {p.name: p for p in problem.population.parameters()}
    columns = {name: draws[name] for name in parameters}
    for side, design in problem.tariff.designs.items():
        level, effects = parameters[problem.population.level(side)], draws[f"{side}_effects"]
        intercept = level.support.unconstrain(draws[level.name]) - effects @ design.centre
        named = zip(["Intercept", *design.columns], [intercept, *effects.T], strict=False)
        columns |= {effect_name(side, column): values for column, values in named}
        for group in design.groups:
            deviation = run.posterior[f"{group_variable(side, group)}_sd"]
            columns[effect_name(side, f"sd(1|{group})")] = deviation.to_numpy().ravel()
    return columns


def _likelihood_error(problem: Problem, run: Run, draws: Values) -> float | None:
    if (sampled := run.groups["sample_stats"].get("data_log_likelihood")) is None:
        return None
    population, patterns = problem.population, problem.patterns
    count = 16 if population.is_conjugate or len(patterns) < 3000 else 5
    chosen = np.linspace(0, count_draws(draws) - 1, count).astype(int)
    values = select(draws, chosen)
    exact = sum(
        part.weight @ log_likelihood(population, values, part) for part in in_parts(patterns, count)
    )
    return float(np.std(sampled.to_numpy().ravel()[chosen] - exact, ddof=1))


def by_quadrature(problem: Problem) -> PortfolioFit:
    blocks = hyperposterior(problem.population, problem.patterns)
    rows = {
        name: [margin.mean(), margin.std(), *margin.quantile(_TAILS)]
        for block in blocks
        for name, margin in block.margins.items()
    }
    rng = np.random.default_rng(0)
    draws = {name: column for block in blocks for name, column in block.sample(4000, rng).items()}
    points = from_blocks(problem.population, blocks, problem.patterns)
    notes: tuple[str, ...] = ()
    if (error := max(block.error for block in blocks)) > 0.01:
        notes = (f"The quadrature is good to about {error:.1g} posterior deviations only.",)
    return problem.result("exact", rows, draws, points, warnings=notes)


def _wald(support: Support, position: float, variance: float) -> list[float]:
    """Estimate, standard error and interval, from a normal approximation on the line."""
    error = np.sqrt(variance)
    slope = np.diff(support.constrain(position + np.array([-1e-5, 1e-5])))[0] / 2e-5
    slope = 1.0 if support is Support.REAL else slope
    interval = support.constrain(position + error * special.ndtri(_TAILS))
    return [support.constrain(position), slope * error, *interval]


def by_likelihood(problem: Problem) -> PortfolioFit:
    population = problem.population
    found = maximum_likelihood(population, problem.tariff, problem.patterns)
    tariff, patterns = problem.tariff.recentred(problem.patterns, found.shifts)
    problem = replace(problem, tariff=tariff, patterns=patterns)
    at = dict(zip(found.names, np.c_[found.point, np.diag(found.covariance)], strict=True))
    rows = {p.name: _wald(p.support, *at[p.name]) for p in population.parameters()}
    values = {name: np.array(row[:1]) for name, row in rows.items()}
    for side, design in tariff.designs.items():
        effects = {name: at[f"{side}:{name}"] for name in design.columns}
        estimates = [estimate for estimate, _ in effects.values()]
        values[f"{side}_effects"] = np.array([[*estimates, *[1.0] * len(design.offsets)]])
        for name, normal in [("Intercept", at[f"{side} intercept"]), *effects.items()]:
            rows[effect_name(side, name)] = _wald(Support.REAL, *normal)
    parts = log_likelihood_parts(population, values, patterns)
    notes = () if found.converged else (_NOT_REACHED,)
    points = HyperDraws.equally_likely(values)
    return problem.result("ml", rows, values, points, log_likelihood=parts, warnings=notes)


def by_moments(problem: Problem) -> PortfolioFit:
    population, patterns = problem.population, problem.patterns
    if not population.is_conjugate or population.has_factors:
        raise InputError(
            "The moment estimators are for gamma and beta priors without rating factors. "
            "Use --method ml or --method mcmc."
        )
    cells = collapse(replace(patterns, exposure=np.ones(len(patterns))))[0]

    def unconstrained(weight: Floats) -> Floats:
        gamma = gamma_by_moments(weighted := replace(cells, weight=weight))
        beta = [beta_by_moments(weighted)] if population.share else []
        shares = [value for law in beta for value in (law.a / law.b, law.a + law.b)]
        return np.log([gamma.mean(), gamma.shape, *shares])

    # The delta method, through each cell's influence on the estimates.
    position, steps = unconstrained(cells.weight), 1e-6 * cells.weight
    try:
        moved = [
            unconstrained(cells.weight + steps * (np.arange(len(cells)) == k))
            for k in range(len(cells))
        ]
        variance = cells.weight @ ((moved - position) / steps[:, None]) ** 2
    except InputError:  # The estimates are on the very edge of having a solution.
        variance = np.full(len(position), np.nan)
    rows = {
        p.name: _wald(p.support, position[k], variance[k])
        for k, p in enumerate(population.parameters())
    }
    values = {name: np.array(row[:1]) for name, row in rows.items()}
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
