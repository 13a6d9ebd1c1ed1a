"""A book in parts is fitted as it is in memory."""

import numpy as np
import pandas as pd
import pytest

import bayesrate as br
from bayesrate.errors import InputError
from bayesrate.experience.out_of_core.tally import Tally

pytestmark = [pytest.mark.once, pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")]
IN_PARTS = {"out_of_core": True, "part_rows": 1000}


@pytest.fixture(scope="module")
def tables():
    """Three years of 1,200 policies that are all distinct, and whose ages change."""
    rng = np.random.default_rng(0)
    policy, year = np.divmod(np.arange(3600), 3)
    region = rng.integers(6, size=1200)[policy]
    policies = pd.DataFrame(
        {
            "id": policy,
            "year": 2020 + year,
            "exposure": rng.uniform(0.2, 1, 3600),
            "region": pd.Categorical.from_codes(region, list("FEDCBA")),
            "age": rng.integers(18, 80, 1200)[policy] + year,
            "density": rng.lognormal(5, 1, 1200)[policy],
        }
    )
    rate = 0.3 * np.exp(0.1 * region) * policies["density"] ** 0.1 * rng.gamma(2, 0.5, 1200)[policy]
    policies["claims"] = rng.poisson(rate * policies["exposure"])
    row = np.arange(3600).repeat(policies["claims"])
    amount = rng.lognormal(rng.normal(7, 1, 1200)[policy[row]], 1).round(2)
    claims = pd.DataFrame({"id": policy[row], "year": 2020 + year[row], "amount": amount})
    # One level has no claims, and one lies in a single part.
    kind = np.where((policies.groupby("id")["claims"].transform("sum") == 0) & (policy < 99), 1, 0)
    kind[policy == policy[row[0]]] = 2
    return policies.assign(kind=np.array(["usual", "lucky", "alone"])[kind]), claims


@pytest.fixture(scope="module")
def books(tables):
    with br.read_portfolio(*tables, 3000, **IN_PARTS) as book:
        yield book, br.read_portfolio(*tables, 3000)


def assert_same_fit(found, expected, tolerance=1e-6):
    pd.testing.assert_frame_equal(
        found.parameters, expected.parameters, rtol=tolerance, atol=tolerance
    )
    assert found.warnings == expected.warnings
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-6)
    assert (found.pro_rata or 0) == pytest.approx(expected.pro_rata or 0, rel=tolerance)
    assert found.sizes.default == pytest.approx(expected.sizes.default, rel=tolerance)
    assert found.data | {"patterns": 0} == pytest.approx(expected.data | {"patterns": 0}, rel=1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "exact"},
        {"method": "ml", "formula": "zone", "thresholds": [1000, 3000]},
        {"method": "ml", "severity": "empirical"},
        {"method": "ml", "calendar": True, "drop_last_period": True, "exposure_power": True},
        {"method": "ml", "formula": "offset(log(exposure))"},
    ],
)
def test_a_book_with_few_histories_comes_together(panel, options):
    whole = br.read_portfolio(*panel, 3000)
    with br.read_portfolio(*panel, 3000, out_of_core=True, part_rows=480) as book:
        found, expected = br.fit(book, **options), br.fit(whole, **options)
        assert_same_fit(found, expected)
        assert not isinstance(found.patterns, Tally)
        total = found.total(book.merged(found.tariff.columns))
    assert total.mean() == pytest.approx(expected.total(whole).mean(), rel=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "claims ~ region * log(density) + cut(age, 4)", "share_formula": "scale(age)"},
        {"formula": "bs(age, df=5) + ns(log(density), df=3) + poly(year, 2)"},
        {"formula": "kind + log(density)", "share_formula": "kind"},
        {"frequency": "lognormal"},
        pytest.param({"frequency": "nonparametric"}, marks=pytest.mark.long),
        pytest.param({"correlated": True}, marks=pytest.mark.long),
        {"thresholds": [1000, 3000], "severity": "empirical"},
        {"severity": "pareto"},
        {"calendar": True, "exposure_power": True},
        {"calendar": True, "drop_last_period": True, "thresholds": [1000, 3000]},
        {"calendar": True, "drop_last_period": True, "formula": None},
    ],
    ids=str,
)
def test_maximum_likelihood_in_parts(books, options):
    options = {"formula": "region + log(density)", "method": "ml"} | options
    found, expected = (br.fit(book, **options) for book in books)
    assert isinstance(found.patterns, Tally)
    assert_same_fit(found, expected)
    assert found.patterns.count_table().equals(expected.patterns.count_table())
    assert ("kind is lucky" in str(found.warnings)) == ("kind" in str(options))
    prices = (fit.price_table(books[1]) for fit in (found, expected))
    pd.testing.assert_frame_equal(*prices, rtol=1e-6)


