"""Rating-factor formulas: what they compute, what they keep from a fit, and what they refuse."""

import json
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.experience.formulas.design import Design
from bayesrate.experience.formulas.learning import design_of
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.formulas.terms import formula_columns
from bayesrate.experience.out_of_core.reduction import reduced
from bayesrate.experience.reading import load_portfolio

pytestmark = pytest.mark.filterwarnings("error")

AGES = np.array([18, 22, 22, 25, 31, 38, 44, 44, 52, 67, 80])
DATA = pd.DataFrame(
    {
        "Age": AGES,
        "Gas": list("DRDDRRDRDRR"),
        "Zone": [1, 2, 3, 1, 2, 3, 1, 2, 3, 1, 2],
        "Car age": [3, 0, 9, 1, 14, 2, 7, 5, 0, 11, 4],
        "Years insured": AGES - 17,
    }
)


def learn(formula, data=DATA):
    return design_of(formula, data)


def uncentred(design, data=DATA):
    return design.matrix(data) + design.centre


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("Gas", [DATA.Gas == "R"]),
        ("~ C(Gas, 'R')", [DATA.Gas == "D"]),
        ("C(Zone)", [DATA.Zone == 2, DATA.Zone == 3]),
        ("Gas * Age", [DATA.Gas == "R", AGES, AGES * (DATA.Gas == "R")]),
        ("np.log(Age) + `Car age`", [np.log(AGES), DATA["Car age"]]),
        ("I(Age ** 2 / 100) + I(Age >= 44)", [AGES**2 / 100, AGES >= 44]),
        ("I(Gas != 'D') + minimum(`Car age`, 5)", [DATA.Gas == "R", DATA["Car age"].clip(0, 5)]),
        ("cut(Age, [25, 52])", [(AGES >= 25) & (AGES < 52), AGES >= 52]),
        ("poly(Age, 2)", [((AGES - AGES.mean()) / AGES.std()) ** k for k in (1, 2)]),
        (
            "center(`Car age`) + center(`Years insured`)",
            [DATA["Car age"] - DATA["Car age"].mean(), AGES - AGES.mean()],
        ),
    ],
)
def test_a_formula_gives_the_columns_it_names(formula, columns):
    assert uncentred(learn(formula)) == approx(np.array(columns, dtype=float).T)


# From R: predict(splines::bs(AGES, ...), c(20, 40, 75)).
@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (
            "bs(Age, df=5)",
            [
                [0.48332399899, 0.04561703652, 0.00055141991, 0, 0],
                [0.00556909154, 0.53142454387, 0.41699878391, 0.04600758068, 0],
                [0, 0.00105667140, 0.03519557557, 0.32522323314, 0.63852451989],
            ],
        ),
        (
            "bs(Age, knots=[50, 30], degree=2)",
            [
                [0.29513888889, 0.01041666667, 0, 0],
                [0.15625, 0.74375, 0.1, 0],
                [0, 0.01666666667, 0.28888888889, 0.69444444444],
            ],
        ),
    ],
)
def test_a_saved_spline_keeps_the_knots_of_the_fit_and_matches_r(formula, expected):
    design = Design(**json.loads(json.dumps(asdict(learn(formula)))))
    found = uncentred(design, pd.DataFrame({"Age": [20, 40, 75]}))
    assert found == approx(np.array(expected), abs=1e-10)


def test_a_spline_is_flat_beyond_the_fit_and_says_so():
    design = learn("bs(Age, df=4)")
    with pytest.warns(BayesrateWarning, match="fitted from 18 to 80.*from 80 to 99"):
        at_end, beyond = design.matrix(pd.DataFrame({"Age": [80, 99]}))
    assert beyond == approx(at_end)


def test_one_row_is_coded_as_it_was_in_the_fit():
    design = learn("C(Gas, 'R') + C(Zone) + scale(Age) + cut(`Car age`, [2, 6])")
    for k in range(len(DATA)):
        row = DATA.iloc[[k]].astype({"Zone": float})
        assert design.matrix(row)[0] == approx(design.matrix(DATA)[k])


@given(st.lists(st.integers(1, 4), min_size=11, max_size=11))
def test_weighted_rows_and_a_reduced_book_give_the_design_of_the_expansion(policies):
    cells = DATA[["Age", "Gas", "Car age"]].assign(claims=0, exposure=np.linspace(0.1, 1, 11))
    expanded = load_portfolio(cells.loc[cells.index.repeat(policies)].reset_index(drop=True))
    weighted = load_portfolio(cells.assign(policies=policies), weight="policies")
    formula = "Gas + bs(Age, df=5) + poly(`Car age`, 2)"
    full, *others = (
        Tariff.learn(book, formula, None).frequency
        for book in (expanded, weighted, reduced(expanded))
    )
    knots = np.quantile(np.repeat(AGES, policies), [0, 1 / 3, 2 / 3, 1])
    assert full.state["bs(Age, df=5)"]["knots"] == approx(knots)
    for design in others:
        assert design.matrix(DATA) == approx(full.matrix(DATA), abs=1e-10)
        assert design.scale == approx(full.scale)


