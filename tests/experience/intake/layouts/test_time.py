"""Units of exposure, cancellations and the date of the extract."""

import datetime
from dataclasses import replace

import pytest

from bayesrate.errors import InputError
from bayesrate.experience.reading import load_portfolio

COVER = {
    "id": ["a", "b", "c"],
    "start": ["2021-01-01", "2021-06-01", "2021-10-01"],
    "end": ["2021-12-31", "2022-05-31", "2022-09-30"],
    "claims": [2, 0, 1],
}
CLAIMS = {
    "id": ["a", "a", "c"],
    "loss date": ["2021-06-30", "2021-07-01", "2021-11-01"],
    "amount": [10, 200, 3000],
}


def said(book):
    return " ".join(book.source.warnings)


@pytest.mark.parametrize(
    ("columns", "years"),
    [
        ({"ExposureDays": [73, 20]}, [73 / 365.25, 20 / 365.25]),
        ({"months on risk": [3, 6]}, [0.25, 0.5]),
        ({"exposure": [366, 100]}, [366 / 365.25, 100 / 365.25]),
        ({"exposure": [12, 3], "id": [1, 2], "year": [2020, 2020]}, [1, 0.25]),
    ],
)
def test_a_unit_is_converted_and_said(columns, years):
    book = load_portfolio({"claims": [0, 1]} | columns)
    assert book.exposure.tolist() == pytest.approx(years)
    assert len(book.source.warnings) == 1
    assert "to give years" in said(book)


@pytest.mark.parametrize(
    ("values", "unit", "years"), [([12, 6], "months", 0.5), ([90, 180], "days", 180 / 365.25)]
)
def test_a_doubtful_unit_is_asked_for(values, unit, years):
    table = {"claims": [0, 0], "exposure": values}
    with pytest.raises(InputError, match=f"may be in {unit}.*--exposure-unit"):
        load_portfolio(table)
    assert load_portfolio(table, exposure_unit=unit).exposure[1] == pytest.approx(years)
    assert load_portfolio(table, exposure_unit="years").exposure.tolist() == values


def test_histories_of_twelve_years_are_read_as_they_are():
    book = load_portfolio({"claims": [1, 0, 1], "exposure": [12, 12, 5]})
    assert (book.exposure.tolist(), "may be in months" in said(book)) == ([12, 12, 5], True)


def test_a_later_extract_has_the_unit_of_the_fit():
    fitted = load_portfolio({"claims": [0, 1], "exposure": [12, 6]}, exposure_unit="months")
    assert load_portfolio({"claims": [0], "exposure": [3]}, like=fitted).exposure.tolist() == [0.25]
    with pytest.raises(InputError, match="should be in months"):
        load_portfolio({"claims": [0], "exposure": [0.25]}, like=fitted)
    # A fit that was saved before units were known is per unit of its own column.
    older = replace(fitted.source, choices={})
    assert load_portfolio({"claims": [0], "exposure": [365]}, like=older).exposure.tolist() == [365]


@pytest.mark.parametrize("exposure", [{}, {"exposure": [1, 1, 1]}])
def test_only_cover_and_claims_up_to_the_extract_count(exposure):
    book = load_portfolio(COVER | exposure, CLAIMS, 100, as_of="2021-06-30")
    assert book.exposure.tolist() == pytest.approx([181 / 365, 30 / 365, 0])
    assert (book.claims.tolist(), book.small.tolist()) == ([1, 0, 0], [1, 0, 0])
    assert "holding claims 2, amount 3,200. Left out." in said(book)
    assert book.source.figures["unearned_exposure"] == pytest.approx(3 - 211 / 365)


def test_what_is_already_cut_is_not_cut_again():
    earned = COVER | {"exposure": [0.5, 0.08, 0], "claims": [1, 0, 0]}
    book = load_portfolio(earned, CLAIMS, 100, as_of=datetime.date(2021, 6, 30))
    assert (book.exposure.tolist(), book.claims.tolist()) == ([0.5, 0.08, 0], [1, 0, 0])
    with pytest.raises(InputError, match="earned part is unknown"):
        load_portfolio(earned | {"exposure": [5, 1, 1]}, as_of="2021-06-30")


def test_open_cover_runs_to_the_extract():
    table = COVER | {"end": [None, "9999-12-31", "2022-09-30"]}
    book = load_portfolio(table, as_of="2022-12-31")
    assert book.exposure.tolist() == pytest.approx([2, 1 + 214 / 365, 1])


def test_a_date_that_cannot_be_used_is_refused():
    with pytest.raises(InputError, match="must be a date"):
        load_portfolio(COVER, as_of="03/04/2021")
    with pytest.raises(InputError, match="holds day numbers"):
        load_portfolio(COVER, CLAIMS | {"loss date": [44377, 44378, 44501]}, as_of="2021-06-30")
    with pytest.raises(InputError, match="--as-of needs dates"):
        load_portfolio({"claims": [0], "exposure": [1]}, as_of="2021-06-30")


@pytest.mark.parametrize("exposure", [{}, {"exposure": [1]}])
def test_cover_after_today_is_warned_of(exposure):
    start = datetime.date.today() - datetime.timedelta(100)
    table = {"start": [start], "end": [start + datetime.timedelta(364)], "claims": [0]}
    assert "--as-of" in said(load_portfolio(table | exposure))
    assert "--as-of" not in said(load_portfolio(table | {"exposure": [0.27]}))


def test_the_date_of_a_fit_holds_only_for_its_own_file(write):
    text = "id,start,end,claims\na,2021-01-01,2021-12-31,0\n"
    fitted = load_portfolio(write(text), as_of="2021-03-14")
    assert load_portfolio(write(text), like=fitted).exposure == pytest.approx([0.2])
    later = load_portfolio(write(text.replace("2021", "2022")), like=fitted)
    assert (later.exposure.tolist(), "--as-of" in said(later)) == ([1], True)


def test_a_cancellation_ends_the_cover():
    table = COVER | {"Cancellation date": ["2021-03-14", "2021-06-01", None]}
    assert load_portfolio(table).exposure.tolist() == pytest.approx([0.2, 0, 1])
    assert load_portfolio(table, cancelled="none").exposure.tolist() == [1, 1, 1]
    written = table | {"exposure": [1, 1, 1]}
    assert "'Cancellation date' is not used" in said(load_portfolio(written))
    cut = load_portfolio(written, cancelled="cancellation date")
    assert cut.exposure.tolist() == pytest.approx([0.2, 0, 1])
    with pytest.raises(InputError, match="falls in no period"):
        load_portfolio(table, CLAIMS, 100)


def test_a_cancellation_that_is_no_date_is_named():
    assert "'cancelled' is not used" in said(load_portfolio(COVER | {"cancelled": ["Y", "N", "N"]}))
    assert "shows cancellations" in said(load_portfolio(COVER | {"status": ["Lapsed", "", ""]}))
    with pytest.raises(InputError, match="more than a year before"):
        load_portfolio(COVER | {"cancelled": ["1900-01-01"] * 3})
