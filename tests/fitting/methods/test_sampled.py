"""MCMC on a large rated book: short paths, and a likelihood that is interpolated."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesrate as br
from bayesrate.fitting.methods import sampled
from bayesrate.mcmc.engine import CompiledModel, interpreted
from bayesrate.mcmc.engine.unsampled import sampled_part
from bayesrate.mcmc.models import tabulated
from tests.mcmc.models.test_tabulated import FORMULA, QUIET, passes_over_rows, rated_book

BRIEF = QUIET | {"formula": FORMULA, "draws": 50, "tune": 50, "max_depth": 2, "cross_check": False}
too_brief = pytest.mark.filterwarnings("ignore:The fit failed its diagnostics")


@pytest.fixture(scope="module")
def book():
    return rated_book(6000, has_sizes=False)


@pytest.fixture(scope="module", autouse=True)
def _counts_as_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampled, "_LARGE_BOOK", 5000)
        yield


@pytest.fixture(scope="module")
def fit(book):
    return br.fit(book, formula=FORMULA, **QUIET)


def test_three_steps_a_draw_agree_with_importance_sampling(fit):
    assert fit.run.groups["sample_stats"]["n_steps"].max() == 3
    assert fit.diagnostics.ok and fit.cross_check.passed and fit.likelihood_error < 1e-4


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [{"frequency": "lognormal"}, {"frequency": "invgauss"}, {"formula": "age + (1|zone)"}],
    ids=str,
)
def test_other_models_agree_with_importance_sampling(options):
    fit = br.fit(rated_book(20_000), **{"formula": FORMULA} | options | QUIET)
    assert fit.diagnostics.ok and fit.cross_check.passed and fit.likelihood_error < 1e-3


def test_a_second_run_has_the_usual_paths_and_no_fewer_draws():
    second = br.Sampling(3000, 150, target_accept=0.75, max_depth=2, retry=True).more_careful()
    assert second == br.Sampling(draws=3000)


@pytest.mark.long
def test_short_paths_that_fail_are_repeated_at_full_length(book, monkeypatch):
    crawling = {"max_depth": 1, "target_accept": 0.97}
    monkeypatch.setattr(sampled, "_SHORT", sampled._SHORT | crawling)
    with pytest.warns(
        br.BayesrateWarning, match="repeated with max_depth=10, draws=1000, tune=500"
    ):
        fit = br.fit(book, formula=FORMULA, cross_check=False, **QUIET)
    assert fit.diagnostics.ok and fit.run.groups["sample_stats"]["n_steps"].max() > 3


@too_brief
def test_a_user_who_sets_the_length_gets_the_usual_paths(book):
    fit = br.fit(book, formula=FORMULA, draws=10, chains=1, cross_check=False, **QUIET)
    assert (fit.run.settings.max_depth, fit.run.settings.tune) == (10, 500)


@too_brief
def test_a_table_that_is_too_coarse_is_noticed_and_refined(book, monkeypatch):
    monkeypatch.setattr(tabulated, "_SPACING", 2.0)
    fit = br.fit(book, **BRIEF)
    assert fit.fineness > 1 and fit.likelihood_error < sampled.MAX_LIKELIHOOD_ERROR


def test_pymc_finds_each_patterns_log_likelihood_in_a_saved_fit(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    trace, patterns = loaded.trace.isel(draw=[7]), fit.patterns
    assert "claims_log_exposure" in trace["constant_data"]
    with interpreted():
        pm.compute_log_likelihood(trace, model=loaded.model, progressbar=False)
    shape, mean, effects = (
        fit.draws[f"frequency_{name}"][7] for name in ("shape", "mean", "effects")
    )
    expected = mean * patterns.exposure * np.exp(patterns.rating.spell_factors @ effects)
    by_scipy = stats.nbinom.logpmf(patterns.claims, shape, shape / (shape + expected))
    np.testing.assert_allclose(trace["log_likelihood"]["claims"][0, 0], by_scipy, atol=1e-6)


@pytest.mark.once
@pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")
def test_it_is_checked_and_compared_like_any_other_fit(book, fit):
    assert br.predictive_check(fit).ok
    without_age = br.fit(book, formula="zone", method="ml")
    assert list(br.compare({"zone": without_age, "both": fit}).table.index) == ["both", "zone"]


@too_brief
def test_an_extended_model_keeps_the_one_pass_and_its_prices(book, fit, monkeypatch):
    # On a book of millions, the usual table has an error as large as this one's.
    monkeypatch.setattr(tabulated, "_SPACING", 0.8)
    with br.build_model(book, formula=FORMULA) as model:
        pm.Normal("survey", pm.math.log(model["frequency_shape"]), 0.01, observed=0.0)
    assert passes_over_rows(CompiledModel(model)) == 1
    assert passes_over_rows(CompiledModel(model.copy())) == 1
    extended = br.fit(book, model=model, **BRIEF)
    assert np.log(extended.draws["frequency_shape"]).std() < 0.02
    # The survey says nothing of the mean, which is known to 3%.
    ours, theirs = (each.price(book)["premium"].sum().item() for each in (fit, extended))
    assert theirs == pytest.approx(ours, rel=0.03)
    with model:
        pm.Poisson("next_claims", model["frequency_mean"], shape=len(book))
    assert passes_over_rows(CompiledModel(sampled_part(model))) == 1
