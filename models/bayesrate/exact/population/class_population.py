"""Learning a portfolio's Dirichlet law without a sampler.

Its coordinates on the line are the log of each later class's mean share over the first's, and
last the log of the concentration Σ a.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.population.newton import Maximum, differentiate, maximise
from bayesrate.exact.posterior.class_shares import Shares
from bayesrate.exact.predictive.class_claims import log_ways
from bayesrate.exact.quadrature.recombination import recombine
from bayesrate.priors.dirichlet import LOG_ODDS_SD
from bayesrate.priors.law import Law

_NO_SPREAD = np.log(1e8)


def constrain(line: Floats) -> Floats:
    """The Dirichlet's parameters, along the last axis."""
    odds = np.concatenate([np.zeros_like(line[..., :1]), line[..., :-1]], axis=-1)
    return np.exp(line[..., -1:]) * special.softmax(odds, axis=-1)


@dataclass(frozen=True, eq=False)
class ClassLikelihood:
    """The Dirichlet-multinomial likelihood of patterns of counts, times any hyperprior."""

    counts: Ints
    weight: Floats
    concentration_prior: Law | None = None

    def log_density(self, line: Floats) -> Floats:
        """By row of `line`. Each class needs only how many policies had each count."""
        a, total = constrain(line), np.zeros(len(line))
        columns = [*zip(a.T, self.counts.T, strict=True), (a.sum(axis=1), self.counts.sum(axis=1))]
        for k, (base, column) in enumerate(columns):
            counts, index = np.unique(column, return_inverse=True)
            sign = 1 if k < a.shape[1] else -1
            for count, policies in zip(counts, np.bincount(index, self.weight), strict=True):
                total += sign * policies * log_ways(base, count)
        if self.concentration_prior:
            total += self.concentration_prior.unconstrained_log_density(line[:, -1])
            total -= (line[:, :-1] ** 2).sum(axis=1) / (2 * LOG_ODDS_SD**2)
        return total

    def value(self, point: Floats) -> float:
        return float(self.log_density(point[None])[0])

    def slopes(self, point: Floats) -> tuple[Floats, Floats]:
        first, second = differentiate(
            lambda by: self.log_density(point + by[None]), len(point), 1e-3
        )
        return first[:, 0], second[..., 0]

    def maximum(self) -> Maximum:
        claims = self.weight @ self.counts + 0.5
        start = np.append(np.log(claims[1:] / claims[0]), np.log(10))
        limit = np.append(np.full(len(start) - 1, 40.0), _NO_SPREAD)
        edge = np.append(np.full(len(start) - 1, np.nan), _NO_SPREAD)
        return maximise(
            self, start, -limit, limit, edge * (np.nan if self.concentration_prior else 1)
        )

    def integrated(self) -> tuple[Floats, Floats]:
        """Nodes and masses of the posterior: Sobol's points, under a wider law fitted to it."""
        from scipy.stats import qmc

        found = self.maximum()
        centre, spread = found.point, found.covariance
        for power in (13, 14, 17):
            unit = qmc.Sobol(len(centre), seed=0).random_base2(power).clip(1e-12, 1 - 1e-12)
            scores = 2 * np.sinh(special.ndtri(unit) / 2)
            line = centre + scores @ np.linalg.cholesky(spread).T
            proposal = -2 * np.arcsinh(scores / 2) ** 2 - np.log1p(scores**2 / 4) / 2
            line = np.clip(line, -40, 40)
            mass = special.softmax(self.log_density(line) - proposal.sum(axis=1))
            centre, spread = mass @ line, np.cov(line.T, aweights=mass)
        return line, mass


def pricing_points(line: Floats, counts: Ints) -> Shares:
    """A few weighted draws that give the shares after typical and extreme records as all do."""
    a, mass = constrain(line), np.full(len(line), 1 / len(line))
    if len(line) == 1:
        return Shares(a, mass)
    size = a.shape[1]
    records = [np.zeros(size), *np.eye(size), *4 * np.eye(size), *counts[counts.argmax(axis=0)]]
    features = [np.ones(len(line))]
    for record in records:
        after, total = (a + record).T, a.sum(axis=1) + record.sum()
        features += [*(after / total)]
        features += [
            after[i] * (after[j] + (i == j)) / (total * (total + 1))
            for i, j in combinations_with_replacement(range(size), 2)
        ]
    relative = np.array(features) / np.mean(features, axis=1, keepdims=True)
    chosen, kept = recombine(relative, mass, 1e-5, 12 * size)
    return Shares(a[chosen], kept)
