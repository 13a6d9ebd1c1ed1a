"""A smooth distortion as a table of parabolas, several times quicker than Φ(Φ⁻¹(S) + λ) itself.

The leading bits of a floating-point number are its place on a nearly logarithmic scale, and they
serve as the index. So the far tail keeps its digits, and no logarithm is taken.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from bayesrate.arrays import Floats, Numbers

# The bits that give the place within a cell. They leave 512 cells between powers of 2.
_FINE_BITS = 43
_FIRST, _LAST = np.array([2.0**-100, 1.0]).view(np.int64) >> _FINE_BITS
_TOLERANCE = 1e-10


class DistortionTable:
    """Calls `distortion` itself outside the table, and in any cell whose parabola is not close."""

    def __init__(self, distortion: Callable[[Floats], Numbers]) -> None:
        self._distortion = distortion
        edges = (np.arange(_FIRST, _LAST + 2) << _FINE_BITS).view(np.float64)
        nodes = (chebyshev.chebpts1(3) + 1) / 2
        inside = np.minimum(edges[:-1] + np.outer(nodes, np.diff(edges)), 1)
        terms = np.linalg.inv(polynomial.polyvander(nodes, 2)) @ distortion(inside)
        # A parabola through Chebyshev's nodes is worst at the ends.
        exact = distortion(np.minimum(edges, 1))
        error = np.maximum(np.abs(terms[0] - exact[:-1]), np.abs(terms.sum(axis=0) - exact[1:]))
        terms[0, ~(error <= _TOLERANCE * exact[:-1])] = terms[0, [0, -1]] = np.nan
        self._terms = terms / 2.0 ** (_FINE_BITS * np.arange(3))[:, None]

    def __call__(self, survival: Floats) -> Floats:
        bits = survival.view(np.int64)
        cell, place = (bits >> _FINE_BITS) - _FIRST, (bits & (1 << _FINE_BITS) - 1).astype(float)
        result: Floats = self._terms[2].take(cell, mode="clip")
        for terms in self._terms[1::-1]:
            result *= place
            result += terms.take(cell, mode="clip")
        if (is_outside := np.isnan(result)).any():
            result[is_outside] = self._distortion(survival[is_outside])
        return result
