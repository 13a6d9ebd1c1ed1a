"""Priors with no closed form, against dense grids and special functions."""

import math

import mpmath
import numpy as np
import pytest
from pytest import approx
from scipy import stats

from bayesrate.exact.posterior.family_posterior import FamilyPosterior, family_posterior
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.exact.quadrature.integrals import integrate, integrate_side
from bayesrate.exact.quadrature.kernels import CountKernel, Record, SizeKernel
from bayesrate.experience.record import Experience
from bayesrate.premiums.principles import Esscher, Exponential
from bayesrate.premiums.specs import parse_principle
from bayesrate.premiums.weights import Weights
from bayesrate.priors.families import InverseGaussian, LogitNormal, LogNormal
from bayesrate.priors.prior import Prior
from bayesrate.priors.specs import parse_law
from tests.exact import direct

pytestmark = pytest.mark.filterwarnings("error")

RECORD, WEIGHTS = Experience(10, 3, 1), Weights(1.5, 0.8)
NORMALS = "lognormal:-3,1", "logitnormal:-3,1.5"


def prior(frequency, share, rho=0):
    return Prior(parse_law(frequency), parse_law(share), rho)


# From dense grids in SciPy: frequency, large share, mean and process variance.
@pytest.mark.parametrize(
    ("specs", "record", "expected"),
    [
        (NORMALS, RECORD, [0.18576477195, 0.17312377174, 0.17112402614, 0.17066753379]),
        ((*NORMALS, 0.6), RECORD, [0.20260150015, 0.23109235303, 0.19831459083, 0.21300175873]),
        (
            NORMALS,
            Experience(2500, 400, 37),
            [0.15953469795, 0.0917276304, 0.13787137622, 0.12566252778],
        ),
        (
            ("invgauss:0.07,0.05", "beta:2,8"),
            RECORD,
            [0.17913653143, 0.23076923077, 0.17224666484, 0.18120349141],
        ),
    ],
)
def test_posterior_moments(specs, record, expected):
    posterior = family_posterior(prior(*specs), record)
    m = posterior.moments
    found = [m.frequency, m.large_share, m.mean(WEIGHTS), m.process_variance(WEIGHTS)]
    assert found == approx(expected, rel=1e-8)
    assert posterior.error < 1e-7


@pytest.mark.parametrize(
    ("specs", "record", "horizon", "last"),
    [
        ((*NORMALS, 0), RECORD, 1, 60),
        ((*NORMALS, 0.6), Experience(2, 0, 0), 0.5, 70),
        ((*NORMALS, -0.9), Experience(5, 4, 3), 2, 80),
        (("invgauss:0.07,0.05", "beta:2,8", 0), Experience(), 1, 70),
        (("invgauss:0.3,0.5", "logitnormal:0,1", 0.4), Experience(3, 2, 0, unknown=1), 3, 90),
        (("gamma:2,8", "beta:2,5", 0.7), RECORD, 1, 60),
        (("gamma:2,8", "beta:2,5", -0.5), Experience(), 1, 60),
        (("0.8*gamma:4,80+0.2*lognormal:-1,0.3", "beta:2,8", 0), RECORD, 1, 60),
        (("gamma:2,8", "0.7*beta:2,18+0.3*logitnormal:1,0.5", 0), RECORD, 4, 80),
        (("0.7*gamma:4,40+0.3*gamma:9,10", "0.5*beta:2,9+0.5*beta:6,3", 0.5), RECORD, 1, 60),
    ],
)
def test_every_principle_matches_a_dense_grid(specs, record, horizon, last):
    grid, posterior = direct.DenseGrid(*specs, record), family_posterior(prior(*specs), record)
    raw = np.array([[grid.moment(i, j) for j in range(3)] for i in range(3)])
    assert posterior.moments.raw == approx(raw, rel=1e-7)
    loss, outcomes = Predictive(posterior, WEIGHTS, horizon), grid.outcomes(WEIGHTS, horizon, last)
    for spec in direct.SPECS:
        expected = direct.premium(spec, *outcomes)
        assert loss.premium(parse_principle(spec)) == approx(expected, rel=1e-6), spec


@pytest.mark.parametrize(
    "specs", [(*NORMALS, 0), (*NORMALS, 0.8), ("invgauss:0.07,0.05", "beta:2,8", -0.6)]
)
def test_a_fleet_far_from_its_prior(specs):
    fleet = Experience(5000, 5000, 3000)
    grid = direct.DenseGrid(*specs, fleet, box=(-0.25, 0.25, -0.1, 0.9), size=200)
    loss = Predictive(family_posterior(prior(*specs), fleet), WEIGHTS, 40)
    outcomes = grid.outcomes(WEIGHTS, 40, 150)
    for spec in direct.SPECS:
        expected = direct.premium(spec, *outcomes)
        assert loss.premium(parse_principle(spec)) == approx(expected, rel=1e-6), spec


