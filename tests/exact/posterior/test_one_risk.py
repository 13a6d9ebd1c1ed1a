"""The conjugate model of Zhang (2022): closed forms, and every principle on the exact law."""

import math
from functools import reduce

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from bayesrate.errors import InputError
from bayesrate.exact.posterior.asymptotics import asymptotic_interval, asymptotic_variance
from bayesrate.exact.posterior.conjugate import (
    bayes_estimates,
    credibility_factor,
    credibility_form,
    update,
)
from bayesrate.exact.posterior.family_posterior import family_posterior
from bayesrate.exact.posterior.moments import cumulant
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.exact.quadrature.integrals import integrate
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.experience.record import Experience
from bayesrate.premiums.principles import Exponential, StandardDeviation, TVaR, ZeroUtility
from bayesrate.premiums.specs import parse_principle
from bayesrate.premiums.weights import Weights
from bayesrate.priors.families import Beta, Gamma, LogNormal
from bayesrate.priors.prior import Prior
from tests.exact import direct

pytestmark = pytest.mark.filterwarnings("error")

PRIOR = Prior(Gamma(0.6199, 15.83), Beta(0.02485, 0.6919))
RECORD, WEIGHTS = Experience(10, 3, 1), Weights(1.5, 0.8)


def conjugate(shape, rate, a, b):
    return Prior(Gamma(shape, rate), Beta(a, b))


def predictive(prior=PRIOR, record=RECORD, weights=WEIGHTS, horizon=1):
    return Predictive(family_posterior(prior, record), weights, horizon)


@st.composite
def records(draw):
    large, small, unknown = (draw(st.integers(0, 6)) for _ in range(3))
    return Experience(draw(st.floats(0.5, 40)), large + small + unknown, large, unknown)


priors = st.builds(conjugate, *(st.floats(low, 30) for low in (0.01, 1, 0.01, 0.01)))
weights = st.builds(Weights, st.floats(0.1, 50), st.just(0) | st.floats(0.1, 50))


# The literals of the next three tests come from direct sums and dense grids in SciPy.
def test_estimates_under_the_papers_prior():
    moments, form = (
        family_posterior(PRIOR, RECORD).moments,
        credibility_form(PRIOR, RECORD, WEIGHTS),
    )
    assert moments.frequency == approx(0.14014324429, abs=1e-11)
    assert moments.large_share == approx(0.27573821215, abs=1e-11)
    expected = approx((0.13916458877, 0.15190666102), abs=1e-11)
    assert (moments.mean(WEIGHTS), moments.process_variance(WEIGHTS)) == expected
    assert bayes_estimates(PRIOR, RECORD, WEIGHTS) == expected
    assert (form.factor, form.collective) == approx((0.88181540801, 0.03227823886), abs=1e-11)
    assert predictive().variance() == approx(0.15777677604, abs=1e-11)
    assert predictive().pmf(0) == approx(0.87153566677, abs=1e-11)


@pytest.mark.parametrize(
    ("spec", "expected", "digits"),
    [
        ("expected-value:0.5", 0.20874688315, 11),
        ("variance:0.5", 0.21805297679, 11),
        ("sd:0.5", 0.33777021308, 11),
        ("modified-variance:0.5", 0.70603572111, 11),
        ("semivariance:0.5", 0.20961355582, 11),
        ("dutch:0.5", 0.1998080401, 10),
        ("exponential:0.1", 0.14740668759, 11),
        ("esscher:0.1", 0.15601572483, 11),
        ("value-at-risk:0.99", 1.6, 14),
        ("tvar:0.99", 2.09952836535, 11),
        ("wang:0.5", 0.3130615, 7),
        ("proportional-hazard:0.5", 0.5430364, 7),
        ("dual-power:2", 0.26378195779, 11),
        ("exponential:3", math.inf, 0),
    ],
)
def test_predictive_premiums_under_the_papers_prior(spec, expected, digits):
    assert predictive().premium(parse_principle(spec)) == approx(expected, abs=10**-digits)


