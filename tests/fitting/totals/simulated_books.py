"""Books to total, and their totals simulated with NumPy and SciPy alone."""

import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesrate as br


def book_of(exposure, claims, large, **columns):
    table = {"id": np.arange(len(claims)), "exposure": exposure, "claims": claims, "large": large}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesrateWarning)
        weight = "weight" if "weight" in columns else None
        return br.read_portfolio(pd.DataFrame(table | columns), weight=weight)


def motor_book(size, seed, rate=0.3):
    rng = np.random.default_rng(seed)
    exposure, urban = rng.choice([0.5, 1.0, 2.0], size), rng.integers(0, 2, size)
    claims = rng.poisson(exposure * rng.gamma(1.5, rate / 1.5, size) * np.exp(0.5 * urban))
    return book_of(exposure, claims, rng.binomial(claims, rng.beta(1, 5, size)), urban=urban)


def _gamma_beta(values):
    shape, share, size = (
        values[k] for k in ("frequency_shape", "share_mean", "share_concentration")
    )
    return shape, shape / values["frequency_mean"], share * size, (1 - share) * size


def _some_draws(fit, count, rng):
    """Each posterior draw equally often, as far as `count` allows."""
    order = rng.permutation(len(fit.draws["frequency_mean"]))
    return {name: column[np.resize(order, count)] for name, column in fit.draws.items()}


def simulate(fit, book, weights, horizon=1.0, count=200_000, seed=0):
    """By (replicate, row): hyperparameters, then every policy's θ, then its claims."""
    rng = np.random.default_rng(seed)
    values, losses = _some_draws(fit, count, rng), np.zeros((count, len(book)))
    totals, relativity = book.totals, np.ones((len(book), 1))
    if design := fit.tariff.frequency:
        relativity = np.exp(design.matrix(book.factors) @ values["frequency_effects"].T)
    for row in np.repeat(np.arange(len(book)), book.weight.astype(int)):
        record = [column[row] for column in (totals.claims, totals.large, totals.small)]
        exposure = np.broadcast_to(totals.exposure[row] * relativity[row], count)
        draw = _conjugate if fit.population.is_conjugate else _by_rejection
        frequency, share = draw(rng, values, exposure, *record)
        claims = rng.poisson(horizon * relativity[row] * frequency)
        large = rng.binomial(claims, share)
        losses[:, row] += weights[0] * large + weights[1] * (claims - large)
    return losses


def _conjugate(rng, values, exposure, claims, large, small):
    shape, rate, a, b = _gamma_beta(values)
    return rng.gamma(shape + claims, 1 / (rate + exposure)), rng.beta(a + large, b + small)


def _by_rejection(rng, values, exposure, claims, large, small):
    """Lognormal and logit-normal, perhaps correlated: keep a θ if it reproduces the record."""
    theta, pending = np.empty((2, len(exposure))), np.arange(len(exposure))
    while len(pending):
        v = {name: column[pending] for name, column in values.items()}
        first, noise = rng.standard_normal((2, len(pending)))
        rho, sigma = v.get("correlation", 0.0), v["frequency_sigma"]
        second = rho * first + np.sqrt(1 - rho**2) * noise
        frequency = v["frequency_mean"] * np.exp(sigma * first - sigma**2 / 2)
        share = special.expit(special.logit(v["share_median"]) + v["share_sigma"] * second)
        kept = rng.poisson(exposure[pending] * frequency) == claims
        kept &= rng.binomial(large + small, share) == large
        theta[:, pending[kept]] = frequency[kept], share[kept]
        pending = pending[~kept]
    return theta


def simulate_large(fit, book, weights, count, seed=0):
    """Totals of a gamma-beta book: how many policies of each pattern have 1, 2, … claims."""
    rng = np.random.default_rng(seed)
    shape, rate, a, b = _gamma_beta(_some_draws(fit, count, rng))
    totals = np.zeros(count)
    records = zip(*book.patterns.arrays().values(), strict=True)
    for exposure, claims, (small, large), copies in records:
        at, left, n = np.arange(count), np.full(count, int(copies)), 0
        size, chance = shape + claims, (rate + exposure) / (rate + exposure + 1)
        mass, rest = chance**size, np.ones(count)
        while len(at):
            having = rng.binomial(left, np.minimum(mass[at] / rest[at], 1))
            undecided = having.copy()
            for x in range(n + 1 if n else 0):
                some = np.flatnonzero(undecided)
                shares = a[at[some]] + large, b[at[some]] + small
                onward = sum(_beta_binomial(k, n, *shares) for k in range(x, n + 1))
                with_x = rng.binomial(undecided[some], _beta_binomial(x, n, *shares) / onward)
                totals[at[some]] += with_x * (weights[0] * x + weights[1] * (n - x))
                undecided[some] -= with_x
            left = left - having
            rest, mass = rest - mass, mass * (size + n) / (n + 1) * (1 - chance)
            at, left, n = at[left > 0], left[left > 0], n + 1
    return totals


def _beta_binomial(x, n, a, b):
    ways = special.comb(n, x) * np.ones_like(a)
    for k in range(n):
        ways *= (a + k if k < x else b + k - x) / (a + b + k)
    return ways


def z_scores(total, simulated, levels=(0.05, 0.5, 0.9, 0.99, 0.999)):
    """The mean, variance, TVaR and quantiles, in the simulation's standard errors."""
    root, centred = np.sqrt(len(simulated)), simulated - total.mean()
    at_risk = total.quantile(0.99)
    tail = at_risk + np.maximum(simulated - at_risk, 0) / 0.01
    scores = {
        "mean": centred.mean() * root / centred.std(),
        "variance": ((centred**2).mean() - total.variance()) * root / (centred**2).std(),
        "tvar": (tail.mean() - total.premium("tvar:0.99")) * root / tail.std(),
    }
    for level in levels:
        cut = total.quantile(level) * (1 + 1e-9)
        below = stats.bernoulli(total.cdf(cut))
        scores[level] = (np.mean(simulated <= cut) - below.mean()) * root / below.std()
    return scores
