import json
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

from bayesrate.cli.app import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("BAYESRATE_DATA")
    if not folder:
        pytest.skip("set BAYESRATE_DATA to the folder of public portfolios to run this test")
    return Path(folder)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd):
    """Outcome `bayesrate` in this process."""

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capfd.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    """Save text or bytes as a file."""

    def save(content, name="policies.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(scope="session")
def panel():
    """Policies over three years in shuffled rows, and their dated claims."""
    rng = np.random.default_rng(5)
    rows = pd.MultiIndex.from_product([np.arange(400), [2019, 2020, 2021]], names=["id", "year"])
    policies = rows.to_frame(index=False).sample(frac=0.8, random_state=1, ignore_index=True)
    size = len(policies)
    policies = policies.assign(
        id=policies["id"].map("P{:03}".format),
        exposure=rng.choice([0.5, 1.0], size),
        claims=rng.poisson(0.3, size),
        zone=pd.Categorical(rng.choice(["west", "east"], size), ["west", "unused", "east"]),
    )
    claims = policies.loc[policies.index.repeat(policies["claims"]), ["id", "year"]]
    claims = claims.assign(amount=rng.lognormal(7, 1.5, len(claims)).round(2))
    return policies, claims.reset_index(drop=True)
