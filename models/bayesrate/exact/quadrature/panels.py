"""A rule for densities with corners or jumps: panels that are halved wherever they are rough."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from bayesrate.arrays import Floats
from bayesrate.priors.grids.span import Span

_NODES = 17
_FIRST_PANELS, _HALVED_AT_ONCE, _ROUNDS, _TOLERANCE = 48, 8, 45, 1e-11


def _clenshaw_curtis(count: int) -> Floats:
    """The weights on (0, 1). The rule has both ends, so that no jump can hide next to one."""
    integrals = [1 / (1 - k**2) if k % 2 == 0 else 0 for k in range(count)]
    terms = chebyshev.chebvander(chebyshev.chebpts2(count), count - 1)
    return np.linalg.solve(terms.T, integrals).astype(np.float64)


_PLACES, _WEIGHTS = (1 + chebyshev.chebpts2(_NODES)) / 2, _clenshaw_curtis(_NODES)
# Every other node is a coarser rule. A panel's terms times these give the gap between the two.
GAP = np.ones(_NODES)
GAP[::2] -= _clenshaw_curtis(_NODES // 2 + 1) / _WEIGHTS[::2]


def panel_rule(
    span: Span, log_density: Callable[[Floats], Floats], laws: int
) -> tuple[Floats, Floats]:
    """By (law, node): positions, and the log of the mass at each. They run panel by panel."""

    def on(starts: Floats, widths: Floats) -> tuple[Floats, Floats]:
        fractions = (starts[..., None] + widths[..., None] * _PLACES).reshape(laws, -1)
        positions, shape = span.at(fractions), (*starts.shape, _NODES)
        logs = (log_density(positions) + span.log_slope(fractions)).reshape(shape)
        return positions.reshape(shape), logs + np.log(widths[..., None] * _WEIGHTS)

    starts = np.tile(np.arange(_FIRST_PANELS) / _FIRST_PANELS, (laws, 1))
    widths = np.full(starts.shape, 1 / _FIRST_PANELS)
    panels, rows = [starts, widths, *on(starts, widths)], np.arange(laws)[:, None]
    gaps = np.abs(np.exp(panels[3]) @ GAP)
    for _ in range(_ROUNDS):
        if not (count := min(int((gaps > _TOLERANCE).sum(axis=1).max()), _HALVED_AT_ONCE)):
            break
        worst = np.argpartition(-gaps, count)[:, :count]
        start, half = panels[0][rows, worst], panels[1][rows, worst] / 2
        starts, widths = np.hstack([start, start + half]), np.hstack([half, half])
        halves = [starts, widths, *on(starts, widths)]
        halves.append(np.abs(np.exp(halves[3]) @ GAP))
        for old, new in zip([*panels, gaps], halves, strict=True):
            old[rows, worst] = new[:, :count]
        *panels, gaps = (
            np.concatenate([old, new[:, count:]], axis=1)
            for old, new in zip([*panels, gaps], halves, strict=True)
        )
    return panels[2].reshape(laws, -1), panels[3].reshape(laws, -1)
