"""Keys of several columns, and a column per year or per cover."""

import numpy as np
import pandas as pd
import pytest

from bayesrate.errors import InputError
from bayesrate.experience.out_of_core.partitioned import Cluster, read_partitioned
from bayesrate.experience.reading import load_portfolio
from bayesrate.experience.selection import select_rows

CARS = {"client": ["A", "A", "B"], "car": [1, 2, 1], "exposure": [1, 1, 1]}
CRASHES = {"Car": [2, 1], "Client": ["A", "B"], "amount": [900, 4000]}
WIDE = {
    "id": ["a", "b", "c"],
    "claims_2021": [1, None, None],
    "claims_2022": [0, 2, None],
    "exposure_2021": [1, 0, None],
    "exposure_2022": [0.5, 1, None],
}


def said(book):
    return " ".join(book.source.warnings)


@pytest.mark.parametrize("key", ["client,car", "Client, CAR", ["client", "car"]])
def test_a_key_of_two_columns_matches_claims(key):
    book = load_portfolio(CARS, CRASHES, 1000, id=key)
    assert (book.claims.tolist(), book.large.tolist()) == ([0, 1, 1], [0, 0, 1])
    assert select_rows(book, book.claims > 0).keys.to_numpy().tolist() == [["A", 2], ["B", 1]]


def test_keys_do_not_run_together_and_may_have_other_names():
    policies = {"a": ["x|y", "x"], "b": ["z", "y|z"], "exposure": [1, 1]}
    claims = {"p": ["x"], "q": ["y|z"], "amount": [5]}
    assert load_portfolio(policies, claims, 9, id="a,b", claims_id="p,q").claims.tolist() == [0, 1]
    with pytest.raises(InputError, match="no key like 'a,b'"):
        load_portfolio(policies, claims, 9, id="a,b", claims_id="p")


def test_a_name_may_hold_a_comma_or_a_sign():
    table = {"no, old": ["a"], "car": [1], "claims - fire": [1], "theft+": [2], "exposure": [1]}
    book = load_portfolio(table, id="no, old,car", count="claims - fire+theft+")
    assert (book.ids.tolist(), book.claims.tolist()) == (["a|1"], [3])


def test_the_suggested_key_keeps_histories_together():
    rows = pd.MultiIndex.from_product([["F", "G"], ["x", "y"], [2021, 2022]])
    fleet = rows.to_frame(index=False, name=["policy", "thing", "year"])
    fleet = fleet.assign(row_no=range(8), premium=range(100, 108), claims=0, exposure=1)
    with pytest.raises(InputError, match="give --id policy,thing to"):
        load_portfolio(fleet)
    with pytest.raises(InputError) as refusal:
        load_portfolio(fleet.drop(columns="thing"))
    assert "--id" not in str(refusal.value)
    assert "--period none" not in str(refusal.value)


def test_the_key_is_in_the_prices_and_is_needed_whole(cli, write, tmp_path):
    book = write("client,car,claims,exposure\nA,1,0,1\nA,2,4,1\nB,1,0,1\n")
    fit, out = tmp_path / "fit.nc", tmp_path / "out.csv"
    assert cli("fit", book, "--id", "client,car", "--method", "ml", "--out", fit).status == 0
    assert cli("price", fit, book, "--out", out).status == 0
    assert out.read_text().splitlines()[2].startswith("A|2,A,2,1,4,")
    refused = cli("price", fit, write("client,claims\nA,1\n", "next.csv"), "--out", out)
    assert "but next.csv has only 'client'" in refused.err


@pytest.mark.parametrize("options", [{}, {"count": "claims*", "exposure": "EXPOSURE_*"}])
def test_a_column_per_year_is_a_period(options):
    book = load_portfolio(WIDE, **options)
    assert book.policy.tolist() == [0, 0, 1, 2]
    assert book.period.tolist() == [2021, 2022, 2022, 2022]
    assert (book.claims.tolist(), book.exposure.tolist()) == ([1, 0, 2, 0], [1, 0.5, 1, 0])


@pytest.mark.parametrize("names", ["{}_{}", "{1} {0}", "{}FY{}", "{}_{}Q1", "{}_y{}", "{}{}"])
def test_periods_are_found_however_they_are_named(names):
    first, second = (9, 10) if names in ("{}_y{}", "{}{}") else (1999, 2000)
    cells = {
        ("NbClaim", second): 2,
        ("NbClaim", first): 1,
        ("Expo", first): 1,
        ("Expo", second): 0.5,
    }
    book = load_portfolio({names.format(*name): [value, 0] for name, value in cells.items()})
    assert (book.ids.tolist(), book.claims.tolist()) == ([1, 2], [1, 2, 0])
    assert book.period.tolist()[:2] == [first, second]


