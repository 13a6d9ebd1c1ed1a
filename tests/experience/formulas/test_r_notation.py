"""Formulas as R users type them give the columns that R gives."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from bayesrate.errors import InputError
from bayesrate.experience.formulas.design import Design
from bayesrate.experience.formulas.learning import design_of
from bayesrate.experience.formulas.terms import formula_columns

pytestmark = pytest.mark.filterwarnings("error")

AGE = np.array([18, 22, 22, 25, 31, 38, 44, 44, 52, 67, 80])
ZONE = np.array([10, 20, 30, 10, 20, 30, 10, 20, 30, 10, 20])
CAR = np.array([3, 0, 9, 1, 14, 2, 7, 5, 0, 11, 4])
GAS = np.array(list("DRDERRDRERR"))
DATA = pd.DataFrame(
    {"age": AGE, "class": ZONE, "veh.age": CAR, "gas": GAS, "fleet": CAR > 4, "T": CAR}
)


def learn(formula, data=DATA):
    """A design that has been through a saved fit's JSON."""
    design = design_of(formula, data)
    return Design(**json.loads(json.dumps(asdict(design), allow_nan=False)))


def uncentred(design, data=DATA):
    return design.matrix(data) + design.centre


def dummies(*bands):
    return [np.equal(bands, k) for k in range(2, max(bands) + 1)]


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("claims ~ factor(class)", [ZONE == 20, ZONE == 30]),
        ("as.factor(class)", [ZONE == 20, ZONE == 30]),
        ("factor(class, levels = c(30, 10, 20))", [ZONE == 10, ZONE == 20]),
        ('relevel(factor(gas), ref = "R")', [GAS == "D", GAS == "E"]),
        ('relevel(as.factor(class), "20")', [ZONE == 10, ZONE == 30]),
        ("relevel(factor(class), 3)", [ZONE == 10, ZONE == 20]),
        ("age + I(age^2)", [AGE, AGE**2]),
        ("I(1 - age^2 / 2) + I(-2^-T)", [1 - AGE**2 / 2, -(0.5**CAR)]),
        ("I(age^2):gas", [AGE**2 * (level == GAS) for level in "DER"]),
        ("pmin(age, 50L) + pmax(veh.age, 2, class / 5)", [AGE.clip(0, 50), CAR.clip(ZONE / 5)]),
        ("ifelse(age < 25, 1, 0)", [AGE < 25]),
        ("ifelse(age < 25, 'young', ifelse(age > 60, 'old', 'mid'))", [AGE > 60, AGE < 25]),
        ("ifelse(gas == 'E', 'D', gas)", [GAS == "R"]),
        ("ifelse(fleet, age, 0)", [AGE * (CAR > 4)]),
        ("ifelse(age > 30, 2 * log(age - 30), 0)", [2 * np.log((AGE - 30).clip(1))]),
        ("I(gas %in% c('D', 'E'))", [GAS != "R"]),
        ("I(!class %in% c('10', 30)) + I(veh.age %in% 1:4)", [ZONE == 20, (CAR > 0) & (CAR < 5)]),
        ("I(age < 25 | age > 40 & gas == 'R')", [(AGE < 25) | (AGE > 40) & (GAS == "R")]),
        ("I(fleet == TRUE & gas != 'a|b^~)')", [CAR > 4]),
        ("I(age %/% 10) + I(age * (T %% 2))", [AGE // 10, AGE * (CAR % 2)]),
        ("poly(age, 2, raw = T)", [AGE, AGE**2]),
        ("I(age - mean(age))", [AGE - AGE.mean()]),
        ("cut(age, [25, 52])", dummies(1, 1, 1, 2, 2, 2, 2, 2, 3, 3, 3)),
        ("cut(age, breaks=[25, 52])", dummies(1, 1, 1, 2, 2, 2, 2, 2, 3, 3, 3)),
        ("cut(log(age), log([24, 51]))", dummies(1, 1, 1, 2, 2, 2, 2, 2, 3, 3, 3)),
        # The bands below are as.integer(cut(…)) in R 4.6.1.
        ("cut(age, breaks = c(0, 25, 52, Inf))", dummies(1, 1, 1, 1, 2, 2, 2, 2, 2, 3, 3)),
        ("cut(age, 3)", dummies(1, 1, 1, 1, 1, 1, 2, 2, 2, 3, 3)),
        (
            "cut(age, c(18, 44, 80), right = FALSE, include.lowest = TRUE)",
            dummies(1, 1, 1, 1, 1, 1, 2, 2, 2, 2, 2),
        ),
        (
            "cut(age, quantile(age, seq(0, 1, 0.25)), include.lowest = T)",
            dummies(1, 1, 1, 2, 2, 2, 3, 3, 4, 4, 4),
        ),
    ],
)
def test_a_formula_gives_rs_columns_for_the_book_and_for_one_row(formula, columns):
    design, expected = learn(formula), np.array(columns, dtype=float).T
    assert uncentred(design) == approx(expected)
    assert uncentred(design, DATA.iloc[[4]]) == approx(expected[[4]])
    assert design.remarks() == []


