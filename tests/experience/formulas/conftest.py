import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def table():
    """A book whose claims are proportional to exposure × vehicles. Do not change it."""
    rng, size = np.random.default_rng(11), 600
    x, vehicles = rng.integers(0, 2, size), rng.choice([1, 2, 5], size)
    exposure, tilt = rng.choice([0.25, 0.5, 1.0], size), rng.choice([-1.0, 0.0, 2.0], size)
    claims = rng.poisson(0.8 * exposure * vehicles * np.exp(0.5 * x) * rng.gamma(2, 0.5, size))
    share = 1 / (1 + np.exp(1 - tilt - 0.5 * x))
    large = rng.binomial(claims, rng.beta(4 * share, 4 * (1 - share)))
    columns = {"Exposure": exposure, "ClaimNb": claims, "large": large}
    return pd.DataFrame(columns | {"x": x, "vehicles": vehicles, "tilt": tilt})
