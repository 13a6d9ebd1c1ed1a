"""Dates and durations are numbers of days, and a column's name changes no price."""

import datetime
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import bayesrate as br
from bayesrate.experience.formulas.learning import design_of

DAYS = np.array([17532, 17546, 17600, 18262, 18293])
DATES = pd.Series(pd.to_datetime(DAYS, unit="D"))


def learn(formula, values):
    return design_of(formula, pd.DataFrame({"t": values}))


def uncentred(design, values):
    return (design.matrix(pd.DataFrame({"t": values})) + design.centre).T


AS_DATES = [
    DATES,
    DATES.dt.date,
    DATES.dt.tz_localize("Asia/Tokyo"),
    DATES.dt.strftime("%Y-%m-%d").astype("category"),
    *(DATES.dt.strftime(form) for form in ("%d/%m/%Y", "%m/%d/%y", "%d %b %Y 09:30")),
]
AS_DURATIONS = [
    pd.to_timedelta(DAYS, "D"),
    pd.to_timedelta(DAYS, "D").as_unit("ms"),
    [f"{days} days" for days in DAYS],
    [f"{days} days 00:00:00" for days in DAYS],
]


@pytest.mark.parametrize(("forms", "unit"), [(AS_DATES, "since 1970"), (AS_DURATIONS, "of days,")])
def test_every_form_is_the_same_days_in_the_fit_and_in_prices(forms, unit):
    for fitted in forms:
        design = learn("t", fitted)
        assert unit in design.remarks()[0]
        for priced in forms:
            assert uncentred(design, priced)[0] == approx(DAYS, abs=1e-9)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("I(t >= '2020-01-01')", [0, 0, 0, 1, 1]),
        ("I(t == '2020-01-01')", [0, 0, 0, 1, 0]),
        ("I(t %in% c('2020-01-01', '15 Jan 2018'))", [0, 1, 0, 1, 0]),
        ("as.numeric(as.Date('2021-01-01') - as.Date(t))", 18628 - DAYS),
    ],
)
def test_a_date_meets_dates_that_the_formula_spells_out(formula, expected):
    assert uncentred(learn(formula, DATES), DATES)[0] == approx(expected)


def test_dates_can_still_be_categories_and_codes_are_no_dates():
    for formula, values in [("factor(t)", AS_DATES[3]), ("t", [f"1.{k}.10" for k in range(1, 6)])]:
        design = learn(formula, values)
        assert len(design.columns) == 4 and design.remarks() == []


def test_dates_that_could_be_read_two_ways_need_an_order():
    doubtful = ["01/02/2020", "01/03/2020"]
    with pytest.raises(br.InputError, match=r"01/02/2020.*--date-order"):
        learn("t", doubtful)
    design = learn("t", AS_DATES[4])
    assert uncentred(design, doubtful)[0] == approx([18293, 18322])
    rows = pd.DataFrame({"claims": 0, "exposure": 1, "t": doubtful})
    american = br.read_portfolio(rows, date_order="mdy").factors
    assert design.matrix(american)[:, 0] + design.centre == approx([18263, 18264])


@pytest.mark.parametrize(
    ("fitted", "priced", "message"),
    [
        (DATES, [2020], "must hold dates"),
        (DATES, ["90 days"], "must hold dates"),
        (DATES, ["2020-01-01", "2020-01-02", "soon"], "but also 'soon'"),
        (AS_DURATIONS[0], DATES, "must hold durations"),
        (DAYS, AS_DURATIONS[0], "one number for each row"),
    ],
)
def test_a_column_must_keep_its_kind(fitted, priced, message):
    with pytest.raises(br.InputError, match=message):
        uncentred(learn("t", fitted), priced)


def test_a_design_saved_with_a_level_for_each_date_or_duration_keeps_them():
    ticks = [str(days * 86400) for days in DAYS]
    for levels, values in [(AS_DATES[3], AS_DATES[3]), (ticks, AS_DURATIONS[0].as_unit("s"))]:
        coded = learn("C(t)", levels)
        columns = [name.replace("C(t)", "t") for name in coded.columns]
        saved = replace(coded, formula="t", columns=columns, levels={"t": coded.levels["C(t)"]})
        assert uncentred(saved, values) == approx(np.eye(5)[1:])


@pytest.fixture(scope="module")
def by_days(table):
    rows = table.assign(days=17000 + 400 * table.x + table.index % 50)
    return rows, br.fit(br.read_portfolio(rows), formula="days", method="ml")


