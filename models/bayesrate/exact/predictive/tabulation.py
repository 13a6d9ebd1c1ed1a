"""From the law of (N, X) to a probability table of V = w_l X + w_s (N − X)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.errors import InputError
from bayesrate.exact.posterior.counts import Counts
from bayesrate.premiums.loss import TAILS
from bayesrate.premiums.table import ProbabilityTable
from bayesrate.premiums.weights import Weights

# Budgets, in exponentials: for a table that is exact to its far end, and for one whose body is.
_CHEAP, _AFFORDABLE = 5e6, 4e8
_MOST_VALUES = 4_000_000
_BLOCK = 500_000

Cells = tuple[Floats, Floats]


@dataclass(frozen=True)
class _Region:
    """The counts that matter. Those outside have a total probability of at most `tail`."""

    first: int
    last: int
    shares: tuple[float, float]
    tail: float

    def large_range(self, claims: Numbers) -> tuple[Numbers, Numbers]:
        """Bernstein's bounds on the large claims among `claims`."""
        depth = math.log(8 / self.tail)
        low, high = (
            claims * p + side * (np.sqrt(2 * depth * claims * p * (1 - p)) + 2 * depth / 3)
            for side, p in zip((-1, 1), self.shares, strict=True)
        )
        return np.floor(np.maximum(low, 0)), np.ceil(np.minimum(high, claims))

    def cells(self) -> float:
        low, high = self.large_range((self.first + self.last) / 2)
        return float((self.last - self.first + 1) * (high - low + 1))


