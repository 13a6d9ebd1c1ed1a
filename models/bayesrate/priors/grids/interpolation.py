"""Interpolation of a smooth function that is known at evenly spaced nodes."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayesrate.arrays import Floats, Ints, Numbers

# The polynomial passes through so many neighbouring nodes.
STENCIL = 8
_MIDDLE = (STENCIL - 1) / 2
_COEFFICIENTS = np.linalg.inv(np.vander(np.arange(STENCIL) - _MIDDLE))


def interpolate(table: Floats, row: Ints, place: Numbers) -> Floats:
    """``table[row, place]``, where `place` need not be whole. The two broadcast.

    Near a value that is not finite, such as the log of a density of zero, it is the nearest value.
    """
    row, place = np.broadcast_arrays(row, place)
    first = np.clip(place.astype(np.int64) - (STENCIL // 2 - 1), 0, table.shape[1] - STENCIL)
    near = sliding_window_view(table, STENCIL, axis=1)[row.ravel(), first.ravel()]
    distance = (place - first - _MIDDLE).ravel()
    with np.errstate(invalid="ignore"):
        result, *lower = _COEFFICIENTS @ near.T
        for coefficient in lower:
            result *= distance
            result += coefficient
    if len(rough := np.flatnonzero(~np.isfinite(result))):
        nearest = np.clip(np.rint(distance[rough] + _MIDDLE).astype(np.int64), 0, STENCIL - 1)
        result[rough] = near[rough, nearest]
    return result.reshape(place.shape)


def interpolation_weights(place: Floats, count: int) -> Floats:
    """By (place, node): the matrix that interpolates any finite table of `count` nodes."""
    first = np.clip(place.astype(np.int64) - (STENCIL // 2 - 1), 0, count - STENCIL)
    weights, near = np.zeros((len(place), count)), first[:, None] + np.arange(STENCIL)
    np.put_along_axis(weights, near, np.vander(place - first - _MIDDLE, STENCIL) @ _COEFFICIENTS, 1)
    return weights


def interpolation_error(table: Floats) -> Floats:
    """About the most that `interpolate` is wrong by near each node, from high differences."""
    return np.abs(signed_interpolation_error(table))


def signed_interpolation_error(table: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        error = 1.1e-3 * np.diff(table, STENCIL, axis=1)
    return np.pad(error, [(0, 0), (STENCIL // 2,) * 2], mode="edge")
