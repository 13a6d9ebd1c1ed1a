"""The prior families against scipy.stats, and the text that spells them."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, special, stats

from bayesrate.errors import InputError
from bayesrate.priors.families import Beta, Gamma, InverseGaussian, LogitNormal, LogNormal, Normal
from bayesrate.priors.mixtures import Mixture, ZeroInflated
from bayesrate.priors.population import Population
from bayesrate.priors.prior import JointPrior, Prior
from bayesrate.priors.specs import parse_law

pytestmark = pytest.mark.filterwarnings("error")

PEERS = [
    (Gamma(0.6199, 15.83), stats.gamma(0.6199, scale=1 / 15.83)),
    (Gamma(2e4, 1e5), stats.gamma(2e4, scale=1e-5)),
    (LogNormal(-3, 1.2), stats.lognorm(1.2, scale=math.exp(-3))),
    (InverseGaussian(0.07, 0.05), stats.invgauss(0.07 / 0.05, scale=0.05)),
    (Beta(0.25, 5.8), stats.beta(0.25, 5.8)),
    (Beta(300, 2), stats.beta(300, 2)),
    (Normal(4000, 1000), stats.norm(4000, 1000)),
]


@pytest.mark.parametrize(("law", "peer"), PEERS, ids=[law.spec for law, _ in PEERS])
def test_a_family_matches_scipy(law, peer):
    levels = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6])
    values = peer.ppf(levels)
    assert (law.mean(), law.std()) == approx((peer.mean(), peer.std()), rel=1e-12)
    assert law.pdf(values) == approx(peer.pdf(values), rel=1e-9)
    assert law.cdf(values) == approx(levels, rel=1e-8)
    assert law.quantile(levels) == approx(values, rel=1e-8, abs=0)
    assert law.cdf([-1e9, 1e9]) == approx([0, 1]) and law.pdf(-1e9) == 0
    assert stats.kstest(law.sample(5000, seed=1), peer.cdf).pvalue > 1e-3


@pytest.mark.parametrize(("mu", "sigma"), [(-3, 1.5), (2, 0.01), (-12, 2), (0.5, 15)])
def test_logit_normal_moments_match_adaptive_integration(mu, sigma):
    def expect(function):
        def integrand(z):
            return function(special.expit(mu + sigma * z)) * stats.norm.pdf(z)

        return integrate.quad(integrand, -12, 12, epsabs=0, epsrel=1e-11, points=[0])[0]

    law, mean = LogitNormal(mu, sigma), expect(lambda share: share)
    expected = mean, expect(lambda share: (share - mean) ** 2)
    assert (law.mean(), law.variance()) == approx(expected, rel=1e-7, abs=0)
    assert law.quantile(0.5) == approx(special.expit(mu))


def test_draws_of_a_very_skewed_prior_do_not_underflow_on_the_line():
    logs = Gamma(0.001, 0.001).sample_unconstrained(np.random.default_rng(1), 10_000)
    error = math.sqrt(special.polygamma(1, 0.001) / 10_000)
    assert logs.mean() == approx(special.digamma(0.001) - math.log(0.001), abs=4 * error)


def test_a_mixture_with_a_mass_at_zero():
    law = ZeroInflated(Mixture([Gamma(4, 80), LogNormal(-1, 0.5)], [0.75, 0.25]), zero=0.2)
    low, high = stats.gamma(4, scale=1 / 80), stats.lognorm(0.5, scale=math.exp(-1))
    first, second = (0.6 * low.moment(k) + 0.2 * high.moment(k) for k in (1, 2))
    values = np.array([0.01, 0.1, 0.9])
    levels = 0.2 + 0.6 * low.cdf(values) + 0.2 * high.cdf(values)
    assert (law.mean(), law.variance()) == approx((first, second - first**2))
    assert law.pdf(values) == approx(0.6 * low.pdf(values) + 0.2 * high.pdf(values))
    assert law.cdf([-1, 0, *values]) == approx([0, 0.2, *levels])
    assert law.quantile([0.1, *levels]) == approx([0, *values])
    draws = law.sample(10_000, seed=1)
    assert np.mean(draws[:, None] <= [0, *values], axis=0) == approx([0.2, *levels], abs=4 * 0.005)


def test_a_copula_keeps_the_margins_and_correlates_their_normal_scores():
    frequency, share = Prior(Gamma(2, 20), Beta(1, 9), -0.6).sample(4000, seed=1)
    levels = stats.gamma.cdf(frequency, 2, scale=0.05), stats.beta.cdf(share, 1, 9)
    assert min(stats.kstest(side, "uniform").pvalue for side in levels) > 1e-3
    assert np.corrcoef(stats.norm.ppf(levels))[0, 1] == approx(-0.6, abs=4 * 0.64 / 4000**0.5)


sizes = st.floats(1e-9, 1e20)
frequencies = st.one_of(st.builds(f, sizes, sizes) for f in (Gamma, LogNormal, InverseGaussian))


@given(frequencies, frequencies, st.floats(1e-6, 0.99), st.floats(1e-6, 0.99))
def test_a_spec_reads_back_as_the_same_law(first, second, weight, zero):
    mixture = Mixture([first, second], [weight, 1 - weight])
    assert [parse_law(law.spec) for law in (first, mixture)] == [first, mixture]
    inflated = ZeroInflated(mixture, zero)
    assert parse_law(inflated.spec).parameters() == approx(inflated.parameters(), rel=1e-12)


@pytest.mark.parametrize(
    "family", ["gamma", "lognormal", "invgauss", "zero+gamma", "zero+gamma+lognormal+invgauss"]
)
def test_frequency_mean_is_the_mean_of_the_whole_population(family):
    population = Population(family)
    values = {p.name: 0.3 + 0.05 * k for k, p in enumerate(population.parameters())}
    assert population.prior(values).frequency.mean() == approx(0.3)
    assert population.prior(values, math.log(2)).frequency.mean() == approx(0.6)


def test_a_populations_parameters_mean_what_their_names_say():
    values = {"frequency_mean": 0.1, "frequency_shape": 2, "share_mean": 0.2}
    prior = Population().prior(values | {"share_concentration": 10}, 0, math.log(4))
    assert prior.parameters() == approx([2, 20, 5, 5])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Gamma(0, 1), "gamma prior's shape must be greater than 0"),
        (lambda: Gamma(1, math.inf), "gamma prior's rate must be a finite number"),
        (lambda: Gamma("2", 1), "gamma prior's shape must be a finite number"),
        (lambda: Beta(1, -2), "beta prior's b must be greater than 0, not -2"),
        (lambda: LogNormal(math.nan, 1), "lognormal prior's mu"),
        (lambda: LogitNormal(0, 0), "logitnormal prior's sigma"),
        (lambda: Gamma(1, 1).quantile(95), "level must lie between 0 and 1, not 95"),
        (lambda: parse_law("pareto:1,2"), "Unknown prior 'pareto:1,2'.*gamma:SHAPE,RATE"),
        (lambda: parse_law("beta:1"), "as beta:A,B, with numbers"),
        (lambda: parse_law("0.5*gamma:1,2+0.6*gamma:2,2"), "add up to 1"),
        (lambda: parse_law("1*zero"), "other than zero"),
        (lambda: parse_law("half*gamma:1,2"), "Write a mixture as"),
        (lambda: parse_law("0.5*gamma:1,2+0.5*beta:2,2"), "all for a frequency or all for a share"),
        (lambda: Mixture([Gamma(1, 1)] * 2, [1.5, -0.5]), "weight must be greater than 0"),
        (lambda: ZeroInflated(Beta(1, 1), 0.5), "one frequency prior"),
        (lambda: ZeroInflated(Gamma(1, 1), 1), "mass at zero must lie strictly between 0 and 1"),
        (
            lambda: Prior(Beta(1, 1), Beta(1, 1)),
            "frequency must lie in.*gamma, gig, .* or weibull",
        ),
        (lambda: Prior(Gamma(1, 1), Gamma(1, 1)), "large_share must lie in.*beta or logitnormal"),
        (lambda: Prior(0.1, Beta(1, 1)), "frequency must be a bayesrate family"),
        (lambda: Prior(Gamma(1, 1), Beta(1, 1), 1), "correlation must lie strictly between"),
        (lambda: JointPrior(3), "takes a function"),
        (lambda: Population("pareto"), "frequency family 'pareto'.*gamma, gig, .*nonparametric"),
        (lambda: Population(share="zero+beta"), "share family.*beta, logitnormal"),
        (lambda: Population(share=None, correlated=True), "needs claim sizes"),
        (lambda: Population(hyperpriors={"alpha": Gamma(1, 1)}), "'alpha'.*frequency_shape"),
        (lambda: Population(hyperpriors={"share_mean": Gamma(1, 1)}), r"share_mean.*\(0, 1\)"),
    ],
)
def test_bad_parameters_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