def tabulate(counts: Counts, weights: Weights, tail: float) -> ProbabilityTable:
    """The table of V, leaving out a probability of at most `tail`.

    Every pair (N, X) is summed where that is affordable. Otherwise the far tail, and at worst
    the body too, is summed over groups of neighbouring counts.
    """
    whole = _region(counts, tail)
    equal = weights.large == weights.small

    def work(region: _Region) -> float:
        plain = (region.last - region.first + 1) * len(counts.mass)
        return plain if equal else plain + region.cells() * counts.cost

    body = whole
    if work(whole) > _CHEAP and tail < TAILS[0]:
        body = replace(whole, last=_region(counts, TAILS[0]).last)
    listed, resolution = body, 0.0
    blocks: list[Cells] = []
    if work(body) > _AFFORDABLE:
        while work(listed) > _AFFORDABLE / 8 and listed.last > listed.first:
            listed = replace(listed, last=(listed.first + listed.last) // 2)
        length, growth = body.last - listed.last, 0.001
        cells = min(_MOST_VALUES / 3, _AFFORDABLE / 40 / counts.cost)
        while (math.asinh(growth * length) / growth) ** (1 if equal else 2) > cells / 2:
            growth *= 1.2
        blocks += _grouped(counts, weights, body, listed.last + 1, growth, growth)
        resolution = growth * length * max(weights.large, weights.small)
    if not equal and listed.cells() > _MOST_VALUES:
        lattice, step = _on_lattice(_exact(counts, weights, listed), weights, listed)
        blocks, resolution = [*blocks, lattice], max(resolution, step)
    else:
        blocks += _exact(counts, weights, listed)
    blocks += _grouped(counts, weights, whole, body.last + 1, 0.03, 0.15)
    return replace(_merge(blocks, tail), resolution=resolution)


def _merge(blocks: list[Cells], tail: float) -> ProbabilityTable:
    values, chances = (np.concatenate(column) for column in zip(*blocks, strict=True))
    return ProbabilityTable.merged(values, chances, tail)


def _region(counts: Counts, tail: float) -> _Region:
    mean = float(counts.mass @ counts.means)

    def farthest(side: int) -> int:
        for start in range(0, 256, 32):
            distance = (1 + math.sqrt(mean)) * 1.15 ** np.arange(start, start + 32)
            claims = np.maximum(np.round(mean + side * distance), 0)
            beyond = side * (claims[:, None] - counts.means) > 0
            bounds = np.exp(np.where(beyond, counts.log_chernoff(claims), 0)) @ counts.mass
            if (enough := (bounds <= tail / 8) | (claims == 0)).any():
                return int(claims[enough][0])
        raise InputError(
            "The predictive law has too long a tail to tabulate. Give some exposure, a prior "
            "with a lighter tail, or a variance-related principle, which needs no table."
        )

    first, last = farthest(-1) if mean > 30 else 0, farthest(1)
    return _Region(first, last, counts.share_range(tail / 8) if last > 200 else (0, 1), tail)


def _exact(counts: Counts, weights: Weights, region: _Region) -> Iterator[Cells]:
    equal = weights.large == weights.small
    low, high = region.large_range(region.last)
    per_row = len(counts.mass) + (0 if equal else (high - low + 1) * counts.cost)
    rows = int(np.clip(_BLOCK / per_row, 1 if equal else 16, None if equal else 256))
    for start in range(region.first, region.last + 1, rows):
        claims = np.arange(start, min(start + rows, region.last + 1))
        if equal:
            yield weights.small * claims.astype(float), counts.total(claims)
            continue
        low, high = region.large_range(claims)
        columns = max(64, int(8 * _BLOCK / (len(claims) * counts.cost)))
        for left in range(int(low.min()), int(high.max()) + 1, columns):
            large = np.arange(left, min(left + columns, int(high.max()) + 1))
            if left <= claims[-1]:
                values = weights.large * large + weights.small * (claims[:, None] - large)
                chances = counts.joint(claims, large)
                possible = chances > 0
                yield values[possible], chances[possible]


def _on_lattice(blocks: Iterator[Cells], weights: Weights, region: _Region) -> tuple[Cells, float]:
    """Add up more cells than memory holds. Return them, and the step if values were moved."""
    lighter, heavier = sorted((weights.large, weights.small))
    ends = np.array([region.first, region.last])
    corners = [weights.large * x + weights.small * (ends - x) for x in region.large_range(ends)]
    # The corners bound the values but for the curvature of the range and the blocks' overhang.
    slack = 0.05 * np.ptp(corners) + 300 * heavier
    low, high = max(np.min(corners) - slack, 0), np.max(corners) + slack
    ratio = Fraction(lighter / heavier).limit_denominator(100_000)
    step = heavier / ratio.denominator
    exact = abs(ratio * heavier - lighter) <= 1e-14 * heavier and high - low <= _MOST_VALUES * step
    step = step if exact else (high - low) / _MOST_VALUES
    origin, sums = math.floor(low / step), np.zeros(math.ceil((high - low) / step) + 3)
    for values, chances in blocks:
        position = np.clip(values / step - origin, 0, len(sums) - 2)
        if exact:
            np.add.at(sums, np.rint(position).astype(np.int64), chances)
        else:
            index = position.astype(np.int64)
            upper = chances * (position - index)
            np.add.at(sums, index, chances - upper)
            np.add.at(sums, index + 1, upper)
    return ((origin + np.arange(len(sums))) * step, sums), 0.0 if exact else step


def _ladder(length: float, growth: float) -> Ints:
    """Whole numbers from 0 to `length`, whose gaps start at 1 and grow in proportion."""
    rungs = np.sinh(growth * np.arange(math.asinh(growth * length) / growth)) / growth
    return np.unique(np.append(np.rint(rungs), length)).astype(np.int64)


def _grouped(
    counts: Counts, weights: Weights, region: _Region, start: int, growth: float, x_growth: float
) -> Iterator[Cells]:
    """Rows from `start` on: each group of totals has its exact probability, at its midpoint."""
    if start > region.last:
        return
    edges = start + _ladder(region.last + 1 - start, growth)
    for low_edge, high_edge, parts in zip(edges, edges[1:], counts.binned(edges), strict=False):
        middle = (low_edge + high_edge - 1) / 2
        if weights.large == weights.small or middle == 0:
            yield np.array([weights.small * middle]), np.array([parts.sum()])
            continue
        claims = math.ceil(middle)
        low, high = map(int, region.large_range(claims))
        half = _ladder((high - low + 1) // 2, x_growth)
        large = np.unique(np.concatenate([low + half, high - half]))
        widths = np.diff(np.concatenate([[low - 0.5], (large[1:] + large[:-1]) / 2, [high + 0.5]]))
        chances = (parts @ counts.split(claims, large)) * widths
        values = (weights.large * large + weights.small * (claims - large)) * (middle / claims)
        yield values, chances / max(chances.sum(), 1e-300) * parts.sum()
