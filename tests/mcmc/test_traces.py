"""PyMC's and ArviZ's own functions are right on our traces, or they warn."""

from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesrate as br
from bayesrate.mcmc.engine import sample
from bayesrate.mcmc.engine.compiled import interpreted
from tests.simulated import book_of, gamma_beta

RECORD, PRIOR = br.Experience(10, 20, 3), br.Prior(br.Gamma(2, rate=10), br.Beta(2, 8))
SHORT = {"draws": 200, "tune": 200, "chains": 2, "seed": 1, "progress": False}

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")


@pytest.fixture(autouse=True)
def without_a_compiler():
    with interpreted():
        yield


def repeated(fit, trace=None):
    trace = fit.trace if trace is None else trace
    drawn = pm.sample_posterior_predictive(trace, fit.model, random_seed=1, progressbar=False)
    return drawn["posterior_predictive"]


def pointwise(fit):
    options = {"extend_inferencedata": False, "progressbar": False}
    result = pm.compute_log_likelihood(fit.trace, model=fit.model, **options)
    return result.get("log_likelihood", result)


def reloaded(fit, folder):
    fit.save(folder / "fit.nc")
    return br.load(folder / "fit.nc")


def assert_mean(draws, expected):
    draws = np.asarray(draws, float)
    assert abs(draws.mean() - expected) < 4 * draws.std() / np.sqrt(az.ess(draws, method="mean"))


@pytest.mark.parametrize("kind", ["fresh", "loaded", "older file", "full"])
def test_pymc_repeats_a_risks_record_from_the_posterior(kind, tmp_path):
    fit = br.fit(RECORD, PRIOR, **SHORT)
    if kind == "older file":
        groups = {name: group for name, group in fit.run.groups.items() if name != "constant_data"}
        fit = replace(fit, run=replace(fit.run, groups=groups))
    if kind in ("loaded", "older file"):
        fit = reloaded(fit, tmp_path)
    drawn = repeated(fit, fit.full_trace() if kind == "full" else None)
    assert_mean(drawn["claims"], 10 * 22 / 20)
    assert_mean(drawn["large"], 20 * 5 / 30)
    np.testing.assert_allclose(
        pointwise(fit)["claims"], stats.poisson.logpmf(20, 10 * fit.draws[0])
    )


def test_a_model_that_pymc_has_predicted_from_counts_its_data_once():
    fit = br.fit(RECORD, PRIOR, **SHORT)
    repeated(fit)
    assert sample(fit.model, fit.run.settings).posterior.equals(fit.run.posterior)


def test_pymc_draws_a_risks_record_from_the_prior():
    drawn = pm.sample_prior_predictive(500, br.build_model(RECORD, PRIOR), random_seed=1)
    assert_mean(drawn["prior_predictive"]["claims"], 10 * 2 / 10)


def test_a_full_trace_repeats_the_record_and_predicts_the_next_periods():
    trace = br.fit(br.Experience(10, 20, 3, unknown=10), PRIOR, **SHORT).full_trace(
        (5, 1), horizon=2
    )
    assert_mean(trace["prior_predictive"]["claims"], 2)
    assert_mean(trace["posterior_predictive"]["claims"], 11)
    assert_mean(trace["posterior_predictive"]["large"], 11 / 2 * 5 / 20)
    assert_mean(trace["predictions"]["loss"], 2 * 1.1 * (1 + 4 * 5 / 20))
    assert set(trace["observed_data"]) == set(trace["posterior_predictive"])
    assert trace["observed_data"]["loss"] == 5 * 3 + 7


def test_pymc_repeats_a_record_with_classes(tmp_path):
    prior = br.ClassPrior(br.Gamma(2, 10), br.Dirichlet([6, 3, 1]))
    fit = reloaded(br.fit(br.ClassExperience(10, (4, 10, 6)), prior, **SHORT), tmp_path)
    drawn = repeated(fit)
    assert_mean(drawn["claims"], 11)
    assert_mean(drawn["class_2"], 14 * 13 / 23)


def test_a_portfolios_patterns_are_drawn_from_the_posterior_with_a_warning(tmp_path):
    book = gamma_beta(2000, 1)
    fit = reloaded(br.fit(book, **SHORT), tmp_path)
    data = fit.trace["constant_data"]
    with pytest.warns(br.BayesrateWarning, match="one policy of each pattern"):
        drawn = repeated(fit)
    exposure = np.exp(data["claims_log_exposure"].to_numpy())
    assert_mean((drawn["claims"] / exposure).mean("pattern"), fit.draws["frequency_mean"].mean())
    with pytest.warns(br.BayesrateWarning, match="would leave out whole patterns"):
        terms = pointwise(fit)
    total = terms["claims"].sum("pattern") + terms["large"].sum("size_pattern")
    np.testing.assert_allclose(total, fit.trace["sample_stats"]["data_log_likelihood"])
    assert repeated(fit, fit.full_trace())["claims"].equals(drawn["claims"])


def test_arviz_scores_a_book_of_single_policies_as_we_do(recwarn):
    rng = np.random.default_rng(1)
    exposure = rng.uniform(1, 5, 60)
    claims = rng.poisson(exposure * rng.gamma(2, 0.3, 60))
    book = book_of(exposure, claims, rng.binomial(claims, 0.2))
    fits = {name: br.fit(book, frequency=name, **SHORT) for name in ("gamma", "lognormal")}
    theirs = az.compare({name: fit.full_trace() for name, fit in fits.items()})
    assert not [caught for caught in recwarn if "pattern" in str(caught.message)]
    ours = br.compare(fits).table
    column = "elpd" if "elpd" in theirs else "elpd_loo"
    np.testing.assert_allclose(theirs[column][ours.index].astype(float), ours["elpd"], rtol=0.02)


def test_a_loaded_latent_fit_keeps_its_policies_in_order(tmp_path):
    exposure, claims = np.array([9.0, 1, 5, 1, 3]), np.array([7, 0, 1, 0, 4])
    book = br.read_portfolio(pd.DataFrame({"exposure": exposure, "claims": claims}))
    fit = reloaded(br.fit(book, latent=True, **SHORT), tmp_path)
    expected = exposure * fit.run.posterior["frequency"].to_numpy()
    np.testing.assert_allclose(pointwise(fit)["claims"], stats.poisson.logpmf(claims, expected))
    assert_mean(repeated(fit)["claims"][..., 0], expected[..., 0].mean())


def test_data_that_the_posterior_does_not_rest_on_are_not_kept():
    with br.build_model(RECORD, PRIOR) as model:
        pm.Data("policy_number", 123456)
        pm.Poisson("next_claims", pm.Data("next_exposure", 1.0) * model["frequency"])
    kept = set(sample(model, br.Sampling(**SHORT)).groups["constant_data"])
    assert "exposure" in kept
    assert not kept & {"policy_number", "next_exposure"}
