"""The PyMC models: their densities against the NumPy ones, and how they are sampled."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesrate as br
from bayesrate.exact.population.likelihood import log_likelihood
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.mcmc.engine.compiled import CompiledModel, Taped, interpreted
from tests.simulated import book_of, gamma_beta

PRIOR = br.Prior(br.Gamma(2, 10), br.Beta(2, 8))
RECORD = br.Experience(10, 3, 1)
QUIET = {"seed": 1, "progress": False}


@pytest.fixture(scope="module")
def panel():
    """Two years of 800 policies, some of which change zone; a fleet; claims of unknown size."""
    rng = np.random.default_rng(5)
    claims = rng.poisson(np.repeat(rng.gamma(2, 0.3, 800), 2))
    claims[:2] = 700, 600
    rows = {"id": np.repeat(np.arange(800), 2), "year": np.tile([1, 2], 800), "claims": claims}
    rows["exposure"] = np.r_[1000, 1000, rng.choice([0.5, 1], 1598)]
    rows |= {"zone": rng.choice(list("ABC"), 1600), "age": np.repeat(rng.uniform(0, 1, 800), 2)}
    listed = pd.DataFrame(rows).loc[np.repeat(np.arange(1600), claims), ["id", "year"]][:-20]
    listed["amount"] = rng.lognormal(0, 1, len(listed))
    with pytest.warns(br.BayesrateWarning):
        return br.read_portfolio(pd.DataFrame(rows), listed, threshold=2, trust="policies")


@pytest.mark.parametrize(
    "population",
    [
        br.Population(),
        br.Population("lognormal", "logitnormal"),
        br.Population("invgauss", None),
        br.Population("zero+gamma+lognormal", "beta+beta"),
        br.Population("lognormal", "logitnormal", correlated=True),
        br.Population("zero+gamma", correlated=True),
        br.Population(formula="age + (1|zone)", share_formula="age"),
        br.Population("invgauss", "logitnormal", True, "zone", "zone"),
    ],
    ids=str,
)
def test_the_models_likelihood_is_the_exact_one(panel, population):
    compiled = CompiledModel(br.build_model(panel, population))
    assert isinstance(compiled.backend, Taped)
    points = np.random.default_rng(1).normal(0, 0.3, (3, len(compiled.start)))
    _, sampled, values = compiled.evaluate(points)
    patterns, _ = Tariff.learn(panel, population.formula, population.share_formula).patterns(panel)
    gap = sampled - patterns.weight @ log_likelihood(population, values, patterns)
    # Where factors change in time, the two count the ways to split a total differently.
    np.testing.assert_allclose(gap - (gap[0] if population.formula else 0), 0, atol=0.02)

    direction = np.random.default_rng(2).normal(size=len(compiled.start))
    ahead, behind = (compiled.density(points[0] + s * direction)[0] for s in (1e-5, -1e-5))
    slope = compiled.density(points[0])[1] @ direction
    assert slope == pytest.approx((ahead - behind) / 2e-5, rel=1e-3)


def test_many_exposures_are_interpolated_without_loss():
    rng = np.random.default_rng(1)
    exposure = np.r_[0, rng.uniform(0, 1, 1500) ** 2]
    claims = rng.poisson(exposure * rng.lognormal(-0.5, 1, 1501))
    book, population = (
        book_of(exposure, claims, rng.binomial(claims, 0.2)),
        br.Population("lognormal", "logitnormal", True),
    )
    model = br.build_model(book, population)
    assert "claims_grid" in model.named_vars
    _, sampled, values = CompiledModel(model).evaluate(rng.normal(0, 0.3, (3, 5)))
    exact = book.patterns.weight @ log_likelihood(population, values, book.patterns)
    np.testing.assert_allclose(sampled, exact, atol=0.02, rtol=0)


def test_pymc_itself_evaluates_the_portfolio_model():
    book = book_of([1, 0.5, 1], [0, 2, 0], [0, 1, 0])
    model = br.build_model(book)
    point = {"frequency_mean_log__": np.log(0.4), "frequency_shape_log__": np.log(2.0)}
    point |= {"share_mean_logodds__": np.log(1 / 3), "share_concentration_log__": np.log(8.0)}
    with interpreted():
        value = model.compile_logp(model.observed_RVs)(point)
    counts = stats.nbinom.logpmf([0, 2, 0], 2, 5 / (5 + np.array([1, 0.5, 1]))).sum()
    assert value == pytest.approx(counts + stats.betabinom.logpmf(1, 2, 2, 6))
    assert model.named_vars_to_dims["claims"] == ("pattern",)


def test_an_extended_model_is_sampled():
    with br.build_model(RECORD, PRIOR) as model:
        pm.Poisson("trailer_claims", 20 * model["frequency"], observed=9)
    draws = br.fit(RECORD, PRIOR, model=model, **QUIET).draws[0]
    exact = stats.gamma(2 + 3 + 9, scale=1 / (10 + 10 + 20))
    assert abs(draws.mean() - exact.mean()) < 4 * exact.std() / np.sqrt(az.ess(draws))


def test_the_seed_fixes_the_draws():
    first, again, other = (
        br.fit(RECORD, PRIOR, seed=seed, draws=200, progress=False).draws[0] for seed in (7, 7, 8)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.isin(first, other).any()


def test_pymcs_own_nuts_passes_the_cross_check():
    fit = br.fit(RECORD, PRIOR, sampler="pymc", draws=700, tune=400, chains=2, **QUIET)
    assert fit.diagnostics.ok
    assert br.cross_check(fit).passed


def test_arviz_takes_the_trace_as_it_is():
    fit = br.fit(gamma_beta(200, 1), draws=300, **QUIET)
    summary = az.summary(fit.trace)
    assert float(summary.loc["frequency_mean", "mean"]) == pytest.approx(
        fit.parameters.loc["frequency_mean", "estimate"], abs=0.01
    )
    with pytest.warns(br.BayesrateWarning, match="loo, compare and plot_ppc"):
        trace = fit.full_trace((5, 1))
    repeated = trace["posterior_predictive"]
    np.testing.assert_array_equal(repeated["loss"], 5 * repeated["large"] + repeated["small"])
    np.testing.assert_array_equal(repeated["claims"], repeated["large"] + repeated["small"])
    total = (trace["log_likelihood"]["claims"] * trace["constant_data"]["weight"]).sum("pattern")
    np.testing.assert_allclose(total, trace["sample_stats"]["data_log_likelihood"])
    logs = np.log(trace["prior"]["frequency_shape"].to_numpy().ravel())
    assert stats.kstest(logs, stats.norm(0, 2).cdf).pvalue > 1e-3


def test_a_risks_full_trace():
    fit = br.fit(RECORD, PRIOR, **QUIET)
    trace = fit.full_trace((1.5, 0.8), horizon=2)
    premium = br.Draws(trace["predictions"]["loss"]).premium(br.Net())
    assert abs(premium - 2 * 5 / 20 * (0.8 + 0.7 * 3 / 13)) < 4 * premium.mcse
    expected = stats.poisson.logpmf(3, 10 * fit.draws[0])
    np.testing.assert_allclose(trace["log_likelihood"]["claims"], expected)
    assert stats.kstest(trace["prior"]["large_share"][0], stats.beta(2, 8).cdf).pvalue > 1e-3


def test_a_short_run_fails_its_diagnostics_with_advice():
    diagnostics = br.fit(RECORD, PRIOR, draws=30, tune=20, **QUIET).diagnostics
    assert not diagnostics.ok
    assert "Raise draws" in " ".join(diagnostics.advice)


def test_divergences_fail_the_diagnostics_and_a_default_run_is_repeated():
    with br.build_model(RECORD, PRIOR) as model:
        pm.Normal("neck", 0, pm.math.exp(pm.Normal("width", 0, 3)), shape=3)
    diagnostics = br.fit(
        RECORD, PRIOR, model=model, target_accept=0.6, draws=500, **QUIET
    ).diagnostics
    assert diagnostics.divergences > 0
    assert "diverged" in " ".join(diagnostics.advice)
    with pytest.warns(br.BayesrateWarning, match="sampling is repeated"):
        fit = br.fit(RECORD, PRIOR, model=model, draws=20, tune=20, retry=True, **QUIET)
    assert (fit.run.settings.draws, fit.run.settings.target_accept) == (60, 0.99)


def test_the_latent_form_refuses_a_large_book():
    with pytest.raises(br.InputError, match="limited to 5,000 policies"):
        br.fit(br.datasets.french_counts(), latent=True)
