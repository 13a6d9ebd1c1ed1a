"""The formulas here are typed from Zhang (2022) and from textbooks, not taken from the package."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from bayesrate.checks.formula_checker.checker import check_formula
from bayesrate.errors import InputError
from bayesrate.exact.posterior import conjugate, family_posterior
from bayesrate.exact.quadrature import integrals
from bayesrate.experience.record import Experience
from bayesrate.premiums.weights import Weights
from bayesrate.priors.families import Beta, Gamma
from bayesrate.priors.population import Population
from bayesrate.priors.prior import Prior


def updated(prior, record):
    alpha, beta, a, b = prior.parameters()
    return alpha + record.claims, beta + record.exposure, a + record.large, b + record.small


def frequency(prior, record):
    shape, rate, _, _ = updated(prior, record)
    return shape / rate


def theorem_6(prior, record, weights, power=1):
    alpha, beta, a, b = prior.parameters()
    sizes = weights.large**power * (a + record.large) + weights.small**power * (b + record.small)
    return (alpha + record.claims) * sizes / ((beta + record.exposure) * (a + b + record.claims))


def misprinted_share(prior, record):
    alpha, _, a, b = prior.parameters()
    return (alpha + record.large) / (a + b + record.claims)


def test_theorem_6_agrees():
    check = check_formula(theorem_6, "mean", cases=60)
    assert check and check.largest_gap < 1e-10
    assert len(check.table) == 60 and check.table["decided"].all()
    assert "agrees with mean by quadrature in 60 cases" in repr(check)


def test_the_misprinted_share_is_caught_in_its_simplest_form():
    check = check_formula(misprinted_share, "large_share")
    found = check.counterexample
    assert not check and check.verdict == "differs"
    assert (found.prior, found.record) == (Prior(Gamma(2, 1), Beta(1, 1)), Experience(1, 0, 0))
    assert (found.formula, found.reference) == pytest.approx((1, 0.5))
    assert "gamma:2,1" in repr(check) and "0.5" in repr(check)


def test_the_reference_owes_nothing_to_the_closed_forms(monkeypatch):
    from_steps = integrals._from_steps
    monkeypatch.setattr(
        integrals, "_from_steps", lambda e, steps: from_steps(e, [1.1 * s for s in steps])
    )
    for module in (conjugate, family_posterior):
        monkeypatch.setattr(module, "update", None)

    def broken(prior, record):
        return family_posterior.family_posterior(prior, record).moments.frequency

    assert check_formula(frequency, "frequency", cases=3)
    assert not check_formula(broken, "frequency", records=Experience(1, 0), cases=3)


def _variance_of_share(prior, record):
    return stats.beta(*updated(prior, record)[2:]).var()


def _claims(prior, record, horizon):
    shape, rate, _, _ = updated(prior, record)
    return stats.nbinom(shape, rate / (rate + horizon))


def _posterior_sd_premium(prior, record):
    shape, rate, _, _ = updated(prior, record)
    return shape / rate + 0.5 * special.poch(shape, 0.5) / math.sqrt(rate)


def _exponential_premium(prior, record):
    shape, rate, _, _ = updated(prior, record)
    gain = math.expm1(1.2) / rate
    return -shape * math.log1p(-gain) / 1.2 if gain < 1 else math.inf


@pytest.mark.parametrize(
    ("formula", "quantity", "options"),
    [
        (lambda p, r, w: theorem_6(p, r, w, 2), "process_variance", {}),
        (lambda p, r: frequency(p, r) / updated(p, r)[1], "frequency_variance", {}),
        (_variance_of_share, "large_share_variance", {"unknown_sizes": True}),
        (lambda p, r: _claims(p, r, 2).var(), "predictive_variance", {"horizon": 2}),
        (lambda p, r: _claims(p, r, 2).pmf(0), "p_zero", {"horizon": 2}),
        (lambda p, r: _claims(p, r, 1).ppf(0.9), "predictive", {"principle": "value-at-risk:0.9"}),
        (_exponential_premium, "predictive", {"principle": "exponential:1.2"}),
        (_posterior_sd_premium, "posterior_mean", {"principle": "sd:0.5"}),
        (
            lambda p, r, w: theorem_6(p, r, w) + 0.5 * math.sqrt(theorem_6(p, r, w, 2)),
            "plug_in",
            {"principle": "sd:0.5"},
        ),
        (theorem_6, lambda f, s, w: f * (w.large * s + w.small * (1 - s)), {}),
        (
            lambda p, r: special.digamma(updated(p, r)[0]) - math.log(updated(p, r)[1]),
            lambda frequency, share: math.log(frequency),
            {"cases": 9},
        ),
    ],
)
def test_each_quantity_accepts_its_formula_and_no_other(formula, quantity, options):
    options = {"cases": 20} | options
    assert check_formula(formula, quantity, **options).verdict == "agrees"

    def off(prior, record, weights):
        arguments = (prior, record, weights)[: formula.__code__.co_argcount]
        return 1.0001 * formula(*arguments)

    weights = None if formula.__code__.co_argcount > 2 else Weights()
    assert check_formula(off, quantity, **options, weights=weights).verdict == "differs"


def test_the_plug_in_premium_is_not_the_posterior_mean():
    def plug_in(prior, record):
        return frequency(prior, record) + 0.5 * math.sqrt(frequency(prior, record))

    found = check_formula(plug_in, "posterior_mean", principle="sd:0.5").counterexample
    assert found.reference == pytest.approx(_posterior_sd_premium(found.prior, found.record))


def test_theorem_6_needs_every_size_known():
    found = check_formula(theorem_6, "mean", unknown_sizes=True).counterexample
    assert (found.record, found.weights) == (Experience(1, 1), Weights(1, 1))


def test_other_families():
    assert check_formula(lambda p, r: 0, "covariance", cases=10)
    found = check_formula(lambda p, r: 0, "covariance", priors=Population(correlated=True))
    assert found.counterexample.prior.correlation == 0.5

    def hurdle(prior, record):
        law, zero = prior.frequency.law, prior.frequency.zero
        none = (1 - zero) * (law.rate / (law.rate + record.exposure)) ** law.shape
        active = 1 if record.claims else none / (none + zero)
        return active * (law.shape + record.claims) / (law.rate + record.exposure)

    assert check_formula(hurdle, "frequency", priors=Population("zero+gamma"), cases=25)


@settings(max_examples=5)
@given(limit=st.integers(2, 40), seed=st.integers(0, 1000))
def test_a_fault_beyond_a_limit_is_traced_to_the_limit(limit, seed):
    def faulty(prior, record):
        return frequency(prior, record) + (record.large >= limit)

    found = check_formula(faulty, "frequency", seed=seed).counterexample
    assert found.record == Experience(1, limit, limit)
    assert found.prior == Prior(Gamma(1, 1), Beta(1, 1))


def test_a_formula_that_raises_fails_unless_the_case_is_excluded():
    def by_own_frequency(prior, record):
        own = record.claims / record.exposure
        return own * frequency(prior, record) / own

    found = check_formula(by_own_frequency, "frequency").counterexample
    assert found.record.claims == 0 and "ZeroDivisionError" in found.raised
    assert check_formula(by_own_frequency, "frequency", assuming=lambda p, r: r.claims, cases=15)
    assert not check_formula(lambda p, r: math.nan, "frequency")
    assert not check_formula(lambda p, r: math.inf, "frequency")


def test_an_infinite_mean_is_inconclusive():
    vague = Prior(Gamma(0.5, 1), Beta(1, 1))
    check = check_formula(lambda p, r: 3, lambda f, s: 1 / f, priors=vague, records=Experience(1))
    assert check.verdict == "inconclusive" and not check


def test_a_step_function_raises_no_false_alarm():
    def below(prior, record):
        shape, rate, _, _ = updated(prior, record)
        return special.gammainc(shape, 0.3 * rate)

    assert check_formula(below, lambda f, s: f < 0.3, cases=60).counterexample is None


def test_listed_cases_are_each_tried_once():
    priors = [Prior(Gamma(shape, 4), Beta(1, 3)) for shape in (1, 2)]
    records = [Experience(), Experience(5, 2, 1), Experience(2000, 300, 9)]
    check = check_formula(frequency, "frequency", priors=priors, records=records)
    assert [(t.prior, t.record) for t in check.trials] == [(p, r) for p in priors for r in records]


def test_by_mcmc():
    cases = {
        "priors": [Prior(Gamma(2, 3), Beta(1, 4)), Prior(Gamma(0.6, 15), Beta(0.5, 2))],
        "records": Experience(10, 3, 1),
        "method": "mcmc",
    }
    check = check_formula(theorem_6, "mean", **cases)
    assert check and 1e-5 < check.largest_gap < 0.1
    found = check_formula(misprinted_share, "large_share", **cases).counterexample
    assert abs(found.reference - 2 / 8) < found.allowance < 0.02


def test_a_pymc_prior():
    import pymc as pm

    prior = Prior(pm.Exponential.dist(4.0), Beta(1, 3))
    options = {"priors": prior, "records": [Experience(1, 0), Experience(30, 7, 2)]}
    assert check_formula(lambda p, r: (1 + r.claims) / (4 + r.exposure), "frequency", **options)
    assert not check_formula(lambda p, r: (1 + r.claims) / (5 + r.exposure), "frequency", **options)


@pytest.mark.parametrize(
    ("formula", "quantity", "options", "message"),
    [
        (frequency, "frequncy", {}, "Unknown quantity 'frequncy'. Choose from frequency"),
        (frequency, "plug_in", {}, "needs one"),
        (frequency, "mean", {"principle": "net"}, "A principle goes with"),
        (frequency, "plug_in", {"principle": "tvar:0.9"}, "variance-related"),
        (lambda prior: 1, "mean", {}, r"formula must be a function of \(prior, record\)"),
        (frequency, 3, {}, "quantity must be a function"),
        (lambda p, r: None, "mean", {}, "one real number, not None"),
        (lambda p, r: np.ones(2), "mean", {}, "one real number"),
        (frequency, "mean", {"method": "exact"}, "Unknown method"),
        (frequency, "mean", {"cases": 0}, "cases must be"),
        (frequency, "mean", {"records": []}, "records must be one Experience"),
        (frequency, "mean", {"priors": Gamma(1, 1)}, "priors must be one Prior"),
        (frequency, "mean", {"assuming": lambda p, r: False, "cases": 2}, "false for every case"),
    ],
)
def test_bad_input(formula, quantity, options, message):
    with pytest.raises(InputError, match=message):
        check_formula(formula, quantity, **options)
