"""Joint laws of the frequency and the large share, and plain integrals to hold them to."""

import numpy as np
import pymc as pm
from scipy import stats

import bayesrate as br
from tests.simulated import simulate

WIDE, ANY = br.LogNormal(0, 1), br.Normal(0, 2)


def _covariance(first, second, chance):
    both = (2 * chance - 1) * first * second
    return [[first**2, both], [both, second**2]]


def _binormal(mu, first, nu, second, chance):
    return stats.multivariate_normal([mu, nu], _covariance(first, second, chance))


def _binormal_in_pymc(mu, first, nu, second, chance):
    return pm.MvNormal.dist([mu, nu], pm.math.stack(_covariance(first, second, chance)))


def _binormal_as_pair(mu, first, nu, second, chance):
    rho = 2 * chance - 1
    return stats.norm(mu, first), lambda log_frequency: stats.norm(
        nu + rho * second * (log_frequency - mu) / first, second * np.sqrt(1 - rho**2)
    )


_NORMAL = {"mu": ANY, "first": WIDE, "nu": ANY, "second": WIDE, "chance": br.Beta(2, 2)}
BINORMAL = {
    build.__name__[1:]: br.Family(build, _NORMAL, log_logit=True)
    for build in (_binormal, _binormal_in_pymc, _binormal_as_pair)
}


def linked(mean, odds):
    """The odds of a large claim rise with the frequency."""
    return br.Gamma(1.5, 1.5 / mean), lambda frequency: br.Beta(odds * frequency, 3)


LINKED = br.Family(linked, {"mean": WIDE, "odds": WIDE})


def linked_book(policies=1500):
    rng = np.random.default_rng(1)
    frequency, urban = rng.gamma(1.5, 1 / 1.5, policies), rng.integers(2, size=policies)
    return simulate(rng, frequency * 1.5**urban, rng.beta(frequency + 1e-9, 3), urban=urban)


def linked_integral(mean, odds, exposure, claims, large):
    """P(claims, large) by the trapezoid rule in log frequency. The share has a closed form."""
    logs, step = np.linspace(-25, 6, 12_001, retstep=True)
    frequency = np.exp(logs)
    prior = stats.gamma.pdf(frequency, 1.5, scale=mean / 1.5) * frequency * step
    sizes = stats.betabinom.pmf(large, claims, odds * frequency, 3)
    return (prior * stats.poisson.pmf(claims, exposure * frequency) * sizes).sum(axis=-1)


def linked_premium(mean, odds, exposure, claims, large):
    """The posterior mean of θ1 θ2, from the chance of one more large claim."""
    now, more = (linked_integral(mean, odds, exposure, claims + k, large + k) for k in (0, 1))
    return more / now * (large + 1) / exposure
