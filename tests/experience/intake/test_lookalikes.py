"""Columns, rows and codes that could be taken for something else."""

import pandas as pd
import pytest
import xlsxwriter

from bayesrate.classical.period_totals import read_totals
from bayesrate.classical.years import read_years
from bayesrate.errors import InputError
from bayesrate.experience.formulas.expressions import Expression
from bayesrate.experience.reading import load_portfolio
from bayesrate.tables.reader import read_table

POLICIES = {"PolicyID": [1, 2], "exposure": [1, 1]}


def remarks(*tables, **options):
    return " ".join(load_portfolio(*tables, **options).source.warnings)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("x == '75'", [["75", "2A"], [75, 13]]),
        ("x == 75", [["75", "2A"], [75.0, 13.5]]),
        ("x == 'TRUE'", [["TRUE", "FALSE"], ["true", "false"], [True, False], [1, 0]]),
        ("x == True", [["TRUE", "FALSE"], [True, False]]),
        ("x != '7'", [["007", "7"]]),
    ],
)
def test_a_comparison_holds_however_the_column_is_stored(text, columns):
    for column in columns:
        assert Expression(text).evaluate(pd.DataFrame({"x": column}), {}).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("year,paid\n2018,870\n2019,627\nAll years,1497\n", 2),
        ("year,paid\n2018,870\n2019,627\n,1497\nAverage,748.5\n", 2),
        ("region,zone,claims\nN,1,1\nN,2,2\nN,Total,3\nS,1,1\nS,2,0\nS,Total,1\n", 4),
        ("class,paid\nPoor,870\nGood,627\nFair,5\nAverage,700\n", 4),
        ("cover,paid\nFire,870\nTheft,627\nAll risks,900\n", 3),
        ("id,loss,paid\na,Partial,870\nb,Partial,627\nc,Total,9000\n", 3),
    ],
)
def test_totals_are_told_from_levels_by_their_sums(write, text, kept):
    assert len(read_table(write(text), totals="drop")) == kept


def test_a_doubtful_column_is_named():
    assert "taken as the number of claims" in remarks({"exposure": [1], "Count": [9000]})
    assert "taken as the policy id" in remarks(POLICIES, {"ID": [1], "amount": [5]}, 100)
    book = POLICIES | {"claims": [0, 1]}
    assert "'TPL' is absent" in remarks(book, known_columns={"count": "TPL"})
    assert not remarks(book, known_columns={"count": "Claims"})


def test_dates_that_go_unused_are_named():
    cover = {"start date": ["2020-01-01"] * 2, "end date": ["2020-12-31"] * 2}
    claims = {"PolicyID": [1], "claim date": ["2015-03-01"], "amount": [5]}
    assert "not checked against the dates of cover" in remarks(POLICIES | cover, claims, 100)


def test_payments_under_one_claim_number_are_named():
    claims = {"PolicyID": [1, 1], "Claim #": ["C1", "C1"], "amount": [5, 6]}
    assert "repeats within a policy" in remarks(POLICIES, claims, 100)


def test_two_candidates_stop_the_reading():
    with pytest.raises(InputError, match="--amount"):
        load_portfolio(POLICIES, {"PolicyID": [1], "Paid": [5], "Total Incurred": [900]}, 100)
    with pytest.raises(InputError, match="--amount"):
        read_totals({"AY": [2018, 2019], "Paid to date": [870, 627]})
    with pytest.raises(InputError, match="could be 'policies'"):
        read_years({"policies": [9], "exposure": [7], "claims": [1], "mean_claim": [5]})


def test_codes_that_are_equal_as_numbers_stay_apart(write):
    book = load_portfolio(write("claims,exposure,class\n0,1,1.1\n1,1,1.10\n0,1,1.2\n"))
    assert book.factors["class"].tolist() == ["1.1", "1.10", "1.2"]


def test_a_folders_name_keeps_its_leading_zeros(tmp_path):
    table = {"id": ["007", "7"], "year": [2020, 2021], "claims": [0, 1], "exposure": [1, 1]}
    pd.DataFrame(table).to_parquet(tmp_path / "book", partition_cols=["id", "year"])
    book = load_portfolio(tmp_path / "book")
    assert (book.ids.tolist(), book.period.tolist()) == (["007", "7"], [2020, 2021])


def test_row_names_of_a_subset_from_r(write):
    book = load_portfolio(write('"exposure"\t"claims"\n"5"\t1\t2\n"9"\t0.5\t0\n'))
    assert book.claims.tolist() == [2, 0]


def test_formulas_that_were_never_calculated_are_named(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        sheet.write_row(0, 0, ["exposure", "claims"])
        sheet.write_row(1, 0, [1, "=1+2"])
    assert "never calculated" in remarks(tmp_path / "book.xlsx")
