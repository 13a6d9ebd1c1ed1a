"""Finding where a density of unknown shape has its mass, and how its tail decays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.priors.grids.span import Span
from bayesrate.priors.law import Support

# Beyond these positions a float cannot hold θ or 1 − θ well, so a log density goes on straight.
REACH = {Support.POSITIVE: (-230.0, 150.0), Support.UNIT: (-230.0, 22.0), Support.REAL: (-1e4, 1e4)}
# A span ends where the log density has fallen this far. Only a huge fleet could lie beyond.
_DEPTH = 3000.0

# From positions by (row, node) to the log densities there.
RowDensity = Callable[[Floats], Floats]


def as_span(columns: Floats, is_cut: Any) -> Span:
    centre, scale, low, high = columns.T[:, :, None]
    return Span(centre, scale, low, high, bool(is_cut))


def find_span(density: RowDensity, hint: Floats, reach: tuple[float, float]) -> tuple[Floats, Any]:
    """By row: the centre, scale and ends of its nodes; and whether each end is abrupt."""
    scan = Span(-2.0, 3.0, *reach).rule(161)[0]
    hint = np.clip(np.nan_to_num(hint, nan=0.0), *reach)[:, None]
    positions = np.sort(np.hstack([np.broadcast_to(scan, (len(hint), len(scan))), hint]), axis=1)
    heights = density(positions)
    # Close in on the highest point, in case the law is narrower than the scan's steps.
    best, width = np.take_along_axis(positions, heights.argmax(axis=1)[:, None], 1), 1.0
    for _ in range(4):
        near = np.clip(best + width * np.linspace(-1, 1, 13), *reach)
        there = density(near)
        best, width = np.take_along_axis(near, there.argmax(axis=1)[:, None], 1), width / 8
        positions, heights = np.hstack([positions, near]), np.hstack([heights, there])
    top = heights.max(axis=1, keepdims=True)

    def edge(side: int, depth: float, steps: int) -> tuple[Floats, Floats]:
        """The farthest position within `depth` of the top, and one just beyond it."""
        inner = np.where(heights > top - depth, side * positions, side * best).max(1, keepdims=True)
        outer = np.where(side * positions > inner, side * positions, np.inf).min(1, keepdims=True)
        outer = np.where(np.isinf(outer), inner, outer)
        for _ in range(steps):
            middle = (inner + outer) / 2
            is_within = density(side * middle) > top - depth
            inner, outer = np.where(is_within, middle, inner), np.where(is_within, outer, middle)
        return side * inner, side * outer

    (low, before), (high, after) = edge(-1, _DEPTH, 8), edge(1, _DEPTH, 8)
    # A density that merely underflows is already tiny where it stops.
    stops = np.isinf(density(np.hstack([before, after])))
    is_bound = stops & (density(np.hstack([low, high])) > top - 400)
    if is_bound.any():
        (low, _), (high, _) = edge(-1, _DEPTH, 48), edge(1, _DEPTH, 48)
    left, right = edge(-1, 6.0, 3)[1], edge(1, 6.0, 3)[1]
    scale = np.clip((right - left) / 4, 1e-6, 3.0)
    centre = np.clip((left + right) / 2, best - scale, best + scale)
    return np.hstack([centre, scale, low, np.maximum(high, low + 1e-9)]), is_bound


def tail_rates(density: RowDensity, span: Floats, is_bound: Floats, support: Support) -> Floats:
    """The limit of −log density/θ, judged at two enormous values of θ. NaN if it underflows."""
    if support is not Support.POSITIVE:
        return np.full(len(span), np.nan)
    positions = np.maximum(span[:, :1], -20) + np.array([24.0, 32.0])
    with np.errstate(all="ignore"):
        near, far = (-density(positions) / np.exp(positions)).T
        rate = np.select([far < 0.999 * near, far > 1.001 * near], [0.0, np.inf], far)
    return np.where(is_bound[:, 1], np.inf, np.where(np.isfinite(far), rate, np.nan))
