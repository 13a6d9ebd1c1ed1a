"""Costs in pieces, currencies, and counts that are amounts."""

import pytest

from bayesrate.errors import InputError
from bayesrate.experience.reading import load_portfolio

POLICIES = {"id": ["a", "b"], "exposure": [1, 1]}
PAYMENTS = {
    "id": ["a", "b", "a", "a", "b"],
    "claim_id": [1, 2, 1, 3, 2],
    "paid": [600, 2000, 600, 50, -1500],
}


def amounts(claims, policies=POLICIES, **options):
    return load_portfolio(policies, claims, 1000, **options).amounts["amount"].tolist()


@pytest.mark.parametrize(("recovered", "sign"), [(700, "-"), (-700, "+")])
def test_the_pieces_of_a_cost_are_added_only_when_asked(recovered, sign):
    claims = {
        "id": ["a", "b"],
        "paid": [100, 1200],
        "reserve": [9000, None],
        "recovered": [0, recovered],
    }
    with pytest.raises(InputError, match=rf"--amount paid\+reserve\{sign}recovered for"):
        amounts(claims)
    assert amounts(claims, amount=f"paid+reserve{sign}recovered") == [9100, 500]
    paid = load_portfolio(POLICIES, claims, 1000, amount="paid")
    assert "leaves out 'reserve', 'recovered'" in paid.source.warnings[0]


def test_a_negative_recovery_is_not_subtracted():
    with pytest.raises(InputError, match="negative already"):
        amounts({"id": ["a"], "paid": [900], "salvage": [-100]}, amount="paid-salvage")


def test_payments_are_added_up_before_a_claim_is_classed():
    book = load_portfolio(POLICIES | {"claims": [2, 1]}, PAYMENTS, 1000)
    assert book.amounts["amount"].tolist() == [1200, 500, 50]
    assert (book.large.tolist(), book.small.tolist()) == ([1, 0], [1, 1])
    renamed = {"id": PAYMENTS["id"], "file": PAYMENTS["claim_id"], "paid": PAYMENTS["paid"]}
    assert amounts(renamed, claim_number="file") == [1200, 500, 50]
    assert amounts({"id": ["a", "a"], "claim": ["C1", "C1"], "amount": [5, 4]}) == [9]
    assert amounts({"id": ["a", "a"], "claim": ["fire", "fire"], "amount": [5, 4]}) == [5, 4]


def test_a_claim_with_a_bad_payment_has_no_size():
    assert amounts(PAYMENTS | {"paid": [600, 20, None, 50, -30]}, drop_invalid=True) == [50]


def test_a_claim_belongs_to_the_year_of_its_first_payment_unless_numbers_restart():
    years = {"id": ["a", "a", "b"], "year": [2020, 2021, 2020], "exposure": [1, 1, 1]}
    claims = {"id": ["a", "a", "b"], "year": [2021, 2020, 2020], "amount": [1, 2, 4]}
    book = load_portfolio(years, claims | {"claim_no": ["X", "X", "Y"]}, 1000)
    assert book.claims.tolist() == [1, 0, 1]
    assert amounts(claims | {"claim_no": [1, 1, 1]}, years) == [1, 2, 4]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ({"valuation date": ["2020", "2020", "2021", "2021", "2021"]}, "valued more than once"),
        ({"type": ["pay", "pay", "Recovery", "pay", "Recovery"]}, "recovery is positive in 1 row"),
    ],
)
def test_rows_that_do_not_add_up_are_refused(column, message):
    with pytest.raises(InputError, match=message):
        amounts(PAYMENTS | column)


@pytest.mark.parametrize("name", ["Currency", "ccy_code", "unit"])
def test_two_currencies_stop_the_reading(name):
    claims = {"id": ["a", "b"], "amount": [5, 7]}
    with pytest.raises(InputError, match=f"'{name}' starts in EUR.* row 2"):
        amounts(claims | {name: ["EUR", "JPY"]}, drop_invalid=True)
    with pytest.raises(InputError, match=f"policy table: '{name}'"):
        amounts(claims, POLICIES | {name: ["EUR", "JPY"]})
    assert amounts(claims | {name: ["EUR", "€"]}) == [5, 7]
    assert amounts({"id": ["a", "b"], "amount_EUR": [5, 7], name: ["EUR", "JPY"]}) == [5, 7]


def test_a_later_extract_has_the_currency_of_the_fit():
    claims = {"id": ["a"], "amount": [5]}
    fitted = load_portfolio(POLICIES, claims | {"currency": ["EUR"]}, 1000)
    with pytest.raises(InputError, match="fit's amounts were in EUR"):
        load_portfolio(POLICIES, claims | {"currency": ["USD"]}, like=fitted)


def test_counts_that_look_like_money(cli, write):
    path = write("claims,exposure\n0,1\n850,1\n0,1\n4100,0.5\n0,1\n")
    inspected, fitted = cli("inspect", path), cli("fit", path, "--method", "ml")
    assert (inspected.status, fitted.status) == (0, 2)
    assert "'claims' look like money" in inspected.err
    assert "'claims' look like money" in fitted.err
    assert "look like money" in load_portfolio(path, count="claims").source.warnings[0]
    with pytest.raises(InputError, match="look like money"):
        load_portfolio({"claims": [0, 850.5, 0, 410.25]}, count="claims", drop_invalid=True)
    no_zeros = load_portfolio({"claims": [120, 850, 410], "exposure": [1, 1, 0.5]})
    assert "may be money" in no_zeros.source.warnings[0]
    cells = load_portfolio({"claims": [0, 850, 410], "exposure": [3.5, 9000.5, 5000]})
    assert "money" not in " ".join(cells.source.warnings)


def test_fleets_that_differ_greatly_are_read():
    fleets = load_portfolio({"claims": [50_000, 0, 900], "exposure": [5, 1, 2]})
    assert fleets.claims.tolist() == [50_000, 0, 900]


def test_a_whole_cost_beside_its_pieces_is_read():
    pieces = {"id": ["a"], "paid to date": [4], "reserve": [5], "claim id": [1], "claim no": [7]}
    for name in ("incurred", "amount"):
        book = load_portfolio(POLICIES, pieces | {name: [9]}, 1000)
        assert (book.amounts["amount"].tolist(), book.source.warnings) == ([9], ())
    doubtful = load_portfolio(POLICIES, {"id": ["a"], "amount": [4], "reserve": [5]}, 1000)
    assert "--amount amount+reserve" in doubtful.source.warnings[0]
