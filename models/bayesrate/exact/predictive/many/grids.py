"""Grids of θ on which a correlated prior is summed for many records at once.

Each serves the records with the same sizes, a range of claims and a panel of exposures. It is used
only if it gives the means that adaptive quadrature gives at the corners of that range.
"""

import itertools
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.exact.posterior.family_posterior import FamilyPosterior, family_posterior
from bayesrate.exact.posterior.nodes import node_gaps
from bayesrate.exact.predictive.many.memory import Memory
from bayesrate.exact.predictive.many.series import Panel
from bayesrate.exact.quadrature.axes import Axis
from bayesrate.exact.quadrature.integrals import TOLERANCE, integrate
from bayesrate.exact.quadrature.kernels import CountKernel, Record, SizeKernel, log_choose
from bayesrate.exact.quadrature.rules import DEPTH, STEP
from bayesrate.priors.prior import Prior

# The numbers of claims that one grid serves. Each holds whole blocks of `Curves.means_from`.
_SERVED = [*itertools.starmap(range, itertools.pairwise((0, 16, 32, 96, 224, 512)))]
# How many ever finer grids are tried, and the most numbers that one may hold.
_LEVELS, _MOST_CELLS = 12, 14_000_000


class Grid(NamedTuple):
    """Log θ1 and logit θ2; the `mass` by (θ1, draw, θ2); and its `margin` by (θ1, draw)."""

    log_frequency: Floats
    logit_share: Floats
    mass: Floats
    margin: Floats

    def _weights(self, claims: int, exposure: Floats) -> tuple[slice, Floats]:
        """The nodes of θ1 that matter, and by (row, node, draw) what makes `mass` a posterior."""
        extremes = CountKernel(np.array([[exposure.min()], [exposure.max()]]), claims)
        band = _band(extremes.log(self.log_frequency)[..., None] + np.log(self.margin), DEPTH)
        weights = CountKernel(exposure[:, None], claims).log(self.log_frequency[band, None])
        weights -= weights.max(axis=1, keepdims=True)
        np.exp(np.maximum(weights, -300, out=weights), out=weights)
        weights = np.broadcast_to(weights, (len(weights), *self.margin[band].shape))
        return band, weights / np.einsum("rnd,nd->rd", weights, self.margin[band])[:, None]

    def frequency(self, claims: int, exposures: Floats) -> Floats:
        """By (exposure, draw): E θ1."""
        band, weights = self._weights(claims, exposures[:, None])
        values = np.exp(np.minimum(self.log_frequency[band, None], 150))
        return np.einsum("end,nd->ed", weights, self.margin[band] * values)

    def shares(self, claims: int, exposures: Floats) -> Floats:
        """By (draw, exposure, θ2): the share's posterior."""
        band, weights = self._weights(claims, exposures[:, None])
        return np.ascontiguousarray(weights.transpose(2, 0, 1)) @ self.mass[band].swapaxes(0, 1)

    def mixed_shares(self, claims: int, exposure: Floats, mass: Floats) -> Floats:
        """By (policy, θ2): the same, summed over draws. The arguments are by (policy, draw)."""
        band, weights = self._weights(claims, exposure)
        weights *= mass[:, None]
        return weights.reshape(len(mass), -1) @ self.mass[band].reshape(weights[0].size, -1)

    def binomial(self, claims: int) -> Floats:
        """By (θ2, number of small claims)."""
        small, logit = np.arange(claims + 1), self.logit_share[:, None]
        logs = small * special.log_expit(-logit) + (claims - small) * special.log_expit(logit)
        return np.exp(np.maximum(logs + log_choose(claims, small), -300))


