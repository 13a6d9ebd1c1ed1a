"""A SciPy law or a few point masses as the prior of one risk."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

import bayesrate as br
from tests.priors.own.hard_laws import HARD, posterior_mean


def exact(record, prior):
    return br.fit(record, prior, method="exact")


@pytest.mark.parametrize("name", HARD)
def test_the_net_premium_is_that_of_a_plain_sum(name):
    prior = br.Prior(HARD[name])
    for exposure, claims in [(0.5, 0), (3, 2), (15_000, 2000)]:
        found = exact(br.Experience(exposure, claims), prior).premium("net")
        assert found == approx(posterior_mean(HARD[name], exposure, claims), rel=2e-6)


def test_a_density_that_is_infinite_at_its_upper_end():
    kummer = special.hyp1f1(3.5, 4.1, -3) / special.hyp1f1(2.5, 3.1, -3)
    found = exact(br.Experience(3, 2), br.Prior(stats.beta(0.5, 0.6))).premium("net")
    assert found == approx(2.5 / 3.1 * kummer, rel=1e-6)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.1, 300), st.floats(0.1, 100), st.floats(0.3, 20), st.integers(0, 40))
def test_scipys_gamma_and_beta_give_the_closed_form(shape, rate, a, claims):
    record = br.Experience(7, claims, claims // 3)
    ours = exact(record, br.Prior(br.Gamma(shape, rate), br.Beta(a, 4)))
    theirs = exact(record, br.Prior(stats.gamma(shape, scale=1 / rate), stats.beta(a, 4)))
    for principle in ("sd:1", "tvar:0.9", "exponential:0.005"):
        assert theirs.premium(principle, (3, 1)) == approx(
            ours.premium(principle, (3, 1)), rel=1e-6
        )


@pytest.mark.parametrize("name", ["heavy tail", "bounded", "infinite at zero", "narrow"])
def test_moments_and_quantiles_are_scipys(name):
    law, peer, levels = br.Prior(HARD[name]).frequency, HARD[name], np.array([1e-6, 0.3, 0.999])
    assert (law.mean(), law.variance()) == approx((peer.mean(), peer.var()), rel=1e-6)
    assert law.quantile(levels) == approx(peer.ppf(levels), rel=1e-5)
    assert law.cdf(peer.ppf(levels)) == approx(levels, rel=1e-5)


@pytest.mark.filterwarnings("error")
def test_what_is_infinite_is_said_to_be():
    new = exact(br.Experience(), br.Prior(stats.lomax(1.5, scale=0.1), br.Beta(2, 5)))
    assert (new.premium("net"), new.premium("sd:1")) == approx((0.2, np.inf))
    assert exact(br.Experience(), br.Prior(stats.lognorm(1))).premium("esscher:0.01") == np.inf


def test_risk_classes_follow_bayes_rule():
    values, chances = np.array([0, 0.05, 0.3]), np.array([0.3, 0.5, 0.2])
    after = chances * stats.poisson.pmf(0, 4 * values)
    after /= after.sum()
    fit = exact(br.Experience(4, 0), br.Prior(br.Discrete(values, chances)))
    assert fit.premium("net") == approx(after @ values)
    assert fit.predictive().cdf(1) == approx(after @ stats.poisson.cdf(1, values))


@pytest.mark.parametrize(
    "prior",
    [
        br.Prior(br.Discrete([0, 0.05, 0.3], [0.3, 0.5, 0.2]), br.Discrete([0.1, 0.5], [0.5, 0.5])),
        br.Prior(HARD["two modes"]),
        br.Prior(stats.lomax(3, scale=0.2), stats.beta(2, 0.7), correlation=0.5),
        br.Prior(br.Weibull(0.8, 0.1), br.Beta(2, 5)),
        br.Prior(br.GeneralisedInverseGaussian(-1, 0.5, 0.1)),
    ],
    ids=["points", "two modes", "correlated", "weibull", "gig"],
)
def test_mcmc_agrees_and_a_saved_fit_gives_the_same(prior, tmp_path):
    fit = br.fit(br.Experience(3, 2, 1), prior, seed=1, progress=False)
    assert fit.cross_check.passed
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").exact.premium("tvar:0.9") == fit.exact.premium("tvar:0.9")


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ((stats.norm(1, 0.2),), r"frequency, SciPy norm.*must lie in \(0, ∞\)"),
        ((br.Gamma(1, 1), stats.gamma(2)), r"large_share.*must lie in \(0, 1\)"),
        ((stats.halfcauchy(),), "infinite mean"),
        ((stats.poisson(2),), "must be continuous"),
        ((stats.gamma,), "with its parameters given"),
        ((stats.gamma(-1),), "no positive density"),
        ((br.Discrete([-1, 1], [0.5, 0.5]),), "has the value -1"),
        ((br.Discrete([1, 2], [0.5, 0.5]), br.Beta(1, 1), 0.3), "continuous laws"),
    ],
)
def test_a_bad_prior_is_refused(parts, message):
    with pytest.raises(br.InputError, match=message):
        br.Prior(*parts)
