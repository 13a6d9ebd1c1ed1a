"""What a table says of the rows that it cannot read."""

import pytest

from bayesrate.errors import InputError
from bayesrate.tables.columns.factors import read_factor
from bayesrate.tables.reader import read_table


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["€5", "$6", "€7"], r"starts in € but has another currency in 1 row: row 2 \('\$6'\)"),
        (["1.5", "2.5", "3,5"], r"mixes decimal points.* 1 row: row 3 \('3,5'\).*--decimal"),
        (["1", "-2", "-3"], r"is negative in 2 rows: row 2 \('-2'\), row 3 \('-3'\)"),
        (["1", "-2", "many"], r"(?s)2 faults.*not a number.*row 3.*negative.*row 2"),
    ],
)
def test_bad_numbers_are_refused_by_row(cells, message):
    with pytest.raises(InputError, match=message):
        read_table({"cost": cells}).numbers("cost")


def test_dates_in_two_orders_are_refused_by_row():
    table = read_table({"day": ["31/01/2020", "28/02/2020", "03/25/2020"]})
    with pytest.raises(InputError, match=r"mostly in the order dmy.* row 3 .*--date-order"):
        table.dates("day")


def test_a_word_among_numbers_makes_levels_and_is_named(write):
    factor = read_factor(read_table(write("id,age\na,30\nb,41\nc,old\n")), "age")
    (finding,) = factor.findings
    assert list(factor.values) == ["30", "41", "old"]
    assert "mostly numbers, but has text in 1 row: row 4 ('old')" in str(finding)
