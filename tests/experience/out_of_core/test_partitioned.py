"""Out of core, a book gives what it gives in memory."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesrate as br
from bayesrate.cli.table_options import TableOptions
from bayesrate.errors import InputError
from bayesrate.experience.out_of_core.partitioned import read_in_parts, read_partitioned
from bayesrate.experience.out_of_core.workplace import Cluster
from bayesrate.experience.reading import load_portfolio

dd = pytest.importorskip("dask.dataframe")
SMALL_PARTS = Cluster(part_rows=150)
IN_PARTS = {"out_of_core": True, "part_rows": 150}
pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")


@pytest.fixture
def files(panel, tmp_path):
    """Each policy's years lie in different files."""
    policies, claims = panel
    policies.to_parquet(tmp_path / "book", partition_cols=["year"], index=False, row_group_size=100)
    claims.to_parquet(tmp_path / "claims.parquet", row_group_size=100)
    claims.to_csv(tmp_path / "claims.csv", index=False)
    return tmp_path / "book", tmp_path / "claims.parquet"


@pytest.fixture(scope="module")
def fit(panel):
    return br.fit(br.read_portfolio(*panel, 3000), formula="zone", method="ml")


def price(book):
    totals = book.totals
    return pd.DataFrame({"id": book.ids, "net": (1 + totals.large) / (2 + totals.exposure)})


def histories(book):
    rows = book.factors.assign(t=book.period, m=book.exposure, n=book.claims, x=book.large)
    counts = Counter()
    for policy, own in rows.groupby(book.policy):
        counts[frozenset(own.itertuples(index=False))] += book.weight[policy]
    return counts


def factors_of(book):
    """The parts' factors in the order of the table. Only equal types are joined as they are."""
    frames = book.parts.gather(lambda part: part.factors.set_axis(part.rows))
    return pd.concat(frames).sort_index().reset_index(drop=True)


