"""Simulated books for the tests of model criticism, made with NumPy alone."""

import warnings

import numpy as np
import pandas as pd

import bayesrate as br


def frame(seed, size, *, mean=0.4, shape=1.5, exposures=(0.5, 1.0), effect=0.0):
    rng = np.random.default_rng(seed)
    exposure = rng.choice(exposures, size)
    fuel, zone = rng.choice(["diesel", "petrol"], size), rng.choice(["a", "b", "c"], size)
    rate = rng.gamma(shape, mean / shape, size) * np.exp(effect * (fuel == "diesel"))
    claims = rng.poisson(exposure * rate)
    large = rng.binomial(claims, rng.beta(2, 6, size))
    columns = {"exposure": exposure, "claims": claims, "large": large, "fuel": fuel, "zone": zone}
    return pd.DataFrame({"id": np.arange(size), **columns})


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesrateWarning)
        return function(*arguments, **options)


def fitted(table, method="ml", **options):
    book = table if isinstance(table, br.Portfolio) else quietly(br.read_portfolio, table)
    return quietly(br.fit, book, method=method, **options)


def years(seed, size, count=4, *, mean=0.3, shape=1.5, effect=0.5, exposures=(0.5, 1.0, 1.0)):
    """A panel in which policies join over time."""
    rng = np.random.default_rng(seed)
    year, policy = np.indices((count, size)).reshape(2, -1)
    fuel = rng.choice(["diesel", "petrol"], size)
    rate = rng.gamma(shape, mean / shape, size) * np.exp(effect * (fuel == "diesel"))
    joined = rng.integers(-count, count, size)
    table = pd.DataFrame({"id": policy, "year": 2020 + year, "fuel": fuel[policy]})
    table["exposure"] = rng.choice(exposures, len(table))
    table["claims"] = rng.poisson(rate[policy] * table["exposure"])
    return table[year >= joined[policy]].reset_index(drop=True)
