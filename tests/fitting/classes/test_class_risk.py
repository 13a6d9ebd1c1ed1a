"""One risk with several classes: against the beta results, SciPy's laws and simulation."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats

import bayesrate as br

PRINCIPLES = [
    "net",
    "expected-value:0.2",
    "variance:0.1",
    "sd:0.5",
    "modified-variance:0.3",
    "semivariance:0.1",
    "dutch:0.5",
    "exponential:0.1",
    "esscher:0.1",
    "value-at-risk:0.99",
    "tvar:0.99",
    "wang:0.5",
    "proportional-hazard:0.5",
    "dual-power:3",
    br.ZeroUtility(lambda x: -np.exp(-0.1 * x)),
    br.Distortion(lambda s: s**0.8),
    br.Gross(br.StandardDeviation(0.5), 0.1, 0.2),
]
GAMMA = br.Gamma(0.62, 15.83)
THREE = br.ClassPrior(GAMMA, br.Dirichlet([4, 1.8, 0.25]))
RECORD = br.ClassExperience(10, [2, 0, 1], unknown=1)


def exact(record, prior):
    return br.fit(record, prior, method="exact")


@pytest.mark.parametrize(
    ("frequency", "exposure", "small", "large", "horizon"),
    [
        (GAMMA, 10, 2, 1, 1),
        (GAMMA, 0, 0, 0, 2.5),
        (GAMMA, 40, 1500, 120, 1),
        (br.LogNormal(-3, 1), 10, 2, 1, 1),
        (br.InverseGaussian(0.1, 0.08), 3, 0, 2, 3),
        (br.parse_law("0.3*zero+0.7*gamma:2,20"), 4, 0, 0, 1),
    ],
)
def test_two_classes_reproduce_the_beta_results(frequency, exposure, small, large, horizon):
    unknown = int(large > 0)
    two = br.ClassExperience(exposure, [small, large], unknown)
    ours = exact(two, br.ClassPrior(frequency, br.Dirichlet([5.8, 0.25])))
    record = br.Experience(exposure, small + large + unknown, large, unknown)
    theirs = exact(record, br.Prior(frequency, br.Beta(0.25, 5.8)))
    found = ours.premiums(PRINCIPLES, [0.8, 1.5], horizon=horizon)
    for name, kinds in theirs.premiums(PRINCIPLES, (1.5, 0.8), horizon=horizon).items():
        assert found[name] == approx(kinds, rel=1e-6), name
    assert ours.credibility == approx(theirs.credibility)
    assert ours.collective([0.8, 1.5]) == approx(theirs.collective((1.5, 0.8)))
    assert ours.variance_split([0.8, 1.5], 2) == approx(theirs.variance_split((1.5, 0.8), 2))
    assert ours.summary().iloc[[0, 2], :2].values == approx(theirs.summary().iloc[:, :2].values)
    assert ours.predictive([0.8, 1.5]).mgf(-2) == approx(theirs.predictive((1.5, 0.8)).mgf(-2))


def by_scipy(record, prior, weights, horizon, most):
    """Negative binomial × Dirichlet-multinomial, outcome by outcome."""
    rate, a = prior.frequency.rate + record.exposure, np.add(prior.shares.a, record.counts)
    claims = stats.nbinom(prior.frequency.shape + record.claims, rate / (rate + horizon))
    cells = np.array([*itertools.product(range(most + 1), repeat=len(a))])[1:]
    cells = cells[cells.sum(axis=1) <= most]
    chances = stats.dirichlet_multinomial.pmf(cells, a, cells.sum(axis=1))
    return br.Discrete([0, *cells @ weights], [claims.pmf(0), *chances * claims.pmf(cells.sum(1))])


@pytest.mark.parametrize(
    ("counts", "a", "weights"),
    [
        ([2, 0, 1], [4, 1.8, 0.25], [0.8, math.pi / 2, 3]),
        ([2, 0, 1], [4, 1.8, 0.25], [2, 0, 2]),
        ([0, 1, 0, 3], [3, 1, 0.5, 0.05], [1.1, 0.3, 2.9, 1.7]),
    ],
)
def test_every_premium_matches_scipy(counts, a, weights):
    record, prior = br.ClassExperience(10, counts, 1), br.ClassPrior(GAMMA, br.Dirichlet(a))
    ours, theirs = exact(record, prior), by_scipy(record, prior, weights, 2, 22)
    for principle in PRINCIPLES:
        expected = theirs.premium(
            br.parse_principle(principle) if principle in PRINCIPLES[:14] else principle
        )
        assert ours.premium(principle, weights, horizon=2) == approx(expected, rel=1e-6), principle


def test_the_posterior_mean_premium_matches_a_double_integral():
    weights, shares = np.array([1, 3, 20]), stats.dirichlet([6, 1.8, 1.25])

    def root(top, middle):
        p = np.array([1 - top - middle, middle, top])
        return math.sqrt(p @ weights**2) * math.prod(p ** (shares.alpha - 1))

    scale = math.gamma(9.05) / math.prod(map(math.gamma, shares.alpha))
    claim = scale * integrate.dblquad(root, 0, 1, 0, lambda middle: 1 - middle, epsabs=1e-12)[0]
    frequency = stats.gamma(4.62, scale=1 / 25.83)
    expected = frequency.mean() * shares.mean() @ weights + 0.5 * frequency.expect(np.sqrt) * claim
    found = exact(RECORD, THREE).premium("sd:0.5", weights, kind="posterior_mean")
    assert found == approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("counts", "weights"),
    [([9000, 900, 60], [1, 3.3, 41]), ([50, 20, 9, 4, 1, 0], [1, 2.1, 4.4, 9, 23, 110])],
)
def test_a_fleet_matches_simulation(counts, weights):
    prior = br.ClassPrior(br.Gamma(2, 0.1), br.Dirichlet(np.full(len(counts), 0.5)))
    loss = exact(br.ClassExperience(1, counts), prior).predictive(weights)
    rng, size = np.random.default_rng(0), 400_000
    rates = rng.gamma(2 + sum(counts), 1 / 1.1, (size, 1)) * rng.dirichlet(
        np.add(counts, 0.5), size
    )
    simulated = rng.poisson(rates) @ weights
    assert loss.expect(lambda v: v) == approx(loss.mean(), rel=1e-6)
    assert loss.moment(2, central=True) == approx(loss.variance(), rel=1e-4)
    for level in (0.01, 0.5, 0.9, 0.995):
        below = np.mean(simulated <= loss.quantile(level))
        assert below == approx(level, abs=4 * math.sqrt(level * (1 - level) / size))


@given(
    st.lists(
        st.tuples(st.floats(0.05, 20), st.integers(0, 4), st.floats(0.1, 9)), min_size=2, max_size=4
    ),
    st.floats(0.5, 20),
)
def test_the_table_has_the_closed_form_moments_and_updates_add(classes, exposure):
    a, counts, weights = zip(*classes, strict=True)
    record, prior = br.ClassExperience(exposure, counts), br.ClassPrior(GAMMA, br.Dirichlet(a))
    loss = exact(record, prior).predictive(weights)
    assert loss.table().probabilities.sum() == approx(1)
    assert loss.expect(lambda v: v) == approx(loss.mean())
    assert loss.moment(2, central=True) == approx(loss.variance(), rel=1e-5)
    assert loss.expect(lambda v: np.exp(0.02 * v)) == approx(loss.mgf(0.02))
    updated = br.Gamma(0.62 + sum(counts), 15.83 + exposure), br.Dirichlet(np.add(a, counts))
    twice = exact(record, br.ClassPrior(*updated)).premium("sd:1", weights)
    assert exact(record + record, prior).premium("sd:1", weights) == approx(twice)


def test_the_heaviest_class_decides_whether_a_premium_is_infinite():
    fit, edge = exact(RECORD, THREE), math.log1p(25.83) / 20
    assert math.isfinite(fit.premium(br.Exponential(0.99 * edge), [1, 20, 3]))
    assert "infinite" in fit.premium(br.Exponential(1.01 * edge), [1, 20, 3]).reason


@pytest.mark.parametrize(
    ("frequency", "record"),
    [
        (GAMMA, RECORD),
        (br.LogNormal(-3, 1), br.ClassExperience(0, [0, 0, 0])),
        (
            br.parse_law("0.3*zero+0.4*gamma:2,20+0.3*invgauss:1,2"),
            br.ClassExperience(1, [0, 0, 0]),
        ),
    ],
)
def test_mcmc_agrees_with_the_exact_route(frequency, record, tmp_path):
    fit = br.fit(record, br.ClassPrior(frequency, THREE.shares), seed=1, progress=False)
    assert fit.diagnostics.ok
    assert br.cross_check(fit, ["sd:0.5", "tvar:0.9"], [1, 3, 20]).passed
    known = fit.exact.premiums("sd:0.5", [1, 3, 20])["sd:0.5"]
    drawn = fit.premiums("sd:0.5", [1, 3, 20])["sd:0.5"]
    for kind, premium in drawn.items():
        assert premium == approx(known[kind], abs=4 * premium.mcse)
    assert fit.premium("exponential:1", [1, 3, 20]) == math.inf
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").premiums("sd:0.5", [1, 3, 20])["sd:0.5"] == drawn


def test_the_cross_check_fails_a_model_of_another_record():
    other = br.build_model(br.ClassExperience(10, [1, 1, 1], unknown=1), THREE)
    fit = br.fit(RECORD, THREE, model=other, seed=1, progress=False)
    assert br.cross_check(fit).verdict == "failed"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: br.Dirichlet([1]), "2 or more numbers"),
        (lambda: br.Dirichlet([1, 0]), "a_2 must be greater than 0"),
        (lambda: br.Dirichlet([1] * 13), "limit of 12"),
        (lambda: br.ClassExperience(1, [1, -1]), "count of class 2"),
        (lambda: br.ClassExperience(0, [1, 0]), "exposure is 0"),
        (lambda: br.ClassPrior(br.Beta(1, 1), THREE.shares), "prior of frequency"),
        (lambda: br.ClassPrior(GAMMA, br.Beta(1, 1)), "Dirichlet"),
        (lambda: exact(br.ClassExperience(1, [1, 0]), THREE), "3 classes"),
        (lambda: exact(br.Experience(1, 1, 0), THREE), "ClassExperience"),
        (lambda: exact(RECORD, br.Prior(GAMMA, br.Beta(1, 9))), "ClassPrior"),
        (lambda: br.fit(RECORD, THREE, method="ml"), "mcmc or exact"),
        (lambda: br.fit(RECORD, THREE, correlated=True), "no option 'correlated'"),
        (lambda: exact(RECORD, THREE).mean([1, 2]), "3 classes but 2 weights"),
        (lambda: exact(RECORD, THREE).mean(br.Weights(2, 1)), "list of 2 or more"),
        (lambda: exact(RECORD, THREE).mean([0, 0, 0]), "Every weight is 0"),
        (lambda: exact(RECORD, THREE).premium("tvar:0.9", kind="plug_in"), "variance-related"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(br.InputError, match=message):
        call()
