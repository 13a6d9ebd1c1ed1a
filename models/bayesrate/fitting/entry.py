"""From a user's data and options to a model and its fit. `bayesrate.fit` then checks it."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from bayesrate.arrays import Ints
from bayesrate.errors import InputError, caution
from bayesrate.experience.out_of_core.book import (
    AnyBook,
    PartitionedPortfolio,
    require_memory,
)
from bayesrate.experience.pairing import Pairing
from bayesrate.experience.parts import LocalParts
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.experience.record import ClassExperience, Experience
from bayesrate.fitting.amounts.learning import AmountData
from bayesrate.fitting.methods import portfolio as methods
from bayesrate.fitting.methods.identification import remarks
from bayesrate.fitting.methods.own_families import prepared
from bayesrate.fitting.methods.partitioned import problem_or_histories
from bayesrate.fitting.methods.preparation import prepared_book
from bayesrate.fitting.methods.problem import Problem
from bayesrate.fitting.methods.sampled import by_mcmc, short_sampling
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.fitting.pricing_priors.code import given_prior
from bayesrate.fitting.risk_fit import RiskFit
from bayesrate.fitting.sizes import AnyRecord, Sizes
from bayesrate.fitting.user_model.audit import Audit
from bayesrate.fitting.user_model.findings import OwnModel
from bayesrate.mcmc.settings import Run, Sampling
from bayesrate.priors.dirichlet import ClassPrior
from bayesrate.priors.law import Law
from bayesrate.priors.population import Population
from bayesrate.priors.prior import JointPrior, Prior

if TYPE_CHECKING:
    from pymc import Model

METHODS = ("mcmc", "exact", "importance", "ml", "moments")
_EFFECTIVE_DRAWS = 4000
_RISK_SAMPLING = {"draws": 2500, "tune": 1000}
# For latent models, mixtures and Sichel's law, whose posteriors are far from normal.
_CAREFUL_SAMPLING = {"draws": 3000, "tune": 1000, "target_accept": 0.95}

RiskPrior = Prior | JointPrior | ClassPrior
AnyPrior = RiskPrior | Population | None


def unchecked_fit(
    data: AnyRecord | AnyBook,
    prior: AnyPrior = None,
    *,
    method: str = "mcmc",
    model: "Model | None" = None,
    latent: bool = False,
    **options: Any,
) -> RiskFit | PortfolioFit:
    """`bayesrate.fit` without the cross-check, and without its warnings about failed checks."""
    if method not in METHODS:
        raise InputError(f"Unknown method '{method}'. Choose from {', '.join(METHODS)}.")
    if method != "mcmc" and (latent or model is not None):
        raise InputError(f"A model or the latent form is sampled, so it needs mcmc, not {method}.")
    sampling = {f.name: options.pop(f.name) for f in fields(Sampling) if f.name in options}
    if isinstance(data, Experience | ClassExperience):
        prior = _risk_prior(data, prior, options, latent)
        return _fit_risk(data, prior, method, model, risk_settings(sampling))
    severity = options.pop("severity", "fixed")
    if isinstance(data, PartitionedPortfolio):
        if latent or model is not None:
            raise InputError("A model or the latent form needs the whole book in memory.")
        found = problem_or_histories(data, _population(prior, options), method, severity)
        if isinstance(found, Problem):
            return _fit_book(found, severity, method, partial(_unsampled, method, sampling))
        data = found
    book, problem, rows = _problem(data, prior, options, free_levels=method == "ml")
    solve = partial(_unsampled, method, sampling)
    if method == "mcmc":
        solve = partial(_sampled, book, rows, model, latent, sampling)
    pairing = Pairing.of(book, rows) if problem.tariff.designs else None
    return replace(_fit_book(problem, severity, method, solve), latent=latent, pairing=pairing)


def _fit_book(
    problem: Problem, severity: str, method: str, solve: Callable[[Problem], PortfolioFit]
) -> PortfolioFit:
    """The fit that `solve` makes of the counts, with the law of the amounts and with warnings."""
    population = problem.population
    sizes = Sizes.of_book(problem.source, population.classes, population.thresholds)
    amounts = AmountData.of(problem.book, severity, sizes.classes, sizes.thresholds)
    if method in ("ml", "moments") and population.hyperpriors:
        raise InputError(
            f"The method {method} uses no hyperpriors. Drop them, or use mcmc or exact."
        )
    result = solve(problem)
    if amounts:
        result = _with_amounts(result, amounts)
    notes = (
        *problem.tariff.remarks,
        *result.warnings,
        *(remarks(result, problem.book, problem.parts_of(result)) if result.learned else ()),
    )
    caution(*notes)
    return replace(result, warnings=notes)


def _sampled(
    book: Portfolio,
    rows: Ints,
    model: "Model | None",
    latent: bool,
    sampling: dict[str, Any],
    problem: Problem,
) -> PortfolioFit:
    is_hard = latent or problem.population.is_mixture or problem.population.frequency == "gig"
    usual = _CAREFUL_SAMPLING if is_hard else short_sampling(problem, sampling)
    settings = _settings(usual, sampling, not latent and len(problem.patterns) < 20_000)
    audit = None if model is None else partial(_audit, book, problem, rows, model)
    if latent and model is None:
        model = _portfolio_model(book, problem, rows, latent)
    return by_mcmc(problem, settings, model, audit)


def _unsampled(method: str, sampling: dict[str, Any], problem: Problem) -> PortfolioFit:
    settings = Sampling(**sampling)
    if method == "importance":
        wanted = settings.draws * settings.chains if "draws" in sampling else _EFFECTIVE_DRAWS
        return methods.by_importance(problem, wanted, settings.seed or 0, settings.progress)
    others = {"exact": methods.by_quadrature, "ml": methods.by_likelihood}
    return others.get(method, methods.by_moments)(problem)


def _with_amounts(fit: PortfolioFit, amounts: AmountData) -> PortfolioFit:
    if fit.sizes.classes != len(amounts.observed.observed):
        raise InputError(
            "Your model does not tell next period's claims by size, so they cannot have a severity "
            "each. Declare next_large, or read the book without a threshold."
        )
    found = amounts.learn(fit.method, fit.run)
    rows = pd.DataFrame.from_dict(found.rows, "index", float, fit.parameters.columns)
    likelihood = fit.log_likelihood
    if likelihood and found.log_likelihood is not None:
        likelihood = {**likelihood, "tail": found.log_likelihood}
    return replace(
        fit,
        sizes=fit.sizes.with_amounts(found.amounts),
        parameters=pd.concat([fit.parameters, rows]).rename_axis("parameter"),
        run=found.run,
        log_likelihood=likelihood,
        warnings=(*fit.warnings, *found.notes),
    )


def _audit(book: Portfolio, problem: Problem, rows: Ints, model: "Model", run: Run) -> OwnModel:
    population, records = problem.population, book.totals

    def built_in() -> list["Model"]:
        from bayesrate.mcmc.models.portfolio import MAX_LATENT_POLICIES
        from bayesrate.mcmc.models.textbook import textbook_model

        if book.weight.sum() > MAX_LATENT_POLICIES:
            return []
        models = [_portfolio_model(book, problem, rows, True)]
        if population.is_conjugate and not population.has_factors and not population.thresholds:
            counts = records.exposure, records.claims, records.large, records.large + records.small
            models.append(textbook_model(*counts))
        return models

    parts = book, population, problem.tariff
    return Audit(model, run, records, population.classes, built_in, *parts).findings()


def risk_settings(given: dict[str, Any]) -> Sampling:
    return _settings(_RISK_SAMPLING, given, True)


def _settings(usual: dict[str, Any], given: dict[str, Any], is_quick: bool) -> Sampling:
    """Only a run that is cheap, and whose length the user left to us, is ever repeated."""
    retry = is_quick and not given.keys() & {"draws", "tune", "target_accept", "max_depth"}
    options: dict[str, Any] = {"retry": retry} | usual | given
    return Sampling(**options)


def build_model(
    data: AnyRecord | Portfolio, prior: AnyPrior = None, *, latent: bool = False, **options: Any
) -> "Model":
    """Write the PyMC model behind `fit`, to inspect, to extend, or to sample yourself.

    For one risk under a gamma and a beta it is the textbook model, unless NUTS would sample that
    badly. It then has the same variables in better coordinates.

    Parameters
    ----------
    data, prior, latent, **options
        As for `fit`, without the options of the sampler.

    Returns
    -------
    pymc.Model
        Give it to `fit` as `model`, with the same data and options.

    Examples
    --------
    >>> import bayesrate as br
    >>> prior = br.Prior(br.Gamma(3, rate=3), br.Beta(2, 9))
    >>> model = build_model(br.Experience(exposure=5, claims=10, large=2), prior)
    >>> model.free_RVs, model.observed_RVs
    ([frequency, large_share], [claims, large])
    """
    if isinstance(data, Experience | ClassExperience):
        from bayesrate.mcmc.models.risk import model_to_extend

        prior = _risk_prior(data, prior, options, latent)
        given_prior(prior, data)  # This refuses a prior that leaves the parameter space.
        return model_to_extend(data, prior)
    options.pop("severity", None)  # A tail has a model of its own.
    book, problem, rows = _problem(data, prior, options)
    caution(*problem.tariff.remarks)
    return _portfolio_model(book, problem, rows, latent)


def _portfolio_model(book: Portfolio, problem: Problem, rows: Ints, latent: bool) -> "Model":
    from bayesrate.mcmc.models.portfolio import MAX_LATENT_POLICIES, latent_model, portfolio_model

    parts = problem.patterns, problem.population, problem.tariff
    if not latent:
        return portfolio_model(*parts)
    copies = np.minimum(book.weight, MAX_LATENT_POLICIES + 1).round().astype(int)
    return latent_model(*parts, np.repeat(rows, copies))


def _risk_prior(
    record: AnyRecord, prior: AnyPrior, options: Mapping[str, Any], latent: bool
) -> RiskPrior:
    is_numbered = isinstance(record, ClassExperience)
    if not isinstance(prior, RiskPrior):
        usual = "Prior(Gamma(2, rate=20), Beta(1, 9))"
        if is_numbered:
            usual = "ClassPrior(Gamma(2, rate=20), Dirichlet([6, 3, 1]))"
        raise InputError(
            f"One risk needs a prior, such as {usual}. Only a portfolio can learn its own."
        )
    if isinstance(prior, ClassPrior) and not is_numbered:
        raise InputError("A ClassPrior needs a ClassExperience, which has each class's claims.")
    classes = len(record.by_class)
    splits = prior.as_prior() if isinstance(prior, ClassPrior) else prior
    # Code shows how many shares it gives only when it is run.
    is_known = isinstance(splits, Prior) and all(isinstance(law, Law) for law in splits.splits)
    if is_numbered and is_known and (written := getattr(splits, "classes", 0)) != classes:
        raise InputError(
            f"The record has {classes} classes, but the prior has {written} classes. Give a "
            f"ClassPrior whose Dirichlet has {classes} parameters."
        )
    if unknown := [*options, *(["latent"] if latent else [])]:
        is_price = unknown[0].startswith(("severit", "claim_"))
        hint = " Give severities and cover per claim to premium or predictive." * is_price
        raise InputError(f"A fit of one risk has no option '{unknown[0]}'.{hint}")
    return prior


def _fit_risk(
    record: AnyRecord, prior: RiskPrior, method: str, model: "Model | None", settings: Sampling
) -> RiskFit:
    if method not in ("mcmc", "exact"):
        raise InputError(f"One risk is fitted by the method mcmc or exact, not {method}.")
    given = given_prior(prior, record)
    if method == "exact":
        return RiskFit.of(record, prior, given)
    from bayesrate.mcmc.engine import sample
    from bayesrate.mcmc.models.risk import model_to_extend, risk_model

    if model is None:
        run = sample(risk_model(record, prior, by_component=True), settings)
        return RiskFit.of(record, prior, given, run)

    def built_in() -> list["Model"]:
        return [risk_model(record, prior), model_to_extend(record, prior, always_plain=True)]

    run = sample(model, settings)
    own = Audit(model, run, Patterns.of(record), given.classes, built_in).findings()
    return RiskFit.of(record, prior, given, run, own)


def _with_families(population: Population) -> Population:
    """A PyMC hyperprior that is a built-in family becomes it, so that every method can use it."""
    for name, given in population.hyperpriors.items():
        if hasattr(given, "owner"):
            from bayesrate.mcmc.models.variables import as_family

            with suppress(InputError):  # It is a law on another range than the parameter's.
                changed = {**population.hyperpriors, name: as_family(given)}
                population = replace(population, hyperpriors=changed)
    return population


def _population(prior: AnyPrior, options: Mapping[str, Any]) -> Population:
    if not isinstance(prior, Population | None):
        raise InputError(
            "A portfolio learns its prior, so give a Population or nothing. "
            "To price a book under a given prior, use price(book, prior)."
        )
    known = [f.name for f in fields(Population) if f.name != "point_masses"]
    if unknown := [name for name in options if name not in known]:
        choices = ", ".join([*known, "severity", *(f.name for f in fields(Sampling))])
        raise InputError(f"fit has no option '{unknown[0]}'. Choose from {choices}.")
    population = replace(replace(prior or Population(), **options), point_masses=None)
    if population.is_joint and options.get("share") == "beta":  # As a default, it gave way.
        raise InputError("A joint family is the share's law too. Leave out share=beta.")
    return prepared(_with_families(population))


def _problem(
    book: Portfolio, prior: AnyPrior, options: Mapping[str, Any], free_levels: bool = False
) -> tuple[Portfolio, Problem, Ints]:
    """The book in the population's classes, the problem to solve, and each policy's pattern."""
    require_memory(book)
    if not isinstance(book, Portfolio):
        raise InputError(
            f"The data must be an Experience or a Portfolio, not a {type(book).__name__}. "
            "read_portfolio makes a Portfolio from a table or a file."
        )
    population = _population(prior, options)
    parts, population, tariff, source = prepared_book(LocalParts([book]), population, free_levels)
    [book] = cast(LocalParts[Portfolio], parts).values
    patterns, rows = tariff.patterns(book)
    return book, Problem(population, tariff, patterns, source, parts), rows
