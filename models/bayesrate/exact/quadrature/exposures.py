"""Integrals for very many exposures, interpolated from those on a grid.

Rating factors give every policy an exposure of its own, but it still has one of a few claim counts.
So the cost of a row does not depend on the family.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.quadrature.kernels import CountKernel
from bayesrate.priors.grids.interpolation import STENCIL, interpolate, interpolation_error
from bayesrate.priors.law import Law

# The grid's step in log exposure. Its nodes never move, so the result is smooth in the exposure.
_STEP = 0.125
_LEAST_LOG, _MOST_CLAIMS, _TOLERANCE = -25.0, 30, 1e-8


def is_worth_interpolating(law: Law, kernel: CountKernel) -> bool:
    """True for a row of laws, and rows of records that are many or vary from law to law."""
    laws = np.broadcast_shapes(*map(np.shape, law.parameters()))
    if len(laws) != 1 or np.ndim(kernel.exposure) != 2 or np.shape(kernel.claims)[1:] != (1,):
        return False
    rows, columns = kernel.exposure.shape
    return rows >= (1000 if columns == 1 else 8) and columns in (1, laws[0])


def integrate_by_exposure(
    on_grid: Callable[[CountKernel], Any], kernel: CountKernel, laws: int
) -> tuple[Floats, Floats, np.ndarray]:
    """By (record, law): the log evidence, the moments, and whether both can be trusted.

    `on_grid` integrates a column of records under every law.
    """
    claims = np.broadcast_to(kernel.claims[:, 0], len(kernel.exposure))
    with np.errstate(divide="ignore"):
        places = np.log(kernel.exposure) / _STEP
    is_ordinary = (np.abs(places) < -_LEAST_LOG / _STEP).all(axis=1) & (claims <= _MOST_CLAIMS)
    counts, group = np.unique(claims[is_ordinary], return_inverse=True)
    places = places[is_ordinary]
    # The grids of all the claim counts lie end to end, and `start` is where each one's 0 would be.
    start, grids = np.zeros(len(counts)), [np.zeros((2, 0))]
    for k, count in enumerate(counts):
        own = places[group == k]
        nodes = np.arange(np.floor(own.min()) - STENCIL // 2, own.max() + STENCIL // 2 + 2)
        start[k] = sum(grid.shape[1] for grid in grids) - nodes[0]
        grids.append(np.array([np.exp(nodes * _STEP), np.full(len(nodes), count)]))
    grids.append(np.array([np.ones(STENCIL + 1), np.zeros(STENCIL + 1)]))
    known = on_grid(CountKernel(*np.hstack(grids)[:, :, None]))
    with np.errstate(divide="ignore"):
        tables = [known.log_evidence.T, *np.log(known.raw[..., 1:]).T]
    places, columns = places + start[group, None], np.arange(laws)
    logs = np.zeros((len(tables), len(claims), laws))
    trusted = np.zeros(logs.shape[1:], dtype=bool)
    for k, table in enumerate(tables):
        logs[k, is_ordinary] = interpolate(np.ascontiguousarray(table), columns, places)
    is_smooth = np.max([*map(interpolation_error, tables)], axis=0) < _TOLERANCE
    trusted[is_ordinary] = is_smooth[columns, places.astype(np.int64)] & (known.error < 1e-6)
    raw = np.ones((*trusted.shape, len(tables)))
    raw[..., 1:] = np.moveaxis(np.exp(logs[1:]), 0, -1)
    return logs[0], raw, trusted


def on_fewer_exposures(
    function: Callable[[Floats, Floats, Ints], Floats], exposure: Floats, claims: Floats, cell: Ints
) -> Floats:
    """function(exposure, claims, cell), by (record, result), under one law.

    Where very many records differ only in their exposure, it is interpolated from a grid.
    """
    if len(exposure) < 500:
        return function(exposure, claims, cell)
    with np.errstate(divide="ignore"):
        places = np.log(exposure) / _STEP
    is_ordinary = (np.abs(places) < -_LEAST_LOG / _STEP) & (claims <= _MOST_CLAIMS)
    keys = np.where(is_ordinary, cell * (_MOST_CLAIMS + 1) + claims.astype(np.int64) + 1, 0)
    low, high = (end(places, where=is_ordinary, initial=0) for end in (np.min, np.max))
    nodes = np.arange(np.floor(low) - STENCIL // 2, high + STENCIL // 2 + 2)
    is_common = np.bincount(keys) > 1.5 * len(nodes)
    is_common[0] = False
    if not len(common := np.flatnonzero(is_common)):
        return function(exposure, claims, cell)
    cells, counts = np.divmod(np.repeat(common - 1, len(nodes)), _MOST_CLAIMS + 1)
    known = function(np.tile(np.exp(nodes * _STEP), len(common)), 1.0 * counts, cells)
    tables = np.ascontiguousarray(known.T).reshape(-1, len(common), len(nodes))
    is_smooth = np.max([*map(interpolation_error, tables)], axis=0) < _TOLERANCE
    chosen = np.flatnonzero(is_common[keys])
    row, place = (is_common.cumsum() - 1)[keys[chosen]], places[chosen] - nodes[0]
    results, rest = np.empty((len(exposure), len(tables))), np.ones(len(exposure), dtype=bool)
    for k, table in enumerate(tables):
        results[chosen, k] = interpolate(table, row, place)
    rest[chosen] = ~is_smooth[row, place.astype(np.int64)]
    if rest.any():
        results[rest] = function(exposure[rest], claims[rest], cell[rest])
    return results
