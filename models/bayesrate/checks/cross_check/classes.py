"""The cross-check of a fit with several classes of claim size."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrate.checks.cross_check.agreement import (
    can_resolve,
    effective_draws,
    margin_rows,
    mean_row,
)
from bayesrate.checks.cross_check.fits import cross_check, loss_rows
from bayesrate.errors import InputError
from bayesrate.exact.population.class_population import ClassLikelihood, constrain
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.fitting.class_portfolio_fit import ClassPortfolioFit
from bayesrate.fitting.class_risk import ClassTerms
from bayesrate.fitting.class_risk_fit import SampledClassRiskFit
from bayesrate.fitting.classes import reported, share_draws
from bayesrate.fitting.verdict import CrossCheck, Row
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.principles import moment_formula
from bayesrate.priors.families import Gamma
from bayesrate.priors.law import Law, Support


def check_classes(
    fit: Any, principles: dict[str, Principle], terms: Any, against: Any, false_alarm_rate: float
) -> CrossCheck | None:
    if against is not None:
        raise InputError("A fit with classes is checked against quadrature. Leave out against.")
    if not isinstance(fit, ClassPortfolioFit):
        reference = "the closed form" if isinstance(fit.prior.frequency, Gamma) else "quadrature"
        return CrossCheck(list(_risk_rows(fit, principles, terms)), reference, false_alarm_rate)
    # Where one side has no reference, its own check says so, and the other is still checked.
    counts = cross_check(fit.frequency, "net", (1, 1), horizon=terms.horizon)
    rows = [
        replace(row, quantity=row.quantity.replace("net,", "claims,"))
        for row in (counts.rows if counts is not None else [])
    ]
    if isinstance(fit.concentration_prior, Law):
        rows += _share_rows(fit, terms)
    return CrossCheck(rows, "quadrature", false_alarm_rate) if rows else None


def _risk_rows(
    fit: SampledClassRiskFit, principles: dict[str, Principle], terms: ClassTerms
) -> Iterator[Row]:
    (frequency, shares), exact = fit.draws, fit.exact
    yield from margin_rows("frequency", frequency, exact.posterior.frequency)
    for k, law in enumerate(exact.posterior.shares):
        yield from margin_rows(f"share_{k + 1}", shares[..., k], law)
    ess = min(map(effective_draws, [frequency, *np.moveaxis(shares, -1, 0)]))
    claim = [shares @ terms.weights**power for power in (1, 2)]
    for name, principle in principles.items():
        if formula := moment_formula(principle):
            mean, square = (
                exact.expected(lambda *moments, f=formula, k=k: f(*moments) ** k, terms)
                for k in (1, 2)
            )
            drawn = terms.given_theta(formula, frequency, claim)
            if can_resolve(mean, spread := math.sqrt(max(square - mean**2, 0)), ess):
                yield mean_row(f"{name} posterior_mean", drawn, mean, spread, ess)
    yield from loss_rows(fit, principles, terms, ess)


def _share_rows(fit: ClassPortfolioFit, terms: ClassTerms) -> Iterator[Row]:
    drawn = share_draws(fit.require_run("A cross-check"))
    nodes, mass = ClassLikelihood(fit.counts, fit.policies, fit.concentration_prior).integrated()
    ess = min(effective_draws(drawn[..., k]) for k in range(drawn.shape[-1]))
    sampled, known = reported(drawn), reported(nodes)
    for k, name in enumerate(fit.share_parameters.index):
        support = Support.POSITIVE if name == "share_concentration" else Support.UNIT
        law = Margin.from_points(support, np.clip(support.unconstrain(known[:, k]), -99, 99), mass)
        yield from margin_rows(name, sampled[..., k], law)
    top = np.eye(len(terms.weights))[-1]
    for history, counts in {"new policy": 0 * top, "after 1 of the top class": top}.items():
        ours, theirs = (
            (a := constrain(line) + counts) @ terms.weights / a.sum(axis=-1)
            for line in (drawn, nodes)
        )
        spread = math.sqrt(mass @ (theirs - mass @ theirs) ** 2)
        yield mean_row(f"mean claim, {history}", ours, mass @ theirs, spread, ess)
