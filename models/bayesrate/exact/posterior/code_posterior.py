"""The posterior under a prior that is code, integrated over the prior's own coordinates."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.posterior.risk_posterior import (
    Marginal,
    RiskPosterior,
    TailRates,
    at_corners,
    warn_if_rough,
)
from bayesrate.exact.quadrature.grids import Grid, find_spans, grid_log_widths, grid_points, refine
from bayesrate.exact.quadrature.kernels import Record, log_sum
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.exact.quadrature.rules import DEPTH
from bayesrate.priors.density import Density
from bayesrate.priors.grids.span import Span
from bayesrate.priors.law import Support
from bayesrate.priors.splits import shares_of

# A product grid serves up to this many coordinates, and quasi-Monte Carlo points beyond.
_GRID_DIMENSIONS = 3
_MOST_POINTS = 1_500_000
# The depth beyond which a fixed set of nodes is taken to be near its end.
_STORED_REACH = 45


class StoredPosterior(RiskPosterior):
    """A posterior known at fixed nodes alone, which is what a saved fit keeps of code."""

    makes_nodes = False

    def __init__(self, record: Record, nodes: Nodes, error: float, prior_rates: TailRates) -> None:
        self.record, self._nodes, self._error, self._prior_rates = record, nodes, error, prior_rates

    def nodes(self, depth: float = DEPTH, finer: tuple[float, float] = (1, 1)) -> Nodes:
        return self._nodes

    @property
    def error(self) -> float:
        return self._error

    def tail_rates(self) -> TailRates:
        return {share: rate + self.record.exposure for share, rate in self._prior_rates.items()}

    def log_mgf(self, gains: Floats) -> Floats:
        if self.makes_nodes:
            return super().log_mgf(gains)
        # Fixed nodes cannot follow the transform into the tail, so see what the farthest add.
        nodes = self._nodes
        is_near = np.cumsum(nodes.row_mass[::-1])[::-1] > np.exp(-_STORED_REACH)
        near = replace(nodes, log_mass=np.where(is_near[nodes.row], nodes.log_mass, -np.inf))
        whole = nodes.log_mgf(gains)
        gap = np.abs(near.log_mgf(gains) - whole) / np.maximum(np.abs(whole), 1e-300)
        warn_if_rough("A moment generating function", gap.max())
        return whole

    @cached_property
    def moments(self) -> Moments:
        nodes = self._nodes
        raw = nodes.moments().products
        for order in (1, 2):
            # A moment still growing at a frequency of e^60 has no finite value.
            terms = nodes.log_mass + order * np.minimum(nodes.log_frequency[nodes.row], 150)
            remote = terms[nodes.log_frequency[nodes.row] > 60]
            if len(remote) and log_sum(remote) > log_sum(terms) - 10:
                raw[order] = np.inf
        return Moments(raw)

    @cached_property
    def class_margins(self) -> list[Marginal]:
        nodes = self.nodes(finer=(6, 6))
        frequency = Margin.from_points(Support.POSITIVE, nodes.log_frequency, nodes.row_mass)
        return [frequency, *nodes.share_margins()]


class CodePosterior(StoredPosterior):
    """A posterior that can make more nodes, because its prior's density is at hand."""

    def __init__(self, density: Density, record: Record) -> None:
        self._density, self.record = density, record
        self._start = [Span(at, 1.0, at - 40, at + 40) for at in density.start]
        self._grid: Grid | None = None
        if len(self._start) <= _GRID_DIMENSIONS:
            self._grid, error = refine(
                self._log_density, self._spans(DEPTH), self._statistic, 1e-8, _MOST_POINTS
            )
            nodes = self._on_grid(self._grid.spans, self._grid.log_density.shape)
            self.makes_nodes = True
        else:
            nodes, error = self._by_importance()
        super().__init__(record, nodes, error, self._prior_tail_rates())

    def _evaluate(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        with np.errstate(all="ignore"):
            log_prior, frequency, share = self._density.evaluate(points)
            frequency, share = np.clip(frequency, -1e9, 1e9), np.clip(share, -1e9, 1e9)
            height = log_prior + self.record.log_kernel(frequency, share)
        return frequency, share, np.where(np.isfinite(height), height, -np.inf)

    def _log_density(self, points: Floats) -> Floats:
        return self._evaluate(points)[2]

    def _spans(self, depth: float) -> list[Span]:
        count = 201 if len(self._start) <= 2 else 41
        body = find_spans(self._log_density, self._start, depth, count)

        def second_moment(points: Floats) -> Floats:
            frequency, _, height = self._evaluate(points)
            return height + 2 * np.minimum(frequency, 100)

        tail = find_spans(second_moment, body, depth, count)
        return [
            Span(inner.centre, inner.scale, min(inner.low, outer.low), max(inner.high, outer.high))
            for inner, outer in zip(body, tail, strict=True)
        ]

    def _on_grid(self, spans: Sequence[Span], counts: Sequence[int]) -> Nodes:
        frequency, share, height = self._evaluate(grid_points(spans, counts))
        return Nodes.scattered(frequency, share, height + grid_log_widths(spans, counts).ravel())

    def _statistic(self, grid: Grid) -> Floats:
        nodes = self._on_grid(grid.spans, grid.log_density.shape)
        raw = StoredPosterior(self.record, nodes, 0, {}).moments.products
        return np.log(np.clip(raw, 1e-300, 1e300))

    def nodes(self, depth: float = DEPTH, finer: tuple[float, float] = (1, 1)) -> Nodes:
        if self._grid is None or (depth, finer) == (DEPTH, (1, 1)):
            return self._nodes
        usual = np.array(self._grid.log_density.shape)
        spans = self._grid.spans if depth == DEPTH else self._spans(depth)
        growth = np.array([s.count(0.01) for s in spans]) / [
            s.count(0.01) for s in self._grid.spans
        ]
        counts = usual * growth * max(finer)
        most = max(usual.prod(), _MOST_POINTS / 5 ** (len(usual) - 2))
        counts *= min(1, (most / counts.prod()) ** (1 / len(usual)))
        return self._on_grid(spans, np.ceil(counts).astype(int).tolist())

    def _sobol(self, power: int) -> Floats:
        from scipy.stats import qmc

        return qmc.Sobol(len(self._start), seed=0).random_base2(power).clip(1e-12, 1 - 1e-12)

    def _by_importance(self) -> tuple[Nodes, float]:
        """Weight Student-t points, fitted to the posterior by tempering, with fixed scrambling."""
        draws = special.stdtrit(5, self._sobol(17))
        log_proposal = -3 * np.log1p(draws**2 / 5).sum(axis=1)
        centre, factor = self._density.start, np.eye(draws.shape[1])
        for _ in range(25):
            points = centre + draws[:16384] @ factor.T
            log_mass = self._log_density(points) - log_proposal[:16384]
            for power in 0.5 ** np.arange(40):
                mass = special.softmax(power * log_mass)
                if 1 / (mass @ mass) > 200:
                    break
            centre = mass @ points
            factor = np.linalg.cholesky(np.cov(points.T, aweights=mass))
        frequency, share, height = self._evaluate(centre + draws @ factor.T)
        whole, *halves = (
            Nodes.scattered(frequency[part], share[part], (height - log_proposal)[part])
            for part in (slice(None), slice(65536), slice(65536, None))
        )
        gap = (
            np.abs(halves[0].moments().products - halves[1].moments().products)
            / whole.moments().products
        )
        return whole, float(gap.max())

    def _prior_tail_rates(self) -> TailRates:
        """By share: the least −log density/θ1 among points with an enormous frequency."""
        size = len(self._start)
        spread = np.sinh(np.linspace(-18, 18, 801))
        # Along each axis alone, and all together.
        probes = np.concatenate(
            [np.kron(np.eye(size), spread[:, None]), np.sinh(36 * self._sobol(16) - 18)]
        )
        with np.errstate(all="ignore"):
            log_prior, frequency, share = self._density.evaluate(self._density.start + probes)
        remote = (
            (frequency > 28)
            & (frequency < 140)
            & np.isfinite(log_prior)
            & ~np.isnan(share).any(axis=1)
        )
        rates = -log_prior[remote] / np.exp(frequency[remote])
        rates = np.where(rates < 1e-9, 0.0, rates)
        order = np.argsort(rates, kind="stable")
        rates, shares = rates[order], shares_of(share[remote][order]).round(9)
        # The transform is linear in the shares, so a point among others of no higher rate adds
        # nothing. Those are kept that take some class further than all before them.
        furthest = np.maximum.accumulate(np.hstack([shares, -shares]), axis=0)
        is_new = (np.diff(furthest, axis=0, prepend=-2) > 0).any(axis=1)
        kept = dict(zip(map(tuple, shares[is_new].tolist()), rates[is_new].tolist(), strict=True))
        return kept or at_corners(share.shape[1] + 1, np.inf, np.inf)
