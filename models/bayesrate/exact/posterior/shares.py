"""The posterior of the shares of three or more size classes: a mixture of independent splits.

The *parts* of the mixture are draws of the hyperparameters, or else quadrature nodes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.posterior.moments import share_products
from bayesrate.exact.quadrature.axes import build_axis, locate_components
from bayesrate.exact.quadrature.kernels import SizeKernel, log_rising
from bayesrate.exact.quadrature.rules import DEPTH, STEP
from bayesrate.priors.families import Beta
from bayesrate.priors.law import Law


class Split(Protocol):
    """The law of one split s in each part."""

    # The work of one moment in one part, beside that of a beta law.
    @property
    def cost(self) -> float: ...

    def log_moments(self, inside: Ints, below: Ints) -> Floats:
        """By (pair, part): log E[s^inside (1 − s)^below]."""

    def rule(self, part: int, count: int) -> tuple[Floats, Floats]:
        """Values of s and their probabilities. `count` of them suffice for a smooth function."""


@dataclass(frozen=True, eq=False)
class BetaSplit:
    a: Floats
    b: Floats
    cost = 1.0

    def log_moments(self, inside: Ints, below: Ints) -> Floats:
        counts = np.arange((inside + below).max() + 1)[:, None]
        own, rest, both = (log_rising(base, counts) for base in (self.a, self.b, self.a + self.b))
        return own[inside] + rest[below] - both[inside + below]

    def rule(self, part: int, count: int) -> tuple[Floats, Floats]:
        """Gauss's rule, from the law's canonical moments. SciPy's overflows for a fleet."""
        from scipy.linalg import eigh_tridiagonal

        a, b, k = self.a[part], self.b[part], np.arange(count)
        canonical = np.ravel([(a + k) / (a + b + 2 * k), (k + 1) / (a + b + 2 * k + 1)], order="F")
        chain = np.concatenate([[0, canonical[0]], canonical[1:] * (1 - canonical[:-1])])[:-1]
        even, odd = chain[::2], chain[1::2]
        nodes, vectors = eigh_tridiagonal(even + odd, np.sqrt(odd[:-1] * even[1:]))
        return np.clip(nodes, 1e-100, 1), vectors[0] ** 2


@dataclass(frozen=True, eq=False)
class NodeSplit:
    """A law on quadrature nodes, with `mass` by (node, part). Without it each node is a part."""

    logits: Floats
    mass: Floats | None = None

    @property
    def cost(self) -> float:
        return 0.05 if self.mass is None else 1 + len(self.logits) / (4 * self.mass.shape[1])

    def log_moments(self, inside: Ints, below: Ints) -> Floats:
        logs = SizeKernel(inside[:, None], below[:, None]).log(np.clip(self.logits, -700, 700))
        if self.mass is None:
            return logs
        top = logs.max(axis=1, keepdims=True)
        return np.log(np.exp(logs - top) @ self.mass + 1e-300) + top

    def rule(self, part: int, count: int) -> tuple[Floats, Floats]:
        if self.mass is None:
            return special.expit(self.logits[[part]]), np.ones(1)
        return special.expit(self.logits), self.mass[:, part]


def split_posterior(law: Law, seen: SizeKernel) -> Split:
    """The parameters and the counts are columns, with a row per part."""
    if isinstance(law, Beta):
        return BetaSplit(np.ravel(law.a + seen.large), np.ravel(law.b + seen.small))
    spans = [span.union() for span in locate_components(law, seen, DEPTH, 2)]
    axis = build_axis(law, seen, spans, STEP / 2.25)
    return NodeSplit(axis.positions, special.softmax(axis.log_mass, axis=-1).T)


@dataclass(frozen=True, eq=False)
class Shares:
    """The splits from the lowest class to the highest, and the probability of each part."""

    splits: Sequence[Split]
    mass: Floats

    @cached_property
    def products(self) -> Floats:
        """By (part, class, class): E[p_k p_l]."""
        powers = np.arange(3)
        return share_products([np.exp(s.log_moments(powers, 0 * powers)).T for s in self.splits])

    @cached_property
    def dirichlet(self) -> Floats | None:
        """By (part, class): the Dirichlet's parameters, if the splits are those of one."""
        betas = [split for split in self.splits if isinstance(split, BetaSplit)]
        if len(betas) < len(self.splits):
            return None
        a = np.transpose([betas[0].b, *(split.a for split in betas)])
        return a if np.allclose(a.cumsum(axis=1)[:, :-1].T, [split.b for split in betas]) else None

    def claim_moments(self, amounts: Floats, mass: Floats) -> tuple[float, float, float]:
        """For a claim's mean s1 = Σ w p and mean square s2 = Σ w² p: E s1, E s2 and Var s1."""
        products = np.tensordot(mass, self.products, 1)
        shares = products.sum(axis=1)
        gaps = amounts - shares @ amounts
        mean, square = float(shares @ amounts), float(shares @ amounts**2)
        return mean, square, max(float(gaps @ products @ gaps), 0.0)

    def nodes(self, amounts: Floats) -> tuple[Floats, Floats]:
        """Shares by (node, class), and their masses.

        Nodes are merged where they give a claim about the same mean and mean square.
        """
        count, cells = (96, 400) if len(self.mass) == 1 else (24, 60)
        parts = []
        for part, probability in enumerate(self.mass):
            shares, mass = np.ones((1, 1)), np.array([probability])
            for split in self.splits:
                own, chance = split.rule(part, count)
                below = (shares[:, None] * (1 - own)[:, None]).reshape(-1, shares.shape[1])
                shares = np.column_stack([below, np.tile(own, len(shares))])
                shares, mass = _merged(shares, np.outer(mass, chance).ravel(), amounts, cells)
            parts.append((shares, mass))
        shares, mass = map(np.concatenate, zip(*parts, strict=True))
        return _merged(shares, mass, amounts, 2 * cells)

    def log_powers(self, values: Floats) -> Iterator[Floats]:
        """For n = 0, 1, …: log E[p_k Y^n] by class, where Y = Σ y_k p_k for positive `values` y.

        For a Dirichlet, integrating by parts gives
        (Σa + n) E[p_k Y^n] = a_k E Y^n + n y_k E[p_k Y^(n − 1)].
        """
        a = self.dirichlet
        assert a is not None
        total = a.sum(axis=1, keepdims=True)
        terms, log_scale, n = a / total, np.log(self.mass), 0
        while True:
            top = log_scale.max()
            yield top + np.log(np.exp(log_scale - top) @ terms)
            n, power = n + 1, terms @ values
            terms = (a + n * values * terms / power[:, None]) / (total + n)
            log_scale = log_scale + np.log(power)


def _merged(shares: Floats, mass: Floats, amounts: Floats, cells: int) -> tuple[Floats, Floats]:
    """Where there are many nodes, the mean of those in each cell of a grid."""
    likely = mass > 1e-18
    shares, mass, amounts = shares[likely], mass[likely], amounts[: shares.shape[1]]
    if len(mass) <= 25 * cells:
        return shares, mass
    claim = np.array([amounts, amounts**2]) @ shares.T + 1e-300
    logs = np.log(claim + 1e-3 * (claim @ mass / mass.sum())[:, None])
    logs -= logs.min(axis=1, keepdims=True)
    row, column = (logs * ((cells - 1) / (logs.max(axis=1, keepdims=True) + 1e-12))).astype(int)
    total, *sums = (np.bincount(row * cells + column, mass * part) for part in (1, *shares.T))
    return np.transpose(sums)[total > 0] / total[total > 0, None], total[total > 0].astype(float)
