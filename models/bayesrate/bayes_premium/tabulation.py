"""A probability table for a law that is known through its two tails.

The log odds of the distribution function are smooth on a stretched scale. They are computed at
enough points to interpolate, and the table is read off the interpolant in very narrow cells.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from bayesrate.arrays import Floats, Numbers
from bayesrate.bayes_premium.stretch import FARTHEST, Stretch
from bayesrate.premiums.table import ProbabilityTable

_MOST_POINTS, _CELL, _LISTED = 4000, 1e-3, 300
# Beyond what can be computed, the tail goes on as a power, down to a probability of e^−_LAST.
# A lower power than _HEAVIEST would overflow, and has no mean either.
_LAST, _HEAVIEST = 470.0, 0.9


@dataclass(frozen=True)
class Tails:
    """A law by its `cdf` and `sf`, which are good down to `deepest`, and its range."""

    cdf: Callable[[Floats], Floats]
    sf: Callable[[Floats], Floats]
    low: float
    high: float
    is_discrete: bool
    deepest: float

    def log_odds(self, x: Floats) -> Floats:
        above = np.clip(self.sf(x), 0, 1)
        below = 1 - above
        if (is_low := below < 1e-3).any():
            below[is_low] = np.clip(self.cdf(x[is_low]), 0, 1)
        with np.errstate(divide="ignore"):
            return np.log(below) - np.log(above)

    def quantile(self, level: Numbers) -> Floats:
        """By bisection, in a bracket that grows from the middle so that no x is needlessly far."""
        stretch = Stretch() if self.is_discrete else Stretch(self.low, self.high)
        wanted = special.logit(np.ravel(level)) - 1e-11 * self.is_discrete

        def is_short(position: Floats) -> Numbers:
            return self.log_odds(stretch.value(position)) < wanted

        low, high = np.full(len(wanted), -1.0), np.full(len(wanted), 1.0)
        while (grows := is_short(high) & (high < 4 * FARTHEST)).any():
            high = np.where(grows, np.minimum(1.3 * high + 1, 700), high)
        while (grows := ~is_short(low) & (low > -4 * FARTHEST)).any():
            low = np.where(grows, np.maximum(1.3 * low - 1, -700), low)
        for _ in range(56):
            middle = (low + high) / 2
            short = is_short(middle)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        found = np.where(is_short(high), self.high, stretch.value(high))
        return np.asarray(np.round(found) if self.is_discrete else found, dtype=float)

    def table(self) -> ProbabilityTable:
        first, median, third = self.quantile([0.25, 0.5, 0.75])
        stretch = Stretch(self.low, self.high, median, third - first or 1.0)
        if self.is_discrete:
            stretch = Stretch(centre=median, scale=max(third - first, 1.0))
        positions, odds = self._resolved(stretch, median)
        if len(positions) == 1:  # A count that takes two values, or one.
            edges, odds = self._values(stretch, positions), odds
        elif len(positions):
            edges, odds = self._in_cells(stretch, positions, odds)
        else:
            return ProbabilityTable(np.array([median]), np.ones(1))
        below, above = special.expit(odds), special.expit(-odds)
        cells = np.where(odds[1:] < 0, np.diff(below), -np.diff(above))
        values = np.append(edges[0], (edges[:-1] + edges[1:] + self.is_discrete) / 2)
        if odds[-1] >= _LAST - 1:
            return ProbabilityTable.merged(values, np.append(below[0], cells), float(above[-1]))
        chances = np.concatenate([below[:1], cells, above[-1:]])
        return ProbabilityTable.merged(np.append(values, edges[-1] + self.is_discrete), chances)

    def _values(self, stretch: Stretch, positions: Floats) -> Numbers:
        return np.round(stretch.value(positions)) if self.is_discrete else stretch.value(positions)

    def _resolved(self, stretch: Stretch, median: float) -> tuple[Floats, Floats]:
        """Positions, and their log odds, wherever those can be relied on."""
        depth, centre = (
            -np.log(self.deepest),
            float(np.clip(stretch.position(median), *stretch.limits)),
        )
        known: dict[float, float] = {}
        for limit in stretch.limits:
            ladder = np.linspace(centre, limit, int(abs(limit - centre)) + 2)
            for block in np.array_split(ladder, len(ladder) // 2):
                x = self._values(stretch, block)
                known |= zip(x.tolist(), (found := self.log_odds(x)).tolist(), strict=True)
                if np.sign(limit - centre) * found[-1] > depth:
                    break
        x, odds = np.transpose(sorted(known.items()))
        is_open = np.ones(len(x) - 1, dtype=bool)
        while len(x) < _MOST_POINTS:
            positions, is_sure = stretch.position(x), np.abs(odds) <= depth
            middles = self._values(stretch, (positions[:-1] + positions[1:]) / 2)
            if self.is_discrete:
                middles = np.clip(middles, x[:-1] + 1, x[1:] - 1)
            is_open &= (middles > x[:-1]) & (middles < x[1:]) & (np.diff(positions) > 1e-10)
            is_open &= (odds[:-1] < 0.9 * depth) & (odds[1:] > -0.9 * depth)
            if not is_open.any():
                break
            middles = middles[is_open]
            found, guess = self.log_odds(middles), np.nan
            if is_sure.sum() > 1:
                curve = CubicSpline(positions[is_sure], odds[is_sure], extrapolate=False)
                guess = curve(stretch.position(middles))
            allowed = 1e-6 * np.exp(np.clip(np.abs(found) / 3 - 2, 0, 7))
            is_rough = ~(np.abs(found - guess) < allowed) | (
                np.diff(odds.clip(-999, 999))[is_open] > 2
            )
            is_rough |= self.is_discrete & (np.abs(middles - median) < _LISTED)
            at = np.flatnonzero(is_open)
            is_open[at] = is_rough
            is_open = np.insert(is_open, at + 1, is_rough)
            x, odds = np.insert(x, at + 1, middles), np.insert(odds, at + 1, found)
        # Gains far out on the left would cost a distorted mean its digits, and add nothing to it.
        is_sure = (odds <= depth) & (odds > -min(depth, 30))
        return stretch.position(x[is_sure]), np.maximum.accumulate(odds[is_sure])

    def _in_cells(self, stretch: Stretch, positions: Floats, odds: Floats) -> tuple[Floats, Floats]:
        """The edges of the cells, and their log odds. Cells widen as the tails thin out."""
        back = min(int(np.searchsorted(positions, positions[-1] - 0.5)), len(positions) - 2)
        slope = max((odds[-1] - odds[back]) / (positions[-1] - positions[back]), _HEAVIEST)
        if np.isinf(self.high) and odds[-1] > 0:
            more = np.linspace(odds[-1], _LAST, 200)[1:]
            positions = np.append(positions, positions[-1] + (more - odds[-1]) / slope)
            odds = np.append(odds, more)
        widths = _CELL * np.exp(np.clip(np.abs(odds[1:]) / 6 - 1, 0, 4))
        counts = np.ceil(np.maximum(np.diff(odds), np.diff(positions)) / widths)
        steps = np.append(0, np.cumsum(counts))
        edges = np.unique(
            self._values(stretch, np.interp(np.arange(steps[-1] + 1), steps, positions))
        )
        at = np.clip(stretch.position(edges), positions[0], positions[-1])
        # Near a kink a spline overshoots, so it is held between its neighbouring points.
        after = np.searchsorted(positions, at).clip(1, len(odds) - 1)
        found = CubicSpline(positions, odds)(at).clip(odds[after - 1], odds[after])
        return edges, np.maximum.accumulate(found)
