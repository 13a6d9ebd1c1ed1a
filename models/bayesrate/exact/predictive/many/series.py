"""Chebyshev series in log exposure, on panels that never move.

A value therefore does not depend on which other exposures are wanted. A panel whose series does not
converge is not used.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.quadrature.integrals import TOLERANCE

_NODES, _WIDEST = 16, 4
MOST_TERMS = 4 * _NODES * _WIDEST


class Panel(NamedTuple):
    """The log exposures within `radius` of `centre`. With no radius, the exposure is 0."""

    centre: int
    radius: int

    def exposures(self, places: Floats) -> Floats:
        return np.exp(self.centre + self.radius * places) if self.radius else np.zeros(1)


def panels(log_exposure: Floats) -> Iterator[tuple[Panel, Ints, Floats]]:
    """Each panel, the rows whose every draw it holds, and their places in it by (draw, row)."""
    low, high = log_exposure.min(axis=1), log_exposure.max(axis=1)
    if len(rows := np.flatnonzero(np.isneginf(high))):
        yield Panel(0, 0), rows, np.zeros((log_exposure.shape[1], len(rows)))
    with np.errstate(invalid="ignore"):
        centre = np.rint((low + high) / 2)
        radius = np.floor(np.maximum(high - centre, centre - low)) + 1
        key = np.where(radius <= _WIDEST, centre * 2 * _WIDEST + radius, np.nan)
    for each in np.unique(key[np.isfinite(key)]):
        rows = np.flatnonzero(key == each)
        panel = Panel(int(centre[rows[0]]), int(radius[rows[0]]))
        yield panel, rows, np.ascontiguousarray(log_exposure[rows].T - panel.centre) / panel.radius


def basis(places: Floats, terms: int) -> Floats:
    """By (draw, term, row): Chebyshev's polynomials. A series times this gives its values."""
    values, twice = np.empty((max(terms, 2), *places.shape)), 2 * places
    values[0], values[1] = 1, places
    for k in range(2, terms):
        np.multiply(twice, values[k - 1], out=values[k])
        values[k] -= values[k - 2]
    return values[:terms].transpose(1, 0, 2)


class Series(NamedTuple):
    """Chebyshev's `terms` by (draw, quantity, term), and about the most that they are wrong by."""

    terms: Floats
    error: float

    def at(self, places: Floats) -> Floats:
        """By (quantity, row, draw), from `places` by (draw, row)."""
        return (self.terms @ basis(places, self.terms.shape[-1])).transpose(1, 2, 0)


def series(
    quantities: Callable[[Floats], Floats], panel: Panel, logs: int, wanted: float = 1e-11
) -> Series | None:
    """The series of `quantities`, which are by (exposure, draw, quantity).

    The first so many are `logs`, whose error is absolute. That of the others is relative.
    Above the `wanted` error more nodes are taken, and what those leave is the quadrature's noise.
    """
    for factor, tolerance in ((1, wanted), (2, TOLERANCE), (4, TOLERANCE)):
        count = factor * _NODES * panel.radius
        places = chebyshev.chebpts1(count) if count else np.zeros(1)
        with np.errstate(all="ignore"):
            values = np.moveaxis(quantities(panel.exposures(places)), 0, -1)
        if np.isnan(values).any() or (count and np.isinf(values).any()):
            return None
        if not count:
            return Series(values, 0.0)
        terms = values @ chebyshev.chebvander(places, count - 1) * (2 / count)
        terms[..., 0] /= 2
        scale = values.min(axis=-1, keepdims=True)
        scale[:, :logs] = 1
        with np.errstate(all="ignore"):
            sizes = (np.abs(terms) / scale).max(axis=(0, 1))
        if (error := max(sizes[-3:].max(), 1e-12)) <= tolerance:
            needed = np.flatnonzero(sizes >= error / 2)[-1] + 1
            return Series(np.ascontiguousarray(terms[..., :needed]), 2 * error)
    return None
