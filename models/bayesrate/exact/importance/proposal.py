"""A mixture of Student's t laws, from which the population's scalar parameters are proposed."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.exact.quadrature.kernels import log_sum

_FREEDOM = 8.0


def student_draws(rng: np.random.Generator, count: int, size: int, freedom: float) -> Floats:
    return rng.standard_normal((count, size)) * np.sqrt(
        freedom / rng.chisquare(freedom, (count, 1))
    )


def student_log_density(squares: Floats, size: int, freedom: float) -> Floats:
    """That of a standard t law, but for a constant, at these squared distances."""
    return -(freedom + size) / 2 * np.log1p(squares / freedom)


@dataclass(frozen=True, eq=False)
class Proposal:
    """By component: its probability, its centre, and the Cholesky root of its scale matrix."""

    weights: Floats
    centres: Floats
    roots: Floats

    def joined(self, other: "Proposal", share: float) -> "Proposal":
        """A mixture in which `other` has this share."""
        return Proposal(
            np.append((1 - share) * self.weights, share * other.weights),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.roots, other.roots]),
        )

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.weights), count, p=self.weights / self.weights.sum())
        standard = student_draws(rng, count, self.centres.shape[1], _FREEDOM)
        return self.centres[chosen] + np.einsum("nij,nj->ni", self.roots[chosen], standard)

    def _terms(self, points: Floats) -> tuple[Floats, Floats]:
        """By (component, point): the log of weight × density, and the squared distance."""
        pairs = zip(self.centres, np.linalg.inv(self.roots), strict=True)
        squares = np.array(
            [(((points - at) @ inverse.T) ** 2).sum(axis=1) for at, inverse in pairs]
        )
        heights = np.log(self.weights) - np.log(np.diagonal(self.roots, 0, 1, 2)).sum(axis=1)
        return heights[:, None] + student_log_density(squares, points.shape[1], _FREEDOM), squares

    def log_density(self, points: Floats) -> Floats:
        return log_sum(self._terms(points)[0], axis=0)

    @classmethod
    def fitted(
        cls, points: Floats, mass: Floats, count: int, rng: np.random.Generator
    ) -> "Proposal":
        """Up to `count` components, fitted to weighted points by the EM algorithm."""
        kept = np.argsort(mass)[-8000:]
        points, mass, size = points[kept], mass[kept] / mass[kept].sum(), points.shape[1]
        effective = 1 / (mass @ mass)
        whole = np.atleast_2d(np.cov(points.T, aweights=mass)) + 1e-12 * np.eye(size)
        centres = points[rng.choice(len(mass), count, replace=False, p=mass)]
        roots = np.tile(np.linalg.cholesky(whole / count ** (1 / size)), (count, 1, 1))
        mixture = cls(np.full(count, 1 / count), centres, roots)
        for _ in range(25):
            logs, squares = mixture._terms(points)
            shares = special.softmax(logs, axis=0) * mass
            is_used = shares.sum(axis=1) * effective > 2
            weights = shares[is_used].sum(axis=1)
            pulls = (shares * (_FREEDOM + size) / (_FREEDOM + squares))[is_used]
            centres = pulls @ points / pulls.sum(axis=1, keepdims=True)
            scales = []
            for centre, pull, weight in zip(centres, pulls, weights, strict=True):
                own = ((points - centre).T * pull) @ (points - centre) / weight
                # A component with few points must not collapse on to them.
                seen = weight * effective
                scales.append(own * (1 + 2 * size / seen) + whole * (0.02 / seen))
            mixture = cls(weights / weights.sum(), centres, np.linalg.cholesky(scales))
        return mixture