def outcome(function):
    """A result or an error's text, and the warnings on the way."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function()
        except InputError as error:
            result = str(error)
    return result, sorted(str(warning.message) for warning in caught)


@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
def test_the_same_patterns_and_warnings(files, suffix):
    files = files[0], files[1].with_suffix(suffix)
    whole = load_portfolio(*files, 3000)
    parts = read_partitioned(*files, SMALL_PARTS, threshold=3000)
    assert len(parts) == len(whole.patterns) < len(whole)
    assert parts.patterns.fingerprint() == whole.patterns.fingerprint()
    assert parts.source.mean_large_amount == pytest.approx(whole.source.mean_large_amount)
    assert parts.source.warnings == whole.source.warnings
    assert parts.source.checksums == whole.source.checksums


def test_the_same_histories_of_rating_factors(files):
    whole = load_portfolio(*files, 3000, factors=["zone"])
    parts = read_partitioned(*files, SMALL_PARTS, threshold=3000, factors=["zone"])
    assert histories(parts) == histories(whole)
    assert len(parts) == len(histories(whole))
    assert list(parts.factors["zone"].cat.categories) == ["west", "east"]


@pytest.mark.parametrize("options", [{}, {"id": "none"}, {"id": "id,zone"}])
def test_the_same_prices_in_the_same_order(files, tmp_path, options):
    summary, sums = TableOptions(**options).write_per_policy(files[0], tmp_path / "a.csv", price)
    found = TableOptions(**options, **IN_PARTS).write_per_policy(
        files[0], tmp_path / "b.csv", price
    )
    assert (tmp_path / "b.csv").read_text() == (tmp_path / "a.csv").read_text()
    assert found == (summary, pytest.approx(sums))


def test_on_a_scheduler_that_is_named_by_its_address(files, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"claims": files[1], "threshold": 3000}
    TableOptions(**options).write_per_policy(files[0], tmp_path / "a.csv", price)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        remote = TableOptions(**options, scheduler=cluster.scheduler_address, part_rows=400)
        remote.write_per_policy(files[0], tmp_path / "b.csv", price)
        assert cluster.scheduler.n_tasks > 0
    assert (tmp_path / "b.csv").read_text() == (tmp_path / "a.csv").read_text()


@pytest.mark.parametrize("ids", ["text", "numbers", "index", "none"])
def test_a_dask_frame_is_priced_as_a_pandas_frame_is(panel, fit, ids):
    policies, claims = panel
    if ids == "numbers":
        policies, claims = (t.assign(id=t["id"].str[1:].astype(int)) for t in panel)
    elif ids == "index":
        policies = policies.set_index("id")
    elif ids == "none":
        policies, claims = policies.drop(columns="id"), None
    expected = fit.price_table(br.read_portfolio(policies, claims, like=fit), ["net", "sd:0.5"])
    frames = [t if t is None else dd.from_pandas(t, 3, sort=False) for t in (policies, claims)]
    with br.read_portfolio(*frames, like=fit, part_rows=300) as book:
        prices = fit.price_table(book, ["net", "sd:0.5"])
        assert prices.npartitions > 1 and len(book) == len(expected)
        pd.testing.assert_frame_equal(prices.compute(), expected, rtol=1e-12)
    with pytest.raises(InputError, match="removed when their book was closed"):
        prices.compute()
    with pytest.raises(InputError, match="has been closed"):
        fit.price_table(book)


@pytest.mark.parametrize("key", ["id", "id,zone", "none"])
def test_the_dataset_of_prices_is_lazy_and_the_same(panel, fit, key):
    given = br.Prior(br.Gamma(2, 9), br.Beta(1, 9))
    whole = br.read_portfolio(panel[0], id=key)
    with br.read_portfolio(panel[0], id=key, **IN_PARTS) as book:
        for price in (fit.price, lambda each, specs: br.price(each, given, specs)):
            found, expected = (price(each, ["net", "tvar:0.9"]) for each in (book, whole))
            assert len(found["premium"].chunks[0]) > 1
            xr.testing.assert_allclose(found.compute().set_xindex("policy"), expected, rtol=1e-9)
            assert found.attrs == expected.attrs
            pd.testing.assert_frame_equal(br.to_frame(found), br.to_frame(expected), rtol=1e-9)


def test_what_needs_memory_says_so(panel, fit):
    with br.read_portfolio(*panel, 3000, **IN_PARTS) as book:
        for use in (
            fit.total,
            br.build_model,
            lambda each: fit.policy(each, "a"),
            lambda each: br.with_threshold(each, 100),
            lambda each: br.select_rows(each, [True]),
            lambda each: br.fit(each, latent=True),
        ):
            with pytest.raises(InputError, match="book in memory"):
                use(book)


def test_empty_partitions_and_partitions_of_other_types(panel):
    policies = panel[0].assign(age=np.where(panel[0].index < 500, 30, 30.5))
    pieces = [policies[:0], policies[:500].astype({"age": int}), policies[500:]]
    frame = dd.from_map(pieces.__getitem__, range(3), meta=policies[:0], enforce_metadata=False)
    with br.read_portfolio(frame, part_rows=300) as book:
        pd.testing.assert_frame_equal(factors_of(book), br.read_portfolio(policies).factors)
    with pytest.raises(InputError, match="no rows below its header"):
        br.read_portfolio(frame.partitions[0])


CELLS = [
    ["North", "north", "NORTH ", "South", "south.", None],
    ["1", "2", "2", "3", "3", "4", "5", "6", "7", "unknown", "#DIV/0!"],
    ["1,5", "2,25", "1,250", "#N/A"],
    [True, False, None],
    [1.0, 2.0, 2.5, None],
]


@settings(max_examples=40)
@given(
    st.sampled_from(CELLS).flatmap(lambda c: st.lists(st.sampled_from(c), min_size=8, max_size=40)),
    st.sampled_from([{}, {"spellings": "keep"}, {"drop_invalid": True, "factors": ["factor"]}]),
    st.booleans(),
)
def test_every_part_reads_a_factor_as_the_whole_book_does(cells, options, is_declared):
    factor = pd.Series(cells)
    if is_declared:
        factor = pd.Categorical(cells, list(dict.fromkeys(c for c in cells[::-1] if c is not None)))
    table = pd.DataFrame({"id": range(len(cells)), "claims": 0, "exposure": 1.0, "factor": factor})
    whole, said = outcome(lambda: br.read_portfolio(table, **options))
    book, also = outcome(lambda: br.read_portfolio(table, out_of_core=True, part_rows=7, **options))
    assert also == said
    if isinstance(whole, str):
        assert book == whole
    else:
        pd.testing.assert_frame_equal(factors_of(book), whole.factors)
        assert book.parts.gather(lambda part: part.factors.attrs)[-1] == whole.factors.attrs


@pytest.mark.parametrize("level", [None, "WEST", "north"])
def test_the_same_words_for_a_level_that_is_missing_misspelt_or_new(panel, fit, level):
    zone = panel[0]["zone"].astype(object).replace("west", "WEST" if level == "WEST" else "west")
    policies = panel[0].assign(zone=zone.mask(zone.index % 100 == 7, level))
    expected, said = outcome(lambda: fit.price_table(br.read_portfolio(policies)))
    found, also = outcome(lambda: fit.price_table(br.read_portfolio(policies, **IN_PARTS)))
    assert also == said
    assert (said and len(found) == len(expected)) if level == "WEST" else found == expected


@pytest.mark.long
def test_warnings_that_count_rows_or_give_a_range_are_of_the_whole_book(panel):
    policies = panel[0].assign(age=panel[0].index % 50)
    formula = "(1|zone) + bs(age, df=4)"
    fit = br.fit(br.read_portfolio(policies), formula=formula, method="importance", draws=100)
    zone = policies["zone"].astype(object).mask(policies.index % 40 == 7, policies["id"])
    later = policies.assign(zone=zone, age=np.linspace(-5, 70, len(zone)))
    said, also = (
        outcome(lambda options=options: fit.price_table(br.read_portfolio(later, **options)))[1]
        for options in ({}, IN_PARTS)
    )
    assert also == said
    assert "in 24 of the rows" in " ".join(also) and "values from -5 to 70" in " ".join(also)


def test_faults_add_up_across_parts(panel, tmp_path):
    path, out = tmp_path / "bad.parquet", tmp_path / "out.csv"
    panel[0].assign(exposure=lambda t: t["exposure"].mask(t.index % 100 == 7, -1)).to_parquet(path)
    with pytest.raises(InputError, match=r"negative in 10 rows: row 8 .* row 108 "):
        TableOptions(**IN_PARTS, scratch=tmp_path).write_per_policy(path, out, price)
    assert list(tmp_path.iterdir()) == [path]
    parts = read_partitioned(path, None, SMALL_PARTS, drop_invalid=True)
    assert parts.summary() == load_portfolio(path, drop_invalid=True).summary()


def test_buckets_without_policies(tmp_path):
    policies, claims, out = (tmp_path / f"{name}.parquet" for name in ("p", "c", "out"))
    pd.DataFrame({"id": "a", "year": range(2015, 2021), "claims": 0}).to_parquet(policies)
    pd.DataFrame({"id": list("abcdef"), "year": 2020, "amount": 9.0}).to_parquet(claims)
    options = TableOptions(
        claims=claims, threshold=5, trust="claims", out_of_core=True, part_rows=1
    )
    options.write_per_policy(policies, out, price)
    assert pd.read_parquet(out).to_dict("records") == [{"id": "a", "net": 2 / 8}]


def test_a_record_that_is_in_several_parts_is_counted_once():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"exposure": rng.uniform(0.5, 1, 4000).round(3)})
    table["claims"] = rng.poisson(0.2, 4000)
    with read_in_parts(table, None, Cluster(part_rows=1000)) as book:
        assert book.summary()["patterns"] == len(table.drop_duplicates())
        assert book.summary() == pytest.approx(load_portfolio(table).summary(), rel=1e-12)


def test_the_scratch_folder_goes_with_the_book(panel, tmp_path):
    book = br.read_portfolio(panel[0], **IN_PARTS, scratch=tmp_path)
    assert list(tmp_path.iterdir())
    del book
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"part_rows": 10}, "--part-rows is used only with --out-of-core"),
        ({"out_of_core": True, "part_rows": 0}, "--part-rows must be a whole number, 1 or more"),
        ({"out_of_core": True, "scratch": "no/such/folder"}, "--scratch must name a folder"),
        ({"scheduler": 3}, "scheduler must be a Dask Client"),
    ],
)
def test_bad_options(panel, options, message):
    with pytest.raises(InputError, match=message):
        br.read_portfolio(panel[0], **options)


def test_only_parquet(write):
    with pytest.raises(InputError, match="reads Parquet"):
        TableOptions(out_of_core=True).load(write("id,claims\na,1\n"))