@pytest.mark.parametrize(
    ("specs", "record"),
    [
        (("gamma:0.6199,15.83", "beta:0.02485,0.6919"), Experience(1, 0, 0)),
        (("gamma:0.001,0.001", "beta:0.001,0.001"), Experience(2, 0, 0)),
        (("gamma:1e8,1e9", "beta:1e6,9e6"), RECORD),
        (("gamma:2,20", "beta:1,9"), Experience(1e7, 10**6, 10**5)),
    ],
)
def test_quadrature_recovers_the_closed_forms(specs, record):
    by_nodes = Predictive(FamilyPosterior(prior(*specs), Record.of(record)), WEIGHTS)
    closed = Predictive(family_posterior(prior(*specs), record), WEIGHTS)
    for principle in map(parse_principle, direct.SPECS):
        assert by_nodes.premium(principle) == approx(closed.premium(principle), rel=1e-6), principle


@pytest.mark.parametrize("record", [Experience(), Experience(6, 0, 0), RECORD])
def test_a_mass_at_zero_survives_only_a_clean_record(record):
    values, chances = direct.conjugate_outcomes((2, 8, 2, 5), record, WEIGHTS, 1, 60)
    zero = 0 if record.claims else 0.4 / (0.4 + 0.6 * (8 / (8 + record.exposure)) ** 2)
    outcomes = np.append(values, 0), np.append((1 - zero) * chances, zero)
    posterior = family_posterior(prior("0.4*zero+0.6*gamma:2,8", "beta:2,5"), record)
    assert posterior.margins[0].cdf(0) == approx(zero, abs=1e-9)
    for spec in direct.SPECS:
        found = Predictive(posterior, WEIGHTS).premium(parse_principle(spec))
        assert found == approx(direct.premium(spec, *outcomes), rel=1e-6), spec


def test_a_mass_at_zero_under_a_copula():
    # On normal scores: the frequency is 0 below Φ⁻¹(0.4), and the share's score leans on it.
    nodes, widths = np.polynomial.legendre.leggauss(400)
    edge = stats.norm.ppf(0.4)
    first = np.concatenate([edge - 4.5 * (nodes + 1), edge + 4.5 * (nodes + 1)])
    frequency = stats.gamma.isf(np.minimum(stats.norm.sf(first) / 0.6, 1), 0.5, scale=1 / 3)
    mass = np.tile(widths, 2) * stats.norm.pdf(first) * np.exp(-6 * frequency)
    noise, chances = np.polynomial.hermite_e.hermegauss(60)
    share = 1 / (1 + np.exp(1 - (0.6 * first[:, None] + 0.8 * noise))) @ chances / chances.sum()
    specs = "0.4*zero+0.6*gamma:0.5,3", "logitnormal:-1,1", 0.6
    raw = family_posterior(prior(*specs), Experience(6, 0, 0)).moments.raw
    expected = [mass @ f / mass.sum() for f in (frequency, share, frequency * share)]
    assert [raw[1, 0], raw[0, 1], raw[1, 1]] == approx(expected, rel=1e-7)


@pytest.mark.parametrize("together", [True, False])
def test_inverse_gaussian_evidence_is_a_bessel_function(together):
    records = [(0.01, 0), (1, 0), (1, 1), (0.5, 4), (9, 30), (2500, 400), (1e5, 0), (3e4, 5000)]
    laws = [(0.07, 0.05), (0.07, 0.001), (0.1, 1e5), (3, 0.2), (0.002, 0.01)]

    def log_evidence(m, n, mu, shape):
        a, p = shape / mu**2 + 2 * m, n - 0.5
        bessel = 2 * (shape / a) ** (p / 2) * mpmath.besselk(p, mpmath.sqrt(a * shape))
        return float(mpmath.log(mpmath.sqrt(shape / (2 * mpmath.pi)) * bessel) + shape / mu)

    with mpmath.workdps(30):
        expected = [[log_evidence(*map(mpmath.mpf, r + law)) for law in laws] for r in records]
    kernel = CountKernel(*np.transpose(records)[..., None])
    if together:
        found = integrate_side(InverseGaussian(*np.transpose(laws)), kernel).log_evidence
    else:
        found = np.hstack([integrate_side(InverseGaussian(*law), kernel)[0] for law in laws])
    assert found == approx(np.array(expected), rel=1e-12, abs=1e-9)


@pytest.mark.parametrize(
    ("family", "kernel"),
    [
        (LogNormal, CountKernel([0, 0.1, 1, 3, 900], [0, 0, 2, 12, 300])),
        (LogitNormal, SizeKernel([0, 1, 0, 3, 40], [0, 0, 2, 1, 900])),
    ],
)
def test_a_shared_rule_gives_what_each_records_own_rule_gives(family, kernel):
    mu, sigma = np.array([-3, -2, -3, 1, -40, -3.0]), np.array([1, 0.3, 1e-3, 2, 2, 6])
    columns = type(kernel)(*np.array(kernel, dtype=float)[..., None])
    together = integrate_side(family(mu, sigma), columns)
    for k in range(len(mu)):
        alone = integrate_side(family(mu[k], sigma[k]), columns)
        assert together.log_evidence[:, k] == approx(alone.log_evidence[:, 0], abs=1e-8)
        assert together.raw[:, k] == approx(alone.raw[:, 0], rel=1e-8, abs=0)


