"""Fitting with several classes of claim size. `fit` and `build_model` send such data here."""

import warnings
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.exact.population.class_population import ClassLikelihood, constrain, pricing_points
from bayesrate.exact.population.newton import Maximum, differentiate
from bayesrate.experience.classes import ClassSplit, check_thresholds, split_claims
from bayesrate.fitting import entry
from bayesrate.fitting.class_portfolio_fit import ClassPortfolioFit
from bayesrate.fitting.class_risk_fit import ClassRiskFit, SampledClassRiskFit
from bayesrate.mcmc.settings import Run, Sampling
from bayesrate.priors.dirichlet import ClassPrior
from bayesrate.priors.population import Population

_TAILS = np.array([0.025, 0.975])


def fit_classes(
    data: Any,
    prior: Any,
    method: str,
    model: Any,
    options: dict[str, Any],
    sampling: dict[str, Any],
) -> ClassRiskFit | ClassPortfolioFit:
    if "thresholds" in options:
        return _fit_portfolio(data, prior, method, model, options, sampling)
    exact = _exact_risk(data, prior, options)
    if method not in ("mcmc", "exact"):
        raise InputError(f"One risk is fitted by the method mcmc or exact, not {method}.")
    settings = entry.risk_settings(sampling)
    if method == "exact":
        return exact
    from bayesrate.mcmc.engine import sample
    from bayesrate.mcmc.models.classes import class_risk_model

    sampled = class_risk_model(data, prior, by_component=True) if model is None else model
    result = SampledClassRiskFit(data, prior, sample(sampled, settings))
    if model is not None:
        result.model = model
    return result


def class_model(data: Any, prior: Any, options: dict[str, Any]) -> Any:
    if "thresholds" not in options:
        return _exact_risk(data, prior, options).model
    return _portfolio_model(data, *_problem(data, prior, options))


def _exact_risk(record: Any, prior: Any, options: dict[str, Any]) -> ClassRiskFit:
    if not isinstance(prior, ClassPrior):
        raise InputError(
            "A record with classes needs a prior such as "
            "ClassPrior(Gamma(2, rate=20), Dirichlet([6, 3, 1]))."
        )
    if options:
        raise InputError(f"A fit of one risk has no option '{next(iter(options))}'.")
    return ClassRiskFit(record, prior)


def _problem(book: Any, prior: Any, options: dict[str, Any]) -> tuple[Population, ClassSplit, Any]:
    """The population of the counts, the claims by class, and the concentration's hyperprior."""
    options = dict(options)
    split = split_claims(book, check_thresholds(options.pop("thresholds")))
    if not isinstance(prior, Population | None):
        raise InputError("A portfolio learns its prior, so give a Population or nothing.")
    if unknown := [name for name in options if name not in {f.name for f in fields(Population)}]:
        choices = ", ".join(["frequency", "hyperpriors", *(f.name for f in fields(Sampling))])
        raise InputError(
            f"With thresholds, fit has no option '{unknown[0]}'. Choose from {choices}."
        )
    whole = replace(prior or Population(), **options)
    refused = {
        "a correlation": whole.correlated,
        "rating factors": whole.has_factors,
        "a share family other than the Dirichlet": whole.share != "beta",
        "a hyperprior for share_mean": "share_mean" in whole.hyperpriors,
    }
    if what := [name for name, is_asked in refused.items() if is_asked]:
        raise InputError(
            f"Several thresholds cannot be combined with {what[0]}. Leave that out, or read the "
            "book with one threshold and fit without thresholds."
        )
    if book.amounts is None:
        raise InputError("Thresholds need each claim's amount. Read the book with a claims table.")
    for name, row in split.classes[split.classes["claims"] == 0].iterrows():
        raise InputError(
            f"No claim is in class {name}, from {row['lower']:g} to {row['upper']:g}, so it has "
            "no share or mean amount to learn. Move or drop a threshold."
        )
    own = {name: law for name, law in whole.hyperpriors.items() if name.startswith("frequency")}
    return (
        replace(whole, share=None, hyperpriors=own),
        split,
        whole.hyperprior("share_concentration"),
    )


