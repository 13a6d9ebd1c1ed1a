"""Fitting a portfolio by MCMC."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrate.errors import InputError
from bayesrate.exact.importance.sampling import importance_sample
from bayesrate.exact.population.fewer_patterns import fewer_patterns
from bayesrate.exact.population.hyper_draws import (
    HyperDraws,
    from_draws,
)
from bayesrate.exact.population.many_draws import BookLikelihood
from bayesrate.experience.patterns import Patterns
from bayesrate.fitting.methods.own_families import with_numpy_hyperpriors
from bayesrate.fitting.methods.problem import TAILS, Problem, parameter_draws
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.fitting.user_model.findings import OwnModel
from bayesrate.mcmc.settings import Run, Sampling
from bayesrate.priors.policies import Values, count_draws, select
from bayesrate.priors.population import Population
from bayesrate.priors.rated import reported_draws

if TYPE_CHECKING:
    from pymc import Model

# A log-likelihood error with this deviation moves no posterior mean by more than 0.02 deviations.
MAX_LIKELIHOOD_ERROR = 0.02
# Patterns that repay a pilot run and fit in memory at its draws, which span so many effects.
_LONG_PANEL, _PROBES, _MOST_EFFECTS = range(4000, 200_000), 250, 16
# The engine finds Laplace's coordinates for so many effects, whatever the size of the book.
_LARGE_BOOK, _MOST_EFFECTS_IF_SHORT = 20_000, 140
_SHORT = {"draws": 1000, "tune": 150, "target_accept": 0.75, "max_depth": 2}
# A pooled term's deviation and a correlation mix more slowly, the more so on less data.
_HUGE_BOOK, _SLOW_DRAWS = 200_000, {False: 2000, True: 1500}
_QUICKER = (
    "Importance sampling is usually far quicker, for the same posterior: --method importance, or "
    'method="importance" in Python.'
)


def by_mcmc(
    problem: Problem,
    settings: Sampling,
    model: "Model | None" = None,
    audit: Callable[[Run], OwnModel] | None = None,
) -> PortfolioFit:
    """Sample `model`, or the integrated model with rules refined until they are good enough."""
    from bayesrate.mcmc.engine import sample
    from bayesrate.mcmc.models.portfolio import portfolio_model

    population, patterns, settings = problem.population, problem.patterns, settings.seeded()
    rules = (1.0, 3.0, 10.0, 30.0) if population.own_densities() else (1.0, 2.0, 4.0)
    attempts = [(patterns, fineness) for fineness in rules]
    if model is None and (fewer := _stand_in(problem)):
        attempts.insert(0, (fewer, 1.0))
    for seen, fineness in attempts:
        sampled = (
            portfolio_model(seen, population, problem.tariff, fineness) if model is None else model
        )
        run = sample(sampled, settings, _monitored(population, sampled), _QUICKER * (model is None))
        own, drawn = audit and audit(run), population.named_draws(run.draws)
        has_population = all(np.ndim(drawn.get(p.name, 0)) == 1 for p in population.parameters())
        if own and own.pricing_prior and not has_population:
            draws = {name: values.ravel() for name, values in run.scalars.items()}
            retained = HyperDraws(draws, np.ones(settings.chains * settings.draws))
            own = replace(own, is_comparable=False)
            return problem.result(
                "mcmc", _summaries(draws), draws, retained, run=run, own_model=own
            )
        draws = parameter_draws(problem, drawn)
        error = _likelihood_error(problem, run, draws) if model is None else None
        if error is None or error <= MAX_LIKELIHOOD_ERROR:
            break
    if model is None and seen is patterns and len(patterns) >= _LARGE_BOOK:
        # The fit has the patterns, and makes this group from them when its trace is wanted.
        del run.groups["constant_data"]
    reported = reported_draws(population, problem.tariff, {**drawn, **draws})
    rows, retained = _summaries(reported), from_draws(population, draws, patterns)
    more = {"own_model": own, "likelihood_error": error, "fineness": fineness}
    return problem.result("mcmc", rows, draws, retained, run=run, **more)


def short_sampling(problem: Problem, given: Mapping[str, Any]) -> dict[str, Any]:
    """Settings for a large rated book, whose posterior is close to its Laplace approximation.

    In those coordinates three steps a draw are enough. Should the diagnostics fail, the run is
    repeated in the usual way. There are none if the user has `given` settings of this kind.
    """
    population, designs = problem.population, problem.tariff.designs.values()
    effects, patterns = sum(len(design.columns) for design in designs), len(problem.patterns)
    is_ours = given.get("sampler", "nutpie") == "nutpie" and not given.keys() & _SHORT.keys()
    is_large = patterns >= _LARGE_BOOK and 0 < effects <= _MOST_EFFECTS_IF_SHORT
    if population.has_time or not (is_ours and is_large):
        return {}
    is_slow = population.correlated or any(design.groups for design in designs)
    longer = {"draws": _SLOW_DRAWS[patterns >= _HUGE_BOOK]} if is_slow else {}
    return _SHORT | longer | {"retry": True}


def _stand_in(problem: Problem) -> Patterns | None:
    """Fewer patterns to sample first, where time has split a panel into very many."""
    population, tariff, patterns = problem.population, problem.tariff, problem.patterns
    effects = sum(len(design.columns) for design in tariff.designs.values())
    is_plain = not (population.own_densities() or population.correlated or population.is_mixture)
    is_long = len(patterns) in _LONG_PANEL and effects <= _MOST_EFFECTS
    if not (population.has_time and is_plain and is_long and not population.is_nonparametric):
        return None
    try:
        pilot = importance_sample(with_numpy_hyperpriors(population), tariff, patterns, 100, 0)
    except InputError:
        return None
    fewer = fewer_patterns(population, patterns, select(pilot.values, slice(_PROBES)))
    return fewer if len(fewer) < len(patterns) else None


def _summaries(draws: Values) -> dict[str, list[float]]:
    return {k: [v.mean(), v.std(ddof=1), *np.quantile(v, TAILS)] for k, v in draws.items()}


def _monitored(population: Population, model: "Model") -> list[str]:
    """The parameters under their own names, then whatever else the model samples."""
    from bayesrate.mcmc.models.levels import UNCONSTRAINED
    from bayesrate.mcmc.models.sichel import PAIR

    names = [p.name for p in population.parameters() if p.name in model.named_vars]
    stand_ins = {*UNCONSTRAINED.values(), "correlation_unit", PAIR}
    names += [rv.name for rv in model.free_RVs if rv.name not in stand_ins]
    return list(dict.fromkeys(names))


def _likelihood_error(problem: Problem, run: Run, draws: Values) -> float | None:
    if (sampled := run.groups["sample_stats"].get("data_log_likelihood")) is None:
        return None
    population, patterns = problem.population, problem.patterns
    count = 16 if population.is_conjugate or population.has_time or len(patterns) < 3000 else 5
    chosen = np.linspace(0, count_draws(draws) - 1, count).astype(int)
    values = select(draws, chosen)
    exact = BookLikelihood(population, patterns)(values)
    return float(np.std(sampled.to_numpy().ravel()[chosen] - exact, ddof=1))