def test_an_unseen_level_is_refused_unless_pooled():
    new = pd.DataFrame({"Gas": ["R", "Electric"], "Zone": [9, 2]})
    with pytest.raises(InputError, match=r"'Gas' has levels.*Electric.*knows D, R.*\(1\|Gas\)"):
        learn("Gas").matrix(new)
    pooled = learn("(1|Gas) + (1|Zone)")
    assert pooled.columns[:3] == ["Gas[D]", "Gas[R]", "Gas[(new)]"] and pooled.fixed == 0
    assert pooled.matrix(new).tolist() == [[0, 1, 0, 0, 0, 0, 1], [0, 0, 1, 0, 1, 0, 0]]


@pytest.mark.parametrize("formula", ["Gas", "(1|Gas)", "log(Age)"])
def test_a_missing_factor_is_never_dropped(formula):
    data = DATA.copy().astype({"Age": float})
    data.loc[[2, 6], ["Gas", "Age"]] = None
    for attempt in (lambda: learn(formula, data), lambda: learn(formula).matrix(data)):
        with pytest.raises(InputError, match=r"missing in 2 of the rows, first in data rows 3, 7"):
            attempt()


def test_a_column_that_changed_from_numbers_to_text_is_refused():
    with pytest.raises(InputError, match="Age"):
        learn("Age").matrix(DATA.assign(Age="young"))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Region", "needs a column 'Region'.*Age, Gas"),
        ("(Age|Gas)", "Write it as in"),
        ("Gas +* Age", "Cannot read the formula"),
        ("Gas - 1", "removes the intercept"),
        ("1", "names no column"),
        ("log(`Car age`)", "not a finite number in every row"),
        ("cut(log(Age - 20), [2])", r"log\(Age - 20\) is not a number in every row"),
        ("I(sqrt(30 - Age) > 2)", "is not a number in every row"),
        ("log(Gas)", "hold numbers"),
        ("Age + `Years insured`", "Years insured is constant or a combination"),
        ("C(Gas, 'LPG')", "no level 'LPG'"),
        ("bs(Age, df=2)", "df must be a whole number, 3 or more"),
        ("bs(Age, df=5, knots=[30])", "df or knots, not both"),
        ("bs(Age, knots=[90])", "between 18 and 80"),
        ("poly(Age, 50)", "degree must be at most 20"),
        ("(Age + Gas + Zone) ** 100", "too many terms"),
    ],
)
def test_a_bad_formula_is_explained(formula, message):
    with pytest.raises(InputError, match=message):
        learn(formula)


@pytest.mark.parametrize(
    "formula",
    [
        "I(open('mark', 'w'))",
        "{open('mark', 'w')}",
        "I(__import__('pathlib').Path('mark').touch())",
        "I(eval(\"open('mark', 'w')\"))",
        "np.save('mark', Age)",
        "I(Age.tofile('mark'))",
        "I([open('mark', 'w') for _ in Age])",
        "I((lambda: open('mark', 'w'))())",
        "bs(Age, df=open('mark', 'w'))",
        "I(f\"{open('mark', 'w')}\")",
        "`open('mark', 'w')`",
        "I(Age.__class__)",
    ],
)
def test_a_formula_is_data_and_runs_no_code(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError):
        learn(formula)
    with pytest.raises(InputError):
        replace(learn("Age"), formula=formula).matrix(DATA)
    assert not list(tmp_path.iterdir())


def test_formula_columns_are_listed_once():
    assert formula_columns("Gas * log(`Car age`) + (1|Zone:Gas)", None, "Age") == [
        "Gas",
        "Car age",
        "Zone",
        "Age",
    ]


def test_factors_may_change_between_periods():
    rows = [
        ("mover", 2022, 1.0, 2, "town"),
        ("mover", 2020, 0.5, 0, "farm"),
        ("mover", 2021, 1.0, 1, "farm"),
        ("one", 2021, 1.0, 0, "farm"),
        ("twin", 2022, 1.0, 0, "farm"),
    ]
    book = load_portfolio(pd.DataFrame(rows, columns=["id", "year", "exposure", "claims", "zone"]))
    tariff = Tariff.learn(book, "zone", "zone")
    patterns, position = tariff.patterns(book)
    assert patterns.weight[position].tolist() == [1, 2, 2]
    mover, centre = patterns.rows(position[0], position[0] + 1).rating, 1 / 4.5
    assert (mover.spell_exposure.tolist(), mover.spell_claims.tolist()) == ([1.5, 1], [1, 2])
    assert mover.spell_factors.column(0) + centre == approx([0, 1])
    assert mover.next_factors.column(0).item() + centre == approx(1)
    assert mover.share_factors.column(0).item() + centre == approx(1 / 2.5)