def test_a_fit_on_dates_or_durations_is_the_fit_on_days(by_days):
    rows, expected = by_days
    for values, new in [
        (pd.to_datetime(rows.days, unit="D"), datetime.date(2020, 1, 1)),
        (pd.to_timedelta(rows.days, "D"), datetime.timedelta(18262)),
    ]:
        with pytest.warns(br.BayesrateWarning, match="per day"):
            fit = br.fit(br.read_portfolio(rows.assign(days=values)), formula="days", method="ml")
        assert "per day" in fit.warnings[0]
        pd.testing.assert_frame_equal(fit.parameters, expected.parameters)
        price = expected.risk(factors={"days": 18262}).mean()
        assert fit.risk(factors={"days": new}).mean() == approx(price)


@pytest.mark.filterwarnings("ignore:The policy table")
def test_the_command_line_fits_an_r_formula_and_prices_next_years_file(by_days, tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "bayesrate", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)

    rows = by_days[0].drop(columns="large")
    dates = pd.to_datetime(rows.days, unit="D").dt
    written = rows.rename(columns={"Exposure": "earned"}).drop(columns="days")
    written.assign(licensed=dates.strftime("%d/%m/%Y")).to_csv(tmp_path / "a.csv", index=False)
    written.assign(licensed=dates.date, vehicles=3).to_csv(tmp_path / "b.csv", index=False)
    formula = "claims ~ licensed + offset(log(exposure * vehicles))"
    options = ["--exposure", "earned", "--method", "ml", "--out", "fit.nc", "--json"]
    assert "per day" in str(json.loads(run("fit", "a.csv", "--formula", formula, *options).stdout))
    run("price", "fit.nc", "b.csv", "--out", "prices.csv")

    def folded(vehicles):
        return br.read_portfolio(rows.assign(Exposure=rows.Exposure * vehicles))

    per_vehicle = br.fit(folded(rows.vehicles), formula="days", method="ml").price_table(folded(3))
    prices = pd.read_csv(tmp_path / "prices.csv")
    assert prices["net"].to_numpy() == approx(3 * per_vehicle["net"].to_numpy(), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "formulas"),
    [
        ("share", {"formula": "share:log(vehicles)", "share_formula": "log(vehicles)"}),
        ("tilt[0]", {"formula": "`tilt[0]` + (1|tilt)"}),
        ("a/b", {"formula": "(1|a/b) + (1|a_b)"}),
    ],
)
def test_an_effect_cannot_take_another_parameters_name(table, name, formulas):
    more = {name: table.x, "a_b": table.tilt}
    with pytest.raises(br.InputError, match="which another parameter has"):
        br.fit(br.read_portfolio(table.assign(**more)), method="ml", **formulas)


@pytest.mark.parametrize("name", ["frequency_mean", "share_concentration", "Intercept"])
def test_a_column_named_like_a_parameter_gives_the_fit_of_x(table, name):
    book = br.read_portfolio(table.assign(**{name: table.x}))
    with pytest.warns(br.BayesrateWarning, match="also a parameter's name"):
        fit = br.fit(book, formula=f"claims ~ {name}", share_formula=name, method="ml")
    expected = br.fit(book, formula="x", share_formula="x", method="ml")
    renamed = expected.parameters.rename({"x": f"I({name})", "share:x": f"share:I({name})"})
    pd.testing.assert_frame_equal(fit.parameters, renamed)
    pd.testing.assert_frame_equal(fit.price_table(book), expected.price_table(book))


@pytest.mark.parametrize("name", ["correlation", "frequency_effects", "mass", "lambda", "a/b: c"])
def test_any_other_name_gives_the_prices_of_x(table, name, tmp_path):
    book = br.read_portfolio(table.assign(**{name: table.x}))
    br.fit(book, formula=f"`{name}`", share_formula=f"`{name}`", method="ml").save(
        tmp_path / "f.nc"
    )
    expected = br.fit(book, formula="x", share_formula="x", method="ml").price_table(book)
    pd.testing.assert_frame_equal(br.load(tmp_path / "f.nc").price_table(book), expected)


def test_a_pooled_group_may_be_named_like_a_variable_of_the_model(table):
    names = ["column", "fixed", "group", "mean", "effects", "a/b"]
    book = br.read_portfolio(table.assign(**dict.fromkeys(names, table.vehicles)))
    model = br.build_model(book, formula="x + " + " + ".join(f"(1|`{name}`)" for name in names))
    assert sum(variable.name.endswith("_pooled") for variable in model.free_RVs) == len(names)
