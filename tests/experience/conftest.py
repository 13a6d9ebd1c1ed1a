import numpy as np
import pandas as pd
import pytest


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
