"""Backtests, against forecasts and scores that are worked out here by other means."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrate as br
from bayesrate.checks.criticism.backtesting.scores import _gini
from tests.checks.books import fitted, quietly, years

TABLE = years(1, 1500)


def run(table, method="ml", **options):
    return quietly(br.backtest, quietly(br.read_portfolio, table), method=method, **options)


@pytest.fixture(scope="module")
def result():
    return run(TABLE, formula="fuel")


def test_forecasts_are_those_of_the_negative_binomial(result):
    past, now = TABLE[TABLE["year"] < 2023], TABLE[TABLE["year"] == 2023]
    fit = fitted(past, formula="fuel")
    estimates = fit.parameters["estimate"]
    shape, effect = estimates["frequency_shape"], estimates.filter(like="fuel").item()
    base = np.exp(estimates["Intercept"] + effect * (now["fuel"] == "petrol")).to_numpy()
    record = past.groupby("id")[["exposure", "claims"]].sum().reindex(now["id"], fill_value=0)
    a, b = shape + record["claims"].to_numpy(), shape / base + record["exposure"].to_numpy()
    exposure = now["exposure"].to_numpy()
    law, found = stats.nbinom(a, b / (b + exposure)), result.forecasts.query("period == '2023'")
    assert found["id"].astype(int).tolist() == now["id"].tolist()
    assert found["model"].to_numpy() == pytest.approx(law.mean())
    assert found["log_score"].to_numpy() == pytest.approx(law.logpmf(now["claims"]))
    assert found["tariff alone"].to_numpy() == pytest.approx(base * exposure)
    flat = past["claims"].sum() / past["exposure"].sum()
    assert found["flat rate"].to_numpy() == pytest.approx(flat * exposure)
    linear = br.credibility(past, risk="id", loss="claims", weight="exposure")
    premiums = linear.premiums.rename(int).reindex(now["id"]).fillna(linear.structure.collective)
    assert found["Bühlmann-Straub"].to_numpy() == pytest.approx(premiums.to_numpy() * exposure)

    whole, total = (exposure == 1) & (record["exposure"].to_numpy() > 0), result.totals.loc["2023"]
    assert (total["policies"], total["claims"]) == (whole.sum(), now["claims"][whole].sum())
    draws = law.rvs((4000, len(now)), random_state=0)[:, whole].sum(axis=1)
    # A quantile of 4,000 draws has a standard error of about 0.04 deviations.
    bounds = pytest.approx(np.quantile(draws, [0.025, 0.975]), abs=1 + 0.16 * draws.std())
    assert [total["lower"], total["upper"]] == bounds


@pytest.mark.parametrize(
    "options", [{"formula": "fuel + bs(age, df=4)"}, {"calendar": True, "exposure_power": True}]
)
def test_nothing_of_a_later_period_leaks(options):
    rng = np.random.default_rng(2)
    table = TABLE.assign(age=rng.integers(20, 70, len(TABLE)))
    changed, is_later = table.copy(), table["year"] > 2022
    changed.loc[table["year"] >= 2022, "claims"] += 3
    changed.loc[is_later, ["exposure", "fuel", "age"]] = 0.25, "petrol", 40
    changed = changed[~is_later | (changed["id"] % 3 > 0)]
    before, after = (run(t, **options) for t in (table, changed))
    forecasts = [r.forecasts.query("period == '2022'")[r.scores.index] for r in (before, after)]
    pd.testing.assert_frame_equal(*forecasts)
    bounds = [r.totals.loc["2022", ["expected", "lower", "upper"]] for r in (before, after)]
    pd.testing.assert_series_equal(*bounds)
    assert after.periods.loc["2023", "flat rate"] != before.periods.loc["2023", "flat rate"]


def test_standard_errors_match_a_bootstrap_of_policies(result):
    rows, rng = result.forecasts, np.random.default_rng(3)
    policy, gaps = pd.factorize(rows["id"])[0], []
    by_method = [stats.poisson.logpmf(rows["claims"], rows[m]) for m in ("tariff alone", "model")]
    rows = rows.drop(columns="id").astype({"period": int})
    for _ in range(100):
        again = rows.assign(weight=rng.poisson(1.0, policy.max() + 1)[policy] + 1e-9)
        gini = _gini(again, "tariff alone")[0] - _gini(again, "model")[0]
        gaps.append([np.average(-2 * np.subtract(*by_method), weights=again["weight"]), gini])
    errors = result.scores.loc["tariff alone", ["deviance_se", "gini_se"]].to_numpy()
    # The deviation of 100 replicates is known to 7%.
    assert errors == pytest.approx(np.std(gaps, axis=0), rel=0.2)


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(1, 2), st.integers(0, 3)), min_size=1))
def test_the_gini_index_counts_ordered_pairs(rows):
    rate, exposure, claims = np.array([*rows, (2, 1, 1)], dtype=float).T
    frame = pd.DataFrame({"exposure": exposure, "claims": claims, "model": rate * exposure})
    pairs = claims @ np.sign(rate[:, None] - rate) @ exposure / (claims.sum() * exposure.sum())
    assert _gini(frame.assign(weight=1.0, period="1"), "model")[0] == pytest.approx(pairs)


def test_a_weight_counts_as_so_many_policies():
    small = TABLE[TABLE["id"] < 400]
    twice = pd.concat([small, small.assign(id=small["id"] + 1000)])
    book = quietly(br.read_portfolio, small.assign(copies=2), weight="copies")
    weighted, repeated = quietly(br.backtest, book, method="ml", first=2023), run(twice, first=2023)
    for name in ("scores", "totals", "lift", "counts"):
        tables = getattr(weighted, name), getattr(repeated, name)
        pd.testing.assert_frame_equal(*tables, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("options", [{"frequency": "lognormal"}, {"thresholds": [500, 3000]}])
def test_other_models_forecast_what_they_price(panel, options):
    policies, claims = panel
    book = quietly(br.read_portfolio, policies, claims, threshold=3000)
    found = quietly(br.backtest, book, method="ml", **options)
    past = br.select_rows(book, book.period < 2021)
    prices = quietly(fitted(past, **options).price, past)["frequency"].to_series()
    rows = found.forecasts.set_index("id")
    known = rows.index.intersection(prices.index)
    rates = (rows["model"] / rows["exposure"])[known].to_numpy()
    assert rates == pytest.approx(prices[known].to_numpy(), rel=1e-5)
    assert found.counts["expected"].sum() == pytest.approx(len(rows))


def test_rows_of_a_new_level_are_left_out_aloud():
    is_new = (TABLE["year"] == 2023) & (TABLE["id"] < 30)
    table = TABLE.assign(fuel=TABLE["fuel"].mask(is_new, "electric"))
    with pytest.warns(br.BayesrateWarning, match="In predicting 2023: Rows with a level"):
        found = br.backtest(quietly(br.read_portfolio, table), method="ml", formula="fuel")
    assert found.periods["left_out"].tolist() == [0, is_new.sum()]


def test_bad_input_is_named():
    for table, options, message in [
        (TABLE.drop(columns=["year", "id"]), {}, "no period column"),
        (TABLE[TABLE["year"] == 2021], {}, "at least two periods"),
        (TABLE, {"first": 2020}, "from 2021 to 2023, not 2020"),
        (TABLE, {"first": 2030}, "from 2021 to 2023, not 2030"),
        (TABLE, {"level": 95}, "level must lie"),
        (TABLE, {"model": object()}, "model of your own"),
        (TABLE, {"colour": 1}, "no option 'colour'"),
        (TABLE, {"formula": "factor(year)"}, "Every row has a level"),
    ]:
        with pytest.raises(br.InputError, match=message):
            run(table, **options)


def test_short_terms_and_a_stated_level_reach_rows_and_total():
    table = years(5, 1500, exposures=(0.25, 0.25, 0.25, 1.0))
    options = {"exposure_power": True, "calendar": True, "next_level": 1.5}
    found = run(table, first=2023, **options)
    estimates = fitted(table[table["year"] < 2023], **options).parameters["estimate"]
    rows = found.forecasts
    expected = 1.5 * estimates["frequency_mean"] * rows["exposure"] ** estimates["exposure_power"]
    assert rows["tariff alone"].to_numpy() == pytest.approx(expected.to_numpy())
    known = rows["id"].astype(int).isin(table["id"][table["year"] < 2023])
    quarters = rows["model"][known & (rows["exposure"] == 0.25)]
    assert found.totals["expected"].item() == pytest.approx(quarters.sum())


def test_the_command_prints_writes_and_draws(cli, tmp_path):
    book, out, chart = (tmp_path / name for name in ("book.csv", "rows.csv", "lift.svg"))
    TABLE.to_csv(book, index=False)
    command = "backtest", book, "--method", "ml", "--first", "2023"
    printed = cli(*command, "--out", out, "--chart", chart)
    assert printed.status == 0
    assert "Bühlmann-Straub" in printed.out
    assert len(pd.read_csv(out)) == (TABLE["year"] == 2023).sum()
    assert chart.read_text("utf-8").startswith("<?xml")
    (period,) = cli(*command, "--json").json["periods"]
    assert period["claims"] == TABLE.query("year == 2023")["claims"].sum()
    assert "is not a period" in cli("backtest", book, "--first", "soon").err
    assert "End the name" in cli(*command, "--chart", tmp_path / "lift.txt").err
