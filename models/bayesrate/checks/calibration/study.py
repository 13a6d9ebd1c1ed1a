"""Simulation-based calibration (Talts et al. 2018): a test of a model that needs no exact answer.

Draw parameters from the prior, simulate data, and fit. If model and sampler are right, each true
value is equally likely to take any rank among its posterior draws.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.checks.calibration.ranks import Calibration
from bayesrate.checks.calibration.simulators import (
    simulate_portfolio,
    simulate_risk,
    without_claims,
)
from bayesrate.checks.replication.executors import Workers, open_executor
from bayesrate.checks.replication.runner import replicate
from bayesrate.errors import BayesrateWarning, InputError, between, whole
from bayesrate.exact.population.likelihood import log_likelihood
from bayesrate.experience.portfolio import Portfolio
from bayesrate.experience.record import Experience
from bayesrate.fitting.entry import build_model, unchecked_fit
from bayesrate.fitting.methods.effect_remarks import wide_factor_remarks
from bayesrate.fitting.methods.own_families import prepared
from bayesrate.mcmc.settings import MAX_DRAWS, Run, Sampling
from bayesrate.priors.policies import FARTHEST_OFFSET, Values, count_draws, in_parts
from bayesrate.priors.population import Population
from bayesrate.priors.prior import JointPrior, Prior
from bayesrate.priors.rated import learn_tariff

Simulate: TypeAlias = Callable[[np.random.Generator], tuple[Mapping[str, Any], Any]]
Quantities: TypeAlias = Mapping[str, Callable[[Values, Any], Floats]]
AnyPrior: TypeAlias = Prior | JointPrior | Population | None

# Each fit is thinned to this many draws, so there are 100 possible ranks.
RANKED_DRAWS = 99
_SAMPLING = {"chains": 2, "draws": 500, "tune": 400}


def calibrate(
    data: Experience | Portfolio,
    prior: AnyPrior = None,
    *,
    truth: AnyPrior = None,
    model: Callable[[Any], Any] | None = None,
    quantities: Quantities | None = None,
    **options: Any,
) -> Calibration:
    """Calibrate the model that ``fit(data, prior)`` samples.

    The ranked quantities are the parameters and the log-likelihood, which shows a model that
    ignores its data (Modrák et al. 2023). One risk adds its frequency of large claims.

    Parameters
    ----------
    data
        Only its exposures and rating factors are used. The claims are simulated.
    prior
        A `Prior` or `JointPrior` for one risk, or a `Population` for a portfolio.
    truth
        Simulate from this in place of `prior`, to see what a wrong prior does.
    model
        A function from simulated data to your own `pm.Model` with the same parameters.
    quantities, **options
        As for `calibrate_model`: replicates, seed, executor, checkpoint and so on.

    Returns
    -------
    Calibration
        The ranks, and the verdict on them.

    Examples
    --------
    Ten replicates show the call. A study needs a few hundred.

    >>> import bayesrate as br
    >>> prior = br.Prior(br.Gamma(3, rate=3), br.Beta(2, 9))
    >>> calibrate(br.Experience(5), prior, replicates=10, executor=1, progress=False).quantities
    ['frequency', 'large_share', 'large_frequency', 'log_likelihood']
    """
    if model is not None and not callable(model):
        raise InputError(
            "model must be a function from the data to a pm.Model, because every replicate has "
            "new data. For example: model=lambda data: build_model(data, prior)."
        )
    own: dict[str, Any]
    if isinstance(data, Experience):
        truth = truth or prior
        if not isinstance(prior, Prior | JointPrior) or not isinstance(truth, Prior | JointPrior):
            raise InputError("For one risk, prior and truth must each be a Prior or a JointPrior.")
        for code in (each for each in (prior, truth) if each.is_code):
            build_model(data, code)  # This refuses a prior that leaves the parameter space.
        from_prior = partial(simulate_risk, truth, data.exposure)
        own = {"large_frequency": _large_frequency, "log_likelihood": _risk_likelihood}
        sampler = partial(_sample, model or partial(_risk_model, prior))
        return _calibrate(from_prior, sampler, own | dict(quantities or {}), **options)
    if not isinstance(data, Portfolio):
        raise InputError(f"data must be an Experience or a Portfolio, not {type(data).__name__}.")
    prior = prior or Population(share="beta" if data.patterns.has_sizes else None)
    truth = truth or prior
    if not isinstance(prior, Population) or not isinstance(truth, Population):
        raise InputError("For a portfolio, prior and truth must each be a Population.")
    (prior, ours), (truth, theirs) = (learn_tariff(prepared(each), data) for each in (prior, truth))
    if prior.thresholds != truth.thresholds:
        raise InputError("prior and truth must have the same thresholds.")
    if absurd := next(wide_factor_remarks(truth, theirs, FARTHEST_OFFSET), None):
        raise InputError(absurd)
    tariffs = [ours, theirs]
    book = without_claims(data, sorted({name for tariff in tariffs for name in tariff.columns}))
    shared = {p.name for p in prior.parameters()} & {p.name for p in truth.parameters()}
    for side in tariffs[0].designs:
        if tariffs[0].designs[side] == tariffs[1].designs.get(side):
            shared.add(f"{side}_effects")
    is_complete = len(shared) == len(prior.parameters()) + len(tariffs[0].designs)
    own = {"log_likelihood": partial(_portfolio_likelihood, prior)} if is_complete else {}
    return _calibrate(
        partial(_simulate_shared, truth, book, shared),
        partial(_sample, model) if model else partial(_fit_portfolio, prior),
        own | dict(quantities or {}),
        **options,
    )


def calibrate_model(
    build: Callable[[Any], Any],
    simulate: Simulate,
    *,
    quantities: Quantities | None = None,
    **options: Any,
) -> Calibration:
    """Calibrate any PyMC model against a simulation of your own.

    Parameters
    ----------
    build
        A function from data to a `pm.Model`.
    simulate
        A function from a NumPy generator to a pair: the true values, as a dict by the names of
        the model's variables, and the data.
    quantities
        More to rank, by name: functions of (values, data), where `values` holds an array of
        draws for each true value. They return one number for each draw.
    replicates, seed, false_alarm_rate
        200, 0 and 0.01 by default.
    executor, checkpoint, progress
        See `replicate`.
    **options
        Also draws, tune, chains, sampler and target_accept, for each fit. A fit with too few
        effective draws is repeated with more.

    Returns
    -------
    Calibration
        The ranks, and the verdict on them.

    Examples
    --------
    >>> import pymc as pm
    >>> def build(claims):
    ...     with pm.Model() as model:
    ...         pm.Poisson("claims", pm.Gamma("frequency", 3, 3), observed=claims)
    ...     return model
    >>> def simulate(rng):
    ...     frequency = rng.gamma(3, 1 / 3)
    ...     return {"frequency": frequency}, rng.poisson(frequency)
    >>> calibrate_model(build, simulate, replicates=10, executor=1, progress=False).ranks.shape
    (10, 1)
    """
    if not (callable(build) and callable(simulate)):
        raise InputError("build must be a function of the data, and simulate one of a generator.")
    return _calibrate(simulate, partial(_sample, build), dict(quantities or {}), **options)


def _calibrate(
    simulate: Simulate,
    sampler: Callable[[Any, Sampling], Run],
    quantities: Quantities,
    /,
    *,
    replicates: int = 200,
    seed: int = 0,
    false_alarm_rate: float = 0.01,
    executor: Workers = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
    **sampling: Any,
) -> Calibration:
    if unknown := [name for name in sampling if name not in {f.name for f in fields(Sampling)}]:
        raise InputError(
            f"Calibration has no option '{unknown[0]}'. Families, formulas and hyperpriors go in "
            "a Population."
        )
    replicates = whole("replicates", replicates, 10)
    between("false_alarm_rate", false_alarm_rate, 0, 1)
    settings = Sampling(**_SAMPLING | sampling, progress=False)  # type: ignore[arg-type]
    whole("draws × chains", settings.draws * settings.chains, RANKED_DRAWS)
    task = partial(_rank, simulate, sampler, quantities, settings)
    with open_executor(executor) as pool:
        run = partial(replicate, task, seed=seed, executor=pool, checkpoint=checkpoint)
        run(1, progress=False)  # One worker compiles, and the others find its work in the cache.
        found = run(replicates, progress=progress)
    names, ranks = found["names"][0].tolist(), found["ranks"]
    return Calibration(
        names, ranks, RANKED_DRAWS, found["divergences"], found["ess"], false_alarm_rate
    )


def _rank(
    simulate: Simulate,
    sampler: Callable[[Any, Sampling], Run],
    quantities: Quantities,
    settings: Sampling,
    _: int,
    rng: np.random.Generator,
) -> dict[str, Any]:
    simulated = simulate(rng)
    truth, data = simulated if isinstance(simulated, tuple) and len(simulated) == 2 else ({}, None)
    if not isinstance(truth, Mapping) or not truth:
        raise InputError("simulate must return a pair: a dict of true values, and the data.")
    for longer in (1, 4, 16):
        draws = min(longer * settings.draws, MAX_DRAWS // settings.chains - settings.tune)
        run = sampler(data, replace(settings, draws=draws, seed=int(rng.integers(2**31))))
        drawn = {name: _draws_of(run, name, value) for name, value in truth.items()}
        if (ess := _least_ess(drawn)) >= 2 * RANKED_DRAWS:
            break
    # In each array the true value comes first, and the thinned draws after it.
    total = draws * settings.chains
    kept = np.arange(RANKED_DRAWS) * total // RANKED_DRAWS
    values = {
        name: np.concatenate([[truth[name]], array.reshape(total, *array.shape[2:])[kept]])
        for name, array in drawn.items()
    }
    columns = {
        label: column
        for name, array in values.items()
        for label, column in zip(_labels(run, name), array.reshape(len(array), -1).T, strict=True)
    }
    for name, function in quantities.items():
        columns[name] = np.asarray(function(values, data), dtype=float)
    return {
        "names": list(columns),
        "ranks": [_rank_of_first(name, column, rng) for name, column in columns.items()],
        "divergences": int(run.groups["sample_stats"]["diverging"].sum()),
        "ess": ess,
    }


def _draws_of(run: Run, name: str, true: Any) -> Floats:
    if name not in run.posterior:
        raise InputError(f"The model has no variable '{name}', only {list(run.posterior)}.")
    draws = run.posterior[name].to_numpy()
    if draws.shape[2:] != np.shape(true):
        raise InputError(f"'{name}' has the shape {draws.shape[2:]}, not {np.shape(true)}.")
    return draws


def _labels(run: Run, name: str) -> list[str]:
    variable = run.posterior[name]
    axes = [variable[dim].to_numpy() for dim in variable.dims[2:]]
    return [
        f"{name}[{', '.join(str(axis[k]) for axis, k in zip(axes, at, strict=True))}]"
        if at
        else name
        for at in np.ndindex(variable.shape[2:])
    ]


def _least_ess(drawn: Mapping[str, Floats]) -> float:
    from bayesrate.mcmc import compat

    columns = [array.reshape(*array.shape[:2], -1) for array in drawn.values()]
    # An offset's coefficient is 1 in every draw.
    columns = [
        array[..., (array != 1).any(axis=(0, 1))] if name.endswith("_effects") else array
        for name, array in zip(drawn, columns, strict=True)
    ]
    return float(np.nan_to_num(compat.ess(np.concatenate(columns, axis=2), "bulk")).min())


def _rank_of_first(name: str, column: Floats, rng: np.random.Generator) -> int:
    if column.shape != (RANKED_DRAWS + 1,) or np.isnan(column).any():
        raise InputError(f"The quantity '{name}' must be one number, not nan, for each draw.")
    # Ties are broken at random. A share that rounds to 0 or 1 ties with any other that does.
    tied = np.isclose(column[1:], column[0], rtol=1e-15, atol=1e-200)
    return int(np.sum((column[1:] < column[0]) & ~tied) + rng.integers(tied.sum() + 1))


def _sample(build: Callable[[Any], Any], data: Any, settings: Sampling) -> Run:
    from bayesrate.mcmc.engine import sample

    if not hasattr(model := build(data), "free_RVs"):
        raise InputError(f"The model's function must return a pm.Model, not {model!r}.")
    return sample(model, settings)


def _risk_model(prior: Prior | JointPrior, record: Experience) -> Any:
    from bayesrate.mcmc.models.risk import risk_model

    return risk_model(record, prior, by_component=True)  # As `fit` builds it.


def _fit_portfolio(population: Population, book: Portfolio, settings: Sampling) -> Run:
    with warnings.catch_warnings():
        # They say that a simulated book tells little, which does not bear on calibration.
        warnings.simplefilter("ignore", BayesrateWarning)
        return unchecked_fit(book, population, **asdict(settings)).require_run("Calibration")


def _simulate_shared(
    truth: Population, book: Portfolio, shared: set[str], rng: np.random.Generator
) -> tuple[dict[str, Any], Portfolio]:
    values, simulated = simulate_portfolio(truth, book, rng)
    return {name: value for name, value in values.items() if name in shared}, simulated


def _large_frequency(values: Values, _: Experience) -> Floats:
    return values["frequency"] * values["large_share"]


def _risk_likelihood(values: Values, record: Experience) -> Floats:
    frequency, share = values["frequency"], values["large_share"]
    counts = special.xlogy(record.claims, frequency) - record.exposure * frequency
    return counts + special.xlogy(record.large, share) + special.xlog1py(record.small, -share)


def _portfolio_likelihood(population: Population, values: Values, book: Portfolio) -> Floats:
    patterns, _ = learn_tariff(population, book)[1].patterns(book)
    parts = in_parts(patterns, count_draws(values))
    return np.sum([part.weight @ log_likelihood(population, values, part) for part in parts], 0)
