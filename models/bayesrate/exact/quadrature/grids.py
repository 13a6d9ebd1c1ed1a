"""Adaptive quadrature of a density in a few dimensions, knowing only its logarithm."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.quadrature.kernels import log_sum
from bayesrate.priors.grids.span import Span

LogDensity = Callable[[Floats], Floats]
_FARTHEST = 1e7


@dataclass(frozen=True, eq=False)
class Grid:
    """A product of one rule per axis, with the log density at every point."""

    spans: Sequence[Span]
    log_density: Floats

    @classmethod
    def evaluate(cls, function: LogDensity, spans: Sequence[Span], counts: Sequence[int]) -> "Grid":
        with np.errstate(all="ignore"):
            values = function(grid_points(spans, counts))
        return cls(spans, np.where(np.isfinite(values), values, -np.inf).reshape(counts))

    @cached_property
    def points(self) -> Floats:
        return grid_points(self.spans, self.log_density.shape)

    @cached_property
    def log_mass(self) -> Floats:
        log_mass = self.log_density + grid_log_widths(self.spans, self.log_density.shape)
        return log_mass - log_sum(log_mass.ravel())

    def axis_mass(self, axis: int) -> Floats:
        others = tuple(k for k in range(len(self.spans)) if k != axis)
        return np.exp(self.log_mass).sum(axis=others)


def grid_points(spans: Sequence[Span], counts: Sequence[int]) -> Floats:
    axes = [span.rule(count)[0] for span, count in zip(spans, counts, strict=True)]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(spans))


def grid_log_widths(spans: Sequence[Span], counts: Sequence[int]) -> Floats:
    widths = [span.rule(count)[1] for span, count in zip(spans, counts, strict=True)]
    return reduce(np.add.outer, widths)


def find_spans(function: LogDensity, start: Sequence[Span], depth: float, count: int) -> list[Span]:
    """Zoom in, and out, until each axis just holds the points within `depth` of the peak."""
    spans = list(start)
    for _ in range(40):
        grid = Grid.evaluate(function, spans, [count] * len(spans))
        if not np.isfinite(grid.log_density.max()):
            raise InputError(
                "The posterior density is zero wherever it was tried. Check the prior."
            )
        moved = [_zoom(grid, axis, depth) for axis in range(len(spans))]
        settled = all(
            0.6 < (new.high - new.low) / (old.high - old.low) < 1.001
            for new, old in zip(moved, spans, strict=True)
        )
        spans = moved
        if settled:
            break
    return spans


def _zoom(grid: Grid, axis: int, depth: float) -> Span:
    span = grid.spans[axis]
    profile = grid.log_density.max(axis=tuple(k for k in range(len(grid.spans)) if k != axis))
    positions = span.rule(len(profile))[0]
    inside = np.flatnonzero(profile > profile.max() - depth)
    reach = span.high - span.low
    padded = np.concatenate([[span.low - reach], positions, [span.high + reach]])
    low, high = np.clip(padded[[inside[0], inside[-1] + 2]], -_FARTHEST, _FARTHEST)
    # A long, almost flat tail needs its nodes at the bend, on the side that ends sooner.
    top = positions[profile > profile.max() - 0.5]
    peak = positions[profile.argmax()]
    if top[-1] - top[0] > 4:
        peak = top[0] if top[0] - low < high - top[-1] else top[-1]
    margin = 1e-9 * (high - low)
    return Span.around(np.clip(peak, low + margin, high - margin), low, high)


def refine(
    function: LogDensity,
    spans: Sequence[Span],
    statistic: Callable[[Grid], Floats],
    tolerance: float,
    most: float,
) -> tuple[Grid, float]:
    """Add nodes until `statistic` settles or `most` is reached. Return its last change."""
    counts = np.array([span.count(0.25) for span in spans], dtype=float)
    counts *= min(1, (most / counts.prod()) ** (1 / len(spans)) / 1.5)
    grid = Grid.evaluate(function, spans, np.ceil(counts).astype(int).tolist())
    result, change = statistic(grid), np.inf
    while change > tolerance and (np.isinf(change) or (1.45 * counts).prod() <= most):
        counts *= 1.45
        grid = Grid.evaluate(function, spans, np.ceil(counts).astype(int).tolist())
        finer = statistic(grid)
        change, result = float(np.max(np.abs(finer - result))), finer
    return grid, change
