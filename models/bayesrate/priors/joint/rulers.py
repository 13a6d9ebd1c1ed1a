"""`Ruler`: the nodes along one side of a joint law's table, and how they are placed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.priors.grids.interpolation import interpolation_weights
from bayesrate.priors.grids.span import Span, ripple

# A table ends where the log density has fallen this far. Only a very odd fleet could lie beyond.
DEPTH = 100.0
FEWEST, MOST = 97, 385
# Gregory's weights, which keep the trapezoid rule accurate at an end where the density goes on.
_GREGORY = np.log([95 / 288, 317 / 240, 23 / 30, 793 / 720, 157 / 160])


class End(IntEnum):
    """What lies beyond an end of the nodes."""

    FADED = 0  # Hardly any mass.
    BOUND = 1  # No mass: the support stops.
    TAIL = 2  # A straight tail of the log density, where θ is as good as 0, 1 or infinite.


@dataclass(frozen=True)
class Ruler:
    """`count` nodes in log θ1 or logit θ2, laid out as in a `Span`."""

    centre: float
    scale: float
    low: float
    high: float
    ends: tuple[End, End]
    count: int = FEWEST

    @classmethod
    def across(cls, reach: tuple[float, float]) -> "Ruler":
        return cls(-2.0, 3.0, *reach, (End.TAIL, End.TAIL))

    def numbers(self) -> list[float]:
        return [self.centre, self.scale, self.low, self.high, *self.ends, self.count]

    @classmethod
    def from_numbers(cls, numbers: Floats) -> "Ruler":
        centre, scale, low, high, left, right, count = numbers.tolist()
        return cls(centre, scale, low, high, (End(int(left)), End(int(right))), int(count))

    @cached_property
    def span(self) -> Span:
        return Span(self.centre, self.scale, self.low, self.high, End.BOUND in self.ends)

    @cached_property
    def positions(self) -> Floats:
        return np.clip(self.span.at(np.linspace(0, 1, self.count)), self.low, self.high)

    @cached_property
    def _log_widths(self) -> Floats:
        widths = self.span.rule(self.count)[1]
        for end, inwards in zip(self.ends, (widths, widths[::-1]), strict=True):
            if end is End.TAIL:
                inwards[: len(_GREGORY)] += _GREGORY
        return widths

    @cached_property
    def ripple(self) -> Floats:
        """By (node, phase): the wave that shows what the nodes miss. It fades at a tail."""
        waves, rise = ripple(self.count), special.ndtr((np.arange(self.count) - 14) / 2.2)[:, None]
        for end, factor in zip(self.ends, (rise, rise[::-1]), strict=True):
            waves *= factor if end is End.TAIL else 1
        return waves

    def finer(self, factor: float) -> "Ruler":
        return (
            self if factor == 1 else replace(self, count=2 * round(factor * (self.count // 2)) + 1)
        )

    def decay(self, heights: Floats, end: int) -> Floats:
        """How fast a log density along the last axis falls beyond the end 0 or −1."""
        gaps = np.abs(self.positions - self.positions[end])
        inner = np.where(gaps >= min(0.5, gaps.max()), gaps, np.inf).argmin()
        with np.errstate(invalid="ignore"):
            return np.fmax((heights[..., inner] - heights[..., end]) / gaps[inner], 1e-12)

    def log_tail(self, heights: Floats, end: int) -> Floats:
        """The log of the mass beyond that end."""
        if self.ends[end] is not End.TAIL:
            return np.full(heights.shape[:-1], -np.inf)
        return heights[..., end] - np.log(self.decay(heights, end))

    def log_masses(self, heights: Floats) -> Floats:
        """The mass at each node, from the log density there. An end node takes its whole tail."""
        masses = heights + self._log_widths
        for end in (0, -1):
            if self.ends[end] is End.TAIL:
                masses[..., end] = np.logaddexp(masses[..., end], self.log_tail(heights, end))
        return masses

    def read(self, heights: Floats, positions: Floats) -> Floats:
        """Finite `heights` along the last axis, at other positions. They are level outside."""
        inside = np.clip(positions, self.low, self.high)
        place = np.clip(self.span.fraction(inside), 0, 1) * (self.count - 1)
        smooth = heights @ interpolation_weights(place, self.count).T
        # Next to a cliff a polynomial swings, and must not make a peak of its own.
        left = np.minimum(place.astype(np.int64), self.count - 2)
        ceiling = np.maximum(heights[..., :-1], heights[..., 1:]) + 2
        return np.minimum(smooth, ceiling[..., left], out=smooth)

    def covers(self, profile: Floats) -> bool:
        """Whether a log density, whose top is 0, has faded at the ends where it should have."""
        return all(self.ends[k] is not End.FADED or profile[k] < -0.6 * DEPTH for k in (0, -1))

    def moved(
        self,
        profile: Floats,
        bulk: Floats,
        reach: tuple[float, float],
        probe: Callable[[Floats], Floats],
    ) -> "Ruler":
        """Nodes that reach as far as `profile` does, and are closest where `bulk` is high.

        Both are log densities at the present nodes. `probe` gives one at any positions, and is
        used only to find where the support stops.
        """
        at, inside = self.positions, np.flatnonzero(profile > -DEPTH)
        limits, ends = [], []
        for k, side, last in ((0, -1, inside[0]), (-1, 1, inside[-1])):
            if self.ends[k] is End.BOUND:
                limit, end = (self.low, self.high)[k], End.BOUND
            elif 0 <= last + side < self.count:
                limit, end = at[last + side], End.FADED
                if np.isneginf(profile[last + side]):
                    limit, end = _edge(probe, at[last], limit, profile[last])
            else:
                limit = float(np.clip(at[last] + side * (self.high - self.low), *reach))
                end = End.TAIL if limit == reach[k] else End.FADED
            limits.append(float(limit))
            ends.append(end)
        near = np.flatnonzero(bulk > bulk.max() - 6)
        left, right = at[max(near[0] - 1, 0)], at[min(near[-1] + 1, self.count - 1)]
        # A skewed law needs its nodes on the steep side of its peak.
        best = at[bulk.argmax()]
        before, after = max(best - left, 1e-7), max(right - best, 1e-7)
        scale = float(np.clip(min(before, after) / 2, (before + after) / 20, 3.0))
        centre = float(best + scale * (before - after) / (before + after))
        return Ruler(centre, scale, limits[0], max(limits[1], limits[0] + 1e-9), (ends[0], ends[1]))

    def is_like(self, other: "Ruler") -> bool:
        """Whether the two are so alike that moving from one to the other gains nothing."""
        lengths = (self.high - self.low) / (other.high - other.low), self.scale / other.scale
        is_near = abs(self.centre - other.centre) < self.scale
        return is_near and self.ends == other.ends and all(0.7 < each < 1.4 for each in lengths)


def _edge(
    probe: Callable[[Floats], Floats], inner: float, outer: float, height: float
) -> tuple[float, End]:
    """Where a density stops, between two positions. One that merely underflows has faded first."""
    for _ in range(10):
        positions = np.linspace(inner, outer, 32)
        heights = probe(positions)
        last = np.flatnonzero(np.append(True, heights[1:-1] > -np.inf))[-1]
        if (height := height + heights[last] - heights[0]) < -DEPTH:
            return positions[last], End.FADED
        inner, outer = positions[last : last + 2]
    return inner, End.BOUND
