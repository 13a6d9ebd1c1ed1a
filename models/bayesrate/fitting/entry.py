"""`fit` and `build_model`: the way in, for one risk and for a portfolio."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from typing import Any, overload

import numpy as np

from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.experience.classes import ClassExperience
from bayesrate.experience.portfolio import Portfolio
from bayesrate.experience.record import Experience
from bayesrate.fitting.class_portfolio_fit import ClassPortfolioFit
from bayesrate.fitting.class_risk_fit import ClassRiskFit
from bayesrate.fitting.methods import portfolio as methods
from bayesrate.fitting.methods.identification import remarks
from bayesrate.fitting.pairing import Pairing
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.fitting.pricing_prior import as_patterns, pricing_prior_of
from bayesrate.fitting.risk_fit import RiskFit, SampledRiskFit
from bayesrate.fitting.user_model.audit import Audit
from bayesrate.mcmc.settings import Sampling
from bayesrate.priors.dirichlet import ClassPrior
from bayesrate.priors.population import Population
from bayesrate.priors.prior import JointPrior, Prior
from bayesrate.priors.rated import learn_tariff

METHODS = ("mcmc", "exact", "ml", "moments")
_RISK_SAMPLING = {"draws": 2500, "tune": 1000}
# For latent models and mixtures, whose posteriors are far from normal.
_CAREFUL_SAMPLING = {"draws": 3000, "tune": 1000, "target_accept": 0.95}

AnyPrior = Prior | JointPrior | ClassPrior | Population | None


@overload
def fit(data: Experience, prior: Prior | JointPrior, **options: Any) -> RiskFit: ...
@overload
def fit(data: ClassExperience, prior: ClassPrior, **options: Any) -> ClassRiskFit: ...
@overload
def fit(data: Portfolio, *, thresholds: Any, **options: Any) -> ClassPortfolioFit: ...  # type: ignore[overload-overlap]
@overload
def fit(data: Portfolio, prior: Population | None = None, **options: Any) -> PortfolioFit: ...
def fit(
    data: Any,
    prior: AnyPrior = None,
    *,
    method: str = "mcmc",
    model: Any = None,
    latent: bool = False,
    **options: Any,
) -> RiskFit | PortfolioFit | ClassRiskFit | ClassPortfolioFit:
    """Fit one risk under a given prior, or learn the prior of a portfolio.

    Parameters
    ----------
    data, prior
        An `Experience` with a `Prior` or `JointPrior`; or a `Portfolio`, with a `Population` if
        it is not to be gamma and beta. For more than two claim sizes, a `ClassExperience` with a
        `ClassPrior`, or a `Portfolio` with the option ``thresholds``.
    method
        ``"mcmc"`` or ``"exact"``; for a portfolio also ``"ml"`` or ``"moments"``.
    model
        A `pm.Model` to sample in place of the built-in one, such as an extended `build_model`.
    latent
        Sample one θ per policy, as textbooks do. For small portfolios.
    **options
        Any field of `Sampling` (seed, draws, tune, chains, sampler, target_accept, progress), and
        for a portfolio of `Population` (frequency, share, correlated, formula, share_formula,
        hyperpriors).

    Examples
    --------
    >>> import bayesrate as br
    >>> prior = br.Prior(br.Gamma(3, rate=3), br.Beta(1, 9))
    >>> br.fit(br.Experience(exposure=5, claims=10), prior, method="exact").premium("net")
    1.625 (predictive)
    """
    if method not in METHODS:
        raise InputError(f"Unknown method '{method}'. Choose from {', '.join(METHODS)}.")
    if method != "mcmc" and (latent or model is not None):
        raise InputError(f"A model or the latent form is sampled, so it needs mcmc, not {method}.")
    sampling = {f.name: options.pop(f.name) for f in fields(Sampling) if f.name in options}
    if _has_classes(data, prior, options, latent):
        from bayesrate.fitting.classes import fit_classes

        return fit_classes(data, prior, method, model, options, sampling)
    if isinstance(data, Experience):
        prior = _risk_prior(prior, options, latent)
        return _fit_risk(data, prior, method, model, risk_settings(sampling))
    problem, rows = _problem(data, prior, options)
    if method in ("ml", "moments") and problem.population.hyperpriors:
        raise InputError(
            f"The method {method} uses no hyperpriors. Drop them, or use mcmc or exact."
        )
    is_hard = latent or "+" in f"{problem.population.frequency}{problem.population.share}"
    is_quick = not latent and len(problem.patterns) < 20_000
    settings = _settings(_CAREFUL_SAMPLING if is_hard else {}, sampling, is_quick)
    if method == "mcmc":
        audit = None if model is None else partial(_audit, data, problem, rows, model)
        if latent and model is None:
            model = _portfolio_model(data, problem, rows, latent)
        result = methods.by_mcmc(problem, settings, model, audit)
        result.latent = latent
    else:
        others = {"exact": methods.by_quadrature, "ml": methods.by_likelihood}
        result = others.get(method, methods.by_moments)(problem)
    if problem.tariff.designs:
        result.pairing = Pairing.of(data, rows)
    result.warnings += () if result.user_model else tuple(remarks(result, data))
    result.warnings = problem.tariff.remarks + result.warnings
    for message in result.warnings:
        warnings.warn(message, BayesrateWarning, stacklevel=2)
    return result


def _audit(book: Portfolio, problem: methods.Problem, rows: Any, model: Any, run: Any) -> Any:
    population, records = problem.population, book.totals

    def built_in() -> list[Any]:
        from bayesrate.mcmc.models.portfolio import MAX_LATENT_POLICIES
        from bayesrate.mcmc.models.textbook import textbook_model

        if book.weight.sum() > MAX_LATENT_POLICIES:
            return []
        models = [_portfolio_model(book, problem, rows, True)]
        if population.is_conjugate and not population.has_factors:
            counts = records.exposure, records.claims, records.large, records.large + records.small
            models.append(textbook_model(*counts))
        return models

    classes = 2 if population.share else 1
    return Audit(
        model, run, records, classes, built_in, book, population, problem.tariff
    ).findings()


def _has_classes(data: Any, prior: AnyPrior, options: Mapping[str, Any], latent: bool) -> bool:
    found = isinstance(data, ClassExperience) or isinstance(prior, ClassPrior)
    if (found := found or "thresholds" in options) and latent:
        raise InputError("The latent form has large and small claims only. Leave it out.")
    return found


def risk_settings(given: dict[str, Any]) -> Sampling:
    return _settings(_RISK_SAMPLING, given, True)


def _settings(usual: dict[str, Any], given: dict[str, Any], is_quick: bool) -> Sampling:
    """Only a run that is cheap, and whose length the user left to us, is ever repeated."""
    retry = is_quick and not given.keys() & {"draws", "tune", "target_accept"}
    options: dict[str, Any] = usual | {"retry": retry} | given
    return Sampling(**options)


def build_model(data: Any, prior: AnyPrior = None, *, latent: bool = False, **options: Any) -> Any:
    """The `pm.Model` that `fit` would sample, to inspect, to extend, or to sample yourself."""
    if _has_classes(data, prior, options, latent):
        from bayesrate.fitting.classes import class_model

        return class_model(data, prior, options)
    if isinstance(data, Experience):
        from bayesrate.mcmc.models.risk import risk_model

        prior = _risk_prior(prior, options, latent)
        pricing_prior_of(prior, data)  # This refuses a prior that leaves the parameter space.
        return risk_model(data, prior)
    problem, rows = _problem(data, prior, options)
    for message in problem.tariff.remarks:
        warnings.warn(message, BayesrateWarning, stacklevel=2)
    return _portfolio_model(data, problem, rows, latent)


def _portfolio_model(book: Portfolio, problem: methods.Problem, rows: Any, latent: bool) -> Any:
    from bayesrate.mcmc.models.portfolio import latent_model, portfolio_model

    parts = problem.patterns, problem.population, problem.tariff
    return latent_model(*parts, (rows, book.weight)) if latent else portfolio_model(*parts)


def _risk_prior(prior: AnyPrior, options: Mapping[str, Any], latent: bool) -> Prior | JointPrior:
    if not isinstance(prior, Prior | JointPrior):
        raise InputError(
            "One risk needs a prior, such as Prior(Gamma(2, rate=20), Beta(1, 9)). "
            "Only a portfolio can learn its own."
        )
    if unknown := [*options, *(["latent"] if latent else [])]:
        raise InputError(f"A fit of one risk has no option '{unknown[0]}'.")
    return prior


def _fit_risk(
    record: Experience, prior: Prior | JointPrior, method: str, model: Any, settings: Sampling
) -> RiskFit:
    if method not in ("mcmc", "exact"):
        raise InputError(f"One risk is fitted by the method mcmc or exact, not {method}.")
    pricing_prior = pricing_prior_of(prior, record)
    if method == "exact":
        return RiskFit(record, prior, pricing_prior)
    from bayesrate.mcmc.engine import sample
    from bayesrate.mcmc.models.risk import risk_model

    sampled = risk_model(record, prior, by_component=True) if model is None else model
    run = sample(sampled, settings)
    if model is None:
        return SampledRiskFit(record, prior, pricing_prior, run)

    def built_in() -> list[Any]:
        from bayesrate.mcmc.models.textbook import textbook_model

        counts = record.exposure, record.claims, record.large, record.large + record.small
        plain = (
            [textbook_model(*counts, prior.parameters())]
            if isinstance(prior, Prior) and prior.is_conjugate
            else []
        )
        return [risk_model(record, prior), *plain]

    user_model, is_comparable = Audit(model, run, as_patterns(record), 2, built_in).findings()
    result = SampledRiskFit(record, prior, pricing_prior, run, user_model)
    result.own_model, result.has_own_model, result.is_comparable = model, True, is_comparable
    return result


def _with_families(population: Population) -> Population:
    """A PyMC hyperprior that is a built-in family becomes it, so that every method can use it."""
    for name, given in population.hyperpriors.items():
        if hasattr(given, "owner"):
            from bayesrate.mcmc.models.variables import as_family

            with suppress(InputError):  # It is a law on another range than the parameter's.
                changed = {**population.hyperpriors, name: as_family(given)}
                population = replace(population, hyperpriors=changed)
    return population


def _problem(book: Any, prior: AnyPrior, options: Mapping[str, Any]) -> tuple[methods.Problem, Any]:
    """The problem to solve, and each policy's pattern."""
    if not isinstance(book, Portfolio):
        raise InputError(
            f"The data must be an Experience or a Portfolio, not a {type(book).__name__}. "
            "read_portfolio makes a Portfolio from a table or a file."
        )
    if not isinstance(prior, Population | None):
        raise InputError(
            "A portfolio learns its prior, so give a Population or nothing. "
            "To price a book under a given prior, use price(book, prior)."
        )
    known = [f.name for f in fields(Population)]
    if unknown := [name for name in options if name not in known]:
        choices = ", ".join([*known, *(f.name for f in fields(Sampling))])
        raise InputError(f"fit has no option '{unknown[0]}'. Choose from {choices}.")
    population = _with_families(replace(prior or Population(), **options))
    if not np.any(book.exposure > 0):
        raise InputError("No policy has any exposure, so there is nothing to fit.")
    if population.share and not book.patterns.has_sizes:
        if population.share != "beta":
            raise InputError(
                f"The share family '{population.share}' needs claim sizes. Give a claims table "
                "and a threshold, or a column of large claims."
            )
        population = replace(population, share=None)
    population, tariff = learn_tariff(population, book)
    patterns, rows = tariff.patterns(book)
    return methods.Problem(population, tariff, patterns, replace(book.source, warnings=())), rows