def own_family():
    from scipy import stats

    hyperpriors = {"shape": br.LogNormal(0, 1), "scale": br.LogNormal(-1, 1)}
    return br.Family(lambda shape, scale: stats.weibull_min(shape, scale=scale), hyperpriors)


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "kind + density"},
        pytest.param({"formula": "(1|region) + log(density)"}, marks=pytest.mark.long),
        pytest.param({"calendar": True, "exposure_power": True}, marks=pytest.mark.long),
        pytest.param({"correlated": True, "severity": "pareto"}, marks=pytest.mark.long),
        pytest.param({"frequency": own_family()}, marks=pytest.mark.long),
    ],
    ids=lambda options: next(iter(options)),
)
def test_importance_sampling_in_parts_weighs_the_same_draws(books, options):
    options = {"formula": "log(density)", "method": "importance", "draws": 100} | options
    found, expected = (br.fit(book, **options) for book in books)
    assert isinstance(found.patterns, Tally) and found.warnings == expected.warnings
    assert found.importance.ess == pytest.approx(expected.importance.ess, rel=1e-3)
    # A Monte Carlo error is about 0.05 deviations. The rows are summed in single precision.
    gaps = (found.parameters - expected.parameters).abs().max(axis=1)
    assert (gaps <= 1e-3 * expected.parameters["sd"]).all()
    assert found.pro_rata is None or found.pro_rata == pytest.approx(expected.pro_rata, rel=1e-4)


@pytest.mark.long
def test_a_long_adaptation_agrees_within_its_monte_carlo_error(books):
    """Rounding leads it to other draws, as it does in memory when the rows are reversed."""
    options = {"formula": "(1|region) + kind + density", "method": "importance", "draws": 100}
    found, expected = (br.fit(book, **options) for book in books)
    error = expected.parameters["sd"] * np.sqrt(
        1 / found.importance.ess + 1 / expected.importance.ess
    )
    assert ((found.parameters - expected.parameters)["estimate"].abs() <= 4 * error).all()


def test_it_is_saved_reported_and_priced_and_refuses_the_rest(books, tmp_path):
    fit = br.fit(books[0], formula="log(density)", exposure_power=True, method="ml")
    fit.save(tmp_path / "fit.nc")
    assert_same_fit(loaded := br.load(tmp_path / "fit.nc"), fit, 0)
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.price_table(books[1]), fit.price_table(books[1]))
    page = br.write_report(loaded, tmp_path / "report.html", "net").read_text()
    assert "could not be held against the data" in page and "is left out" not in page
    assert "region" in br.actual_vs_expected(loaded, books[1]).tables
    for use in (br.predictive_check, br.actual_vs_expected, lambda fit: br.compare([fit, fit])):
        with pytest.raises(InputError, match="a fit of a book in parts does not keep"):
            use(loaded)


def test_the_commands(cli, tables, tmp_path):
    for table, name in zip(tables, "pc", strict=True):
        table.to_parquet(tmp_path / f"{name}.parquet")
    book = tmp_path / "p.parquet", "--claims", tmp_path / "c.parquet", "--json"
    model = "--threshold", "3000", "--formula", "region + log(density)", "--method", "ml"
    results = []
    for more in ([], ["--out-of-core", "--part-rows", "1000"]):
        fit = cli("fit", *book, *model, *more, "--out", saved := tmp_path / "fit.nc").json
        cli("price", saved, *book, *more, "--out", out := tmp_path / "prices.csv")
        results.append((pd.DataFrame(fit["parameters"]), pd.read_csv(out)))
    for whole, parts in zip(*results, strict=True):
        pd.testing.assert_frame_equal(parts, whole, rtol=1e-6)
    checked = cli("check", saved)
    assert checked.status == 0 and "No predictive check" in checked.err
