"""Losses with random amounts: against published figures, closed forms and simulated periods."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import bayesrate as br
from bayesrate.premiums.severity.pareto import GeneralisedPareto

PRIOR, RECORD = br.Prior(br.Gamma(2, 10), br.Beta(2, 18)), br.Experience(6, 3, 1)
LAWS = {"severity_large": "gpd:0.6,4000,5000", "severity_small": br.Gamma(2, 1 / 600)}
COVER = {"claim_deductible": 300, "claim_limit": 250_000}
LARGE, SMALL = stats.genpareto(0.6, 5000, 4000), stats.gamma(2, scale=600)
LOGNORMAL, LOMAX = stats.lognorm(1, scale=math.exp(7)), stats.lomax(3.5, scale=4000)


def exact(record=RECORD, prior=PRIOR):
    return br.fit(record, prior, method="exact")


def negative_binomial():
    """Counts of size 4 and mean 6."""
    return exact(br.Experience(), br.Prior(br.Gamma(4, 4 / 6), br.Beta(1, 1)))


def simulated(rates, laws, rng, deductible=0.0, limit=np.inf):
    """Whole periods, claim by claim, from rates by (class, period)."""
    losses = np.zeros(len(rates[0]))
    for rate, law in zip(rates, laws, strict=True):
        period = np.repeat(np.arange(len(rate)), rng.poisson(rate))
        paid = np.clip(law.rvs(len(period), random_state=rng) - deductible, 0, limit)
        losses += np.bincount(period, paid, len(rate))
    return losses


def assert_agrees(loss, draws, levels=(0.8, 0.95, 0.99)):
    """Within four standard errors, for the windows and for the whole table."""
    root = math.sqrt(len(draws))
    assert abs(loss.mean() - draws.mean()) < 4 * draws.std() / root
    for level in levels:
        at_risk, slack = loss.quantile(level), 4 * math.sqrt(level * (1 - level)) / root
        assert (draws < at_risk * 0.999).mean() < level + slack
        assert (draws <= at_risk * 1.001).mean() > level - slack
        beyond = at_risk + np.maximum(draws - at_risk, 0) / (1 - level)
        tvar = loss.premium(br.TVaR(level))
        assert abs(tvar - beyond.mean()) < 4 * beyond.std() / root
        assert br.Loss.tail_mean(loss, level) == pytest.approx(tvar, rel=1e-4)
    assert loss.table().expect(lambda v: (v - loss.mean()) ** 2) == pytest.approx(
        loss.variance(), rel=2e-3
    )


def test_one_risk_matches_an_independent_transform_with_a_step_of_two():
    loss = exact().predictive(**LAWS, **COVER)
    figures = {"net": 810.219, "sd:0.1": 1317.03, "value-at-risk:0.99": 14190}
    for spec, figure in (figures | {"tvar:0.99": 34060.8, "wang:0.25": 1393.95}).items():
        assert loss.premium(spec) == pytest.approx(figure, rel=1e-4), spec


@pytest.mark.parametrize(
    ("law", "cover", "mean", "at_risk", "beyond"),
    [
        (LOGNORMAL, (None, None), 10848.25449, [22693, 47419.5], [30928.93899, 57083.37801]),
        (LOGNORMAL, (500, 4500), 6750.688257, [14146.25, 26570.75], [18430.79909, 30327.01293]),
        (LOMAX, (None, None), 9600, [20491.25, 45138], [28615.42804, 56986.12548]),
        (LOMAX, (500, 9500), 6732.490085, [15190.5, 30279.25], [20382.78305, 34874.40042]),
    ],
)
def test_aggregate_laws_match_actuar(law, cover, mean, at_risk, beyond):
    loss = negative_binomial().predictive(
        severities=[law, law], claim_deductible=cover[0], claim_limit=cover[1]
    )
    assert loss.mean() == pytest.approx(mean, rel=1e-8)
    for level, value, tail in zip((0.9, 0.995), at_risk, beyond, strict=True):
        error = loss.lattice_error(br.ValueAtRisk(level)) if loss.quantile(level) else 0
        assert abs(loss.quantile(level) - value) <= error + 0.25  # The figure's own step.
        assert 0 < error < 2e-4 * value
        assert loss.premium(br.TVaR(level)) == pytest.approx(tail, rel=1e-6)


def test_geometric_counts_of_exponential_claims_keep_their_closed_form_far_into_the_tail():
    """P(V > v) = 0.75 exp(−v/400), so nothing can have wrapped round."""
    risk = exact(br.Experience(), br.Prior(br.Gamma(1, 1 / 3), br.Beta(2, 2)))
    loss = risk.predictive(severities=["gamma:1,0.01"] * 2)
    assert loss.pmf(0) == pytest.approx(0.25)
    for level in (0.3, 0.99, 1 - 1e-6, 1 - 1e-10):
        at_risk = 400 * math.log(0.75 / (1 - level))
        assert loss.quantile(level) == pytest.approx(at_risk, rel=5e-4)
        assert loss.premium(br.TVaR(level)) == pytest.approx(at_risk + 400, rel=1e-4)
    assert loss.premium("proportional-hazard:0.3") == pytest.approx(0.75**0.3 * 400 / 0.3, rel=1e-4)
    mgf = 0.25 + 0.75 / (1 - 0.4)
    assert loss.premium("exponential:0.001") == pytest.approx(math.log(mgf) / 0.001)
    assert loss.premium("esscher:0.001") == pytest.approx(0.75 * 400 / 0.6**2 / mgf)
    assert loss.premium("exponential:0.003") == math.inf  # The frequency's doubt, not the claim.


@pytest.mark.parametrize(("horizon", "periods"), [(1, 400_000), (100, 30_000), (3000, 3000)])
def test_a_policy_and_a_fleet_match_simulated_periods(horizon, periods):
    rng = np.random.default_rng(1)
    rate, share = horizon * rng.gamma(5, 1 / 16, periods), rng.beta(3, 20, periods)
    draws = simulated([rate * (1 - share), rate * share], [SMALL, LARGE], rng, 300, 250_000)
    assert_agrees(exact().predictive(horizon=horizon, **LAWS, **COVER), draws)


def test_a_correlated_prior_and_an_excess_layer_match_simulated_periods():
    prior = br.Prior(br.LogNormal(0, 0.6), br.LogitNormal(-1, 0.8), 0.6)
    rng = np.random.default_rng(2)
    first, second = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 300_000).T
    rate, share = np.exp(0.6 * first), 1 / (1 + np.exp(1 - 0.8 * second))
    draws = simulated([rate * (1 - share), rate * share], [SMALL, LARGE], rng, 10_000, 40_000)
    risk, layer = exact(br.Experience(), prior), {"claim_deductible": 1e4, "claim_limit": 4e4}
    assert_agrees(risk.predictive(**LAWS, **layer), draws, (0.9, 0.99, 0.999))
    assert risk.chance_of_no_loss(**LAWS, **layer) == pytest.approx((draws == 0).mean(), abs=3e-3)


@pytest.mark.parametrize(("horizon", "periods"), [(1, 200_000), (300, 10_000)])
def test_three_classes_match_simulated_periods(horizon, periods):
    laws, rng = [SMALL, stats.uniform(2000, 3000), LARGE], np.random.default_rng(3)
    risk = exact(
        br.ClassExperience(0, (0, 0, 0)), br.ClassPrior(br.Gamma(5, 5), br.Dirichlet([6, 3, 1]))
    )
    rates = horizon * rng.gamma(5, 1 / 5, periods) * rng.dirichlet([6, 3, 1], periods).T
    loss = risk.predictive(horizon=horizon, severities=laws, claim_limit=1e5)
    assert_agrees(loss, simulated(rates, laws, rng, limit=1e5))


def test_fixed_severities_are_the_weights_to_the_digit():
    risk, fixed = exact(), {"severity_large": "fixed:9000", "severity_small": "fixed:1200"}
    for spec in ("sd:0.5", "tvar:0.99", "wang:0.5", "esscher:1e-5"):
        assert risk.premium(spec, **fixed) == risk.premium(spec, (9000, 1200))
        covered = risk.premium(spec, (9000, 1200), claim_deductible=200, claim_limit=5000)
        assert covered == risk.premium(spec, (5000, 1000))


def test_the_three_kinds_use_a_claims_two_moments():
    def paid(law, order):
        integrand = lambda y: order * y ** (order - 1) * law.sf(y + 300)  # noqa: E731
        return integrate.quad(integrand, 0, 250_000, points=[4700, 20_000], limit=200)[0]

    rng = np.random.default_rng(4)
    rate, share = rng.gamma(5, 1 / 16, 400_000), rng.beta(3, 20, 400_000)
    mean, variance = (
        rate * (share * paid(LARGE, k) + (1 - share) * paid(SMALL, k)) for k in (1, 2)
    )
    kinds = exact().premiums("sd:0.5", **LAWS, **COVER)["sd:0.5"]
    assert kinds["plug_in"] == pytest.approx(mean.mean() + variance.mean() ** 0.5 / 2, rel=3e-3)
    assert kinds["posterior_mean"] == pytest.approx((mean + variance**0.5 / 2).mean(), rel=3e-3)


PRINCIPLES = {  # With the order of the moment that each needs.
    "net": 1,
    "expected-value:0.1": 1,
    "tvar:0.9": 1,
    "wang:0.2": 1,
    "dual-power:2": 1,
    "dutch:0.5": 1,
    "proportional-hazard:0.7": 1 / 0.7,
    br.Distortion(lambda s: s**0.7): 1 / 0.7,
    "sd:0.1": 2,
    "variance:0.1": 2,
    "modified-variance:0.1": 2,
    "semivariance:0.1": 2,
    br.Gross("sd:0.1", 0.1): 2,
    "exponential:1e-9": math.inf,
    "esscher:1e-9": math.inf,
    br.ZeroUtility(lambda wealth: -np.exp(-1e-6 * wealth)): math.inf,
    "value-at-risk:0.99": 0,
}


@pytest.mark.parametrize("shape", [0.3, 0.5, 0.8, 1.0, 1.4])
def test_every_principle_is_infinite_exactly_when_its_moment_is(shape):
    laws = LAWS | {"severity_large": GeneralisedPareto(shape, 4000, 5000)}
    whole, limited = exact().predictive(**laws), exact().predictive(**laws, claim_limit=1e5)
    for principle, order in PRINCIPLES.items():
        premium = whole.premium(principle)
        assert math.isinf(premium) == (order * shape >= 1), principle
        assert math.isfinite(premium) or "--claim-limit" in premium.reason
        assert 0 < limited.premium(principle) <= premium * (1 + 1e-4)
    assert math.isinf(whole.deductible(1000).mean()) == (shape >= 1)


def test_a_limit_on_the_total_cures_an_infinite_mean_too():
    rng = np.random.default_rng(5)
    rate, share = rng.gamma(5, 1 / 16, 400_000), rng.beta(3, 20, 400_000)
    laws = [SMALL, stats.genpareto(1.2, 5000, 4000)]
    paid = np.clip(simulated([rate * (1 - share), rate * share], laws, rng, 300) - 1000, 0, 50_000)
    layer = exact().predictive(severities=laws, claim_deductible=300).layer(1000, 50_000)
    assert abs(layer.premium("net") - paid.mean()) < 4 * paid.std() / 400_000**0.5


def test_an_mcmc_fit_gives_the_exact_premiums_within_its_standard_errors():
    fit = br.fit(RECORD, PRIOR, seed=1, progress=False, cross_check=False)
    drawn, known = (risk.predictive(**LAWS, **COVER) for risk in (fit, fit.exact))
    for spec in ("net", "sd:0.1", "tvar:0.99", "exponential:1e-6"):
        premium = drawn.premium(spec)
        assert 0 < premium.mcse < 0.02 * premium
        assert (
            abs(premium - known.premium(spec)) < 4.8 * premium.mcse
        )  # Student's t with 9 degrees.
    assert fit.premium("exponential:0.0001", **LAWS, **COVER) == math.inf


@pytest.mark.parametrize("cover", [COVER, {}])
@pytest.mark.once
def test_a_policy_costs_the_same_in_a_book_as_alone(cover):
    columns = {"exposure": [6, 1, 0.1], "claims": [3, 0, 2], "large": [1, 0, 2]}
    specs = ["value-at-risk:0.99", "tvar:0.99", "wang:0.5", "proportional-hazard:0.8", "dutch:0.5"]
    prices = br.price(br.read_portfolio(columns), PRIOR, specs, **LAWS, **cover)["premium"].values
    for row, record in zip(prices, zip(*columns.values(), strict=True), strict=True):
        alone = exact(br.Experience(*record)).predictive(**LAWS, **cover)
        assert row == pytest.approx([alone.premium(spec) for spec in specs], rel=3e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"severity_large": "gpd:0.6,4000"}, "gpd:SHAPE,SCALE,START"),
        ({"severity_large": "weibull:1,2"}, "Unknown severity"),
        ({"severity_large": "gpd:0.6,-1,0"}, "scale"),
        ({"severity_large": "gpd:0.6,4000,5000"}, "Give both"),
        ({"severities": ["fixed:1"]}, "list of 2"),
        (LAWS | {"claim_limit": 0}, "limit per claim"),
        (LAWS | {"claim_deductible": -1}, "deductible per claim"),
        ({"severities": [[100, 300], "gpd:-0.5,100,400"], "claim_deductible": 600}, "every claim"),
    ],
)
def test_bad_terms_are_refused(options, message):
    with pytest.raises(br.InputError, match=message):
        exact().premium("net", **options)


@pytest.mark.once
@pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")
def test_a_frequency_without_a_variance_keeps_its_mean_on_the_longest_table():
    risk = exact(br.Experience(), br.Prior(br.parse_law("invgamma:1.5,0.05")))
    loss = risk.predictive(severities=["gamma:2,0.002"])
    assert loss.premium("sd:0.1") == math.inf
    assert loss.table(1e-26).expect(lambda v: v) == pytest.approx(0.05 / 0.5 * 1000, rel=1e-3)
