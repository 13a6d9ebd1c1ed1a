"""On a cluster of processes that lose a worker, fits and prices are those of a book in memory."""

import os
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesrate as br
from bayesrate.experience.out_of_core.tally import Tally

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")
FORMULA = "Region + Fuel + cut(Age, [25, 40, 60]) + log(Density)"
PRINCIPLES = ["net", "sd:0.5"]
PART = 50_000


def simulated(size, first=0):
    """Policies that are all distinct, and their claims."""
    rng = np.random.default_rng(first)
    region, fuel = rng.integers(8, size=size), rng.integers(2, size=size)
    policies = pd.DataFrame(
        {
            "id": first + np.arange(size),
            "exposure": rng.uniform(0.1, 1, size),
            "Region": pd.Categorical.from_codes(region, list("HGFEDCBA")),
            "Fuel": np.array(["Diesel", "Petrol"])[fuel],
            "Age": rng.integers(18, 90, size),
            "Density": rng.integers(1, 1000, size),
        }
    )
    rate = 0.2 * np.exp(0.05 * region - 0.2 * fuel) * policies["Density"] ** 0.1
    policies["claims"] = rng.poisson(rate * policies["exposure"] * rng.gamma(1.5, 1 / 1.5, size))
    owner = np.arange(size).repeat(policies["claims"])
    amount = rng.lognormal(rng.normal(7, 1, size)[owner], 1)
    return policies, pd.DataFrame({"id": first + owner, "amount": amount.round(2)})


@contextmanager
def cluster(**options):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local, **options) as started,
        distributed.Client(started) as client,
    ):
        yield client


@contextmanager
def a_worker_dies(client, tasks, mark: Path):
    """The first worker to start so many more tasks ends without a word, with all that it holds."""

    class Fuse(distributed.WorkerPlugin):
        name, left = "fuse", tasks

        def transition(self, key, start, finish, **_):
            self.left -= finish == "executing"
            if self.left == 0 and not mark.exists():
                mark.touch()
                os._exit(1)

    client.wait_for_workers(2)
    client.register_plugin(Fuse())
    yield
    assert mark.exists()


def assert_as_in_memory(fit, prices, tables, **options):
    whole = br.read_portfolio(*tables, 3000)
    expected = br.fit(whole, **options)
    assert isinstance(fit.patterns, Tally)
    gaps = (fit.parameters - expected.parameters).abs().max(axis=1)
    assert (gaps < 1e-3 * expected.parameters["sd"]).all()
    if prices:
        pd.testing.assert_frame_equal(
            pd.read_parquet(prices), fit.price_table(whole, PRINCIPLES), rtol=1e-12
        )


@pytest.mark.once
def test_a_worker_dies_in_a_fit_and_another_in_pricing(tmp_path):
    import dask.dataframe as dd

    tables, options = simulated(3000), {"formula": FORMULA, "method": "ml"}
    with cluster() as client:
        frames = [dd.from_pandas(table, 3) for table in tables]
        with br.read_portfolio(*frames, 3000, part_rows=750, scratch=tmp_path) as book:
            with a_worker_dies(client, 50, tmp_path / "first"):
                fit = br.fit(book, **options)
            with a_worker_dies(client, 1, tmp_path / "second"):
                br.write_table(fit.price_table(book, PRINCIPLES), tmp_path / "prices.parquet")
    assert_as_in_memory(fit, tmp_path / "prices.parquet", tables, **options)
    assert not list(tmp_path.glob("bayesrate-*"))


def wide_partition(first):
    """Policies with forty columns that no formula uses, and that a part holds all the same."""
    policies = simulated(PART, first)[0]
    return policies.join(pd.DataFrame(np.random.default_rng(0).random((PART, 40))).add_prefix("x"))


@pytest.mark.long
def test_a_book_larger_than_all_the_workers_memory(tmp_path):
    import dask.dataframe as dd

    firsts, limit = range(0, 60 * PART, PART), 600_000_000
    tables = [
        pd.concat(each, ignore_index=True)
        for each in zip(*(simulated(PART, first) for first in firsts), strict=True)
    ]
    by_ml = {"formula": FORMULA, "method": "ml"}
    by_importance = {"formula": FORMULA, "method": "importance", "draws": 50}
    with cluster(memory_limit=limit, local_directory=tmp_path) as client:
        policies = dd.from_map(wide_partition, firsts)
        with br.read_portfolio(policies, tables[1], 3000, part_rows=PART, scratch=tmp_path) as book:
            held = client.nbytes(summary=False)
            assert sum(held[part.key] for part in book.parts.kept) > 2 * limit
            likeliest = br.fit(book, **by_ml)
            with a_worker_dies(client, 600, tmp_path / "mark"):
                fit = br.fit(book, **by_importance)
            br.write_table(likeliest.price_table(book, PRINCIPLES), tmp_path / "prices.parquet")
    assert_as_in_memory(likeliest, tmp_path / "prices.parquet", tables, **by_ml)
    assert_as_in_memory(fit, None, tables, **by_importance)
