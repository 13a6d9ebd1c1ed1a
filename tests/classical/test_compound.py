import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from bayesrate.classical.compound import CompoundPoisson
from bayesrate.errors import InputError
from bayesrate.premiums import principles as p
from bayesrate.premiums.loss import Discrete
from bayesrate.priors.families import Gamma, InverseGaussian, LogNormal, Normal
from bayesrate.priors.mixtures import Mixture

WEN = CompoundPoisson(1, Gamma(1, rate=2))


def series_sf(rate, shape, total):
    """n gamma claims of rate 1 add up to a gamma."""
    counts = np.arange(max(1, int(rate - 15 * rate**0.5)), int(rate + 45 * rate**0.5 + 300))
    return stats.poisson.pmf(counts, rate) @ special.gammaincc(shape * counts, total)


@pytest.mark.parametrize(
    ("principle", "premium", "variance"),
    [(p.Variance(0.2), 0.6, 0.88), (p.StandardDeviation(0.2), 0.641421, 0.752132)],
)
def test_wen_example(principle, premium, variance):
    assert WEN.premium(principle) == pytest.approx(premium, abs=5e-7)
    assert WEN.asymptotic_variance(principle) == pytest.approx(variance, abs=5e-7)


@given(st.floats(0.01, 50), st.lists(st.floats(0.1, 20), min_size=1, max_size=5))
def test_wen_proposition_1(rate, amounts):
    p1, p2, p3, p4 = (np.mean(np.array(amounts) ** k) * rate for k in (1, 2, 3, 4))
    total = CompoundPoisson(rate, amounts)
    assert total.moment(3) == pytest.approx(p3 + 3 * p1 * p2 + p1**3)
    assert total.moment(4) == pytest.approx(p4 + 3 * p2**2 + 4 * p1 * p3 + 6 * p1**2 * p2 + p1**4)
    assert total.moment(4, central=True) == pytest.approx(p4 + 3 * p2**2)


@pytest.mark.parametrize(("rate", "shape"), [(1e-6, 1), (1, 1), (3, 400), (200, 2), (1e4, 1)])
def test_lattice_matches_the_gamma_series_far_into_the_tail(rate, shape):
    total = CompoundPoisson(rate, Gamma(shape, 1))
    assert total.pmf(0) == pytest.approx(math.exp(-rate), abs=1e-12)
    assert total.expect(lambda v: v) == pytest.approx(rate * shape, rel=1e-6)
    chance = 0.01 * min(rate, 1)
    assert series_sf(rate, shape, total.quantile(1 - chance)) / chance == pytest.approx(1, abs=1e-3)
    deep = total.table(1e-50)
    far = deep.values[np.argmax(deep.survival < 1e-35)]
    assert total.sf(far) / series_sf(rate, shape, far) == pytest.approx(1, abs=0.01)


def test_principles_of_the_tail_match_integrals_of_the_series():
    total = CompoundPoisson(1, Gamma(1, 1))
    hazard = integrate.quad(lambda v: series_sf(1, 1, v) ** 0.3, 0, 200, limit=200)[0]
    assert total.premium(p.ProportionalHazard(0.3)) == pytest.approx(hazard, rel=1e-4)
    layer = integrate.quad(lambda v: series_sf(1, 1, v), 2, 5)[0]
    assert total.layer(2, 3).mean() == pytest.approx(layer, rel=1e-5)


def test_whole_amounts_give_the_exact_law_of_panjer():
    sizes, chances, rate = [100, 200, 500], [0.5, 0.3, 0.2], 2.5
    panjer = {0: math.exp(-rate)}
    for s in range(100, 3001, 100):
        terms = (x * c * panjer.get(s - x, 0) for x, c in zip(sizes, chances, strict=True))
        panjer[s] = rate / s * sum(terms)
    total = CompoundPoisson(rate, Discrete(sizes, chances))
    assert total.pmf(np.array(list(panjer))) == pytest.approx(list(panjer.values()), rel=1e-9)
    assert total.table().resolution == 0


@pytest.mark.parametrize(
    "claim",
    [
        LogNormal(0, 2),
        Mixture([Gamma(2, 1), InverseGaussian(30, 10)], [0.9, 0.1]),
        stats.lomax(1.5),
        stats.weibull_min(0.5),
        np.random.default_rng(0).pareto(1.4, 500) + 1,
    ],
)
def test_lattice_matches_simulated_claims(claim):
    total, levels = CompoundPoisson(4, claim), np.array([0.1, 0.5, 0.9, 0.999])
    below = (total.sample(100_000, seed=1)[:, None] <= total.quantile(levels)).mean(axis=0)
    assert abs((below - levels) / np.sqrt(levels * (1 - levels) / 100_000)).max() < 4
    assert total.table().probabilities.sum() == pytest.approx(1, abs=1e-9)


def test_a_pareto_tail_is_one_large_claim():
    total = CompoundPoisson(5, stats.lomax(1.5))
    assert total.sf(1e9) / (5 * 1e9**-1.5) == pytest.approx(1, abs=0.02)
    assert total.premium(p.Net()) == pytest.approx(10)
    assert total.premium(p.StandardDeviation(0.1)) == math.inf
    assert total.premium(p.ProportionalHazard(0.5)) == math.inf
    assert total.asymptotic_variance("net") == math.inf


@pytest.mark.parametrize("claim", [Gamma(3, 2), stats.gamma(3, scale=0.5)])
@pytest.mark.parametrize("c", [1e-9, 0.5, 1.99])
def test_generating_function(claim, c):
    total = CompoundPoisson(4, claim)
    exponential = 4 * math.expm1(-3 * math.log1p(-c / 2)) / c
    assert total.premium(p.Exponential(c)) == pytest.approx(exponential, rel=1e-4)
    assert total.premium(p.Esscher(c)) == pytest.approx(6 * (1 - c / 2) ** -4, rel=1e-4)


@pytest.mark.parametrize(
    ("claim", "c"),
    [
        (Gamma(1, 2), 2),
        (InverseGaussian(2, 1), 0.126),
        (LogNormal(0, 0.1), 1e-6),
        (stats.expon(scale=1000), 0.001),
        (stats.weibull_min(0.9), 1e-6),
    ],
)
def test_an_infinite_exponential_premium_is_reported_as_infinite(claim, c):
    total = CompoundPoisson(1, claim)
    premium = total.premium(p.Exponential(c))
    assert premium == math.inf
    assert "of a claim is infinite" in premium.reason
    assert total.mgf(c) == math.inf


def test_a_limit_makes_it_finite():
    capped = CompoundPoisson(1, LogNormal(0, 1)).limit(10)
    assert capped.mean() < capped.premium(p.Exponential(1)) < 10


@pytest.mark.parametrize("total", [CompoundPoisson(0, stats.lomax(1.5)), CompoundPoisson(3, [0])])
def test_no_loss_has_no_premium(total):
    principles = [p.StandardDeviation(1), p.Exponential(1), p.TVaR(0.9)]
    assert [total.premium(principle) for principle in principles] == [0, 0, 0]


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        (Normal(1, 1), "must lie in"),
        (stats.norm(), "0 or more"),
        (stats.gamma(-1), "invalid"),
        (stats.lomax(0.9), "no finite mean"),
        ([1, -1], "0 or more"),
        ("gamma", "as gamma:SHAPE,RATE"),
        (None, "Give the claim size"),
    ],
)
def test_bad_claim_laws(claim, message):
    with pytest.raises(InputError, match=message):
        CompoundPoisson(1, claim)
