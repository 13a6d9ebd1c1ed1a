"""Dirty content is named, never guessed."""

import hashlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.experience.reading import load_portfolio, read_portfolio
from bayesrate.experience.selection import large_shares, select_rows, with_threshold

POLICIES = {"id": ["a", "b", "c"], "claims": [2, 0, 1], "exposure": [1, 0, 0.5]}
CLAIMS = {"id": ["c", "a", "a"], "amount": [100, 5000, 4999]}


def warned(book, text):
    return any(text in message for message in book.source.warnings)


def test_a_claim_at_the_threshold_is_large():
    book = load_portfolio(POLICIES, CLAIMS, 5000)
    assert (book.large.tolist(), book.small.tolist()) == ([1, 0, 0], [1, 0, 1])
    assert (book.source.mean_large_amount, book.source.mean_small_amount) == (5000, 2549.5)
    assert book.source.warnings == ()
    assert with_threshold(book, 100).large.tolist() == [2, 0, 1]


def test_ready_large_counts_and_counts_alone():
    assert load_portfolio(POLICIES | {"large": [1, 0, 1]}).small.tolist() == [1, 0, 0]
    assert not load_portfolio(POLICIES).patterns.has_sizes
    with pytest.raises(InputError, match="says nothing of claim sizes"):
        load_portfolio(POLICIES, threshold=5000)


def test_counts_can_come_from_the_claims_table():
    assert load_portfolio({"id": ["a", "b", "c"]}, CLAIMS, 5000).claims.tolist() == [2, 0, 1]


def test_an_empty_claims_file(write):
    book = load_portfolio({"id": ["a"], "claims": [0]}, write("id,amount\n"), 5000)
    assert book.summary()["claims"] == 0


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,-1,0,1", "'claims' is negative"),
        ("b,1.5,0,1", "'claims' is not a whole number"),
        ("b,,0,1", "'claims' is missing"),
        ("b,two,0,1", "'claims' is not a number"),
        ("b,20000000,0,1", "above the limit"),
        ("b,1,2,1", "more large claims"),
        ("b,1,0,0", "claims on zero exposure"),
        ("b,0,0,-0.5", "'exposure' is negative"),
        ("b,0,0,inf", "'exposure' is infinite"),
        ("b,0,0,NA", "'exposure' is missing"),
        (",0,0,1", "the id 'id' is missing"),
    ],
)
def test_an_invalid_row_stops_or_is_reported(write, row, message):
    path = write(f"id,claims,large,exposure\na,1,1,1\n{row}\nc,0,0,0.5\n")
    with pytest.raises(InputError, match=rf"{message}.* in 1 row: row 3 .*--drop-invalid"):
        load_portfolio(path)
    book = load_portfolio(path, drop_invalid=True)
    assert (list(book.ids), book.source.dropped_rows) == (["a", "c"], 1)
    assert warned(book, message)


def test_a_recovery_stops_or_leaves_a_claim_of_unknown_size():
    claims = CLAIMS | {"amount": [-100, 5000, 4999]}
    with pytest.raises(InputError, match="'amount' is negative in 1 row: row 1"):
        load_portfolio(POLICIES, claims, 5000)
    summary = load_portfolio(POLICIES, claims, 5000, drop_invalid=True).summary()
    assert (summary["claims"], summary["unknown_size_claims"], summary["dropped_rows"]) == (3, 1, 1)


def test_odd_values_are_kept_with_a_warning():
    with pytest.warns(BayesrateWarning) as caught:
        book = read_portfolio(
            POLICIES | {"exposure": [1.5, 0, 1]}, CLAIMS | {"amount": [0, 1, 2]}, 5
        )
    assert [str(w.message) for w in caught] == list(book.source.warnings)
    assert warned(book, "amount is zero in 1 row")
    assert warned(book, "exposure is above 1")
    assert book.small.sum() == 3


