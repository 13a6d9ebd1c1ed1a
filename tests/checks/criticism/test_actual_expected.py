"""Actual against expected claims. The study `causes` has the rates over many books."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrate as br
from bayesrate.checks.criticism.actual_expected.analysis import actual_vs_expected, examine
from bayesrate.checks.criticism.actual_expected.groupings import _banded
from tests.checks.books import fitted, quietly, years
from validation.causes import PLANTED, RIGHT, Case, first_cause, simulate

TABLE = years(1, 1500)


def examined(table, **options):
    book = quietly(br.read_portfolio, table)
    return examine(fitted(book, **options), book, None)


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_fault_is_named(name):
    assert first_cause(PLANTED[name], 0, np.random.default_rng(0))["named"]


@pytest.mark.parametrize("name", RIGHT)
def test_a_right_model_is_left_in_peace(name):
    assert not first_cause(RIGHT[name], 0, np.random.default_rng(0))["flagged"]


def test_columns_of_noise_fail_no_more_often_than_their_p_values_say():
    book = quietly(simulate, Case(1500, noise_columns=100), np.random.default_rng(1))
    result = examine(fitted(book, formula="fuel"), book, None)
    noise = [table for name, table in result.tables.items() if name.startswith("noise")]
    groups = pd.concat(noise).query("expected > 30")
    outside = (groups["actual"] < groups["lower"]) | (groups["actual"] > groups["upper"])
    assert len(noise) == 100
    assert result.ok
    assert 0.01 < outside.mean() < 0.05 + 3 * (0.05 / len(groups)) ** 0.5


def test_expected_claims_and_bands_follow_each_policys_record():
    estimates = fitted(TABLE).parameters["estimate"]
    shape, rows = estimates["frequency_shape"], TABLE.sort_values(["id", "year"])
    earlier = rows.groupby("id")[["exposure", "claims"]].cumsum() - rows[["exposure", "claims"]]
    rate = shape / estimates["frequency_mean"] + earlier["exposure"]
    law = stats.nbinom(shape + earlier["claims"], rate / (rate + rows["exposure"]))
    table = examined(TABLE.sample(frac=1, random_state=0)).tables["period"]
    assert table["actual"].tolist() == rows.groupby("year")["claims"].sum().tolist()
    expected = pd.Series(law.mean(), rows.index).groupby(rows["year"]).sum()
    assert table["expected"].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-4)
    totals = law.rvs((2000, len(rows)), random_state=0)[:, rows["year"] == 2023].sum(axis=1)
    # A quantile of 2,000 draws has a standard error of 0.06 deviations.
    band = pytest.approx(np.quantile(totals, [0.025, 0.975]), abs=1 + 0.2 * totals.std())
    assert table.loc["2023", ["lower", "upper"]].tolist() == band


@pytest.mark.parametrize(
    ("fault", "option"), [("exposure", "exposure_power"), ("period", "calendar")]
)
def test_the_option_that_is_named_mends_the_fault(fault, option):
    book = quietly(simulate, Case(4000, noise_columns=0, fault=fault), np.random.default_rng(2))
    (cause,) = examine(fitted(book, formula="fuel"), book, None).causes
    assert cause.option == f"--{option.replace('_', '-')}"
    assert examine(fitted(book, formula="fuel", **{option: True}), book, None).ok


def test_a_column_that_only_goes_with_the_fault_is_not_blamed():
    table = years(3, 3000, effect=0.8)
    flipped = np.random.default_rng(0).random(3000)[table["id"]] < 0.15
    result = examined(table.assign(make=(table["fuel"] == "diesel") ^ flipped))
    assert {"fuel", "make"} <= set(result.failing)
    assert [cause.option for cause in result.causes] == ["--formula 'fuel'"]


def test_awkward_columns_are_grouped_or_left_out_aloud():
    rng = np.random.default_rng(4)
    table = TABLE.assign(
        payout=TABLE["claims"] * rng.gamma(2, 500, len(TABLE)),
        holder=TABLE["id"].map("Name {}".format),
        height=np.where(TABLE["id"] % 3, rng.normal(size=len(TABLE)), np.nan),
        born=pd.Timestamp("1970-01-01") + pd.to_timedelta(TABLE["id"], "D"),
        empty=np.nan,
    )
    book = quietly(br.read_portfolio, table, amount="none")
    result = examine(fitted(book, formula="fuel"), book, None)
    assert result.ok
    assert "'payout' is left out: it seems to record the claims." in result.notes
    assert "Name" not in str(result.to_dict())
    assert result.tables["height"].index[-1] == "(missing)"
    assert result.tables["born"].index[0].startswith("1970-01-01 to 1970")
    assert {table["actual"].sum() for table in result.tables.values()} == {TABLE["claims"].sum()}


@given(st.lists(st.integers(-50, 50), min_size=1, max_size=200))
def test_bands_keep_the_order_and_never_split_a_value(values):
    values = np.sort(values).astype(float)
    bands = _banded("x", "unused", values, np.ones(len(values)))
    assert (np.diff(bands.group) >= 0).all()
    assert not np.diff(bands.group)[np.diff(values) == 0].any()
    assert set(bands.group) == set(range(bands.ordered))


@pytest.mark.parametrize(
    "options",
    [
        {"frequency": "invgamma"},
        {"frequency": "zero+gamma"},
        {"frequency": "nonparametric"},
        {"method": "importance", "draws": 100},
        {"calendar": True, "drop_last_period": True},
    ],
    ids=str,
)
def test_any_fit_expects_about_the_claims_that_it_saw(options):
    result = examined(TABLE, formula="fuel" if "frequency" not in options else None, **options)
    totals = result.tables["period"].sum()
    assert abs(totals["actual"] - totals["expected"]) < totals["actual"] ** 0.5
    assert "period" not in result.failing


def test_bad_input_is_named():
    fit, prior = fitted(TABLE), br.Prior(br.Gamma(2, 9), br.Beta(1, 9))
    for arguments, message in [
        ((fit, quietly(br.read_portfolio, TABLE[5:])), "not the book that was fitted"),
        ((fit, TABLE), "must be a Portfolio"),
        ((TABLE,), "result of fit or load"),
        ((br.fit(br.Experience(5, 1), prior, method="exact"),), "one risk lacks"),
    ]:
        with pytest.raises(br.InputError, match=message):
            actual_vs_expected(*arguments)


def test_check_and_report_name_the_cause_when_given_the_book(cli, tmp_path):
    book, saved, page = (tmp_path / name for name in ("book.csv", "fit.nc", "report.html"))
    years(3, 3000, effect=0.8).to_csv(book, index=False)
    assert cli("fit", book, "--method", "ml", "--out", saved).status == 0
    alone = cli("check", saved, "--json").json["actual_vs_expected"]
    assert [table["name"] for table in alone["tables"]] == ["exposure"]
    assert sum(row["observed"] for row in alone["rootogram"]) == 3000
    checked = cli("check", saved, book)
    assert checked.status == 0
    assert "Claims by fuel: FAILED" in checked.out
    assert "Try --formula 'fuel'." in checked.err
    assert cli("report", saved, book, "--out", page, "--json").json["status"] == "misfit"
    assert "Claims depend on fuel" in page.read_text("utf-8")
    assert "Name that table" in cli("check", saved, "--period", "year").err


def test_the_french_book_is_told_to_try_the_exposure_power(data_dir):
    book = quietly(br.read_portfolio, data_dir / "freMTPLfreq.csv.gz")
    cause = actual_vs_expected(fitted(book)).causes[0]
    assert cause.finding.startswith("Short policies claim more than expected")
    assert cause.option == "--exposure-power"
    assert br.predictive_check(fitted(book, exposure_power=True)).ok
