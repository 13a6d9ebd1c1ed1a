import math

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

import bayesrate as br

PAPER = br.Prior(br.Gamma(0.6199, 15.83), br.Beta(0.02485, 0.6919))
RECORD, WEIGHTS = br.Experience(10, 3, 1), br.Weights(1.5, 0.8)
# An independent SciPy calculation: direct sums and dense grids.
SD_PREMIUMS = {"predictive": 0.33777021308, "plug_in": 0.33404061412, "posterior_mean": 0.325362}


@pytest.fixture(scope="module")
def exact():
    return br.fit(RECORD, PAPER, method="exact")


@pytest.fixture(scope="module")
def sampled():
    return br.fit(RECORD, PAPER, seed=1, progress=False)


@pytest.mark.parametrize("kind", SD_PREMIUMS)
def test_the_three_kinds_by_both_routes(exact, sampled, kind):
    premium = exact.premium("sd:0.5", WEIGHTS, kind=kind)
    assert (premium.kind, premium.mcse) == (kind, None)
    assert premium == pytest.approx(SD_PREMIUMS[kind], abs=1e-6)
    drawn = sampled.premium("sd:0.5", WEIGHTS, kind=kind)
    assert abs(drawn - SD_PREMIUMS[kind]) < 4 * drawn.mcse < 0.01


def test_an_infinite_premium_is_infinite_by_both_routes(exact, sampled):
    for fit in (exact, sampled):
        premium = fit.premium("exponential:3", WEIGHTS)
        assert premium == math.inf
        assert "is infinite" in premium.reason


def test_a_plain_function_is_a_principle(exact):
    premium = exact.predictive(WEIGHTS).premium(lambda v: v.mean() + 0.2 * v.quantile(0.99))
    assert premium == pytest.approx(0.13916458877 + 0.2 * 1.6)


def test_the_variance_splits_into_process_and_parameter(exact):
    split = exact.variance_split(WEIGHTS, horizon=3)
    assert split.process == pytest.approx(3 * 0.15190666102)
    assert split.parameter == pytest.approx(9 * (0.15777677604 - 0.15190666102))
    assert split.total == pytest.approx(exact.predictive(WEIGHTS, 3).variance())


def test_the_chance_of_no_loss_counts_only_claims_that_cost(exact):
    assert exact.chance_of_no_loss(WEIGHTS) == pytest.approx(0.87153566677)
    share = stats.beta(1.02485, 2.6919)
    no_large = share.expect(lambda p: (1 + p / 25.83) ** -3.6199)
    assert exact.chance_of_no_loss((1, 0)) == pytest.approx(no_large)


@pytest.mark.parametrize("weights", [(1, 1), (1.5, 0.8), (25_000, 1100)])
def test_the_credible_interval_of_the_risk_premium(exact, weights):
    frequency, share = stats.gamma(3.6199, scale=1 / 25.83), stats.beta(1.02485, 2.6919)
    large, small = weights
    for bound, level in zip(
        exact.risk_premium("net", weights).interval(0.9), (0.05, 0.95), strict=True
    ):
        below = share.expect(lambda p, r=bound: frequency.cdf(r / (large * p + small * (1 - p))))
        assert below == pytest.approx(level, abs=2e-4)


def test_plug_in_needs_a_variance_related_principle(exact):
    with pytest.raises(
        br.InputError, match=r"plug_in premium needs a variance-related.*'tvar:0.9'"
    ):
        exact.premium("tvar:0.9", kind="plug_in")


def test_a_pymc_distribution_is_a_prior():
    fit = br.fit(RECORD, br.Prior(pm.Weibull.dist(1.5, 0.2), br.Beta(2, 8)), method="exact")
    density = stats.weibull_min(1.5, scale=0.2).pdf

    def moment(k):
        return integrate.quad(lambda t: t ** (3 + k) * np.exp(-10 * t) * density(t), 0, 5)[0]

    assert fit.moments.frequency == pytest.approx(moment(1) / moment(0), rel=1e-7)
    assert fit.moments.large_share == pytest.approx(3 / 13, rel=1e-7)


def test_a_joint_prior_written_as_a_function():
    def correlated():
        common, own = pm.Normal("common"), pm.Normal("own")
        return pm.math.exp(common - 3), pm.math.sigmoid(1.5 * (0.6 * common + 0.8 * own) - 3)

    fit = br.fit(RECORD, br.JointPrior(correlated), method="exact")
    # The lognormal and logit-normal case with correlation 0.6, from a dense grid.
    assert fit.mean(WEIGHTS) == pytest.approx(0.19831459083, rel=1e-7)
    assert fit.variance_split(WEIGHTS).process == pytest.approx(0.21300175873, rel=1e-7)


def test_code_and_family_agree_under_a_copula_and_on_infinite_premiums():
    code = br.fit(RECORD, br.Prior(pm.Gamma.dist(2, 10), pm.Beta.dist(2, 8), 0.5), method="exact")
    family = br.fit(RECORD, br.Prior(br.Gamma(2, 10), br.Beta(2, 8), 0.5), method="exact")
    assert code.premium("tvar:0.9", WEIGHTS) == pytest.approx(family.premium("tvar:0.9", WEIGHTS))
    heavy = br.fit(RECORD, br.Prior(pm.LogNormal.dist(-3, 1), br.Beta(2, 8)), method="exact")
    # Under a lognormal prior the limit is e^c − 1 = exposure, at c = 2.398.
    assert heavy.premium("exponential:2.5") == math.inf > heavy.premium("exponential:1")


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (br.Prior(pm.Normal.dist(0.1, 0.05), br.Beta(1, 9)), r"frequency must lie in \(0, ∞\)"),
        (br.Prior(br.Gamma(1, 9), pm.Gamma.dist(1, 9)), r"large_share must lie in \(0, 1\)"),
        (br.Prior(pm.Poisson.dist(2), br.Beta(1, 9)), "discrete"),
        (br.JointPrior(lambda: pm.Gamma("one", 1, 9)), r"must return \(frequency, large_share\)"),
        (None, "One risk needs a prior"),
    ],
)
def test_a_prior_outside_the_parameter_space_is_refused(prior, message):
    with pytest.raises(br.InputError, match=message):
        br.fit(RECORD, prior)