@pytest.mark.parametrize(
    ("spec", "plug_in", "posterior_mean", "digits"),
    [
        ("expected-value:0.5", 0.20874688315, 0.20874688315, 10),
        ("variance:0.5", 0.21511791928, 0.21511791928, 10),
        ("sd:0.5", 0.33404061412, 0.325362, 6),
        ("modified-variance:0.5", 0.68494517263, 0.6730147, 7),
    ],
)
def test_plug_in_and_posterior_mean_premiums(spec, plug_in, posterior_mean, digits):
    formula = parse_principle(spec).from_moments
    assert formula(*bayes_estimates(PRIOR, RECORD, WEIGHTS)) == approx(plug_in, abs=1e-11)
    average = family_posterior(PRIOR, RECORD).expect(
        lambda *theta: formula(cumulant(1, *theta, WEIGHTS), cumulant(2, *theta, WEIGHTS))
    )
    assert average == approx(posterior_mean, abs=10**-digits)


def test_poisson_gamma_example_of_the_r_package_actuar():
    record = sum((Experience(1, claims) for claims in [5, 3, 0, 1, 1]), Experience())
    form = credibility_form(conjugate(3, 3, 1, 1), record, Weights(1, 1))
    assert (form.estimate, form.factor) == approx((1.625, 0.625), rel=1e-14)


@pytest.mark.parametrize(
    ("parameters", "record", "weights", "horizon", "last"),
    [
        ((0.6199, 15.83, 0.02485, 0.6919), Experience(), Weights(1.5, 0.8), 1, 60),
        ((2, 20, 1, 9), Experience(3, 0, 0), Weights(math.pi, math.sqrt(2)), 0.25, 60),
        ((2, 5, 3, 4), Experience(7.5, 9, 2, unknown=3), Weights(0.4, 2.3), 5, 200),
        ((1, 2, 0.5, 0.5), Experience(2, 4, 4), Weights(2, 0), 3, 300),
        ((1, 2, 0.5, 0.5), Experience(2, 4, 0), Weights(0, 2), 3, 300),
        ((5, 1, 2, 30), Experience(4, 31, 2), Weights(1.1, 1.1), 2, 300),
        ((0.001, 0.001, 0.001, 0.001), Experience(2, 0, 0), Weights(1.5, 0.8), 1, 150),
        ((0.001, 0.001, 1, 1), Experience(0.4, 1, 1), Weights(1.5, 0.8), 1, 400),
        ((2, 1, 1, 9), Experience(10, 900, 80), Weights(1.37, 0.211), 1, 400),
        ((2, 20, 2e5, 8e5), Experience(1, 1, 0), Weights(3, 1), 1, 60),
    ],
)
def test_every_principle_matches_direct_sums(parameters, record, weights, horizon, last):
    loss = predictive(conjugate(*parameters), record, weights, horizon)
    outcomes = direct.conjugate_outcomes(parameters, record, weights, horizon, last)
    for spec in direct.SPECS:
        expected = direct.premium(spec, *outcomes)
        assert loss.premium(parse_principle(spec)) == approx(expected, rel=1e-6), spec


@pytest.mark.parametrize("spec", ["proportional-hazard:0.1", "wang:4", "tvar:0.9999999999"])
def test_principles_that_live_in_the_far_tail(spec):
    values, chances = direct.conjugate_outcomes((2, 20, 1, 9), RECORD, WEIGHTS, 1, 150)
    loss = predictive(conjugate(2, 20, 1, 9))
    assert loss.premium(parse_principle(spec)) == approx(
        direct.premium(spec, values, chances), rel=1e-6
    )


def test_a_fleet_with_thousands_of_claims():
    parameters, fleet = (2, 20, 1, 9), Experience(30_000, 5000, 400)
    loss = predictive(conjugate(*parameters), fleet, Weights(1.37, 0.211), 6000)
    outcomes = direct.conjugate_outcomes(parameters, fleet, loss.weights, 6000, 1500)
    for spec in direct.SPECS:
        expected = direct.premium(spec, *outcomes)
        assert loss.premium(parse_principle(spec)) == approx(expected, rel=1e-6), spec


