"""The predictive law of a period's claims N and large claims X."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.quadrature.kernels import log_choose, log_rising

# Up to this many claims, no product of ratios leaves the range of a float.
_FEW = 64


class Counts(Protocol):
    """A mixture whose components have the expected claims `means` and probabilities `mass`."""

    @property
    def means(self) -> Floats: ...

    @property
    def mass(self) -> Floats: ...

    @property
    def cost(self) -> float:
        """The work of one cell of `joint`, in exponentials."""

    def log_chernoff(self, claims: Floats) -> Floats:
        """By (claims, component): a bound on lying that far from the mean, or farther."""

    def share_range(self, tail: float) -> tuple[float, float]:
        """Bounds on θ2 that each fail with probability at most `tail`."""

    def total(self, claims: Ints) -> Floats:
        """P(N = claims)."""

    def joint(self, claims: Ints, large: Ints) -> Floats:
        """P(N = claims, X = large), by (claims, large), for consecutive `claims`."""

    def binned(self, edges: Ints) -> Floats:
        """By (bin, part): P(edges[k] ≤ N < edges[k + 1]), split over the parts of `split`."""

    def split(self, claims: int, large: Ints) -> Floats:
        """By (part, large): P(X = large | N = claims)."""


def _between(below: Floats, above: Floats) -> Floats:
    """Bin probabilities along the first axis, from whichever tail has more digits."""
    return np.maximum(
        np.where(above[:-1] < 0.5, -np.diff(above, axis=0), np.diff(below, axis=0)), 0
    )


@dataclass(frozen=True, eq=False)
class ConjugateCounts:
    """Negative binomial × beta-binomial, mixed over gamma-beta posteriors (one per entry)."""

    shape: Floats
    means: Floats
    a: Floats
    b: Floats
    mass: Floats

    @property
    def cost(self) -> float:
        return len(self.mass)

    def log_chernoff(self, claims: Floats) -> Floats:
        n = claims[:, None]
        growth = (n + self.shape) * np.log1p((n - self.means) / (self.means + self.shape))
        return growth - special.xlogy(n, n / self.means)

    def share_range(self, tail: float) -> tuple[float, float]:
        low = np.nan_to_num(special.betaincinv(self.a, self.b, tail))
        rest = np.nan_to_num(special.betaincinv(self.b, self.a, tail))
        return float(low.min()), float(1 - rest.min())

    def _log_totals(self, claims: Ints) -> Floats:
        n = claims[:, None]
        ways = log_rising(self.shape, n) - special.gammaln(n + 1)
        none = -self.shape * np.log1p(self.means / self.shape)
        return np.log(self.mass) + ways + none - n * np.log1p(self.shape / self.means)

    def total(self, claims: Ints) -> Floats:
        return np.exp(self._log_totals(claims)).sum(axis=1)

    @staticmethod
    def _log_ways(base: Floats, count: Ints) -> Floats:
        """By (component, count): log Γ(base + count)/(Γ(base) count!), and −∞ below 0."""
        known = np.maximum(count, 0)
        ways = log_rising(base[:, None], known) - special.gammaln(known + 1)
        return np.where(count < 0, -np.inf, ways)

    def joint(self, claims: Ints, large: Ints) -> Floats:
        if claims[-1] <= _FEW and large[-1] <= claims[-1]:
            return self._first_cells(int(claims[-1]))[claims[0] :, large]
        by_claims = self._log_totals(claims).T - self._log_ways(self.a + self.b, claims)
        small = np.arange(claims[-1] - large[0], claims[0] - large[-1] - 1, -1)
        # The number of small claims is constant along a diagonal, so a sliding view holds it.
        windows = np.lib.stride_tricks.sliding_window_view
        terms = windows(self._log_ways(self.b, small), len(large), axis=1)[:, ::-1]
        terms = terms + by_claims[:, :, None]
        terms += self._log_ways(self.a, large)[:, None, :]
        return np.exp(terms, out=terms).sum(axis=0)

    def _first_cells(self, last: int) -> Floats:
        """`joint` up to `last` claims, from products of ratios, which cost less than logarithms."""
        before = np.arange(last)[:, None]
        total, spread = self.a + self.b, self.shape + self.means
        unit = np.maximum(total, 1)  # Cancels, and keeps each product within range.
        ratios = np.ones((3, last + 1, len(self.mass)))
        ratios[0, 0] = self.mass * np.exp(-self.shape * np.log1p(self.means / self.shape))
        ratios[0, 1:] = (self.shape + before) / (total + before) * (unit * self.means / spread)
        ratios[1:, 1:] = (np.array([self.a, self.b])[:, None] + before) / (unit * (before + 1))
        by_claims, by_large, by_small = ratios.cumprod(axis=1)
        n = np.arange(last + 1)
        by_small = np.concatenate([by_small, np.zeros_like(by_small)])[n[:, None] - n]
        return np.einsum("nk,xk,nxk->nx", by_claims, by_large, by_small)

    def binned(self, edges: Ints) -> Floats:
        n, chance = np.maximum(edges[:, None], 1), self.means / (self.means + self.shape)
        above = np.where(edges[:, None] > 0, special.betainc(n, self.shape, chance), 1.0)
        below = np.where(edges[:, None] > 0, special.betaincc(n, self.shape, chance), 0.0)
        return _between(below, above) * self.mass

    def split(self, claims: int, large: Ints) -> Floats:
        ways = self._log_ways(self.a, large) + self._log_ways(self.b, claims - large)
        return np.exp(ways - self._log_ways(self.a + self.b, np.array([claims])))


@dataclass(frozen=True, eq=False)
class NodeCounts:
    """Poisson × binomial, mixed over quadrature nodes."""

    nodes: Nodes
    horizon: float

    @cached_property
    def means(self) -> Floats:
        return np.maximum(self.horizon * self.nodes.frequencies, 1e-290)

    @property
    def mass(self) -> Floats:
        return self.nodes.row_mass

    @property
    def cost(self) -> float:
        return 1 + len(self.nodes.shares) / 10

    @cached_property
    def _log_shares(self) -> tuple[Floats, Floats]:
        logit = np.clip(self.nodes.logit_splits, -700, 30)
        return special.log_expit(logit), special.log_expit(-logit)

    def log_chernoff(self, claims: Floats) -> Floats:
        n = claims[:, None]
        return n - self.means - special.xlogy(n, n) + n * np.log(self.means)

    def share_range(self, tail: float) -> tuple[float, float]:
        order = np.argsort(self.nodes.shares[:, -1])
        shares, mass = self.nodes.shares[order, -1], self.nodes.column_mass[order]
        inside = (np.cumsum(mass) > tail) & (np.cumsum(mass[::-1])[::-1] > tail)
        return float(shares[inside][0]), float(shares[inside][-1])

    def _poisson(self, claims: Ints) -> Floats:
        n = claims[:, None]
        return np.exp(n * np.log(self.means) - self.means - special.gammaln(n + 1))

    def total(self, claims: Ints) -> Floats:
        return self._poisson(claims) @ self.mass

    def joint(self, claims: Ints, large: Ints) -> Floats:
        by_share = self._poisson(claims) @ self.nodes.matrix
        cells = np.zeros((len(claims), len(large)))
        # Sixteen rows share the binomial of their last, which turns the sum into a product of
        # matrices. More would overflow the correction.
        for start in range(0, len(claims), 16):
            n = claims[start : start + 16, None]
            last = int(n[-1, 0])
            x = large[large <= last]
            lifted = by_share[start : start + 16] * np.exp((n - last) * self._log_shares[1].T)
            ratio = np.exp(log_choose(n, x) - log_choose(last, x))
            cells[start : start + 16, : len(x)] = (lifted @ self.split(last, x)) * ratio
        return cells

    def binned(self, edges: Ints) -> Floats:
        n = edges[:, None]
        above = np.where(n > 0, special.gammainc(np.maximum(n, 1), self.means), 1.0)
        return _between(1 - above, above) @ self.nodes.matrix

    def split(self, claims: int, large: Ints) -> Floats:
        log_large, log_small = self._log_shares
        return np.exp(log_choose(claims, large) + large * log_large + (claims - large) * log_small)