def test_tables_that_disagree():
    claims = {"id": ["a", "c", "c", "z"], "amount": [9000, 10, 20, 30]}
    with pytest.raises(InputError, match=r"(?s)no policy.*id 'z'.*in 2 policies.*--trust"):
        load_portfolio(POLICIES, claims, 5000)
    recounted = load_portfolio(POLICIES, claims, 5000, trust="claims")
    assert (recounted.claims.tolist(), recounted.small.tolist()) == ([1, 0, 2], [0, 0, 2])
    kept = load_portfolio(POLICIES, claims, 5000, trust="policies")
    assert (kept.claims.tolist(), kept.large.tolist()) == ([2, 0, 1], [1, 0, 0])
    assert kept.summary()["unknown_size_claims"] == 2


def test_a_repeated_id_is_periods_of_one_policy():
    rows = {"id": ["a", "b", "a"], "year": [2020, 2020, 2021], "claims": [1, 0, 2]}
    book = load_portfolio(rows)
    assert (book.totals.claims.tolist(), book.totals.exposure.tolist()) == ([3, 0], [2, 1])
    assert warned(book, "periods of one policy")
    with pytest.raises(InputError, match="same id and period occur twice in 1 row: row 3"):
        load_portfolio(rows | {"year": [2020] * 3})


def test_cells_need_a_weight():
    cells = {"claims": [0, 1], "exposure": [1, 1], "policies": [90, 10]}
    assert warned(load_portfolio(cells), "--weight")
    summary = load_portfolio(cells, weight="policies").summary()
    assert (summary["policies"], summary["exposure"], summary["claims"]) == (100, 100, 10)


def test_a_missing_column_lists_the_others():
    with pytest.raises(InputError, match=r"no column 'n'\. Its columns are 'id', 'claims'"):
        load_portfolio(POLICIES, count="n")


def test_the_source_records_columns_and_checksums(write):
    path = write("Policy No,NbClaim\n1,0\n")
    source = load_portfolio(path).source
    assert source.columns == {"id": "Policy No", "count": "NbClaim"}
    assert source.checksums == {"policies.csv": hashlib.sha256(path.read_bytes()).hexdigest()}


def test_selected_rows_equal_a_book_read_from_them(panel):
    policies, claims = panel
    book = load_portfolio(policies, claims, 3000)
    early = select_rows(book, book.period < 2021)
    direct = load_portfolio(policies.query("year < 2021"), claims.query("year < 2021"), 3000)
    assert list(early.ids) == list(direct.ids)
    assert early.large.tolist() == direct.large.tolist()
    expected = claims.query("year < 2021 and amount >= 3000")["amount"].mean()
    assert early.source.mean_large_amount == pytest.approx(expected)


def test_large_shares():
    shares = large_shares(load_portfolio(POLICIES, CLAIMS, 5000)).set_index("threshold")
    assert shares.loc[5000].tolist() == pytest.approx([1, 1 / 3, 5000 / 10099])


@given(
    st.lists(
        st.tuples(st.sampled_from("abcd"), st.lists(st.integers(0, 20), max_size=3)),
        min_size=1,
        max_size=8,
    ),
    st.randoms(),
)
def test_no_claim_is_lost_or_moved_to_another_policy(rows, random):
    listed = [(policy, amount) for policy, amounts in rows for amount in amounts]
    random.shuffle(listed)
    policies = pd.DataFrame([(p, len(amounts)) for p, amounts in rows], columns=["id", "claims"])
    book = load_portfolio(policies, pd.DataFrame(listed, columns=["id", "amount"]), 10)
    large = [sum(p == policy and amount >= 10 for p, amount in listed) for policy in book.ids]
    assert book.totals.large.tolist() == large
    np.testing.assert_array_equal(book.large + book.small, policies["claims"])


def test_money_with_three_decimals_is_ambiguous(write):
    claims = write("id,amount\na,6.000 €\na,12.500 €\nc,850 €\n", "claims.csv")
    with pytest.raises(InputError, match="--decimal"):
        load_portfolio(POLICIES, claims, 5000)


def test_a_claims_table_of_totals_is_named():
    text, policies = "counts more claims than are listed", {"id": ["a", "c"], "exposure": [1, 1]}
    totals = {"id": ["a", "c"], "ClaimNb": [2, 1], "amount": [6000, 100]}
    assert warned(load_portfolio(policies, totals, 5000), text)
    assert not warned(load_portfolio(policies, CLAIMS | {"ClaimNb": [1, 2, 2]}, 5000), text)
