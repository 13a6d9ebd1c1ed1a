"""MCMC against the exact posterior, or against another form of the same model."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.checks.cross_check.agreement import (
    can_resolve,
    effective_draws,
    margin_rows,
    mean_row,
    paired_rows,
)
from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.exact.population.hyper_draws import from_blocks
from bayesrate.exact.population.hyperposterior import hyperposterior, obstacle
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.quadrature.integrals import integrate
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.fitting.class_risk_fit import ClassFitted
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.fitting.pricing import Terms, WeightsLike
from bayesrate.fitting.risk_fit import SampledRiskFit
from bayesrate.fitting.verdict import FALSE_ALARM_RATE, CrossCheck, Row, failures
from bayesrate.premiums.loss import Loss, Principle
from bayesrate.premiums.principles import MomentFormula, moment_formula
from bayesrate.premiums.specs import Principles, named
from bayesrate.priors.policies import Values

_USUAL = ("net", "sd:0.5")


def cross_check(
    fit: Any,
    principles: Principles = _USUAL,
    weights: WeightsLike = None,
    *,
    horizon: float = 1.0,
    against: Any = None,
    false_alarm_rate: float = FALSE_ALARM_RATE,
) -> CrossCheck | None:
    """Compare an MCMC fit's means, deviations, quantiles and premiums with a reference.

    One risk is compared with its closed form or quadrature, and a portfolio with the quadrature
    of its hyperposterior. With `against`, another MCMC fit of the same data is the reference:
    that compares the latent form with the integrated one, for any population.

    Returns None, with a warning, where there is no reference.
    """
    fit.require_run("A cross-check")
    terms, chosen = fit.terms(weights, horizon), named(principles)
    if isinstance(fit, ClassFitted):
        from bayesrate.checks.cross_check.classes import check_classes

        return check_classes(fit, chosen, terms, against, false_alarm_rate)
    if against is not None:
        return CrossCheck(list(_paired(fit, against)), "another run", false_alarm_rate)
    if not isinstance(fit, PortfolioFit):
        reference = "the closed form" if fit.prior.is_conjugate else "quadrature"
        return CrossCheck(list(_risk_rows(fit, chosen, terms)), reference, false_alarm_rate)
    if reason := obstacle(fit.population):
        instead = ""
        if fit.likelihood_error is not None:
            instead = (
                " Its log-likelihood was checked against an independent calculation instead: "
                f"they differ by {fit.likelihood_error:.1g} over the posterior."
            )
        message = f"No cross-check: a model with {reason} has no exact posterior.{instead}"
        warnings.warn(message, BayesrateWarning, stacklevel=2)
        return None
    return CrossCheck(list(_portfolio_rows(fit, chosen, terms)), "quadrature", false_alarm_rate)


def attach_cross_check(fit: Any, is_wanted: bool = True, *premiums: Any, **terms: Any) -> None:
    """Give a new fit its cross-check, or the reason why it has none, and note what failed."""
    fit.cross_check, fit.no_cross_check = None, "The cross-check was turned off."
    if is_wanted and not fit.is_comparable:
        fit.no_cross_check = (
            "No cross-check: your model declares its own claims or adds evidence, so it has no "
            "exact posterior."
        )
    elif is_wanted:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fit.cross_check = cross_check(fit, *premiums, **terms)
                reason = " ".join(str(w.message) for w in caught if w.category is BayesrateWarning)
            except InputError as error:
                reason = f"No cross-check. {error}"
        fit.no_cross_check = reason if fit.cross_check is None else None
    fit.failures = failures(fit.diagnostics.advice, fit.cross_check)


def _risk_rows(
    fit: SampledRiskFit, principles: dict[str, Principle], terms: Terms
) -> Iterator[Row]:
    exact = fit.built_in
    for name, law, draws in zip(exact.posterior._fields, exact.posterior, fit.draws, strict=True):
        yield from margin_rows(name, draws, law)
    ess = min(map(effective_draws, fit.draws))
    nodes = exact.theta.usual_nodes
    if np.isfinite(exact.moments.raw).all():
        for name, principle in principles.items():
            if formula := moment_formula(principle):
                values = terms.given_theta(formula, nodes.frequency, nodes.large_share)
                mean = nodes.mass @ values
                spread = math.sqrt(nodes.mass @ (values - mean) ** 2)
                drawn = terms.given_theta(formula, *fit.draws)
                if can_resolve(mean, spread, ess):
                    yield mean_row(f"{name} posterior_mean", drawn, mean, spread, ess)
    yield from loss_rows(fit, principles, terms, ess)


def loss_rows(fit: Any, principles: dict[str, Principle], terms: Any, ess: float) -> Iterator[Row]:
    with warnings.catch_warnings():
        # A law too wide to tabulate exactly is no reference.
        warnings.simplefilter("error", BayesrateWarning)
        try:
            drawn, exact = (
                side.predictive(terms.weights, terms.horizon)
                for side in (fit, getattr(fit, "built_in", None) or fit.exact)
            )
            rows = _predictive_rows(drawn, exact, principles, ess)
        except (BayesrateWarning, InputError):
            rows = []
    if not rows:
        warnings.warn(
            "The cross-check leaves out premiums from simulated losses: the loss is too rare to "
            "simulate, or its exact law too wide to tabulate.",
            BayesrateWarning,
            stacklevel=4,
        )
    yield from rows


def _predictive_rows(
    drawn: Any, exact: Loss, principles: dict[str, Principle], ess: float
) -> list[Row]:
    """Premiums from simulated losses against those of the exact law.

    No sample sees the far tail. So both losses are capped where about 1,000 draws, and 100
    effective draws of θ, lie beyond. That leaves every principle a reliable standard error.
    """
    beyond = min(max(1000 / len(drawn.values), 100 / max(ess, 1)), 0.2)
    rare = exact.sf(0) < 2 * beyond
    cap = float(exact.quantile(1 - (1000 / len(drawn.values) if rare else beyond)))
    if cap == 0:
        return []
    drawn, exact, rows = drawn.limit(cap), exact.limit(cap), []
    for name, principle in principles.items():
        sampled, truth = drawn.premium(principle), exact.premium(principle)
        # A quantile jumps between values, so its error is at least the gap to the next one.
        values = exact.table().values
        at = np.flatnonzero(np.isclose(values, truth, rtol=1e-12, atol=0))
        jump = np.diff(values[max(at[0] - 1, 0) : at[0] + 2]).max() / 2 if len(at) else 0.0
        if sampled.mcse is not None and math.isfinite(truth):
            error = max(sampled.mcse, jump)
            rows.append(Row.of(f"{name} of min(V, {cap:.4g})", sampled, truth, error, ess))
    return rows


def _by_chain(fit: PortfolioFit, values: Floats) -> Floats:
    return values.reshape(fit.require_run("A cross-check").settings.chains, -1)


def _histories(fit: PortfolioFit) -> dict[str, Record]:
    sized = int(bool(fit.population.share))
    return {"new policy": Record(), "after 1 claim": Record(1.0, 1, sized, 0)}


def _raw_moments(fit: PortfolioFit, values: Values, record: Record) -> Floats:
    return integrate(fit.population.prior(values), record).raw


def _linearised(formula: MomentFormula, terms: Terms, raw: Floats, centre: Floats) -> Floats:
    """Each draw's first-order share of a premium that depends on the mean of `raw`."""
    moved = (terms.from_moments(formula, Moments(centre + s * (raw - centre))) for s in (1e-6, 0))
    return np.subtract(*moved) / 1e-6


