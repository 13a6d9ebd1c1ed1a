"""A posterior of θ as weighted points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.quadrature.axes import ZERO
from bayesrate.exact.quadrature.kernels import log_sum
from bayesrate.premiums.table import esscher_weights


@dataclass(frozen=True, eq=False)
class Nodes:
    """Point k is (log_frequency[row[k]], logit_share[column[k]]), with mass e^log_mass[k]."""

    log_frequency: Floats
    logit_share: Floats
    row: Ints
    column: Ints
    log_mass: Floats

    @classmethod
    def grid(cls, log_frequency: Floats, logit_share: Floats, log_mass: Floats) -> "Nodes":
        row, column = np.indices(log_mass.shape).reshape(2, -1)
        return cls(log_frequency, logit_share, row, column, _normalised(log_mass.ravel()))

    @classmethod
    def scattered(cls, log_frequency: Floats, logit_share: Floats, log_mass: Floats) -> "Nodes":
        possible = log_mass > -np.inf
        frequencies, row = np.unique(log_frequency[possible], return_inverse=True)
        shares, column = np.unique(logit_share[possible], return_inverse=True)
        return cls(frequencies, shares, row, column, _normalised(log_mass[possible]))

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
        return special.expit(np.maximum(self.logit_share, -100))

    @property
    def frequency(self) -> Floats:
        return self.frequencies[self.row]

    @property
    def large_share(self) -> Floats:
        return self.shares[self.column]

    @cached_property
    def row_mass(self) -> Floats:
        return np.bincount(self.row, self.mass, len(self.log_frequency)).astype(float)

    @cached_property
    def column_mass(self) -> Floats:
        return np.bincount(self.column, self.mass, len(self.logit_share)).astype(float)

    @cached_property
    def matrix(self) -> Any:
        """Mass by (row, column): dense for a grid, sparse for scattered points."""
        shape = len(self.log_frequency), len(self.logit_share)
        if shape[0] * shape[1] > max(20 * len(self.row), 1e5):
            from scipy.sparse import csr_array

            return csr_array((self.mass, (self.row, self.column)), shape)
        cells = np.bincount(self.row * shape[1] + self.column, self.mass, shape[0] * shape[1])
        return cells.reshape(shape)

    def raw_moments(self, order: int = 2) -> Floats:
        powers = np.arange(order + 1)
        left, right = self.frequencies ** powers[:, None], self.shares[:, None] ** powers
        return left @ (self.matrix @ right)

    def log_mgf(self, large: float, small: float) -> Floats:
        """log E e^(large λ_l + small λ_s), and the tilted means of λ_l and λ_s.

        λ_l = θ1 θ2 and λ_s = θ1 (1 − θ2) are the rates of large and small claims.
        """
        large_rate = self.frequency * self.large_share
        small_rate = self.frequency * special.expit(-self.logit_share)[self.column]
        log_mean, tilted = esscher_weights(self.log_mass, large * large_rate + small * small_rate)
        return np.array([log_mean, tilted @ large_rate, tilted @ small_rate])

    def shortfall(self, horizon: float) -> tuple[float, float]:
        """How many times finer each axis must be, for future counts not to see the gaps."""
        likely = self.row_mass > 1e-14
        expected = horizon * self.frequencies
        by_row = _gaps(self.log_frequency) * np.sqrt(expected)
        claims = expected[likely].max() + 6 * np.sqrt(expected[likely].max()) + 8
        by_column = _gaps(self.logit_share) * np.sqrt(claims * self.shares * (1 - self.shares))
        widest = by_row[likely].max(), by_column[self.column_mass > 1e-14].max()
        return max(widest[0] / 0.8, 1), max(widest[1] / 0.8, 1)


def _normalised(log_mass: Floats) -> Floats:
    return log_mass - log_sum(log_mass)


def _gaps(positions: Floats) -> Floats:
    """Each node's distance to its nearer neighbour in its own run of nodes."""
    steps = np.abs(np.diff(positions, prepend=np.inf, append=np.inf))
    return np.minimum(np.minimum(steps[1:], steps[:-1]), 1e6)
