"""Exponential and Esscher premiums where a prior in code keeps the share from 0 or 1.

Given the share s, E e^(cV) is that of a gamma frequency, so the reference is one integral over s.
"""

import math

import pymc as pm
import pytest
from scipy import integrate, optimize, stats

import bayesrate as br

RECORD = br.Experience(10, 3, 1)
SHAPE, RATE = 2 + 3, 10 + 10
GAMMA = br.Gamma(2, 10)


def uniform_share():
    return pm.Gamma("theta", 2, 10), 0.1 + 0.2 * pm.Beta("position", 1, 1)


# The prior, the share's density, and its least and greatest value.
BOUNDED = {
    "uniform": (br.Prior(GAMMA, pm.Uniform.dist(0.1, 0.3)), stats.uniform.pdf, 0.1, 0.3),
    "truncated": (
        br.Prior(pm.Gamma.dist(2, 10), pm.Truncated.dist(pm.Beta.dist(2, 8), 0.05, 0.4)),
        stats.beta(2, 8).pdf,
        0.05,
        0.4,
    ),
    "joint": (br.JointPrior(uniform_share), stats.uniform.pdf, 0.1, 0.3),
}


def gain(c, share, weights):
    return share * math.expm1(c * weights[0]) + (1 - share) * math.expm1(c * weights[1])


def parameter_at(part, share, weights):
    """The c at which the tilt takes up this part of the posterior's rate."""
    return optimize.brentq(lambda c: gain(c, share, weights) - part * RATE, 0, 20)


def log_mgf(c, weights, density, low, high):
    def integral(at):
        def integrand(s):
            return density(s) * s * (1 - s) ** 2 * (1 - gain(at, s, weights) / RATE) ** -SHAPE

        return integrate.quad(integrand, low, high, epsabs=0, epsrel=1e-12)[0]

    return math.log(integral(c) / integral(0))


@pytest.fixture(scope="module", params=BOUNDED)
def case(request, tmp_path_factory):
    prior, *share = BOUNDED[request.param]
    fit = br.fit(RECORD, prior, method="exact")
    fit.save(path := tmp_path_factory.mktemp("bounded") / "fit.nc")
    return fit, br.load(path), share


@pytest.mark.filterwarnings("error::bayesrate.BayesrateWarning")
@pytest.mark.parametrize("weights", [(5, 1), (0, 1)])
def test_a_premium_is_finite_exactly_while_the_worst_share_allows(case, weights):
    fit, loaded, share = case
    worst = share[2] if weights[0] > weights[1] else share[1]
    for risk, part in ((fit, 0.5), (loaded, 0.5), (fit, 0.8)):
        c, step = parameter_at(part, worst, weights), 1e-6
        slope = (log_mgf(c + step, weights, *share) - log_mgf(c - step, weights, *share)) / step / 2
        expected = log_mgf(c, weights, *share) / c
        assert risk.premium(br.Exponential(c), weights) == pytest.approx(expected, rel=1e-6)
        assert risk.premium(br.Esscher(c), weights) == pytest.approx(slope, rel=1e-5)
    beyond = parameter_at(1.001, worst, weights)
    for risk in (fit, loaded):
        assert risk.premium(br.Exponential(beyond), weights) == math.inf
        assert risk.premium(br.Esscher(beyond), weights) == math.inf


def test_a_loaded_fit_warns_where_its_nodes_end(case):
    _, loaded, share = case
    with pytest.warns(br.BayesrateWarning, match="generating function"):
        loaded.premium(br.Exponential(parameter_at(0.97, share[2], (5, 1))), (5, 1))


@pytest.mark.filterwarnings("ignore:A few draws dominate")
def test_draws_and_bonus_malus_are_finite_too():
    fit, c = br.fit(RECORD, BOUNDED["uniform"][0], seed=1, progress=False), 0.62
    assert math.expm1(5 * c) > RATE
    assert math.isfinite(fit.premium(br.Exponential(c), (5, 1)))
    table = fit.bonus_malus(br.Exponential(0.5), (5, 1), years=1, claims=1)
    assert br.bonus_malus_rows(table)["premium"].map(math.isfinite).all()


def nearly_fixed_share():
    return pm.Gamma("theta", 2, 10), pm.math.sigmoid(-2 + 1e-4 * pm.Normal("score"))


@pytest.mark.parametrize(
    "prior",
    [
        br.Prior(GAMMA, pm.Beta.dist(2, 200)),
        br.Prior(GAMMA, pm.Truncated.dist(pm.Beta.dist(2, 8), lower=0.1)),
        br.Prior(pm.Gamma.dist(2, 10), br.Beta(1e7, 9e7)),
        br.JointPrior(nearly_fixed_share),
    ],
    ids=["beta", "bounded below", "very tight beta", "very tight logit-normal"],
)
def test_a_share_that_can_near_one_however_seldom_keeps_the_premium_infinite(prior):
    fit = br.fit(RECORD, prior, method="exact")
    assert fit.premium(br.Exponential(parameter_at(1.001, 1, (5, 1))), (5, 1)) == math.inf
    assert math.isfinite(fit.premium(br.Exponential(parameter_at(0.5, 1, (5, 1))), (5, 1)))


def test_only_the_shares_that_go_with_a_large_frequency_count():
    def falling_share():
        frequency = pm.Gamma("theta", 2, 10)
        return frequency, 0.2 + 0.8 / (1 + frequency)

    fit = br.fit(RECORD, br.JointPrior(falling_share), method="exact")
    inside, outside = (br.Exponential(parameter_at(part, 0.2, (5, 1))) for part in (0.9, 1.001))
    assert math.isfinite(fit.premium(inside, (5, 1)))
    assert fit.premium(outside, (5, 1)) == math.inf
