"""Quadrature for a posterior in one or two coordinates, on a grid that closes in on its mass."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from bayesrate.arrays import Floats

_DEPTH = 36.0


def closed_in(
    log_density: Callable[..., Floats], box: Sequence[tuple[float, float]], points: int
) -> tuple[list[Floats], Floats]:
    """Shrink `box` until it just holds the mass. Returns its axes and each node's log mass.

    `log_density` takes one axis for each coordinate, shaped to broadcast against the others.
    """
    for _ in range(20):
        axes = np.meshgrid(
            *(np.linspace(*ends, points) for ends in box), indexing="ij", sparse=True
        )
        with np.errstate(all="ignore"):
            heights = np.nan_to_num(log_density(*axes), nan=-np.inf, neginf=-np.inf)
        held = [
            (int(at.min()), int(at.max())) for at in np.nonzero(heights >= heights.max() - _DEPTH)
        ]
        spans = [(max(first - 2, 0), min(last + 2, points - 1)) for first, last in held]
        if all(last - first > 0.6 * points for first, last in spans):
            break
        box = [(axis.flat[i], axis.flat[j]) for axis, (i, j) in zip(axes, spans, strict=True)]
    return list(axes), heights - special.logsumexp(heights)