def test_a_fleet_that_expects_ten_thousand_claims():
    loss = predictive(conjugate(2, 20, 1, 9), Experience(50_000, 10_000, 900), horizon=50_000)
    table = loss.table()
    assert table.probabilities.sum() == approx(1, abs=1e-9)
    assert table.expect(lambda v: v) == approx(loss.mean(), rel=1e-9)
    assert table.expect(lambda v: (v - loss.mean()) ** 2) == approx(loss.variance(), rel=1e-7)
    assert table.log_mgf(0.005) == approx(loss.log_mgf(0.005), rel=1e-7)


def test_a_nearly_fixed_frequency_is_poisson():
    loss = predictive(conjugate(1e8, 1e8 / 0.3, 1, 1), weights=Weights(1, 1), horizon=2)
    claims = np.arange(12)
    assert loss.pmf(claims) == approx(stats.poisson.pmf(claims, 0.6), rel=2e-6)
    assert loss.premium(Exponential(0.5)) == approx(0.6 * math.expm1(0.5) / 0.5, rel=1e-7)
    sd = family_posterior(conjugate(1e8, 1e8 / 0.3, 1, 1), RECORD).moments.frequency_sd
    assert sd == approx(0.3e-4, rel=1e-6)


@pytest.mark.parametrize(
    "parameters", [(1e8, 1e9, 1e7, 9e7), (0.001, 0.001, 0.001, 0.001), (150, 99, 99.5, 100.5)]
)
@pytest.mark.parametrize("record", [Experience(1, 0, 0), RECORD, Experience(4e4, 5000, 300)])
def test_evidence_matches_fifty_digit_arithmetic(parameters, record):
    with mpmath.workdps(50):
        shape, rate, a, b = map(mpmath.mpf, parameters)
        n = record.claims
        counts = mpmath.rf(shape, n) * rate**shape / (rate + record.exposure) ** (shape + n)
        sizes = mpmath.beta(a + record.large, b + record.small) / mpmath.beta(a, b)
        expected = float(mpmath.log(counts * sizes))
    found = integrate(conjugate(*parameters), Record.of(record)).log_evidence
    assert found == approx(expected, rel=1e-12, abs=1e-12)


def test_a_vague_prior_with_no_record_keeps_its_long_tail():
    loss = predictive(conjugate(0.001, 0.001, 1, 1), Experience(), Weights(1, 1))
    claims = np.arange(200_000.0)
    chances = stats.nbinom.pmf(claims, 0.001, 0.001 / 1.001)
    for spec in ["sd:0.3", "tvar:0.999", "wang:0.7", "proportional-hazard:0.5"]:
        expected = direct.premium(spec, claims, chances)
        assert loss.premium(parse_principle(spec)) == approx(expected, rel=1e-6), spec


def test_a_mixture_over_hyperparameters_mixes_the_laws():
    parameters = np.array([[0.7, 10, 0.3, 6], [1.5, 9, 2, 20], [4, 70, 0.1, 1]])
    mass = np.array([0.5, 0.3, 0.2])
    loss = Predictive(family_posterior(conjugate(*parameters.T), RECORD, mass), WEIGHTS, 2)
    parts = [direct.conjugate_outcomes(row, RECORD, WEIGHTS, 2, 70) for row in parameters]
    chances = mass @ [part[1] for part in parts]
    for spec in direct.SPECS:
        expected = direct.premium(spec, parts[0][0], chances)
        assert loss.premium(parse_principle(spec)) == approx(expected, rel=1e-8), spec


@pytest.mark.parametrize("name", ["exponential", "esscher"])
@pytest.mark.parametrize("weights", [Weights(1.5, 0.8), Weights(0.8, 1.5)])
def test_a_tilted_premium_turns_infinite_where_the_gamma_tail_ends(name, weights):
    edge = math.log1p(25.83 / 2) / 1.5
    loss = predictive(weights=weights, horizon=2)
    assert math.isfinite(loss.premium(parse_principle(f"{name}:{0.999 * edge}")))
    beyond = loss.premium(parse_principle(f"{name}:{1.001 * edge}"))
    assert beyond == math.inf and "infinite" in beyond.reason
    assert loss.mgf(1.001 * edge) == math.inf