def test_factors_totals_and_dated_claims_go_with_their_year():
    wide = WIDE | {"claims": [1, 2, 0], "age_2021": [30, 40, 50], "age_2022": [31, 41, 51]}
    claims = {"id": ["a", "b", "b"], "year": [2021, 2022, 2022], "amount": [50, 5, 70]}
    book = load_portfolio(wide, claims, 10, factors=["age"])
    assert book.factors["age"].tolist() == [30, 31, 41, 51]
    assert book.large.tolist() == [1, 0, 1, 0]


def test_no_year_is_lost_in_silence():
    with pytest.raises(InputError, match=r"'claims_\*' is missing in 1 row: row 1 \('2022'"):
        load_portfolio(WIDE | {"claims_2022": [None, 2, None]})
    with pytest.raises(InputError, match="has none for '2023'"):
        load_portfolio(WIDE | {"claims_2023": [0, 0, 0]})
    with pytest.raises(InputError, match="goes wrong at 'claims_2022'"):
        load_portfolio(WIDE, count="*s_2021")
    with pytest.raises(InputError, match="only one 'exposure'"):
        load_portfolio({"claims_2021": [1], "claims_2022": [0], "exposure": [2]})
    assert "blank beside a count of 0" in said(
        load_portfolio(WIDE | {"exposure_2022": [None, 1, 0]})
    )
    one_year = load_portfolio(WIDE, count="claims_2021", drop_invalid=True)
    assert "'claims_2022' are not read" in said(one_year)


def test_past_years_beside_a_count_stay_factors():
    book = load_portfolio({"claims": [1], "exposure": [1], "claims_2021": [5], "claims_2022": [7]})
    assert (book.claims.tolist(), book.source.warnings) == ([1], ())


def test_covers_are_summed_or_chosen_but_not_guessed():
    covers = {"exposure": [1, 1], "ClaimNbFire": [1, None], "ClaimNbTheft": [2, 4]}
    with pytest.raises(InputError, match=r"--count ClaimNbFire\+ClaimNbTheft for all"):
        load_portfolio(covers)
    assert load_portfolio(covers, count="ClaimNbTheft").claims.tolist() == [2, 4]
    summed = load_portfolio(covers, count="ClaimNb*")
    assert summed.claims.tolist() == [3, 4]
    assert "'ClaimNbFire' is blank in 1 row" in said(summed)
    with pytest.raises(InputError, match="a total would count twice"):
        load_portfolio(covers | {"ClaimNbTotal": [3, 4]}, count="ClaimNb*")
    assert not said(load_portfolio(covers | {"ClaimNb": [3, 4]}))
    assert "not the sum of" in said(load_portfolio(covers | {"ClaimNb": [0, 1]}))


def test_covers_by_year():
    cells = {
        f"claims_{cover}_{year}": [year - 2020] for cover in ("a", "b") for year in (2021, 2022)
    }
    with pytest.raises(InputError, match="by cover or kind"):
        load_portfolio(cells)
    assert load_portfolio(cells, count="claims_*").claims.tolist() == [2, 4]


def test_out_of_core_is_the_same(tmp_path):
    rng = np.random.default_rng(1)
    wide = pd.DataFrame({"client": np.arange(60) // 2, "car": np.arange(60) % 2})
    for year in (2021, 2022):
        wide[f"days_{year}"], wide[f"claims_{year}"] = 365, (count := rng.poisson(0.7, 60))
        wide[f"amount_{year}"] = count * rng.integers(1, 20, 60)
    wide.to_parquet(path := tmp_path / "wide.parquet")
    options = {"id": "client,car", "threshold": 10}
    parts = read_partitioned(path, None, Cluster(part_rows=20), **options)
    whole = load_portfolio(path, **options)
    assert parts.summary() == pytest.approx(whole.summary())
    assert parts.source.figures["amount"] == wide.filter(like="amount").sum().sum()


def test_the_french_panel_is_the_same_wide_and_long(data_dir):
    wide, long = (load_portfolio(data_dir / f"fremotor2freq9907{k}.rda", factors=[]) for k in "ub")
    assert wide.ids.tolist() == long.ids.tolist()
    for name in ("policy", "period", "exposure", "claims"):
        np.testing.assert_array_equal(getattr(wide, name), getattr(long, name))
