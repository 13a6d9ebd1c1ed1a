"""Posterior moments of θ, and the loss's moments that follow (Zhang 2022, Lemma 5).

`weights` or `amounts` is what a claim of each size class costs, from the smallest class up.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.quadrature.integrals import Integral
from bayesrate.premiums.weights import Weights


def cumulant(order: int, frequency: Numbers, large_share: Numbers, weights: Weights) -> Numbers:
    """c_k(θ): the k-th cumulant of one period's loss, given θ (Zhang 2022, Lemma 5)."""
    return frequency * (
        weights.large**order * large_share + weights.small**order * (1 - large_share)
    )


@dataclass(frozen=True, eq=False)
class Moments:
    """``products[..., i, k, l]`` is E[θ1^i p_k p_l], where p holds the shares of the size classes.

    The shares add up to 1, so a sum over l leaves E[θ1^i p_k]. Leading axes run over risks.
    """

    products: Floats

    @property
    def raw(self) -> Floats:
        """``raw[..., i, j]`` is E[θ1^i θ2^j], where θ2 is the share of the top class."""
        top = self.products[..., -1, :]
        return np.stack([self.products.sum(axis=(-2, -1)), top.sum(axis=-1), top[..., -1]], axis=-1)

    @classmethod
    def mixed(cls, integral: Integral, mass: Floats) -> "Moments":
        """Average over draws of the hyperparameters, which run along the last axis of `mass`."""

        def mean(values: Floats, own_axes: int) -> Floats:
            axes = "ijk"[:own_axes]
            values = np.broadcast_to(values, (*mass.shape, *values.shape[-own_axes:]))
            return np.einsum(f"...h,...h{axes}->...{axes}", mass, values)

        share_powers = integral.raw.shape[-1]
        if not integral.lower:
            powers = mean(integral.raw, 2)
            if share_powers == 1:
                return cls(powers[..., None])
            is_infinite = np.isinf(powers[..., :1])
            products = share_products([np.where(is_infinite, 0, powers)])
            return cls(np.where(is_infinite[..., None], np.inf, products))
        shares = share_products([*integral.lower, integral.raw[..., 0, :]])
        return cls.independent(mean(integral.raw[..., 0], 1), mean(shares, 2))

    @classmethod
    def independent(cls, frequency_powers: Floats, products: Floats) -> "Moments":
        return cls(frequency_powers[..., :, None, None] * products[..., None, :, :])

    def _expect(self, power: int, first: Numbers = None, second: Numbers = None) -> Numbers:
        """E[θ1^power (first · p)(second · p)]."""
        raw = self.products[..., power, :, :]
        left, right = (
            np.ones(raw.shape[-1]) if v is None else np.asarray(v) for v in (first, second)
        )
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(raw).any(axis=(-2, -1)), np.inf, raw @ right @ left)[()]

    @property
    def frequency(self) -> Numbers:
        return self._expect(1)

    @property
    def frequency_sd(self) -> Numbers:
        return np.sqrt(_excess(self._expect(2), self.frequency))

    @property
    def shares(self) -> Floats:
        """The mean share of each class, along the last axis."""
        return self.products[..., 0, :, :].sum(axis=-1)

    @property
    def shares_sd(self) -> Floats:
        return np.sqrt(_excess(np.diagonal(self.products[..., 0, :, :], 0, -2, -1), self.shares))

    @property
    def large_share(self) -> Numbers:
        return self.shares[..., -1][()]

    @property
    def large_share_sd(self) -> Numbers:
        return self.shares_sd[..., -1][()]

    def cumulant_product(self, weights: Numbers, *orders: int) -> Numbers:
        """E Π c_k(θ) over one or two orders k, where c_k is the loss's k-th cumulant given θ."""
        return self._expect(len(orders), *(np.asarray(weights) ** order for order in orders))

    def mean(self, weights: Numbers) -> Numbers:
        """The Bayes estimate of one period's mean loss, μ̂."""
        return self.cumulant_product(weights, 1)

    def process_variance(self, weights: Numbers) -> Numbers:
        """The Bayes estimate of one period's variance given θ, σ̂²."""
        return self.cumulant_product(weights, 2)

    def parameter_variance(self, weights: Numbers) -> Numbers:
        """Var μ(θ): what is still unknown about one period's mean loss."""
        return _excess(self.cumulant_product(weights, 1, 1), self.mean(weights))

    def of_loss(self, amounts: Floats, horizon: float) -> tuple[Numbers, Numbers, Numbers]:
        """The mean, the process variance and the parameter variance over so many periods."""
        process, parameter = self.process_variance(amounts), self.parameter_variance(amounts)
        return horizon * self.mean(amounts), horizon * process, horizon**2 * parameter

    def predictive_variance(self, weights: Numbers, horizon: Numbers = 1.0) -> Numbers:
        return sum(self.of_loss(weights, horizon)[1:])

    def loss_moments(self, weights: Numbers, horizon: Numbers = 1.0) -> list[Numbers]:
        """E V and E V², for the loss over so many periods."""
        mean = horizon * self.mean(weights)
        return [mean, self.predictive_variance(weights, horizon) + mean**2]


def share_products(splits: Sequence[Floats]) -> Floats:
    """E[p_k p_l] along two last axes, from E s^0, E s and E s² of each independent split s."""
    products: Floats = np.ones((1, 1))
    for powers in splits:
        whole, first, second = np.moveaxis(powers[..., :3], -1, 0)
        across, below = np.maximum(first - second, 0), np.maximum(whole - 2 * first + second, 0)
        size = products.shape[-1] + 1
        wider = np.empty((*np.broadcast_shapes(products.shape[:-2], below.shape), size, size))
        wider[..., :-1, :-1] = products * below[..., None, None]
        wider[..., -1, :-1] = wider[..., :-1, -1] = products.sum(axis=-1) * across[..., None]
        wider[..., -1, -1] = second
        products = wider
    return products


def _excess(second: Numbers, first: Numbers) -> Numbers:
    with np.errstate(invalid="ignore"):
        return np.where(np.isinf(second), np.inf, np.maximum(second - first**2, 0))[()]
