"""A prior that overrules the data is reported, and a vague one is no obstacle."""

import re

import numpy as np
import pymc as pm
import pytest
from pytest import approx
from scipy import special, stats

import bayesrate as br
from bayesrate.checks.calibration.simulators import simulate_portfolio
from bayesrate.exact.quadrature.score_nodes import SCORES, score_nodes
from tests.simulated import book_of, gamma_beta

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")

QUIET = {"seed": 1, "progress": False}
SHORT = QUIET | {"draws": 400, "tune": 300}
GAMMA, BETA = br.Gamma(0.001, 0.001), br.Beta(0.01, 0.01)


@pytest.fixture(scope="module")
def book():
    rng, count = np.random.default_rng(1), 3000
    rate, year = rng.choice([0.001, 0.005, 0.01], count), rng.choice(range(1995, 2025, 4), count)
    mean = 0.4 * np.exp(100 * rate + 0.004 * (year - 2010) ** 2)
    claims = rng.poisson(mean * rng.gamma(2, 0.5, count))
    share = special.expit(150 * rate - 2)
    large = rng.binomial(claims, rng.beta(4 * share, 4 - 4 * share))
    zone = rng.choice(["east", "north", "west"], count)
    return book_of(np.ones(count), claims, large, rate=rate, year=year, zone=zone, kg=1e5 * rate)


def gap_to_likelihood(fit, book):
    """The greatest distance of an effect from its maximum likelihood estimate, in errors."""
    formulas = {name: getattr(fit.population, name) for name in ("formula", "share_formula")}
    best = br.fit(book, method="ml", **formulas).parameters[4:]
    return (abs(fit.parameters["estimate"][4:] - best["estimate"]) / best["sd"]).max()


@pytest.mark.parametrize(
    ("option", "formula", "column"),
    [
        ("formula", "rate", "rate"),
        ("share_formula", "rate", "rate"),
        ("formula", "year + I(year**2)", "year"),
    ],
)
def test_an_effect_that_the_prior_sets_is_named_and_both_remedies_work(
    book, option, formula, column
):
    fit = br.fit(book, **{option: formula}, **SHORT)
    (warning,) = fit.warnings
    assert re.search(f"The prior, not the data, sets the effect of (share:)?{column}", warning)
    assert gap_to_likelihood(fit, book) > 1

    term = re.search(f"write (.*) for {column} throughout", warning)[1]
    name, width = re.search(r"'(\w+)': Normal\(0, (.*)\)", warning).groups()
    rescaled = br.fit(book, **{option: formula.replace(column, term)}, **SHORT)
    wider = {name: br.Normal(0, float(width))}
    for mended in (rescaled, br.fit(book, **{option: formula}, hyperpriors=wider, **SHORT)):
        assert not mended.warnings
        assert gap_to_likelihood(mended, book) < 0.3


@pytest.mark.parametrize(
    ("prior", "is_set"),
    [
        (br.Normal(0, 2.5), False),
        (br.Normal(0, 0.02), True),
        (pm.Uniform.dist(-0.5, 0.5), True),
        (pm.Cauchy.dist(0, 0.05), False),
    ],
    ids=["default", "narrow", "bounded", "heavy-tailed"],
)
def test_a_prior_is_judged_by_what_it_does_to_the_posterior(book, prior, is_set):
    fit = br.fit(book, formula="I(100 * rate)", hyperpriors={"frequency_effect": prior}, **SHORT)
    assert bool(fit.warnings) == is_set == (gap_to_likelihood(fit, book) > 1)


def test_an_ordinary_tariff_raises_no_alarm(book):
    formula = "log(rate) + bs(year, df=4) + (1|zone)"
    fit = br.fit(book, formula=formula, share_formula="zone + kg", **SHORT)
    assert not fit.warnings


def test_mcmc_names_a_level_without_large_claims(book):
    zone = book.factors["zone"]
    edited = book_of(book.exposure, book.claims, book.large * (zone != "east"), zone=zone)
    (warning,) = br.fit(edited, share_formula="zone", **SHORT).warnings
    assert "sets the large share where zone is east: there are no large claims" in warning


def counts_likelihood(claims, mean, shape, zero=0.0):
    total = 0.0
    for count, policies in enumerate(np.bincount(claims)):
        chance = (1 - zero) * stats.nbinom.pmf(count, shape, shape / (shape + mean / (1 - zero)))
        total = total + policies * np.log(chance + zero * (count == 0))
    return total


