"""The law of the classes' shares p: one Dirichlet, or a mixture over hyperparameter points."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.priors.families import Beta
from bayesrate.priors.law import Law
from bayesrate.priors.mixtures import Mixture


@dataclass(frozen=True, eq=False)
class Shares:
    """`a` is by (point, class), and `mass` by point."""

    a: Floats
    mass: Floats

    def after(self, counts: Numbers) -> "Shares":
        return Shares(self.a + np.asarray(counts), self.mass)

    @property
    def concentration(self) -> Floats:
        return self.a.sum(axis=1)

    @property
    def mean(self) -> Floats:
        return self.mass @ (self.a / self.concentration[:, None])

    def margin(self, k: int) -> Law:
        rests = np.delete(self.a, k, axis=1).sum(axis=1)
        laws = [Beta(float(a), float(b)) for a, b in zip(self.a[:, k], rests, strict=True)]
        return laws[0] if len(laws) == 1 else Mixture(laws, list(self.mass))

    def claim_moments(self, sizes: Floats) -> tuple[float, float, float]:
        """For a claim's mean s1 = Σ w p and mean square s2 = Σ w² p: E s1, E s2 and Var s1."""
        shares = self.a / self.concentration[:, None]
        first = shares @ sizes
        within = (shares * (sizes - first[:, None]) ** 2).sum(axis=1) / (self.concentration + 1)
        mean = float(self.mass @ first)
        spread = self.mass @ (within + (first - mean) ** 2)
        return mean, float(self.mass @ shares @ sizes**2), float(spread)

    def by_size(self, sizes: Floats) -> tuple["Shares", Floats]:
        """Classes of equal weight joined, which leaves a Dirichlet, and their rising weights."""
        distinct = np.unique(sizes)
        return Shares(self.a @ (sizes[:, None] == distinct), self.mass), distinct

    def claim_nodes(self, sizes: Floats) -> tuple[Floats, Floats]:
        """Nodes of (s1, s2) along the first axis, and their masses.

        Each class's share among itself and the smaller ones is an independent beta variable.
        """
        shares, sizes = self.by_size(sizes)
        count, cells = (96, 400) if len(self.mass) == 1 else (24, 60)
        powers, parts = np.array([sizes, sizes**2]), []
        for a, weight in zip(shares.a, shares.mass, strict=True):
            nodes, mass = powers[:, :1], np.array([weight])
            for k in range(1, len(sizes)):
                share, chance = _beta_rule(a[k], a[:k].sum(), count)
                nodes = nodes[..., None] * (1 - share) + powers[:, k, None, None] * share
                nodes, mass = _fewer(nodes.reshape(2, -1), np.outer(mass, chance).ravel(), cells)
            parts.append(np.vstack([nodes, mass]))
        joined = np.concatenate(parts, axis=1)
        return _fewer(joined[:2], joined[2], 2 * cells)

    def log_powers(self, values: Floats) -> Iterator[Floats]:
        """For n = 0, 1, …: log E[p_k Y^n] by class, where Y = Σ y_k p_k for positive `values` y.

        Integrating by parts gives (Σa + n) E[p_k Y^n] = a_k E Y^n + n y_k E[p_k Y^(n − 1)].
        """
        total = self.concentration[:, None]
        terms, log_scale, n = self.a / total, np.log(self.mass), 0
        while True:
            top = log_scale.max()
            yield top + np.log(np.exp(log_scale - top) @ terms)
            n, power = n + 1, terms @ values
            terms = (self.a + n * values * terms / power[:, None]) / (total + n)
            log_scale = log_scale + np.log(power)


def _beta_rule(a: float, b: float, count: int) -> tuple[Floats, Floats]:
    """Gauss's rule for a beta law, from its canonical moments. SciPy's overflows for a fleet."""
    from scipy.linalg import eigh_tridiagonal

    k = np.arange(count)
    canonical = np.ravel([(a + k) / (a + b + 2 * k), (k + 1) / (a + b + 2 * k + 1)], order="F")
    chain = np.concatenate([[0, canonical[0]], canonical[1:] * (1 - canonical[:-1])])[:-1]
    even, odd = chain[::2], chain[1::2]
    nodes, vectors = eigh_tridiagonal(even + odd, np.sqrt(odd[:-1] * even[1:]))
    return np.clip(nodes, 1e-100, 1), vectors[0] ** 2


def _fewer(nodes: Floats, mass: Floats, cells: int) -> tuple[Floats, Floats]:
    """Where there are many nodes, the mean of those in each cell of a grid."""
    likely = mass > 1e-18
    nodes, mass = nodes[:, likely], mass[likely]
    if len(mass) <= 25 * cells:
        return nodes, mass
    logs = np.log(nodes + 1e-3 * (nodes @ mass / mass.sum())[:, None])
    logs -= logs.min(axis=1, keepdims=True)
    row, column = (logs * ((cells - 1) / (logs.max(axis=1, keepdims=True) + 1e-12))).astype(int)
    total, *sums = (np.bincount(row * cells + column, mass * part) for part in (1, *nodes))
    return np.array(sums)[:, total > 0] / total[total > 0], total[total > 0].astype(float)
