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
from bayesrate.checks.cross_check.by_importance import error_of, parameter_rows
from bayesrate.checks.cross_check.tail import tail_rows
from bayesrate.errors import BayesrateWarning, InputError, caution
from bayesrate.exact.importance.sampling import importance_sample
from bayesrate.exact.importance.unknowns import Unknowns
from bayesrate.exact.population.hyper_draws import HyperDraws, from_blocks
from bayesrate.exact.population.hyperposterior import hyperposterior, obstacle
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.quadrature.integrals import integrate
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.fitting.fit import BookFit, Fit, is_book
from bayesrate.fitting.methods.own_families import prepared, with_numpy_hyperpriors
from bayesrate.fitting.pricing_priors.forecast import ThetaDraws
from bayesrate.fitting.risk import Risk
from bayesrate.fitting.sizes import WeightsLike
from bayesrate.fitting.terms import Terms
from bayesrate.fitting.verdict import FALSE_ALARM_RATE, CrossCheck, Row
from bayesrate.premiums.loss import Loss, Principle
from bayesrate.premiums.principles import MomentFormula, moment_formula
from bayesrate.premiums.specs import Principles, named
from bayesrate.priors.components import SUPPORTS
from bayesrate.priors.policies import Values, count_draws
from bayesrate.priors.population import Population

_USUAL = ("net", "sd:0.5")
_EFFECTIVE_DRAWS = 2000


def cross_check(
    fit: Fit,
    principles: Principles = _USUAL,
    weights: WeightsLike = None,
    *,
    horizon: float = 1.0,
    against: Fit | None = None,
    false_alarm_rate: float = FALSE_ALARM_RATE,
) -> CrossCheck:
    """Compare an MCMC fit's means, deviations, quantiles and premiums with a reference.

    One risk is compared with its closed form or quadrature, and a portfolio with the quadrature
    of its hyperposterior or else with importance sampling. `fit` runs this itself,
    with the usual principles.

    Parameters
    ----------
    fit
        A fit by MCMC.
    principles, weights, horizon
        The premiums to compare.
    against
        Another MCMC fit of the same data, as the reference. That compares the latent form with
        the integrated one, for any population.
    false_alarm_rate
        The most often that a right model may fail.

    Returns
    -------
    CrossCheck
        It is inconclusive where the draws, or those of the reference, are too poor.

    Examples
    --------
    >>> import bayesrate as br
    >>> prior = br.Prior(br.Gamma(3, rate=3), br.Beta(2, 9))
    >>> fit = br.fit(br.Experience(exposure=5, claims=10, large=2), prior, seed=1)
    >>> cross_check(fit, "tvar:0.9", (5, 1)).verdict
    'passed'
    """
    fit.require_run("A cross-check")
    terms, chosen = fit.terms(weights, horizon), named(principles)
    # Random amounts add nothing that was sampled but the tail, which has rows of its own.
    terms = Terms(terms.amounts, terms.horizon)
    if against is not None:
        return CrossCheck(list(_paired(fit, against)), "another run", false_alarm_rate)
    if fit.reference:
        is_closed = getattr(fit.prior, "is_conjugate", False)
        rows = list(_risk_rows(fit, fit.reference, chosen, terms))
        return CrossCheck(rows, "the closed form" if is_closed else "quadrature", false_alarm_rate)
    assert is_book(fit)
    shared = "".join(
        f", which shares the density of {density.name} with it"
        for density in list(fit.population.own_densities().values())[:1]
    )
    # A grid over three parameters of one family would take longer than the sampling.
    is_slow = any(
        len(part.family.hyperpriors) > 2
        for side in SUPPORTS
        for part in fit.population.components(side)
    )
    if is_slow or obstacle(fit.population):
        return _by_importance(fit, chosen, terms, f"importance sampling{shared}", false_alarm_rate)
    rows = [*_by_quadrature(fit, chosen, terms), *tail_rows(fit)]
    return CrossCheck(rows, f"quadrature{shared}", false_alarm_rate)