def test_the_evidence_under_a_copula_is_the_probability_of_the_record():
    kernel = integrate(prior(*NORMALS, 0.6), Record.of(RECORD)).log_evidence
    expected = direct.DenseGrid(*NORMALS, 0.6, RECORD).probability
    assert math.exp(kernel) * 10**3 / 6 * 3 == approx(expected, rel=1e-8)


def test_margins_give_quantiles_and_densities():
    # A mixture of a gamma with itself takes the numerical route to a known answer.
    frequency, share = family_posterior(
        prior("0.5*gamma:2,20+0.5*gamma:2,20", "beta:1,9"), RECORD
    ).margins
    levels = np.array([0.001, 0.05, 0.5, 0.975])
    for margin, law in [(frequency, stats.gamma(5, scale=1 / 30)), (share, stats.beta(2, 11))]:
        assert margin.quantile(levels) == approx(law.ppf(levels), rel=1e-4)
        assert margin.cdf(law.ppf(levels)) == approx(levels, abs=1e-5)
        assert margin.pdf(law.ppf(levels)) == approx(law.pdf(law.ppf(levels)), rel=1e-3)
        assert (margin.mean(), margin.std()) == approx((law.mean(), law.std()), rel=1e-8)


@pytest.mark.parametrize("principle", [Exponential, Esscher])
@pytest.mark.parametrize(
    ("frequency", "tail_rate"), [("lognormal:-3,1", 10), ("invgauss:0.07,0.05", 10 + 0.05 / 0.0098)]
)
def test_tilted_premiums_end_with_the_posterior_tail(principle, frequency, tail_rate):
    loss = Predictive(family_posterior(prior(frequency, "beta:2,8"), RECORD), WEIGHTS)
    inside, outside = (math.log1p(factor * tail_rate) / 1.5 for factor in (0.9, 1.001))
    assert loss.premium(principle(outside)) == math.inf
    grid = direct.DenseGrid(frequency, "beta:2,8", 0, RECORD, box=(-10, 4, -15, 10))
    slope = grid.share * 1.5 * math.exp(1.5 * inside) + (1 - grid.share) * 0.8 * math.exp(
        0.8 * inside
    )
    gain = grid.share * math.expm1(1.5 * inside) + (1 - grid.share) * math.expm1(0.8 * inside)
    tilted = np.exp(np.log(grid.mass + 5e-324) + np.outer(grid.frequency, gain)) * (grid.mass > 0)
    esscher = grid.frequency @ tilted @ slope / tilted.sum()
    expected = math.log(tilted.sum()) / inside if principle is Exponential else esscher
    assert loss.premium(principle(inside)) == approx(expected, rel=1e-6)


def test_a_new_lognormal_risk_has_no_exponential_premium_but_all_the_others():
    loss = Predictive(family_posterior(prior(*NORMALS), Experience()), Weights(1, 1))
    assert loss.premium(Exponential(1e-6)) == math.inf
    logs = np.arange(-14, 9, 0.004)
    claims = np.arange(3000.0)
    chances = stats.poisson.pmf(claims[:, None], np.exp(logs)) @ stats.norm.pdf(logs, -3) * 0.004
    for spec in ["sd:0.3", "semivariance:0.3", "tvar:0.99", "wang:0.7", "proportional-hazard:0.7"]:
        expected = direct.premium(spec, claims, chances)
        assert loss.premium(parse_principle(spec)) == approx(expected, rel=1e-6), spec


@pytest.mark.parametrize("rho", [0, 0.5])
def test_a_mixture_over_hyperparameters_mixes_the_laws(rho):
    mu, sigma, mass = np.array([-3, -1.5]), np.array([1, 0.4]), np.array([0.7, 0.3])
    batch = Prior(LogNormal(mu, sigma), LogitNormal(mu + 1, 2 * sigma), rho)
    loss = Predictive(family_posterior(batch, RECORD, mass), WEIGHTS)
    parts = [
        direct.DenseGrid(
            f"lognormal:{m},{s}", f"logitnormal:{m + 1},{2 * s}", rho, RECORD
        ).outcomes(WEIGHTS, 1, 60)
        for m, s in zip(mu, sigma, strict=True)
    ]
    for spec in direct.SPECS:
        expected = direct.premium(spec, parts[0][0], mass @ [part[1] for part in parts])
        assert loss.premium(parse_principle(spec)) == approx(expected, rel=1e-6), spec
