import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesrate as br
from tests.checks.books import fitted, frame, quietly

RECORD = br.Experience(exposure=5, claims=3, large=1)
PRIORS = {f"shape {a}": br.Prior(br.Gamma(a, rate=2 * a), br.Beta(1, 4)) for a in (1, 10)}


@pytest.fixture(scope="module")
def book():
    return br.datasets.sample_portfolio()


def test_one_risk_by_prior_and_loading_is_the_negative_binomial():
    principles = ["net", "sd", br.Variance]
    table = br.sensitivity(RECORD, PRIORS, principles, loadings=[0.1, 0.5])
    assert table.dims == ("prior", "principle", "loading")
    for a in (1, 10):
        law = stats.nbinom(a + 3, (2 * a + 5) / (2 * a + 6))
        for name, spread in {"net": 0, "sd": law.std(), "variance": law.var()}.items():
            found = table.sel(prior=f"shape {a}", principle=name)
            assert found.values == pytest.approx(law.mean() + np.array([0.1, 0.5]) * spread)


def test_weights_horizon_and_kind_reach_the_premium():
    table = br.sensitivity(
        RECORD, PRIORS["shape 1"], "variance:1", (3, 1), horizon=2, kind="plug_in"
    )
    frequency, share = 4 / 7, 2 / 8
    assert table.item() == pytest.approx(2 * frequency * ((3 + 9) * share + 2 * (1 - share)))


def test_each_threshold_is_fitted_and_weighted_on_its_own(book):
    populations = {"gamma": br.Population(), "invgauss": br.Population("invgauss")}
    options = {"thresholds": [2000, 5000], "method": "ml", "policies": [book.ids[3]]}
    records = {"bad": br.Experience(1, 2, 1)}
    table = quietly(br.sensitivity, book, populations, "sd:0.2", records=records, **options)
    assert table.dims == ("prior", "threshold", "risk", "principle")
    amounts = book.amounts["amount"]
    for threshold in (2000, 5000):
        split = br.with_threshold(book, threshold)
        fit = fitted(split, frequency="invgauss")
        prices = fit.price_table(split, "sd:0.2")["sd:0.2"]
        found = table.sel(prior="invgauss", threshold=threshold, principle="sd:0.2")
        expected = prices.mean(), fit.risk(records["bad"]).premium("sd:0.2"), prices[3]
        assert found.values == pytest.approx(expected)
        assert found["large_weight"].item() == pytest.approx(amounts[amounts >= threshold].mean())


def test_fits_populations_and_given_priors_share_a_table():
    book = br.read_portfolio(frame(1, 500))
    rated = fitted(book, formula="fuel")
    table = quietly(br.sensitivity, book, [rated, br.Population(), PRIORS["shape 1"]])
    expected = [rated.parameters["estimate"].iloc[0], fitted(book, "exact").risk().mean(), 0.5]
    assert table.sel(risk="new policy", principle="net").values == pytest.approx(expected)


def test_workers_give_the_same_table(book):
    tables = [
        quietly(br.sensitivity, book, thresholds=[2000, 5000], method="ml", executor=workers)
        for workers in (1, 2)
    ]
    xr.testing.assert_allclose(*tables)


def test_a_failed_sampler_is_marked():
    book = br.read_portfolio(frame(2, 300))
    with pytest.warns(br.BayesrateWarning) as caught:
        table = br.sensitivity(book, br.Population(formula="fuel"), draws=20, tune=50)
    assert any("failed their diagnostics" in str(warning.message) for warning in caught)
    assert not table["converged"].item()


def test_bad_input_is_named(book):
    for data, priors, options, message in [
        (RECORD, None, {}, "must be a Prior for one risk"),
        (RECORD, [], {}, "at least one prior"),
        (RECORD, PRIORS, {"thresholds": [1000]}, "need a Portfolio"),
        (RECORD, PRIORS, {"loadings": [0.1]}, "named without one"),
        (RECORD, PRIORS, {"principles": "sd", "loadings": [1, 1]}, "none twice"),
        (RECORD, PRIORS, {"loading": 1}, "'loading' is no option"),
        (book, PRIORS, {"thresholds": [1000]}, "one threshold only"),
        (book, None, {"thresholds": [-1]}, "greater than 0"),
        (book, None, {"policies": ["nobody"]}, "no policy 'nobody'"),
        (book, None, {"records": {"a": 1}}, "Experience records"),
        (br.read_portfolio(frame(3, 50)), None, {"thresholds": [10]}, "claim's amount"),
        ("book.csv", None, {}, "Experience or a Portfolio"),
    ]:
        with pytest.raises(br.InputError, match=message):
            br.sensitivity(data, priors, **options)


def test_a_finished_fit_keeps_its_severity(book):
    fit = br.fit(book, method="ml", severity="empirical")
    table = br.sensitivity(book, {"amounts": fit}, "sd:0.1")
    assert table.isel(risk=1).item() == pytest.approx(fit.risk().premium("sd:0.1"))
    assert table.isel(risk=1).item() > 1 + br.fit(book, method="ml").risk().premium("sd:0.1")