def _portfolio_rows(
    fit: PortfolioFit, principles: dict[str, Principle], terms: Terms
) -> Iterator[Row]:
    blocks = hyperposterior(fit.population, fit.patterns)
    margins = {name: margin for block in blocks for name, margin in block.margins.items()}
    for name, margin in margins.items():
        yield from margin_rows(name, _by_chain(fit, fit.draws[name]), margin)
    ess = min(effective_draws(_by_chain(fit, fit.draws[name])) for name in margins)
    points = from_blocks(fit.population, blocks, fit.patterns)
    for history, record in _histories(fit).items():
        drawn, known = (_raw_moments(fit, values, record) for values in (fit.draws, points.values))
        centre = np.tensordot(points.mass, known, 1)
        for name, principle in principles.items():
            if formula := moment_formula(principle):
                mcmc, exact = (
                    terms.from_moments(formula, Moments(raw))
                    for raw in (drawn.mean(axis=0), centre)
                )
                shares = _by_chain(fit, _linearised(formula, terms, drawn, centre))
                spread = math.sqrt(points.mass @ _linearised(formula, terms, known, centre) ** 2)
                error = mean_row(name, shares, 0, spread, ess).mcse
                if can_resolve(exact, spread, ess):
                    yield Row.of(f"{name}, {history}", mcmc, exact, error, ess)


def _paired(fit: Any, other: Any) -> Iterator[Row]:
    other.require_run("A cross-check")
    if not isinstance(fit, PortfolioFit) and not isinstance(other, PortfolioFit):
        for name, *runs in zip(("frequency", "large_share"), fit.draws, other.draws, strict=True):
            yield from paired_rows(name, *runs)
        return
    alike = type(fit) is type(other) and str(fit.population) == str(other.population)
    if not alike or fit.patterns.fingerprint() != other.patterns.fingerprint():
        raise InputError("Two runs can be cross-checked only on the same data and population.")
    for name, values in fit.draws.items():
        side = name.removesuffix("_effects")
        columns = fit.tariff.designs[side].columns if values.ndim == 2 else [""]
        for k, column in enumerate(columns):
            runs = [
                _by_chain(f, f.draws[name].reshape(len(f.draws[name]), -1)[:, k])
                for f in (fit, other)
            ]
            yield from paired_rows(f"{side} {column}".strip(), *runs)
    if not fit.population.has_factors:
        weights = fit.weights
        for history, record in _histories(fit).items():
            means = (Moments(_raw_moments(f, f.draws, record)).mean(weights) for f in (fit, other))
            runs = [_by_chain(f, mean) for f, mean in zip((fit, other), means, strict=True)]
            yield paired_rows(f"net, {history},", *runs)[0]
