"""Posterior moments of θ, and the moments of the loss that follow from them."""

from dataclasses import dataclass
from math import comb

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.premiums.weights import Weights


def cumulant(order: int, frequency: Numbers, large_share: Numbers, weights: Weights) -> Numbers:
    """c_k(θ): the k-th cumulant of one period's loss, given θ (Zhang 2022, Lemma 5)."""
    return frequency * (
        weights.large**order * large_share + weights.small**order * (1 - large_share)
    )


@dataclass(frozen=True, eq=False)
class Moments:
    """``raw[..., i, j]`` is E[θ1^i θ2^j]. Leading axes run over risks."""

    raw: Floats

    @property
    def frequency(self) -> Numbers:
        return self.raw[..., 1, 0][()]

    @property
    def large_share(self) -> Numbers:
        return self.raw[..., 0, 1][()]

    @property
    def frequency_sd(self) -> Numbers:
        return np.sqrt(_excess(self.raw[..., 2, 0], self.frequency))

    @property
    def large_share_sd(self) -> Numbers:
        return np.sqrt(_excess(self.raw[..., 0, 2], self.large_share))

    def cumulant_product(self, weights: Weights, *orders: int) -> Numbers:
        """E Π c_k(θ), over the given orders k."""
        polynomial = np.ones(1)
        for order in orders:
            small, large = weights.small**order, weights.large**order
            polynomial = np.convolve(polynomial, [small, large - small])
        raw = self.raw[..., len(orders), : len(polynomial)]
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(raw[..., 0]), np.inf, raw @ polynomial)[()]

    def mean(self, weights: Weights) -> Numbers:
        """The Bayes estimate of one period's mean loss, μ̂."""
        return self.cumulant_product(weights, 1)

    def process_variance(self, weights: Weights) -> Numbers:
        """The Bayes estimate of one period's variance given θ, σ̂²."""
        return self.cumulant_product(weights, 2)

    def parameter_variance(self, weights: Weights) -> Numbers:
        """Var μ(θ): what is still unknown about one period's mean loss."""
        return _excess(self.cumulant_product(weights, 1, 1), self.mean(weights))

    def predictive_variance(self, weights: Weights, horizon: Numbers = 1.0) -> Numbers:
        process, parameter = self.process_variance(weights), self.parameter_variance(weights)
        return horizon * process + horizon**2 * parameter

    def loss_moments(self, weights: Weights, horizon: Numbers = 1.0) -> list[Numbers]:
        """E V, E V², … as far as the order of `raw` allows."""
        # Given θ, m_n = Σ C(n − 1, k − 1) κ_k m_(n−k). Each moment is held as {orders: factor}.
        expansions: list[dict[tuple[int, ...], int]] = [{(): 1}]
        for n in range(1, self.raw.shape[-1]):
            terms: dict[tuple[int, ...], int] = {}
            for k in range(1, n + 1):
                for orders, factor in expansions[n - k].items():
                    key = tuple(sorted((*orders, k)))
                    terms[key] = terms.get(key, 0) + comb(n - 1, k - 1) * factor
            expansions.append(terms)
        return [
            sum(
                factor * horizon ** len(orders) * self.cumulant_product(weights, *orders)
                for orders, factor in terms.items()
            )
            for terms in expansions[1:]
        ]


def _excess(second: Numbers, first: Numbers) -> Numbers:
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(second), np.inf, np.maximum(second - first**2, 0))[()]
