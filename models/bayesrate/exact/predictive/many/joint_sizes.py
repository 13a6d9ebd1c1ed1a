"""How so many claims fall into two size classes, when the share is tied to the frequency.

The chances then depend on the rated exposure. For the commonest records they are read off a series,
and otherwise they are summed on a grid of θ that the policies share.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.exact.predictive.many.curves import Curves
from bayesrate.exact.predictive.many.series import basis, panels, series

# A series repays its cost up to so many claims in the record, and so many outcomes × draws.
_COMMON_CLAIMS, _SERIES_CELLS = 2, 130_000
# A series follows each chance down to this size, and to this relative error.
_FLOOR, _WANTED = 1e-9, 1e-9


class JointSizes:
    """Of policies with the same `claims`, whose exposures after the next period are in one panel.

    `later` has those by (policy, draw).
    """

    def __init__(self, curves: Curves, claims: int, later: Floats, is_rated: bool) -> None:
        ((self._panel, _, self._places),) = panels(np.log(later))
        self._curves, self._grids = curves, curves.grids(self._panel)
        self._claims, self._later = claims, later
        self._is_common = is_rated and claims <= _COMMON_CLAIMS

    def split(self, counts: range, chances: Iterator[Floats]) -> Iterator[Floats]:
        """The `chances` of these `counts`, from (policy, draw) to (policy, small claims).

        They are NaN where no grid is fine enough.
        """
        if self._is_common and counts.stop**2 // 2 * len(self._places) <= _SERIES_CELLS:
            key = "terms", self._curves.seen, self._panel, self._claims, counts
            if terms := self._curves.memory.recent(key, partial(self._terms, counts)):
                return map(partial(_read, basis(self._places, terms[0].shape[1])), terms, chances)
        return map(self._summed, counts, chances)

    def _summed(self, count: int, chance: Floats) -> Floats:
        if (grid := self._grids.serving(claims := self._claims + count)) is None:
            return np.full((len(chance), count + 1), np.nan)
        return grid.mixed_shares(claims, self._later, chance) @ grid.binomial(count)

    def _terms(self, counts: range) -> list[Floats]:
        """For each count, by (draw, term, small claims). There are none unless all converge."""
        grids = {n: grid for n in counts if (grid := self._grids.serving(self._claims + n))}

        def chances(exposures: Floats) -> Floats:
            each = [g.shares(self._claims + n, exposures) @ g.binomial(n) for n, g in grids.items()]
            return np.concatenate(each, axis=2).swapaxes(0, 1) + _FLOOR

        if len(grids) < len(counts) or (found := series(chances, self._panel, 0, _WANTED)) is None:
            return []
        found.terms[..., 0] -= _FLOOR
        by_count = np.split(found.terms, np.cumsum(np.add(counts[:-1], 1)), axis=1)
        return [np.ascontiguousarray(each.swapaxes(1, 2)) for each in by_count]


def _read(polynomials: Floats, terms: Floats, chance: Floats) -> Floats:
    weighed = np.multiply(polynomials, chance.T[:, None], order="C").reshape(-1, len(chance))
    return np.maximum(weighed.T @ terms.reshape(len(weighed), -1), 0)
