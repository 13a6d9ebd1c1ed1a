"""Simulated portfolios, drawn with NumPy alone so that they owe nothing to the package."""

import numpy as np
import pandas as pd

import bayesrate as br


def book_of(exposure, claims, large=None, **columns):
    sizes = {} if large is None else {"large": large}
    return br.read_portfolio(
        pd.DataFrame({"exposure": exposure, "claims": claims} | sizes | columns)
    )


def simulate(rng, frequency, share, **columns):
    """A book whose policies have these values of θ."""
    exposure = rng.choice([0.5, 1.0], len(frequency))
    claims = rng.poisson(exposure * frequency)
    return book_of(exposure, claims, rng.binomial(claims, share), **columns)


def gamma_beta(policies, seed, mean=2.0, shape=2.0, a=2.0, b=6.0):
    rng = np.random.default_rng(seed)
    return simulate(rng, rng.gamma(shape, mean / shape, policies), rng.beta(a, b, policies))