@dataclass(frozen=True, eq=False)
class Grids:
    """Those of a `prior` by draw, after the sizes that were `seen`, for a `panel` of exposures."""

    prior: Prior
    seen: SizeKernel
    panel: Panel
    memory: Memory

    def serving(self, claims: int) -> Grid | None:
        """The grid for so many claims in all, or None if none is fine enough."""
        if not (served := next((each for each in _SERVED if claims in each), None)):
            return None
        key = "level", self.seen, self.panel, served
        level = self.memory.once(key, partial(self._coarsest, served))
        return None if level is None else self._grid(served, level)

    @property
    def _posterior(self) -> FamilyPosterior:
        def given_sizes() -> object:
            draws = max(map(np.size, self.prior.parameters()))
            return family_posterior(self.prior, Record(0.0, 0, *self.seen), np.ones(draws) / draws)

        return self.memory.once(("posterior", self.seen), given_sizes)

    def _axes(self, served: range, level: int) -> tuple[Axis, Axis]:
        """That of θ1 keeps only the nodes that matter after so many claims, in rising order."""
        step = STEP / 2 ** (1 + level / 2)
        whole = partial(self._posterior.axes, 2 * DEPTH, (step, 2 * step))
        frequency, share = self.memory.once(("axes", self.seen, level), whole)
        order = np.argsort(frequency.positions, kind="stable")
        extremes = CountKernel(
            self.panel.exposures(np.array([[1], [-1]])), np.array([[served[0]], [served[-1]]])
        )
        logs = frequency.log_mass.T + extremes.log(frequency.positions)[..., None]
        kept = order[_band(logs[:, order], 2 * DEPTH)]
        return Axis(frequency.positions[kept], frequency.log_mass[:, kept], (), ()), share

    def _grid(self, served: range, level: int) -> Grid:
        def arrays() -> list[Floats]:
            frequency, share = self._axes(served, level)
            mass = np.empty((*frequency.log_mass.T.shape, len(share.positions)))
            blocks = self._posterior.by_draws(frequency, share)
            for draw, logs in enumerate(itertools.chain.from_iterable(blocks)):
                mass[:, draw] = np.exp(np.maximum(logs - logs.max(), -300))
            return [frequency.positions, share.positions, mass, mass.sum(axis=2)]

        return Grid(*self.memory.recent(("grid", self.seen, self.panel, served, level), arrays))

    def _coarsest(self, served: range) -> int | None:
        """The first grid that shows no gaps to so many claims, and passes its check."""
        exposures, ends = self.panel.exposures(np.array([-1, 1])), (served[0], served[-1])
        # The draws in which some parameter is at its least or its greatest.
        by_draw = self._posterior.prior
        draws = np.unique([f(v) for v in by_draw.parameters() for f in (np.argmin, np.argmax)])
        corners = Record(np.tile(exposures, 2)[:, None], np.repeat(ends, 2)[:, None], *self.seen)
        raw = integrate(by_draw.map(itemgetter((draws, 0))), corners, 1).raw
        for level in range(_LEVELS):
            frequency, share = self._axes(served, level)
            if frequency.log_mass.size * len(logit := share.positions) > _MOST_CELLS:
                break
            spread = served[-1] * special.expit(logit) * special.expit(-logit)
            if (node_gaps(logit) ** 2 * spread).max() > 1:
                continue
            grid = self._grid(served, level)
            found = [
                np.vstack([grid.frequency(claims, exposures) for claims in ends]),
                np.hstack([grid.shares(n, exposures) @ special.expit(logit) for n in ends]).T,
            ]
            exact = [raw[..., 1, 0], raw[..., 0, 1]]
            tolerance = max(self._posterior.tolerance, 10 * TOLERANCE)
            if np.allclose(np.take(found, draws, axis=2), exact, tolerance, 0):
                return level
        return None


def _band(logs: Floats, depth: float) -> slice:
    """From `logs` by (record, node, draw): the nodes from the first that matters to the last."""
    matters = np.flatnonzero((logs > logs.max(axis=1, keepdims=True) - depth).any(axis=(0, 2)))
    return slice(matters[0], matters[-1] + 1)
