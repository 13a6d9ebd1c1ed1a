"""Out of core, a book gives what it gives in memory."""

from collections import Counter

import pandas as pd
import pytest

from bayesrate.cli.table_options import TableOptions
from bayesrate.errors import InputError
from bayesrate.experience.out_of_core.partitioned import (
    Cluster,
    read_partitioned,
    write_partitioned,
)
from bayesrate.experience.reading import load_portfolio

distributed = pytest.importorskip("distributed")
SMALL_PARTS = Cluster(part_rows=150)


@pytest.fixture
def files(panel, tmp_path):
    """Each policy's years lie in different files."""
    policies, claims = panel
    policies.to_parquet(tmp_path / "book", partition_cols=["year"], index=False, row_group_size=100)
    claims.to_parquet(tmp_path / "claims.parquet", row_group_size=100)
    claims.to_csv(tmp_path / "claims.csv", index=False)
    return tmp_path / "book", tmp_path / "claims.parquet"


def price(book):
    totals = book.totals
    return pd.DataFrame({"id": book.ids, "net": (1 + totals.large) / (2 + totals.exposure)})


def histories(book):
    rows = book.factors.assign(t=book.period, m=book.exposure, n=book.claims, x=book.large)
    counts = Counter()
    for policy, own in rows.groupby(book.policy):
        counts[frozenset(own.itertuples(index=False))] += book.weight[policy]
    return counts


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


@pytest.mark.parametrize("options", [{}, {"id": "none"}])
def test_the_same_prices_in_the_same_order(files, tmp_path, options):
    _, expected = TableOptions(**options).write_per_policy(files[0], tmp_path / "a.csv", price)
    _, sums = write_partitioned(files[0], None, SMALL_PARTS, tmp_path / "b.csv", price, **options)
    assert (tmp_path / "b.csv").read_text() == (tmp_path / "a.csv").read_text()
    assert sums == pytest.approx(expected)


def test_on_a_scheduler(files, tmp_path):
    options = {"claims": files[1], "threshold": 3000}
    TableOptions(**options).write_per_policy(files[0], tmp_path / "a.csv", price)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        remote = TableOptions(**options, scheduler=cluster.scheduler_address)
        remote.write_per_policy(files[0], tmp_path / "b.csv", price)
        assert cluster.scheduler.n_tasks > 0
    assert (tmp_path / "b.csv").read_text() == (tmp_path / "a.csv").read_text()


def test_faults_add_up_across_parts(panel, tmp_path):
    path, out = tmp_path / "bad.parquet", tmp_path / "out.csv"
    panel[0].assign(exposure=lambda t: t["exposure"].mask(t.index % 100 == 7, -1)).to_parquet(path)
    with pytest.raises(InputError, match=r"negative in 10 rows: row 8 .* row 108 "):
        write_partitioned(path, None, SMALL_PARTS, out, price)
    assert not out.exists()
    parts = read_partitioned(path, None, SMALL_PARTS, drop_invalid=True)
    assert parts.summary() == load_portfolio(path, drop_invalid=True).summary()


def test_buckets_without_policies(tmp_path):
    policies, claims, out = (tmp_path / f"{name}.parquet" for name in ("p", "c", "out"))
    pd.DataFrame({"id": "a", "year": range(2015, 2021), "claims": 0}).to_parquet(policies)
    pd.DataFrame({"id": list("abcdef"), "year": 2020, "amount": 9.0}).to_parquet(claims)
    write_partitioned(
        policies, claims, Cluster(part_rows=1), out, price, threshold=5, trust="claims"
    )
    assert pd.read_parquet(out).to_dict("records") == [{"id": "a", "net": 2 / 8}]


def test_only_parquet(write):
    with pytest.raises(InputError, match="reads Parquet"):
        TableOptions(out_of_core=True).load(write("id,claims\na,1\n"))
