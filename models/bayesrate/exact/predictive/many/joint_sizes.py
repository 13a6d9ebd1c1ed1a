"""How so many claims fall into two size classes, when the share is tied to the frequency.

The chances then depend on the rated exposure. For the commonest records they are read off a series,
and otherwise they are summed on a grid of θ that the policies share.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.exact.posterior.family_posterior import FamilyPosterior, family_posterior
from bayesrate.exact.posterior.nodes import node_gaps
from bayesrate.exact.predictive.many.curves import Curves
from bayesrate.exact.predictive.many.series import Panel, basis, panels, series
from bayesrate.exact.quadrature.kernels import CountKernel, Record, log_choose
from bayesrate.exact.quadrature.rules import DEPTH, STEP

# The most numbers of a grid, and the most outcomes × draws that are worth a series.
_GRID_CELLS, _SERIES_CELLS = 14_000_000, 130_000
# Records with more claims are too rare to repay a series.
_COMMON_CLAIMS = 2
# A series follows each chance relatively down to this size.
_FLOOR = 1e-9


class Grid(NamedTuple):
    """Log θ1 and logit θ2; the `mass` by (θ1, draw, θ2); and its `margin` by (θ1, draw)."""

    log_frequency: Floats
    logit_share: Floats
    mass: Floats
    margin: Floats

    def weights(self, claims: int, exposure: Floats) -> tuple[slice, Floats]:
        """The nodes of θ1 that matter, and by (row, node, draw) what makes `mass` a posterior."""
        extremes = CountKernel(np.array([[exposure.min()], [exposure.max()]]), claims)
        logs = extremes.log(self.log_frequency)[..., None] + np.log(self.margin + 1e-300)
        matters = np.flatnonzero((logs > logs.max(axis=1, keepdims=True) - 40).any(axis=(0, 2)))
        band = slice(matters[0], matters[-1] + 1)
        weights = CountKernel(exposure[:, None], claims).log(self.log_frequency[band, None])
        weights -= weights.max(axis=1, keepdims=True)
        np.exp(np.maximum(weights, -300, out=weights), out=weights)
        weights = np.broadcast_to(weights, (len(weights), *self.margin[band].shape))
        return band, weights / np.einsum("rnd,nd->rd", weights, self.margin[band])[:, None]

    def shares(self, claims: int, exposures: Floats) -> Floats:
        """By (draw, exposure, θ2): the share's posterior."""
        band, weights = self.weights(claims, exposures[:, None])
        return np.ascontiguousarray(weights.transpose(2, 0, 1)) @ self.mass[band].swapaxes(0, 1)

    def binomial(self, claims: int) -> Floats:
        """By (θ2, number of small claims)."""
        small, logit = np.arange(claims + 1), self.logit_share[:, None]
        logs = small * special.log_expit(-logit) + (claims - small) * special.log_expit(logit)
        return np.exp(np.maximum(logs + log_choose(claims, small), -300))


