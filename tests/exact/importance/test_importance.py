"""Importance sampling against quadrature, and as the judge of PyMC models with planted faults."""

import numpy as np
import pymc as pm
import pytest
from pytest import approx
from scipy import special, stats

import bayesrate as br
from bayesrate.exact.importance import weights
from bayesrate.exact.importance.effects import Effects
from bayesrate.exact.population import book_terms
from bayesrate.exact.population.likelihood import log_likelihood
from bayesrate.exact.population.many_draws import BookLikelihood
from bayesrate.mcmc.models import hyperparameters, predictor
from bayesrate.priors.rated import learn_tariff
from tests.simulated import simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.errors.BayesrateWarning")
QUIET = {"seed": 1, "progress": False}


@pytest.fixture(scope="module")
def book():
    rng, count = np.random.default_rng(8), 1500
    urban, zone, cars = (
        rng.integers(2, size=count),
        rng.integers(6, size=count),
        rng.integers(1, 3, count),
    )
    frequency = rng.gamma(2, 0.3, count) * cars * np.exp(0.4 * urban + 0.15 * zone)
    columns = {
        "urban": urban,
        "zone": [f"z{k}" for k in zone],
        "cars": cars,
        "age": rng.integers(30, size=count),
    }
    return simulate(rng, frequency, rng.beta(2, 5, count), **columns)


@pytest.mark.parametrize(
    "options", [{}, {"frequency": "zero+gamma", "share": None}, {"frequency": "weibull"}]
)
def test_it_agrees_with_quadrature(book, options):
    exact, found = (br.fit(book, method=m, **options) for m in ("exact", "importance"))
    assert found.importance.ok and not found.failures
    gaps = (found.parameters["estimate"] - exact.parameters["estimate"]) / exact.parameters["sd"]
    assert gaps.abs().max() < 4 / np.sqrt(found.importance.ess)


def test_a_rated_posterior_is_that_of_a_plain_grid(book):
    """The Poisson-exponential model has two unknowns, so SciPy's geometric law gives all of it."""
    family = br.Family(lambda mean: stats.expon(scale=mean), {"mean": br.LogNormal(0, 1)})
    fit = br.fit(book, frequency=family, share=None, formula="urban", method="importance")
    urban = book.factors["urban"].to_numpy()
    level, effect = np.meshgrid(np.linspace(0.1, 0.8, 60), np.linspace(0, 0.9, 60))
    centred = urban - np.average(urban, weights=book.exposure)
    expected = book.exposure * np.exp(level[..., None] + effect[..., None] * centred)
    logs = stats.nbinom.logpmf(book.claims, 1, 1 / (1 + expected)).sum(axis=-1)
    mass = special.softmax(logs + stats.norm.logpdf(level) + stats.norm.logpdf(effect, 0, 2.5))
    for name, values in {"frequency_mean": np.exp(level), "urban": effect}.items():
        mean = (mass * values).sum()
        sd = np.sqrt((mass * (values - mean) ** 2).sum())
        error = 4 * sd / np.sqrt(fit.importance.ess)
        assert list(fit.parameters.loc[name, ["estimate", "sd"]]) == approx([mean, sd], abs=error)


@pytest.mark.parametrize(
    "population",
    [
        br.Population("lognormal", "logitnormal", formula="age", share_formula="age"),
        br.Population("invgauss", correlated=True, formula="urban", share_formula="urban"),
    ],
    ids=str,
)
def test_the_quick_likelihood_is_the_adaptive_one(book, population):
    population, tariff = learn_tariff(population, book)
    patterns, rng = tariff.patterns(book)[0].rows(0, 40), np.random.default_rng(0)
    values = {p.name: rng.uniform(0.3, 0.8, 3) for p in population.parameters()}
    values |= {f"{side}_effects": rng.normal(0, 0.05, (3, 1)) for side in tariff.designs}
    # One record at a time leaves nothing to interpolate or to share.
    alone = [log_likelihood(population, values, patterns.rows(k, k + 1))[0] for k in range(40)]
    assert BookLikelihood(population, patterns)(values) == approx(patterns.weight @ alone, abs=1e-4)


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.9])
def test_pareto_k_recovers_a_known_tail(shape):
    drawn = stats.genpareto.rvs(shape, size=400_000, random_state=1)
    error = (1 + shape) / np.sqrt(3 * np.sqrt(400_000))
    assert weights.pareto_k(np.log(drawn)) == approx(shape, abs=4 * error)


def test_a_poor_sample_is_inconclusive_and_every_price_says_so(book, monkeypatch, tmp_path):
    given = Effects.given
    monkeypatch.setattr(Effects, "given", lambda self, s, z: given(self, s, 6 * z))
    fit = br.fit(book, formula="zone", method="importance", draws=200)
    assert fit.importance.verdict == "inconclusive"
    fit.save(tmp_path / "fit.nc")
    with pytest.warns(br.BayesrateWarning, match="inconclusive"):
        br.load(tmp_path / "fit.nc").price(book)
    # As a reference it decides nothing, and that is no fault of the fit.
    sampled = br.fit(book, formula="zone", **QUIET)
    assert (sampled.cross_check.verdict, sampled.failures) == ("inconclusive", ())


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "urban + offset(log(cars))", "share_formula": "urban"},
        {"formula": "urban + (1|zone)"},
        {"formula": "urban", "hyperpriors": {"frequency_shape": pm.Uniform.dist(1, 2)}},
    ],
    ids=["offset", "pooled", "hyperprior in PyMC"],
)
def test_a_right_model_passes(book, options):
    check = br.fit(book, **QUIET, **options).cross_check
    assert (check.reference, check.verdict) == ("importance sampling", "passed")


def wrong_sign_in_an_offset(monkeypatch):
    def wrong(name, factors, effects):
        return predictor.linear_predictor(name, factors, effects * [1, -1])

    monkeypatch.setattr("bayesrate.mcmc.models.book.linear_predictor", wrong)


def dropped_jacobian(monkeypatch):
    monkeypatch.setattr(
        pm.distributions.transforms.log.__class__, "log_jac_det", lambda _, v, *__: 0 * v
    )


def wrong_hyperprior(monkeypatch):
    right = hyperparameters.variable

    def variable(name, prior, **options):
        return right(
            name, br.LogNormal(1, 1) if name == "share_concentration" else prior, **options
        )

    monkeypatch.setattr(hyperparameters, "variable", variable)


@pytest.mark.parametrize("plant", [wrong_sign_in_an_offset, dropped_jacobian, wrong_hyperprior])
def test_a_fault_in_the_pymc_model_is_caught(book, monkeypatch, plant):
    plant(monkeypatch)
    fit = br.fit(book, formula="urban + offset(log(cars))", **QUIET)
    assert fit.diagnostics.ok and fit.cross_check.verdict == "failed"
    assert "did not pass its cross-check" in fit.failures[0]


def test_too_many_effects_are_refused():
    book = br.read_portfolio({"claims": np.arange(1000) % 3, "agent": np.arange(1000)})
    with pytest.raises(br.InputError, match="1,001 effects at once: its limit is 1,000"):
        br.fit(book, formula="(1|agent)", method="importance")


def test_a_likelihood_that_is_nowhere_finite_is_refused(monkeypatch):
    monkeypatch.setattr(
        book_terms.Counts, "total", lambda _, values: np.nan * values["frequency_mean"]
    )
    with np.errstate(invalid="ignore"), pytest.raises(br.InputError, match="hardly any values"):
        br.fit(br.read_portfolio({"claims": [0, 0, 1, 3]}), method="importance")