@pytest.mark.parametrize("c", [-2, 1e-9, 1, 2.19])
def test_the_generating_function_matches_an_integral_over_the_share(c):
    with mpmath.workdps(30):

        def given_share(p):
            gain = p * mpmath.expm1(1.5 * c) + (1 - p) * mpmath.expm1(0.8 * c)
            return (1 - gain / 30) ** -5 * p * (1 - p) ** 10 / mpmath.beta(2, 11)

        expected = float(mpmath.log(mpmath.quad(given_share, [0, 0.5, 1])))
    assert predictive(conjugate(2, 20, 1, 9)).log_mgf(c)[0] == approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("cover", "pay"),
    [
        (lambda v: v.deductible(1.6), lambda v: np.maximum(v - 1.6, 0)),
        (lambda v: v.deductible(14), lambda v: np.maximum(v - 14, 0)),
        (lambda v: v.limit(2), lambda v: np.minimum(v, 2)),
        (lambda v: v.quota_share(0.35), lambda v: 0.35 * v),
        (lambda v: v.layer(1, 2.5), lambda v: np.clip(v - 1, 0, 2.5)),
        (lambda v: v.layer(20, 5), lambda v: np.clip(v - 20, 0, 5)),
        (lambda v: v.deductible(1).quota_share(0.5), lambda v: np.maximum(v - 1, 0) / 2),
    ],
)
def test_cover_terms_under_every_principle(cover, pay):
    loss = cover(predictive(conjugate(2, 20, 1, 9), horizon=4))
    values, chances = direct.conjugate_outcomes((2, 20, 1, 9), RECORD, WEIGHTS, 4, 150)
    for spec in direct.SPECS:
        expected = direct.premium(spec, pay(values), chances)
        assert loss.premium(parse_principle(spec)) == approx(expected, rel=1e-6, abs=0), spec


def test_only_a_limit_or_a_small_share_makes_an_infinite_premium_finite():
    values, chances = direct.conjugate_outcomes((2, 20, 1, 9), RECORD, WEIGHTS, 1, 100)
    loss, steep = predictive(conjugate(2, 20, 1, 9)), Exponential(3)
    assert loss.deductible(5).premium(steep) == loss.quota_share(0.9).premium(steep) == math.inf
    for covered, paid in [(loss.limit(9), values.clip(0, 9)), (loss.quota_share(0.2), values / 5)]:
        assert covered.premium(steep) == approx(direct.premium("exponential:3", paid, chances))


def test_zero_utility_with_an_exponential_utility_is_the_exponential_principle():
    mild = ZeroUtility(lambda wealth: -np.exp(-0.1 * wealth))
    assert predictive().premium(mild) == approx(0.14740668759, abs=1e-9)
    assert predictive().premium(ZeroUtility(lambda wealth: -np.exp(-3 * wealth))) == math.inf


def test_distribution_functions_and_the_truncation_bound():
    values, chances = direct.conjugate_outcomes((2, 20, 1, 9), RECORD, WEIGHTS, 1, 150)
    loss = predictive(conjugate(2, 20, 1, 9))
    assert loss.pmf([2.4, 2.35, -1]) == approx([chances[np.isclose(values, 2.4)].sum(), 0, 0])
    assert loss.cdf(2.3) == approx(chances[values < 2.31].sum(), rel=1e-12)
    assert loss.sf(60.05) == approx(chances[values > 60.05].sum(), rel=1e-6, abs=0)
    assert loss.expect(math.sqrt) == approx(chances @ values**0.5)
    assert loss.moment(3, central=True) == approx(chances @ (values - chances @ values) ** 3)
    left_out = chances[values > loss.table().values[-1] + 1e-9].sum()
    assert 0 < left_out <= loss.truncation_error <= 1e-13
    draws = loss.sample(40_000, seed=1)
    assert abs(draws.mean() - chances @ values) < 4 * loss.std() / 200


@given(priors, records(), weights, st.floats(0.1, 3))
def test_a_pmf_sums_to_one_and_has_the_closed_form_moments(prior, record, weights, horizon):
    table = predictive(prior, record, weights, horizon).table()
    raw = integrate(prior, Record.of(record), 3).raw

    def cumulants(*orders):
        """E Π c_k(θ), where c_k = horizon θ1 (w_s^k + (w_l^k − w_s^k) θ2)."""
        lines = [[weights.small**k, weights.large**k - weights.small**k] for k in orders]
        product = reduce(np.convolve, horizon * np.array(lines))
        return raw[len(orders), : len(product)] @ product

    third = cumulants(3) + 3 * cumulants(1, 2) + cumulants(1, 1, 1)
    closed = [*family_posterior(prior, record).moments.loss_moments(weights, horizon), third]
    assert table.probabilities.sum() == approx(1, abs=1e-11)
    assert [table.probabilities @ table.values**k for k in (1, 2, 3)] == approx(closed, rel=1e-7)