@dataclass(frozen=True, eq=False)
class JointSizes:
    """Of policies with the same `claims`, whose exposures after the next period are in one panel.

    `later` has those by (policy, draw).
    """

    curves: Curves
    claims: int
    later: Floats
    is_rated: bool

    @cached_property
    def _placed(self) -> tuple[Panel, Floats]:
        ((panel, _, places),) = panels(np.log(self.later))
        return panel, places

    def split(self, counts: range, chances: Iterator[Floats]) -> Iterator[Floats]:
        """The `chances` of these `counts`, from (policy, draw) to (policy, small claims).

        They are NaN where no grid is fine enough.
        """
        key = self.claims, counts, self._placed[0]
        level = self.curves.once(("level", *key), partial(self._coarsest, counts[-1]))
        if level is None:
            return (np.full((len(self.later), n + 1), np.nan) for n in counts)
        cells = (counts.stop**2 // 2) * self.later.shape[1]
        if self.is_rated and self.claims <= _COMMON_CLAIMS and cells <= _SERIES_CELLS:
            terms = self.curves.recent(("terms", *key), partial(self._terms, level, counts))
            if terms:
                polynomials = basis(self._placed[1], terms[0].shape[1])
                return map(partial(_read, polynomials), terms, chances)
        return map(partial(self._summed, self._grid(level)), counts, chances)

    def _summed(self, grid: Grid, count: int, chance: Floats) -> Floats:
        band, weights = grid.weights(self.claims + count, self.later)
        weights *= chance[:, None]
        shares = weights.reshape(len(chance), -1) @ grid.mass[band].reshape(weights[0].size, -1)
        return shares @ grid.binomial(count)

    def _terms(self, level: int, counts: range) -> list[Floats]:
        """For each count, by (draw, term, small claims). There are none unless all converge."""
        grid = self._grid(level)

        def chances(exposures: Floats) -> Floats:
            each = [grid.shares(self.claims + n, exposures) @ grid.binomial(n) for n in counts]
            return np.concatenate(each, axis=2).swapaxes(0, 1) + _FLOOR

        if (found := series(chances, self._placed[0], 0)) is None:
            return []
        found.terms[..., 0] -= _FLOOR
        by_count = np.split(found.terms, np.cumsum(np.add(counts[:-1], 1)), axis=1)
        return [np.ascontiguousarray(each.swapaxes(1, 2)) for each in by_count]

    @property
    def _posterior(self) -> FamilyPosterior:
        """Given the sizes that were seen, and nothing else."""
        record, draws = Record(0.0, 0, *self.curves.seen), self.later.shape[1]
        make = partial(family_posterior, self.curves.prior, record, np.full(draws, 1 / draws))
        return self.curves.once(("posterior",), make)

    def _nodes(self, level: int) -> tuple[Floats, Floats, Iterator[Floats]]:
        step = STEP / 2 ** (level + 1)
        return self._posterior.grid(2 * DEPTH, (step, 2 * step))

    def _grid(self, level: int) -> Grid:
        def arrays() -> list[Floats]:
            frequency, share, blocks = self._nodes(level)
            mass, draw = np.empty((len(frequency), self.later.shape[1], len(share))), 0
            for logs in itertools.chain.from_iterable(blocks):
                mass[:, draw], draw = np.exp(np.maximum(logs - logs.max(), -300)), draw + 1
            order = np.argsort(frequency, kind="stable")  # A mixture has a run for each part.
            mass = mass[order] if np.any(np.diff(frequency) < 0) else mass
            return [frequency[order], share, mass, mass.sum(axis=2)]

        return Grid(*self.curves.recent(("grid", level), arrays))

    def _coarsest(self, count: int) -> int | None:
        """The first grid that shows no gaps to so many claims, and has the true mean shares."""
        exposures = self._placed[0].exposures(np.linspace(-1, 1, 3))
        exact = self.curves.integral(exposures, self.claims + count, 1).raw[:, 0]
        for level in range(5):
            frequency, logit = self.curves.once(
                ("nodes", level), lambda k=level: self._nodes(k)[:2]
            )
            if len(frequency) * len(logit) * self.later.shape[1] > _GRID_CELLS:
                break
            share = special.expit(logit)
            if (node_gaps(logit) ** 2 * count * share * (1 - share)).max() > 1:
                continue
            grid = self._grid(level)
            band, weights = grid.weights(self.claims + count, exposures[:, None])
            theta = np.exp(np.minimum(grid.log_frequency[band], 150))
            means = [np.einsum("end,nd,n->ed", weights, grid.margin[band], theta)]
            means.append((grid.shares(self.claims + count, exposures) @ share).T)
            tolerance = 10 * self._posterior.tolerance
            if np.allclose(means, [exact[..., 1, 0], exact[..., 0, 1]], tolerance, 0):
                return level
        return None


def _read(polynomials: Floats, terms: Floats, chance: Floats) -> Floats:
    weighed = np.multiply(polynomials, chance.T[:, None], order="C").reshape(-1, len(chance))
    return np.maximum(weighed.T @ terms.reshape(len(weighed), -1), 0)