def test_effects_are_named_as_they_were_written():
    design = learn("I(age^2) + cut(age, c(-Inf, 25, Inf)) + cut(T, c(-1,4,20), c('new','old'))")
    assert design.columns == [
        "I(age^2)",
        "cut(age, c(-Inf, 25, Inf))[T.(25,inf]]",
        "cut(T, c(-1, 4, 20), c('new', 'old'))[T.old]",
    ]


def test_only_the_columns_of_the_right_side_are_read():
    formula = "n ~ cut(veh.age, c(0, Inf), right=F) + offset(log(T)) + (1 | factor(class))"
    assert formula_columns(formula) == ["veh.age", "T", "class"]


def test_values_outside_the_breaks_are_kept_and_named():
    design = learn("cut(age, c(18, 25, 60))")
    assert uncentred(design) == approx(np.array(dummies(1, 2, 2, 2, 3, 3, 3, 3, 3, 4, 4), float).T)
    assert "rated in (-inf,18] and (60,inf]" in design.remarks()[0]
    with pytest.raises(InputError, match=r"did not see: \(80,inf\]"):
        learn("cut(age, c(0, 40, 80))").matrix(DATA.assign(age=81))


# From R 4.6.1: predict(splines::ns(AGE, ...), c(10, 40, 95)).
@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("ns(age)", [[-0.103455964611], [0.284503902681], [0.995763659383]]),
        (
            "ns(age, df = 3)",
            [
                [0.218012579896, -0.53897554474, 0.320962964847],
                [0.214903979775, 0.54563084645, -0.297528461643],
                [-0.690004989190, 0.45584566772, 1.234159321470],
            ],
        ),
        (
            "ns(age, knots = c(30, 50), Boundary.knots = c(20, 70))",
            [
                [0.19446111707, -0.58338335120, 0.38892223413],
                [0.21424041891, 0.51977874326, -0.32568582884],
                [-1.48214285714, 0.69642857143, 1.78571428571],
            ],
        ),
    ],
)
def test_a_natural_spline_is_rs_within_the_fitted_range_and_beyond(formula, expected):
    found = uncentred(learn(formula), pd.DataFrame({"age": [10, 40, 95]}))
    assert found == approx(np.array(expected), abs=1e-10)


@given(
    st.sampled_from(["bs", "ns"]),
    st.integers(4, 8),
    st.integers(5, 40),
    st.floats(0, 1),
)
def test_tied_knots_are_moved_or_dropped_and_that_is_said(spline, df, distinct, where):
    values = 50.0 + np.arange(distinct) ** 1.5
    data = pd.DataFrame({"x": np.r_[values, [values[int(where * (distinct - 1))]] * 20 * distinct]})
    design = learn(f"{spline}(x, df={df})", data)
    assert len(design.columns) == min(df, distinct - 1)
    assert np.linalg.matrix_rank(design.matrix(data)) == len(design.columns)
    is_tied = (spline, df) != ("bs", 4) or data.x.median() in values[[0, -1]]
    assert ["are tied" in remark for remark in design.remarks()] == [True] * is_tied


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("age^2", "I(age^2)"),
        ("gas + age + age**3", "I(age^3)"),
        ("gas * log(age)^2", "I(log(age)^2)"),
        ("age * age", "I(age^2)"),
        ("(age + T)^2", None),
    ],
)
def test_a_power_outside_i_is_no_power_and_that_is_said(formula, advice):
    remarks = learn(formula).remarks()
    assert [remark.endswith(f"write {advice}.") for remark in remarks] == [True] * bool(advice)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("gas:offset(age)", "term of its own"),
        ("gas * offset(age)", "term of its own"),
        ("gas - offset(age)", "term of its own"),
        ("I(2 * offset(age))", "term of its own"),
        ("offset(gas)", "text is not a number"),
        ("offset(log(T))", "not a finite number"),
        ("I(gas == c('D', 'R'))", "only through %in%"),
        ("I(age * T %in% c(0, 1))", "parentheses"),
        ("ifelse(gas, 1, 0)", "must be a comparison"),
        ("ifelse(age > 1, 1)", "Cannot compute"),
        ("ifelse(age > 20, log(age - 30), 0)", "not a number in every row"),
        ("factor(gas, levels = c('D', 'R'))", "leaves out 'E'"),
        ("relevel(factor(class), 20)", "position among 3 levels"),
        ("cut(age, c(0, 25, 25, 99))", "not distinct"),
        ("cut(age, c(0, 25, 99), labels = FALSE)", "each of the 2 bands"),
        ("cut(age)", "breaks such as"),
        ("ns(gas, 2)", "text is not a number"),
        ("ns(age, 0)", "df must be a whole number, 1 or more"),
        ("as.numeric(gas)", "text is not a number"),
        ("s(age)", "cannot hold"),
        ("I(age^2", "Cannot read"),
        ("n ~ age ~ gas", "Cannot use"),
        ("I(system('ls') %in% gas)", "cannot hold"),
    ],
)
def test_what_r_would_not_mean_either_is_refused(formula, message):
    with pytest.raises(InputError, match=message):
        learn(formula)
