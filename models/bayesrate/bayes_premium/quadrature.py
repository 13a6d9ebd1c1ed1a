"""Integrals over one parameter, for a density that may jump, or have several narrow peaks.

The rules of exact/quadrature need a smooth density with one peak. Here the line is cut into
panels, each with a Clenshaw-Curtis rule, and panels are halved until nothing is left to resolve.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from bayesrate.arrays import Floats, Mask, Numbers

_POINTS = -np.cos(np.pi * np.arange(17) / 16)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, 16))
_WEIGHTS = chebyshev.chebval(1, chebyshev.chebint(_TO_SERIES, lbnd=-1))
# The density is followed until its logarithm has fallen by _DEPTH, at most _FALL to a panel.
_DEPTH, _FALL, _WIDEST, _TOLERANCE, _MOST_PANELS = 150.0, 8.0, 4.0, 1e-11, 3000
# A tail whose logarithm falls by less than this, per unit of position, has no finite integral.
_FLAT = 1e-4

# From positions to the logs of integrands, by (integrand, position). The first is the density.
Integrands = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Panels:
    """Increasing `edges`, the log density at each panel's nodes, and the relative `error`."""

    edges: Floats
    heights: Floats
    error: float = 0.0

    @classmethod
    def resolving(
        cls, integrands: Integrands, limits: tuple[float, float], marks: Floats, guides: int = 1
    ) -> "Panels":
        """Panels for all the integrands. The peaks of the first `guides` are sought."""
        low, high = limits
        even = np.linspace(low, high, int((high - low) / _WIDEST) + 2)
        edges = np.union1d(even, marks[(marks > low + 1) & (marks < high - 1)])
        starts, ends = edges[:-1], edges[1:]
        logs = _evaluated(integrands, starts, ends)
        while True:
            errors, is_steep = _errors(logs, ends - starts), _is_steep(logs[:guides])
            is_wide = ends - starts > 1e-13 * (1 + np.abs(starts))
            split = ((errors > _TOLERANCE) | is_steep) & is_wide
            if not split.any() or len(starts) + split.sum() > _MOST_PANELS:
                break
            middles = (starts[split] + ends[split]) / 2
            halves = np.append(starts[split], middles), np.append(middles, ends[split])
            logs = np.concatenate([logs[:, ~split], _evaluated(integrands, *halves)], axis=1)
            starts, ends = np.append(starts[~split], halves[0]), np.append(ends[~split], halves[1])
        order = np.argsort(starts)
        return cls(np.append(starts[order], high), logs[0, order], float(errors.sum()))

    def halved(self, integrands: Integrands) -> "Panels":
        """With twice the nodes wherever the mass is not negligible."""
        masses = special.logsumexp(self.heights + self.log_widths, axis=1)
        middles = (self.edges[:-1] + np.diff(self.edges) / 2)[masses > masses.max() - 25]
        edges = np.union1d(self.edges, middles)
        return Panels(edges, _evaluated(integrands, edges[:-1], edges[1:])[0], self.error)

    @cached_property
    def positions(self) -> Floats:
        return _nodes(self.edges[:-1], self.edges[1:])

    @cached_property
    def log_widths(self) -> Floats:
        return np.log(np.diff(self.edges)[:, None] / 2 * _WEIGHTS)

    def log_terms(self, logs: Numbers = 0.0) -> Floats:
        """By node: its part of ∫ density × e^logs. The end nodes carry the tails beyond them.

        Out there a power of θ is exponential in the position, so a tail is its height over its
        slope. It is infinite if it does not fall.
        """
        heights = np.where(self.heights > -np.inf, self.heights + logs, -np.inf)
        terms = heights + self.log_widths
        for end, inner in (((0, 0), (0, 8)), ((-1, -1), (-1, 8))):
            if np.isfinite(heights[end]):
                span = abs(self.positions[end] - self.positions[inner])
                slope = (heights[inner] - heights[end]) / span
                tail = heights[end] - np.log(slope) if slope > _FLAT else np.inf
                terms[end] = np.logaddexp(terms[end], tail)
        return terms

    def part_below(self, position: Floats, log_total: float) -> Floats:
        """The integral of the density up to each position, over e^log_total."""
        masses = np.exp(self.log_terms() - log_total).sum(axis=1)
        panel = np.clip(np.searchsorted(self.edges, position) - 1, 0, len(masses) - 1)
        width = np.diff(self.edges)[panel]
        along = np.clip(2 * (position - self.edges[panel]) / width - 1, -1, 1)
        series = chebyshev.chebint(_TO_SERIES @ np.exp(self.heights[panel] - log_total).T, lbnd=-1)
        inside = chebyshev.chebval(along, series, tensor=False) * width / 2
        first = np.exp(self.heights[0] + self.log_widths[0] - log_total).sum()
        before = np.where(panel > 0, np.cumsum(masses)[panel] - masses[panel], masses[0] - first)
        ends = [position == -np.inf, position >= self.edges[-1]]
        return np.select(ends, [0, masses.sum()], before + inside)


def _nodes(starts: Floats, ends: Floats) -> Floats:
    return starts[:, None] + (ends - starts)[:, None] * (1 + _POINTS) / 2


def _evaluated(integrands: Integrands, starts: Floats, ends: Floats) -> Floats:
    """By (integrand, panel, node). A moment that is infinite somewhere is judged later."""
    logs = np.reshape(integrands(_nodes(starts, ends).ravel()), (-1, len(starts), len(_POINTS)))
    return np.where(np.isfinite(logs), logs, -np.inf)


def _errors(logs: Floats, widths: Floats) -> Floats:
    """By panel: the last terms of its series, as a share of the whole integral."""
    values = np.exp(logs - np.maximum(logs.max(axis=(1, 2), keepdims=True), -1e300))
    rest = np.abs(values @ _TO_SERIES[-2:].T).sum(axis=-1) * widths
    return (rest / (values @ _WEIGHTS @ widths + 1e-300)[:, None]).max(axis=0) / 10


def _is_steep(logs: Floats) -> Mask:
    """Whether a panel that matters falls too far, or may hide a peak between its nodes."""
    floor = logs.max(axis=(1, 2), keepdims=True) - _DEPTH
    falls = np.ptp(np.maximum(logs, floor), axis=-1) > _FALL
    left, middle, right = logs[..., :-2], logs[..., 1:-1], logs[..., 2:]
    drop = middle - np.minimum(left, right)
    is_top = (middle > np.maximum(left, right)) & np.isfinite(drop) & (drop > _FALL)
    hides = (is_top & (middle + drop > floor) & (middle > -1e12)).any(axis=-1)
    # At a vast depth, rounding would hide the fall itself.
    is_best = logs.max(axis=-1) >= floor[..., 0] + _DEPTH
    return (falls | hides | (is_best & (np.ptp(logs, axis=-1) > _FALL))).any(axis=0)
