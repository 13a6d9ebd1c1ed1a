"""A posterior of θ as weighted points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.quadrature.axes import ZERO
from bayesrate.exact.quadrature.kernels import log_sum
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.experience.grouping import group_rows
from bayesrate.premiums.table import esscher_weights
from bayesrate.priors.law import Support
from bayesrate.priors.splits import logits_of, shares_of


@dataclass(frozen=True, eq=False)
class Nodes:
    """Point k is (log_frequency[row[k]], logit_splits[column[k]]), with mass e^log_mass[k].

    `logit_splits` is by (column, split): the logit of θ2 alone where there are two classes.
    """

    log_frequency: Floats
    logit_splits: Floats
    row: Ints
    column: Ints
    log_mass: Floats

    @classmethod
    def grid(cls, log_frequency: Floats, logit_splits: Floats, log_mass: Floats) -> "Nodes":
        row, column = np.indices(log_mass.shape).reshape(2, -1)
        return cls(log_frequency, logit_splits, row, column, _normalised(log_mass.ravel()))

    @classmethod
    def scattered(cls, log_frequency: Floats, logit_splits: Floats, log_mass: Floats) -> "Nodes":
        possible = log_mass > -np.inf
        frequencies, row = np.unique(log_frequency[possible], return_inverse=True)
        splits = logit_splits[possible]
        member, column = group_rows([np.zeros(len(splits)), *splits.T])
        return cls(frequencies, splits[member], row, column, _normalised(log_mass[possible]))

    @classmethod
    def of_draws(cls, frequency: Floats, shares: Floats) -> "Nodes":
        """Equally likely draws of the frequency, and of the shares by (draw, class)."""
        log_frequency = np.maximum(Support.POSITIVE.unconstrain(frequency), ZERO)
        return cls.scattered(log_frequency, logits_of(shares), np.zeros(len(frequency)))

    @cached_property
    def mass(self) -> Floats:
        return np.exp(self.log_mass)

    @cached_property
    def frequencies(self) -> Floats:
        """θ1 along its axis. Only a true mass at zero is 0, so ratios of moments stay defined."""
        values = np.exp(np.clip(self.log_frequency, -500, 150))
        return np.where(self.log_frequency == ZERO, 0.0, values)

    @cached_property
    def shares(self) -> Floats:
        """By (column, class)."""
        return shares_of(np.clip(self.logit_splits, -100, 100))

    @property
    def frequency(self) -> Floats:
        return self.frequencies[self.row]

    @property
    def large_share(self) -> Floats:
        return self.shares[self.column, -1]

    def claim_moments(self, amounts: Floats) -> list[Floats]:
        """By point: the mean of one claim's amount, and the mean of its square."""
        return [(self.shares @ amounts**power)[self.column] for power in (1, 2)]

    def sample(self, size: Numbers, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draws of the frequency, and of the shares along a last axis."""
        chosen = rng.choice(len(self.mass), size, p=self.mass)
        return self.frequency[chosen], self.shares[self.column[chosen]]

    def share_margins(self) -> list[Margin]:
        logits = np.clip(Support.UNIT.unconstrain(self.shares.T), -100, 100)
        return [Margin.from_points(Support.UNIT, each, self.column_mass) for each in logits]

    @cached_property
    def row_mass(self) -> Floats:
        return np.bincount(self.row, self.mass, len(self.log_frequency)).astype(float)

    @cached_property
    def column_mass(self) -> Floats:
        return np.bincount(self.column, self.mass, len(self.logit_splits)).astype(float)

    @cached_property
    def matrix(self) -> Any:
        """Mass by (row, column): dense for a grid, sparse for scattered points."""
        shape = len(self.log_frequency), len(self.logit_splits)
        if shape[0] * shape[1] > max(20 * len(self.row), 1e5):
            from scipy.sparse import csr_array

            return csr_array((self.mass, (self.row, self.column)), shape)
        cells = np.bincount(self.row * shape[1] + self.column, self.mass, shape[0] * shape[1])
        return cells.reshape(shape)

    def moments(self) -> Moments:
        by_column = self.frequencies ** np.arange(3)[:, None] @ self.matrix
        return Moments(np.einsum("ic,ck,cl->ikl", by_column, self.shares, self.shares))

    def log_mgf(self, gains: Floats) -> Floats:
        """log E e^(gains · λ), and then the mean of each λ_k under that Esscher transform.

        λ_k = θ1 p_k is the rate of the claims of class k.
        """
        exponents = self.frequency * (self.shares @ gains)[self.column]
        log_mean, weights = esscher_weights(self.log_mass, exponents)
        by_column = np.bincount(self.column, weights * self.frequency, len(self.shares))
        return np.append(log_mean, by_column @ self.shares)

    def shortfall(self, horizon: float) -> tuple[float, float]:
        """How many times finer each axis must be, for future counts not to see the gaps."""
        likely = self.row_mass > 1e-14
        expected = horizon * self.frequencies
        by_row = node_gaps(self.log_frequency) * np.sqrt(expected)
        claims = expected[likely].max() + 6 * np.sqrt(expected[likely].max()) + 8
        by_column = np.zeros(len(self.shares))
        if self.shares.shape[1] == 2:
            by_column = node_gaps(self.logit_splits[:, 0]) * np.sqrt(
                claims * self.shares.prod(axis=1)
            )
        widest = by_row[likely].max(), by_column[self.column_mass > 1e-14].max()
        return max(widest[0] / 0.8, 1), max(widest[1] / 0.8, 1)


def _normalised(log_mass: Floats) -> Floats:
    return log_mass - log_sum(log_mass)


def node_gaps(positions: Floats) -> Floats:
    """Each node's distance to its nearer neighbour in its own run of nodes."""
    steps = np.abs(np.diff(positions, prepend=np.inf, append=np.inf))
    return np.minimum(np.minimum(steps[1:], steps[:-1]), 1e6)
