"""Slow, plain derivations from scipy.stats, which share no code with the package."""

import numpy as np
from scipy import special, stats

SPECS = [
    "net",
    "expected-value:0.3",
    "variance:0.3",
    "sd:0.3",
    "modified-variance:0.3",
    "semivariance:0.3",
    "dutch:0.3",
    "exponential:0.05",
    "esscher:0.05",
    "value-at-risk:0.97",
    "tvar:0.97",
    "wang:0.7",
    "proportional-hazard:0.5",
    "dual-power:2.5",
]


def premium(spec, values, chances):
    """A premium by its definition, from every outcome and its probability."""
    name, _, text = spec.partition(":")
    k = float(text or 0)
    order = np.argsort(values, kind="stable")
    v, p = values[order], chances[order]
    above = np.minimum(np.cumsum(p[::-1])[::-1][1:], 1)
    mean = p @ v
    variance = p @ (v - mean) ** 2

    def at_risk():
        return v[np.argmax(np.cumsum(p) >= k)]

    def distorted(curve):
        return v[0] + np.diff(v) @ curve

    return {
        "net": lambda: mean,
        "expected-value": lambda: (1 + k) * mean,
        "variance": lambda: mean + k * variance,
        "sd": lambda: mean + k * variance**0.5,
        "modified-variance": lambda: mean + k * variance / mean,
        "semivariance": lambda: mean + k * p @ np.maximum(v - mean, 0) ** 2,
        "dutch": lambda: mean + k * p @ np.maximum(v - mean, 0),
        "exponential": lambda: np.log1p(p @ np.expm1(k * v)) / k,
        "esscher": lambda: (p * np.exp(k * v)) @ v / (p @ np.exp(k * v)),
        "value-at-risk": at_risk,
        "tvar": lambda: at_risk() + p @ np.maximum(v - at_risk(), 0) / (1 - k),
        "wang": lambda: distorted(stats.norm.cdf(stats.norm.ppf(above) + k)),
        "proportional-hazard": lambda: distorted(above**k),
        "dual-power": lambda: distorted(-np.expm1(special.xlog1py(k, -above))),
    }[name]()


def conjugate_outcomes(parameters, record, weights, horizon, last):
    """Negative binomial × beta-binomial, up to `last` claims."""
    shape, rate, a, b = parameters
    n, x = np.tril_indices(last + 1)
    rate = rate + record.exposure
    totals = stats.nbinom.pmf(np.arange(last + 1), shape + record.claims, rate / (rate + horizon))
    chances = totals[n] * stats.betabinom.pmf(x, n, a + record.large, b + record.small)
    return weights.large * x + weights.small * (n - x), chances


def peer(spec):
    """Density of log θ or logit θ, and the probabilities below and above, as one function."""
    if "*" in spec:
        parts = [(float(w), peer(law)) for w, law in (t.split("*") for t in spec.split("+"))]
        return lambda u: sum(w * law(u) for w, law in parts)
    name, _, text = spec.partition(":")
    first, second = map(float, text.split(","))
    if name == "beta":
        law, mirror = stats.beta(first, second), stats.beta(second, first)

        def beta(u):
            share, rest = special.expit(u), special.expit(-u)
            density = np.where(u < 0, law.pdf(share), mirror.pdf(rest)) * share * rest
            return np.array([density, law.cdf(share), mirror.cdf(rest)])

        return beta
    if name in ("lognormal", "logitnormal"):
        law = stats.norm(first, second)
        return lambda u: np.array([law.pdf(u), law.cdf(u), law.sf(u)])
    gamma = name == "gamma"
    law = (
        stats.gamma(first, scale=1 / second) if gamma else stats.invgauss(first / second, 0, second)
    )
    return lambda u: np.array([law.pdf(t := np.exp(u)) * t, law.cdf(t), law.sf(t)])


class DenseGrid:
    """A posterior on evenly spaced log frequencies and logit shares."""

    def __init__(self, frequency, share, rho, record, box=(-25, 5, -30, 25), size=700):
        u, w = np.linspace(*box[:2], size), np.linspace(*box[2:], size)
        with np.errstate(all="ignore"):
            sides = np.nan_to_num(peer(frequency)(u)), peer(share)(w)
        mass = np.outer(sides[0][0], sides[1][0]) * (u[1] - u[0]) * (w[1] - w[0])
        if rho:
            s, t = (
                np.where(below < 0.5, stats.norm.ppf(below), stats.norm.isf(above)).clip(-25, 25)
                for _, below, above in sides
            )
            mass *= stats.norm.pdf(t, rho * s[:, None], (1 - rho**2) ** 0.5) / stats.norm.pdf(t)
        self.frequency, self.share = np.exp(u), special.expit(w)
        mass *= stats.poisson.pmf(record.claims, record.exposure * self.frequency)[:, None]
        mass *= stats.binom.pmf(record.large, record.large + record.small, self.share)
        self.probability = mass.sum()
        self.mass = mass / self.probability

    def moment(self, i, j):
        return self.frequency**i @ self.mass @ self.share**j

    def outcomes(self, weights, horizon, last):
        counts = np.arange(last + 1)
        by_share = stats.poisson.pmf(counts[:, None], horizon * self.frequency) @ self.mass
        chances = [
            stats.binom.pmf(counts[: n + 1, None], n, self.share) @ by_share[n] for n in counts
        ]
        n, x = np.tril_indices(last + 1)
        return weights.large * x + weights.small * (n - x), np.concatenate(chances)
