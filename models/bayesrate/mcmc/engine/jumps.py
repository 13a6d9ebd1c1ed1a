"""Metropolis-Hastings jumps between modes, which NUTS does not cross.

Every proposal is drawn from one mixture of Student's t laws, whatever the chain's state. The
mixture is fitted first, by population Monte Carlo (Cappé et al. 2008), and then held fixed, so
each step leaves the posterior invariant. A poor mixture costs effective draws, and is no bias.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.mcmc.engine.compiled import CompiledModel
from bayesrate.mcmc.engine.laplace import Peak
from bayesrate.mcmc.engine.modes import log_densities
from bayesrate.mcmc.settings import Sampling

_FREEDOM, _PER_PEAK = 5, 4
_ROUNDS, _POPULATION = 6, 4000
# Beyond these the mixture is too far from the posterior for the chain to be worth running.
_MOST_COORDINATES, _LEAST_EFFICIENCY = 30, 0.15


class _Proposal(NamedTuple):
    """By component. The first `fixed` are wide and never refitted, so that no mode is lost."""

    weights: Floats
    centres: Floats
    factors: Floats
    fixed: int

    @classmethod
    def around(cls, peaks: Sequence[Peak], rng: np.random.Generator) -> "_Proposal":
        size, near = len(peaks[0].centre), list(peaks) * _PER_PEAK
        centres = [peak.centre for peak in peaks]
        centres += [p.centre + p.factor @ rng.normal(0, size**-0.5, size) for p in near]
        factors = [3 * peak.factor for peak in peaks] + [peak.factor for peak in near]
        weights = np.full(len(centres), 1 / len(centres))
        return cls(weights, np.array(centres), np.array(factors), len(peaks))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        points = rng.standard_normal((count, self.centres.shape[1]))
        points *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        for k, (centre, factor) in enumerate(zip(self.centres, self.factors, strict=True)):
            points[chosen == k] = centre + points[chosen == k] @ factor.T
        return points

    def terms(self, points: Floats) -> tuple[Floats, Floats]:
        """By (component, point): the weighted log density less a constant, and the t's pull."""
        power = _FREEDOM + points.shape[1]
        pairs = zip(self.centres, np.linalg.inv(self.factors), strict=True)
        squares = np.array(
            [(((points - at) @ inverse.T) ** 2).sum(axis=1) for at, inverse in pairs]
        )
        pull = power / (_FREEDOM + squares)
        scale = np.log(self.weights) - np.linalg.slogdet(self.factors)[1]
        return scale[:, None] + power / 2 * np.log(pull), pull

    def refitted(self, points: Floats, importance: Floats) -> "_Proposal":
        """A step of weighted EM. A component that few points support stays much as it was."""
        terms, pull = self.terms(points)
        shares = special.softmax(terms, axis=0) * importance + 1e-100
        centres, factors = self.centres.copy(), self.factors.copy()
        for k in range(self.fixed, len(shares)):
            share = shares[k] / shares[k].sum()
            trust = 1 / (1 + (points.shape[1] + 2) * share @ share) * (shares[k].sum() > 1e-50)
            # In the component's own coordinates, every matrix is well conditioned.
            z = np.linalg.solve(factors[k], (points - centres[k]).T)
            mean = np.average(z, axis=1, weights=share * pull[k])
            z -= mean[:, None]
            scatter = trust * (z * share * pull[k]) @ z.T + (1 - trust) * np.eye(len(z))
            centres[k] += trust * factors[k] @ mean
            factors[k] = factors[k] @ np.linalg.cholesky(scatter)
        weights = 0.85 * shares.sum(axis=1) + 0.15 / len(shares)
        return _Proposal(weights / weights.sum(), centres, factors, self.fixed)


def jump_chains(
    compiled: CompiledModel, peaks: Sequence[Peak], settings: Sampling, rng: np.random.Generator
) -> tuple[Floats, Floats] | None:
    """Points and acceptance rates by (chain, draw), or None if no good proposal is found."""
    if len(peaks[0].centre) > _MOST_COORDINATES:
        return None

    def weighed(proposal: _Proposal, count: int) -> tuple[Floats, Floats]:
        points = proposal.draw(count, rng)
        parts = np.array_split(points, count // _POPULATION + 1)
        own = np.concatenate([special.logsumexp(proposal.terms(part)[0], axis=0) for part in parts])
        return points, log_densities(compiled, points) - own

    proposal, efficiency = _Proposal.around(peaks, rng), 0.0
    for _ in range(_ROUNDS):
        points, ratios = weighed(proposal, _POPULATION)
        if not np.isfinite(ratios).any():
            return None
        importance = special.softmax(ratios)
        efficiency = 1 / (importance @ importance) / _POPULATION
        proposal = proposal.refitted(points, importance)
    if efficiency < _LEAST_EFFICIENCY:
        return None

    # Enough steps between kept draws to make them nearly independent.
    thinning, warm_up = int(np.ceil(3 / efficiency)), max(settings.tune, 200)
    chains, rates = [], []
    for _ in range(settings.chains):
        points, ratios = weighed(proposal, warm_up + thinning * settings.draws)
        bars, state = (ratios + rng.exponential(size=len(ratios))).tolist(), 0
        states = np.empty(len(bars), dtype=int)
        for step, bar in enumerate(bars):
            states[step] = state = step if bar > ratios[state] else state
        moved = (states == np.arange(len(states)))[warm_up:]
        chains.append(points[states[warm_up::thinning]])
        rates.append(moved.reshape(-1, thinning).mean(axis=1))
    return np.array(chains), np.array(rates)
