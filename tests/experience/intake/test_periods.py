"""Labels of periods run with time, or are refused."""

import pytest

from bayesrate.errors import InputError
from bayesrate.experience.reading import load_portfolio


def periods(labels):
    rows = len(labels)
    table = {"id": ["x"] * rows, "period": labels, "claims": [0] * rows, "exposure": [1] * rows}
    return load_portfolio(table).period


@pytest.mark.parametrize(
    "labels",
    [
        ["FY-2019", "FY-2020"],
        ["Year-1", "Year-2"],
        ["Year -2", "Year -1"],
        ["Dec-99", "Jan-00"],
        ["Dec-2019", "Jan-2020"],
        ["January 2020", "February 2020"],
        ["2020-Sep", "2020-Oct"],
        ["déc. 2019", "janv. 2020"],
        ["2019.25", "2019.5"],
    ],
    ids=" ".join,
)
def test_the_later_label_is_the_later_period(labels):
    earlier, later = periods(labels)
    assert earlier < later


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["FY99", "FY00"], "four digits"),
        ([98, 99, 0], "four digits"),
        (["2019.9", "2019.10"], "Write months as 2019-10"),
    ],
)
def test_labels_that_would_run_backwards_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        periods(labels)


def test_a_hundred_numbered_periods_are_not_years():
    assert periods(list(range(100))).tolist() == list(range(100))


def test_a_dated_claim_goes_to_the_period_that_covers_it():
    starts, ends = ["2019-07-01", "2020-07-01"], ["2020-06-30", "2021-06-30"]
    policies = {"policy": ["A", "A"], "start": starts, "end": ends}
    dates = ["2020-06-30", "2020-07-01", "2021-02-01"]
    claims = {"policy": ["A"] * 3, "claim_date": dates, "amount": [1, 2, 3]}
    assert load_portfolio(policies, claims).claims.tolist() == [1, 2]


def test_a_weight_may_not_change_between_periods():
    policies = {"policy": ["A", "A"], "year": [2019, 2020], "claims": [0, 1], "cars": [2, 3]}
    with pytest.raises(InputError, match=r"weight changes.* in 1 row: row 2 \(id 'A'\)"):
        load_portfolio(policies, weight="cars")
