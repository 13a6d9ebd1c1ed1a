"""A book's claim rates, summed over its policies, given the hyperparameters.

Given every θ, the book's large and small claims are Poisson with the summed rates Λ. Given the
hyperparameters the policies are independent, so the cumulants of Λ are sums over patterns.
"""

from collections.abc import Callable
from math import comb
from typing import NamedTuple

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.exact.posterior.conjugate import update
from bayesrate.exact.quadrature.integrals import integrate
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.premiums.weights import Weights
from bayesrate.priors.prior import Prior


class Rates(NamedTuple):
    """Cumulants of the rates of large and small claims, and of μ = w_l Λ_l + w_s Λ_s."""

    large: Floats
    small: Floats
    large_covariance: Floats  # Cov(Λ_l, μ)
    small_covariance: Floats
    third: Floats  # The third cumulant of μ.

    def mean(self, weights: Weights) -> Floats:
        return weights.large * self.large + weights.small * self.small

    def process_variance(self, weights: Weights) -> Floats:
        return weights.large**2 * self.large + weights.small**2 * self.small

    def parameter_variance(self, weights: Weights) -> Floats:
        spread = weights.large * self.large_covariance + weights.small * self.small_covariance
        return np.maximum(spread, 0)

    def scaled(self, factor: Floats, combine: Callable[..., Floats] = np.multiply) -> "Rates":
        """The cumulants of `factor` × the rates."""
        return Rates(*(combine(factor**k, part) for k, part in zip(_ORDERS, self, strict=True)))


_ORDERS = (1, 1, 2, 2, 3)


def policy_rates(prior: Prior, record: Record, weights: Weights) -> Rates:
    """By (pattern, hyperparameter value): one policy's cumulants, over one period."""
    raw = _raw_moments(prior, record)
    gap, low = weights.large - weights.small, weights.small
    large, claims = raw(1, 1), raw(1, 0)
    mean = gap * large + low * claims
    with_large = gap * raw(2, 2) + low * (mixed := raw(2, 1)) - large * mean
    with_claims = gap * mixed + low * raw(2, 0) - claims * mean
    variance = gap * with_large + low * with_claims
    cube = sum(comb(3, j) * gap**j * low ** (3 - j) * raw(3, j) for j in range(4 if gap else 1))
    third = cube - mean * (3 * variance + mean * mean)
    return Rates(large, np.maximum(claims - large, 0), with_large, with_claims - with_large, third)


def _raw_moments(prior: Prior, record: Record) -> Callable[[int, int], Floats]:
    """E[θ1^i θ2^j]. The closed form skips the evidence, which is most of a large book's cost."""
    if not prior.is_conjugate:
        raw = integrate(prior, record, 3).raw
        return lambda i, j: raw[..., i, j]
    after = update(prior, record)
    (shape, rate), (a, b) = after.frequency.parameters(), after.large_share.parameters()
    frequency, share = [1.0], [1.0]
    for k in range(3):
        frequency.append(frequency[k] * ((shape + k) / rate))
        share.append(share[k] * ((a + k) / (a + b + k)))
    return lambda i, j: np.asarray(frequency[i] * share[j])
