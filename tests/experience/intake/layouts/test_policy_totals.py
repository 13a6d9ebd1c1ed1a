"""One table, with each row's total amount."""

import pytest

from bayesrate.errors import InputError
from bayesrate.experience.reading import load_portfolio

BOOK = {
    "id": list("abcde"),
    "exposure": [1] * 5,
    "claims": [0, 1, 2, 1, 2],
    "ClaimAmount": [None, 800, 9000, 2500, 300],
}


def test_only_a_single_claim_has_a_size():
    book = load_portfolio(BOOK, threshold=2000)
    assert book.amounts.to_dict("list") == {"row": [1, 3], "amount": [800, 2500]}
    # The two claims that total 300 are small for certain, and must not be counted so.
    assert (book.large.tolist(), book.small.tolist()) == ([0, 0, 0, 1, 0], [0, 1, 0, 0, 0])
    assert "holding claims 4, amount 9,300" in book.source.warnings[0]


def test_amounts_are_read_only_when_they_are_needed():
    assert load_portfolio(BOOK).amounts is None
    assert len(load_portfolio(BOOK, with_amounts=True).amounts) == 2
    assert len(load_portfolio(BOOK, amount="claim amount").amounts) == 2
    with pytest.raises(InputError, match="amounts are needed"):
        load_portfolio({"claims": [1], "value": [20_000]}, with_amounts=True)


def test_a_bad_amount_keeps_its_claim_and_an_amount_needs_one():
    book = BOOK | {"ClaimAmount": [50, -800, 9000, 2500, 300]}
    with pytest.raises(InputError, match=r"(?s)negative in 1 row: row 2.*no claim in 1 row: row 1"):
        load_portfolio(book, threshold=2000)
    summary = load_portfolio(book, threshold=2000, drop_invalid=True).summary()
    assert (summary["policies"], summary["claims"], summary["unknown_size_claims"]) == (4, 6, 5)


def test_the_australian_book(cli, data_dir):
    data = cli("inspect", data_dir / "ausprivauto0405.rda", "--threshold", 2000, "--json").json
    counts = [data["data"][key] for key in ("claims", "large_claims", "unknown_size_claims")]
    assert counts == [4937, 1074, 604]


def test_a_sum_insured_is_never_taken_for_the_cost_of_claims():
    book = {"claims": [0, 0, 1], "amount": [9000, 7000, 8000]}
    with pytest.raises(InputError, match="not the cost of claims"):
        load_portfolio(book, threshold=2000, drop_invalid=True)
