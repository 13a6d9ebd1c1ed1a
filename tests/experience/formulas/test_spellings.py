"""Levels and columns that are spelled in more than one way, and words among numbers."""

import unicodedata

import numpy as np
import pandas as pd
import pytest

import bayesrate as br
from bayesrate.experience.reading import load_portfolio

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")

RNG = np.random.default_rng(3)
BOOK = pd.DataFrame(
    {
        "exposure": 1,
        "claims": RNG.poisson(RNG.gamma(1, 1, 80)),
        "region": ["Haute Rhône", "Nord"] * 40,
        "car_age": RNG.integers(1, 9, 80),
    }
)
SPELLINGS = ["HAUTE RHÔNE", "Haute  Rhône", "Haute\xa0Rhône.", "Ｈaute Rhône"]
SPELLINGS.append(unicodedata.normalize("NFD", "Haute Rhône"))


def with_cell(column, text, row=2):
    table = BOOK.astype({column: str})
    table.loc[row, column] = text
    return table


def premiums(fit, table):
    return fit.price(br.read_portfolio(table))["premium"].to_numpy()


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("kind", ["str", "category"])
def test_another_spelling_is_the_same_level(spelling, kind):
    table = with_cell("region", spelling).astype({"region": kind})
    book = load_portfolio(table)
    assert book.factors["region"].tolist() == BOOK["region"].tolist()
    assert "in 1 row: row 3" in book.source.warnings[0]
    assert load_portfolio(table, spellings="keep").factors["region"].nunique() == 3


@pytest.mark.parametrize("formula", ["region + car_age", "I(region == 'NORD') + car_age"])
def test_next_year_may_spell_columns_and_levels_otherwise(formula):
    fit = br.fit(br.read_portfolio(BOOK), method="ml", formula=formula)
    later = BOOK.assign(region=BOOK["region"].str.lower())
    later = later.rename(columns={"region": "REGION", "car_age": "Car Age"})
    with pytest.warns(br.BayesrateWarning, match="'nord' as"):
        np.testing.assert_allclose(premiums(fit, later), premiums(fit, BOOK))
    refitted = br.fit(br.read_portfolio(later), method="ml", formula=formula)
    np.testing.assert_allclose(premiums(refitted, BOOK), premiums(fit, BOOK), 1e-6)
    with pytest.raises(br.InputError, match="2 columns could be the formula's 'region'"):
        premiums(fit, later.assign(Region="x"))


@pytest.mark.parametrize("text", ["#REF!", "#DIV/0!", "#WERT!", "unknown", "about 5"])
def test_a_bad_cell_never_makes_numbers_levels(cli, write, text):
    table = with_cell("car_age", text)
    command = ["fit", write(table.to_csv(index=False)), "--method", "ml", "--formula", "car_age"]
    assert f"in 1 row: row 4 ({text!r})" in cli(*command).err
    dropped = cli(*command, "--drop-invalid", "--json").json["parameters"]["car_age"]["estimate"]
    clean = br.fit(br.read_portfolio(BOOK.drop(2)), method="ml", formula="car_age")
    assert dropped == pytest.approx(clean.summary().loc["car_age", "estimate"])
    with pytest.raises(br.InputError, match=r"'car_age' is (missing|not a number).* rows? 3"):
        br.fit(br.read_portfolio(table), method="ml", formula="car_age")


def test_a_word_is_a_level_where_the_formula_says_so(cli, write):
    path = write(with_cell("car_age", "new", row=int(BOOK["claims"].argmax())).to_csv(index=False))
    fitted = cli("fit", path, "--method", "ml", "--formula", "factor(car_age)", "--json").json
    assert "factor(car_age)[T.new]" in fitted["parameters"]