@pytest.mark.parametrize("small", [0.01, 0.001])
@pytest.mark.parametrize("gamma", [br.Gamma, pm.Gamma.dist])
def test_quadrature_under_a_vague_gamma_matches_a_dense_grid(gamma, small):
    rng = np.random.default_rng(0)
    claims = rng.poisson(rng.gamma(1.5, 0.4, 1500))
    vague = dict.fromkeys(["frequency_mean", "frequency_shape"], gamma(small, small))
    fit = br.fit(book_of(np.ones(1500), claims), method="exact", hyperpriors=vague)
    grid = np.exp(np.meshgrid(np.linspace(-1, 0, 100), np.linspace(-1.5, 3, 150)))
    prior = (small * (np.log(grid) - grid)).sum(axis=0)
    mass = special.softmax(counts_likelihood(claims, *grid) + prior)
    assert list(fit.parameters["estimate"]) == approx((mass * grid).sum(axis=(1, 2)), rel=1e-6)


def test_the_mass_of_a_vague_beta_below_the_least_float_is_kept():
    rng = np.random.default_rng(0)
    claims = rng.poisson(rng.gamma(3, 0.4, 400) * (rng.random(400) > 0.3))
    vague = {"frequency_zero": BETA}
    fit = br.fit(
        book_of(np.ones(400), claims), frequency="zero+gamma", method="exact", hyperpriors=vague
    )
    u, w, logit = np.ix_(np.linspace(-0.6, 0.3, 40), np.linspace(-2, 9, 60), np.arange(-12, 1, 0.1))
    zero = special.expit(logit)
    width = 0.1 * stats.beta.pdf(zero, 0.01, 0.01) * zero * (1 - zero)
    # Below the grid, the likelihood is that of no mass at zero.
    width[..., 0] += stats.beta.cdf(special.expit(-12.05), 0.01, 0.01)
    prior = stats.norm.logpdf(u, np.log(0.1), 2) + stats.norm.logpdf(w, 0, 2) + np.log(width)
    mass = special.softmax(counts_likelihood(claims, np.exp(u), np.exp(w), zero) + prior)
    assert 0.1 < mass[..., 0].sum() < 0.99
    assert fit.parameters.loc["frequency_zero", "estimate"] == approx((mass * zero).sum(), rel=0.01)


@pytest.mark.parametrize("law", [GAMMA, pm.LogNormal.dist(0, 10)], ids=["gamma", "lognormal"])
def test_mcmc_under_vague_hyperpriors_agrees_with_quadrature(law):
    book = gamma_beta(1500, 1)
    names = "frequency_mean", "frequency_shape", "share_concentration"
    fit = br.fit(book, hyperpriors=dict.fromkeys(names, law) | {"share_mean": BETA}, **QUIET)
    assert fit.diagnostics.ok and br.cross_check(fit).passed
    usual = br.fit(book, method="exact")
    assert fit.risk().mean((5, 1)) == approx(usual.risk().mean((5, 1)), rel=0.005)
    assert br.predictive_check(fit, prior=True).table["expected"].sum() == approx(1500)


def test_a_mean_that_the_far_tail_sets_is_reported():
    claims = np.repeat([0, 1, 2], [220, 70, 10])
    vague = {"frequency_shape": br.LogNormal(0, 10)}
    fit = br.fit(book_of(np.ones(300), claims), method="exact", hyperpriors=vague)
    assert any("frequency_shape" in text and "Its median is" in text for text in fit.warnings)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("option", ["formula", "share_formula"])
def test_a_prior_check_with_a_wide_factor_says_how_to_rescale(book, option):
    fit = br.fit(book, method="ml", **{option: "kg"})
    with pytest.warns(br.BayesrateWarning, match=r"write I\(kg / 1000\) for kg"):
        check = br.predictive_check(fit, prior=True)
    assert check.table["expected"].sum() == approx(len(book))


@pytest.mark.parametrize("option", ["formula", "share_formula"])
def test_calibration_with_a_wide_factor_says_how_to_rescale(book, option):
    with pytest.raises(br.InputError, match=r"write I\(kg / 1000\) for kg"):
        br.calibrate(book, br.Population(**{option: "kg"}))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_book_simulated_with_a_wide_factor_is_finite_or_refused(book):
    rng = np.random.default_rng(0)
    simulated = simulate_portfolio(br.Population(share_formula="kg"), book, rng)[1]
    assert (simulated.large + simulated.small == simulated.claims).all()
    wide = br.Population(formula="kg", hyperpriors={"frequency_effect": br.Normal(0, 1000)})
    with pytest.raises(br.InputError, match="rescale a rating factor"):
        simulate_portfolio(wide, book, rng)


@pytest.mark.parametrize("law", [GAMMA, br.Beta(0.001, 3), br.Beta(3, 0.001)], ids=str)
def test_quantiles_that_underflow_are_those_that_bisection_finds(law):
    assert score_nodes(law)[0][:70] == approx(law.unconstrained_at_score(SCORES[:70]), rel=1e-4)