def with_cross_check(
    fit: Fit,
    is_wanted: bool = True,
    principles: Principles = _USUAL,
    weights: WeightsLike = None,
    horizon: float = 1.0,
) -> Fit:
    """A new MCMC fit with its cross-check, or with the reason why it has none."""
    if not is_wanted:
        return fit.checked(None, "The cross-check was turned off.")
    if fit.own_model and not fit.own_model.is_comparable:
        return fit.checked(
            None,
            "No cross-check: your model declares its own claims or adds evidence, so it has no "
            "exact posterior.",
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return fit.checked(cross_check(fit, principles, weights, horizon=horizon))
        except InputError as error:
            return fit.checked(None, f"No cross-check. {error}")


def _risk_rows(
    fit: Fit, exact: Risk, principles: dict[str, Principle], terms: Terms
) -> Iterator[Row]:
    for name, law in exact.laws.items():
        yield from margin_rows(name, fit.sampled[name], law)
    ess = min(map(effective_draws, fit.sampled.values()))
    theta = ThetaDraws.in_run(fit.require_run("A cross-check"), exact.sizes.classes)
    amounts = np.broadcast_to(terms.amounts, exact.sizes.classes)
    terms, nodes = Terms(amounts, terms.horizon), exact.theta.nodes_for(amounts)
    if np.isfinite(exact.moments.products).all():
        for name, principle in principles.items():
            if formula := moment_formula(principle):
                values = terms.on_nodes(formula, nodes)
                mean = float(nodes.mass @ values)
                spread = math.sqrt(nodes.mass @ (values - mean) ** 2)
                drawn = _by_chain(fit, terms.given_theta(formula, theta.frequency, theta.shares))
                if can_resolve(mean, spread, ess):
                    yield mean_row(f"{name} posterior_mean", drawn, mean, spread, ess)
    if fit.own_model and fit.own_model.pricing_prior:
        return  # Its next period is the user's own, for which a Poisson law is no reference.
    with warnings.catch_warnings():
        # A law too wide to tabulate exactly is no reference.
        warnings.simplefilter("error", BayesrateWarning)
        try:
            sampled = next(fit.pricing_prior.condition(fit.patterns))
            losses = next(sampled.losses(amounts[: fit.sizes.classes], terms.horizon))
            known = exact.predictive(exact.sizes.weights(amounts), terms.horizon)
            rows = _predictive_rows(losses, known, principles, ess)
        except (BayesrateWarning, InputError):
            rows = []
    if not rows:
        caution(
            "The cross-check leaves out premiums from simulated losses: the loss is too rare to "
            "simulate, or its exact law too wide to tabulate."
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


def _by_chain(fit: Fit, values: Floats) -> Floats:
    return values.reshape(fit.require_run("A cross-check").settings.chains, -1)


def _histories(population: Population) -> dict[str, Record]:
    top = np.eye(max(population.classes, 2), dtype=int)[-1] * (population.classes > 1)
    return {"new policy": Record(), "after 1 claim": Record.from_classes(1.0, 1, top)}


def _raw_moments(population: Population, values: Values, record: Record) -> Floats:
    """By draw of the hyperparameters, each taken as certain."""
    # An empty record has no counts of the lower splits, which must be columns too.
    record = record._replace(lower=tuple(record.splits(population.classes - 1)[:-1]))
    found = integrate(population.prior(values), record.map(lambda count: np.full((1, 1), count)))

    def by_draw(raw: Floats) -> Floats:
        return raw[0][:, None]

    found = found._replace(raw=by_draw(found.raw), lower=[*map(by_draw, found.lower)])
    return Moments.mixed(found, np.ones((count_draws(values), 1))).products


def _linearised(formula: MomentFormula, terms: Terms, raw: Floats, centre: Floats) -> Floats:
    """Each draw's first-order share of a premium that depends on the mean of `raw`."""
    moved = (terms.from_moments(formula, Moments(centre + s * (raw - centre))) for s in (1e-6, 0))
    return np.subtract(*moved) / 1e-6


def _by_quadrature(fit: BookFit, principles: dict[str, Principle], terms: Terms) -> Iterator[Row]:
    population = prepared(fit.population)
    blocks, sampled = hyperposterior(population, fit.patterns), fit.sampled
    margins = {name: margin for block in blocks for name, margin in block.margins.items()}
    if missing := [name for name in margins if name not in sampled]:
        raise InputError(f"The model has no variable '{missing[0]}' to compare.")
    for name, margin in margins.items():
        yield from margin_rows(name, sampled[name], margin)
    if fit.learned:  # Otherwise its prices do not come from the population.
        nodes = from_blocks(population, blocks, fit.patterns)
        yield from _premium_rows(fit, population, nodes, principles, terms, is_simulated=False)


def _by_importance(
    fit: BookFit, principles: dict[str, Principle], terms: Terms, name: str, rate: float
) -> CrossCheck:
    population, run = prepared(fit.population), fit.require_run("A cross-check")
    needed = [p.name for p in Unknowns(population, fit.tariff).scalars]
    if missing := [each for each in needed if each not in {**run.draws, **fit.draws}]:
        raise InputError(f"The model has no variable '{missing[0]}' to compare.")
    with_densities = with_numpy_hyperpriors(population)
    try:
        found = importance_sample(
            with_densities,
            fit.tariff,
            fit.patterns,
            _EFFECTIVE_DRAWS,
            run.settings.seed or 0,
            run.settings.progress,
        )
    except InputError as error:
        return CrossCheck([], name, rate, str(error))
    rows = [*parameter_rows(fit, found), *tail_rows(fit)]
    # Both sides' premiums are one function of the parameters, which a copula makes slow.
    if fit.learned and not population.correlated:
        draws = HyperDraws(found.values, found.mass)
        rows += _premium_rows(fit, population, draws, principles, terms, is_simulated=True)
    return CrossCheck(rows, name, rate, None if found.importance.ok else str(found.importance))


def _premium_rows(
    fit: BookFit,
    population: Population,
    reference: HyperDraws,
    principles: dict[str, Principle],
    terms: Terms,
    is_simulated: bool,
) -> Iterator[Row]:
    """The premiums of a policy with average rating factors, new and after a claim."""
    ess, mass = min(map(effective_draws, fit.sampled.values())), reference.mass
    for history, record in _histories(population).items():
        drawn, known = (_raw_moments(population, v, record) for v in (fit.draws, reference.values))
        # Near an infinite moment, a premium's error is not that of a mean of draws.
        if not record.exposure and np.min(population.frequency_law(fit.draws).tail_index()) < 4:
            continue
        centre = np.tensordot(mass, known, 1)
        for name, principle in principles.items():
            if formula := moment_formula(principle):
                mcmc, exact = (
                    terms.from_moments(formula, Moments(raw))
                    for raw in (drawn.mean(axis=0), centre)
                )
                shares = _by_chain(fit, _linearised(formula, terms, drawn, centre))
                own = _linearised(formula, terms, known, centre)
                spread = math.sqrt(mass @ own**2)
                error = mean_row(name, shares, 0, spread, ess).mcse
                error = math.hypot(error, error_of(mass, own) if is_simulated else 0)
                if can_resolve(exact, spread, ess):
                    yield Row.of(f"{name}, {history}", mcmc, exact, error, ess)


def _paired(fit: Fit, other: Fit) -> Iterator[Row]:
    other.require_run("A cross-check")
    is_same_data = fit.patterns.fingerprint() == other.patterns.fingerprint()
    if str(fit.population) != str(other.population) or (fit.population and not is_same_data):
        raise InputError("Two runs can be cross-checked only on the same data and population.")
    for name, draws in fit.sampled.items():
        if name not in other.sampled:
            raise InputError(f"The other run has no variable '{name}' to compare.")
        yield from paired_rows(name, draws, other.sampled[name])
    if not (fit.learned and other.learned):
        return
    population, both = (
        fit.learned.population,
        [(fit, fit.learned.draws), (other, other.learned.draws)],
    )
    for side, design in fit.tariff.designs.items():
        for k, column in enumerate(design.columns):
            runs = [_by_chain(each, draws[f"{side}_effects"][:, k]) for each, draws in both]
            yield from paired_rows(f"{side} {column}", *runs)
    histories = {} if population.has_factors else _histories(population)
    for history, record in histories.items():
        means = [
            Moments(_raw_moments(population, draws, record)).mean(fit.sizes.amounts())
            for _, draws in both
        ]
        yield paired_rows(f"net, {history},", _by_chain(fit, means[0]), _by_chain(other, means[1]))[
            0
        ]