@given(priors, st.lists(records(), min_size=2, max_size=5))
def test_updating_period_by_period_equals_updating_once(prior, periods):
    stepwise = prior
    for period in periods:
        stepwise = update(stepwise, period)
    assert stepwise.parameters() == approx(update(prior, sum(periods, Experience())).parameters())


@given(priors, records(), weights)
def test_theorem_7_the_credibility_form_is_the_bayes_estimate(prior, record, weights):
    forms = [credibility_form(prior, record, weights, order) for order in (1, 2)]
    assert [form.estimate for form in forms] == approx(bayes_estimates(prior, record, weights))
    _, beta, a, b = prior.parameters()
    kept = beta / (beta + record.exposure) * (a + b) / (a + b + record.large + record.small)
    assert forms[0].factor == approx(1 - kept)
    pairs = [(law.mean(), law.variance()) for law in (prior.frequency, prior.large_share)]
    assert credibility_factor(*pairs, record) == approx(1 - kept)


def test_a_new_policy_has_no_credibility():
    form = credibility_form(PRIOR, Experience(), WEIGHTS)
    assert form.factor == 0 and form.estimate == approx(0.03227823886)


@pytest.mark.parametrize("spec", ["expected-value:1", "variance:1", "sd:1", "modified-variance:1"])
def test_theorem_11_matches_simulated_long_histories(spec):
    principle, rng, periods, runs = parse_principle(spec), np.random.default_rng(11), 1e6, 20_000
    large, small = rng.poisson([[periods * 5 * 0.3], [periods * 5 * 0.7]], (2, runs))
    histories = Record(periods, large + small, large, small)
    estimates = principle.from_moments(*bayes_estimates(PRIOR, histories, WEIGHTS))
    expected = asymptotic_variance(5.0, 0.3, WEIGHTS, principle)
    assert periods * estimates.var() == approx(expected, rel=4 * math.sqrt(2 / runs))
    truth = principle.from_moments(5 * (0.45 + 0.56), 5 * (0.675 + 0.448))
    low, high = asymptotic_interval(PRIOR, histories, WEIGHTS, principle, 0.9)
    assert np.mean((low < truth) & (truth < high)) == approx(0.9, abs=4 * math.sqrt(0.09 / runs))


def test_theorem_11_for_the_standard_deviation_principle_by_hand():
    c2, c3, c4 = (5 * (0.3 * 1.5**k + 0.7 * 0.8**k) for k in (2, 3, 4))
    slope = 0.5 / (2 * math.sqrt(c2))
    found = asymptotic_variance(5.0, 0.3, WEIGHTS, StandardDeviation(0.5))
    assert found == approx(c2 + 2 * slope * c3 + slope**2 * c4, rel=1e-9)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Experience(-1), "exposure must be 0 or more"),
        (lambda: Experience(1, 1.5), "claims must be a whole number"),
        (lambda: Experience(1, 1, 2), r"large \(2\) is more than claims \(1\)"),
        (lambda: Experience(1, 2, 1, 2), "add up to more than claims"),
        (lambda: Experience(0, 1), "exposure is 0"),
        (lambda: Experience(math.nan), "exposure must be a finite number"),
        (lambda: Experience(1, 10**8), "above the limit"),
        (lambda: predictive().premium(parse_principle("proportional-hazard:0.001")), "too small"),
        (lambda: predictive(horizon=0), "horizon must be greater than 0"),
        (lambda: update(Prior(LogNormal(0, 1), Beta(1, 1)), RECORD), "gamma and beta"),
        (lambda: asymptotic_variance(1, 0.5, WEIGHTS, TVaR(0.9)), "variance-related.*tvar:0.9"),
        (lambda: asymptotic_interval(PRIOR, Experience(), WEIGHTS, Exponential(1)), "exposure"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