def _portfolio_model(book: Any, population: Population, split: ClassSplit, hyperprior: Any) -> Any:
    from bayesrate.mcmc.models.classes import add_class_population

    model = entry.build_model(book, population)
    add_class_population(model, split.counts, split.weight, hyperprior)
    return model


def _fit_portfolio(
    book: Any,
    prior: Any,
    method: str,
    model: Any,
    options: dict[str, Any],
    sampling: dict[str, Any],
) -> ClassPortfolioFit:
    population, split, hyperprior = _problem(book, prior, options)
    if method not in ("mcmc", "ml"):
        raise InputError(f"With thresholds the method must be mcmc or ml, not {method}.")
    if method == "mcmc" and model is None:
        model = _portfolio_model(book, population, split, hyperprior)
    counts = entry.fit(book, population, method=method, model=model, **sampling)
    likelihood, parts = ClassLikelihood(split.counts, split.weight), None
    found, notes = likelihood.maximum(), []
    if counts.run:
        line = share_draws(counts.run).reshape(-1, len(split.classes))
        values = reported(line)
        table = [values.mean(axis=0), values.std(axis=0, ddof=1), *np.quantile(values, _TAILS, 0)]
    else:
        line, table = found.point[None], _wald(found)
        assert counts.log_likelihood
        parts = {
            "claims": counts.log_likelihood["claims"],
            "classes": likelihood.value(found.point),
        }
        notes += [] if found.converged else ["The likelihood's maximum was not reached. Use mcmc."]
    # Twice the gain over equal shares for all, against two standard errors.
    if 2 * (likelihood.value(found.point) - likelihood.value(np.append(found.point[:-1], 18))) < 4:
        effect = "The hyperprior largely sets" if counts.run else "Do not rely on"
        notes.append(
            "The data cannot identify share_concentration: the policies' shares differ no more "
            f"than chance explains. {effect} that value."
        )
    for message in notes:
        warnings.warn(message, BayesrateWarning, stacklevel=4)
    names = pd.Index(share_names(len(split.classes)), name="parameter")
    result = ClassPortfolioFit(
        counts,
        split.classes,
        split.counts,
        split.weight,
        pd.DataFrame(np.transpose(table), names, counts.parameters.columns),
        pricing_points(line, split.counts),
        hyperprior,
        parts,
        (*counts.warnings, *notes),
    )
    if model is not None:
        result.model = model
    return result


def share_names(classes: int) -> list[str]:
    return [*(f"share_mean_{k}" for k in range(1, classes + 1)), "share_concentration"]


def share_draws(run: Run) -> Floats:
    """By (chain, draw, coordinate): the Dirichlet's parameters on the line."""
    if missing := [k for k in ("share_log_odds", "share_concentration") if k not in run.posterior]:
        raise InputError(
            f"The model has no variable '{missing[0]}'. Give build_model the same thresholds."
        )
    concentration = np.log(run.posterior["share_concentration"].to_numpy())
    return np.concatenate([run.posterior["share_log_odds"], concentration[..., None]], axis=-1)


def reported(line: Floats) -> Floats:
    """Each class's mean share, then the concentration, along the last axis."""
    concentration = np.exp(line[..., -1:])
    return np.concatenate([constrain(line) / concentration, concentration], axis=-1)


def _wald(found: Maximum) -> list[Floats]:
    """Estimates, errors and intervals, by the delta method on the logit and log scales."""

    def scaled(move: Floats) -> Floats:
        values = reported(found.point + move)
        return np.append(special.logit(values[:-1]), np.log(values[-1]))

    def unscaled(position: Floats) -> Floats:
        return np.append(special.expit(position[:-1]), np.exp(position[-1]))

    slopes, centre = differentiate(scaled, len(found.point), 1e-4)[0], scaled(0 * found.point)
    errors = np.sqrt(np.diag(slopes.T @ np.nan_to_num(found.covariance) @ slopes))
    errors[-1] = np.sqrt(found.covariance[-1, -1])
    estimates = unscaled(centre)
    spread = errors * estimates * np.append(1 - estimates[:-1], 1)
    return [estimates, spread, *(unscaled(centre + z * errors) for z in special.ndtri(_TAILS))]
