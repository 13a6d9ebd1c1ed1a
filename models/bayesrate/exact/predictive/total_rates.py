"""A book's claim rates, summed over its policies, given the hyperparameters.

Given every θ, the book's claims in each class are Poisson with the summed rates Λ. Given the
hyperparameters the policies are independent, so the cumulants of Λ are sums over patterns.
"""

from collections.abc import Callable
from math import comb
from typing import NamedTuple

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.posterior.conjugate import update
from bayesrate.exact.quadrature.integrals import integrate
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.priors.prior import Prior

# E[s^a (1 − s)^b] of a split s, from (a, b).
SplitMoment = Callable[[int, int], Numbers]


class Rates(NamedTuple):
    """Cumulants of the classes' rates Λ_k, and of the mean loss μ = Σ w_k Λ_k.

    Attributes
    ----------
    means, covariances
        E Λ_k and Cov(Λ_k, μ), with the class on the first axis.
    third
        The third cumulant of μ.
    """

    means: Floats
    covariances: Floats
    third: Floats

    def mean(self, amounts: Floats) -> Floats:
        return np.tensordot(amounts, self.means, 1)

    def process_variance(self, amounts: Floats) -> Floats:
        return self.mean(amounts**2)

    def parameter_variance(self, amounts: Floats) -> Floats:
        return np.maximum(np.tensordot(amounts, self.covariances, 1), 0)

    def scaled(self, factor: Floats, combine: Callable[..., Floats] = np.multiply) -> "Rates":
        """The cumulants of `factor` × the rates."""
        return Rates(*(combine(factor**order, part) for order, part in enumerate(self, 1)))


class _Claim(NamedTuple):
    """For the classes so far, with Y = Σ w_k p_k: E p_k, E[p_k Y], and E Y^r up to r = 3."""

    shares: list[Numbers]
    with_mean: list[Numbers]
    powers: list[Numbers]

    def widened(self, moment: SplitMoment, amount: float) -> "_Claim":
        """The same with one more class on top, whose split has these moments."""
        rest, across, below = moment(0, 1), moment(1, 1), moment(0, 2)
        with_mean = [
            across * amount * share + below * product
            for share, product in zip(self.shares, self.with_mean, strict=True)
        ]
        powers = [
            sum(
                comb(r, a) * amount**a * moment(a, r - a) * self.powers[r - a] for a in range(r + 1)
            )
            for r in range(4)
        ]
        return _Claim(
            [*(rest * share for share in self.shares), moment(1, 0)],
            [*with_mean, moment(2, 0) * amount + across * self.powers[1]],
            powers,
        )


def policy_rates(prior: Prior, record: Record, amounts: Floats) -> Rates:
    """By (pattern, draw of the hyperparameters): one policy's cumulants, over one period."""
    claim = _Claim([1.0], [amounts[0]], [amounts[0] ** r for r in range(4)])
    frequency: list[Numbers] = [1.0]
    if prior.is_conjugate:  # The closed form skips the evidence, which is most of the cost.
        after = update(prior, record)
        for k in range(3):
            frequency.append(frequency[k] * ((after.frequency.shape + k) / after.frequency.rate))
        splits = [_of_beta(law.a, law.b) for law in after.splits]
    else:
        integral = integrate(prior, record, 3)
        frequency = list(np.moveaxis(integral.raw[..., 0], -1, 0))
        splits = [*map(_of_powers, [*integral.lower, integral.raw[..., 0, :]])]
    if prior.is_correlated:  # The split's moments then come weighted by each power of θ1.
        joint = [claim.widened(_of_powers(integral.raw[..., i, :]), amounts[1]) for i in (1, 2, 3)]
        frequency = [1.0] * 4
    else:
        for moment, amount in zip(splits, amounts[1:], strict=False):
            claim = claim.widened(moment, amount)
        joint = [claim] * 3
    means = np.array([frequency[1] * share for share in joint[0].shares])
    mean = np.tensordot(amounts, means, 1)
    covariances = np.array([frequency[2] * each for each in joint[1].with_mean]) - means * mean
    variance = np.tensordot(amounts, covariances, 1)
    third = frequency[3] * joint[2].powers[3] - mean * (3 * variance + mean * mean)
    return Rates(means, covariances, third)


def _of_beta(a: Numbers, b: Numbers) -> SplitMoment:
    rising = [
        [1.0, base, base * (base + 1), base * (base + 1) * (base + 2)] for base in (a, b, a + b)
    ]
    return lambda i, j: rising[0][i] * rising[1][j] / rising[2][i + j]


def _of_powers(powers: Floats) -> SplitMoment:
    return lambda a, b: np.maximum(
        sum((-1) ** k * comb(b, k) * powers[..., a + k] for k in range(b + 1)), 0
    )
