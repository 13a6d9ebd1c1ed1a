"""The likelihood of a generalised Pareto tail, and its maximum."""

import math
from typing import NamedTuple

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.premiums.severity.pareto import Excesses

# At this shape and below, the maximum has no standard error (Smith 1985).
LEAST_REGULAR_SHAPE = -0.5


class TailEstimate(NamedTuple):
    """The maximum, with the standard errors of the shape and of the log of the scale."""

    shape: float
    scale: float
    shape_sd: float
    log_scale_sd: float
    log_likelihood: float


def log_likelihood(excesses: Excesses, shape: Numbers, scale: Numbers) -> Numbers:
    """For arrays of shapes and scales. It is −∞ where a claim lies beyond the law's end."""
    shape, scale = np.broadcast_arrays(np.where(np.abs(shape) < 1e-10, 1e-10, shape), scale)
    ratio, seen = (shape / scale)[..., None], excesses.weights * ~excesses.is_capped
    with np.errstate(invalid="ignore", divide="ignore"):
        logs = np.log1p(ratio * excesses.values)
        total = -(logs @ excesses.weights) / shape - logs @ seen - seen.sum() * np.log(scale)
    return np.where(np.isfinite(total), total, -np.inf)[()]


def maximum_likelihood(excesses: Excesses) -> TailEstimate:
    """Given the ratio shape/scale, the best shape has a closed form, so the search is on a line.

    The shape stays above −1, below which the likelihood has no bound.
    """
    from scipy.optimize import minimize_scalar

    values, weights = excesses.values, excesses.weights
    seen, largest = weights @ ~excesses.is_capped, values.max()

    def best(position: Numbers) -> tuple[Numbers, Numbers]:
        ratio = np.expm1(np.where(np.abs(position) < 1e-9, 1e-9, position)) / largest
        shape = np.log1p(np.multiply.outer(ratio, values)) @ weights / seen
        return shape, shape / ratio

    def height(position: Numbers) -> Numbers:
        shape, scale = best(position)
        return np.where(shape > -1, log_likelihood(excesses, shape, scale), -1e300)

    positions = np.arange(-20, 30, 0.25)
    start = positions[np.argmax([height(position) for position in positions])]
    bounds, options = (start - 0.25, start + 0.25), {"xatol": 1e-10}
    found = minimize_scalar(lambda x: -height(x), bounds=bounds, options=options)
    shape, scale = map(float, best(found.x))
    return TailEstimate(shape, scale, *_standard_errors(excesses, shape, scale), -float(found.fun))


def _standard_errors(excesses: Excesses, shape: float, scale: float) -> tuple[float, float]:
    """From the curvature at the maximum."""
    if shape <= LEAST_REGULAR_SHAPE:
        return math.nan, math.nan
    steps: Floats = 1e-4 * np.arange(-1.0, 2)
    heights = log_likelihood(excesses, shape + steps[:, None], scale * np.exp(steps))
    across = (heights[2, 2] - heights[2, 0] - heights[0, 2] + heights[0, 0]) / 4
    along = [np.diff(line, 2)[0] for line in (heights[:, 1], heights[1])]
    with np.errstate(invalid="ignore"):
        determinant = (along[0] * along[1] - across**2) / 1e-8
        first, second = np.sqrt(-np.array(along[::-1]) / determinant)
    return float(first), float(second)
