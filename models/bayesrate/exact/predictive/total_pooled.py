"""The total of a large book, with the policies' rates pooled.

Given the hyperparameters, the summed rates are taken to be a constant plus a multiple of one gamma
variable, chosen to give the total its exact mean, variance and third cumulant. The Poisson counts
on top of those rates, and the mixture over hyperparameters, are not approximated.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError, caution
from bayesrate.exact.predictive.compound.counts import ClaimCounts
from bayesrate.exact.predictive.infinite import mgf_gains
from bayesrate.exact.predictive.total_rates import Rates
from bayesrate.premiums.table import ProbabilityTable, esscher_weights

_NODES, _RATES = 160_000, 600
# Cells of counts on each axis, by the number of axes.
_CELLS = {1: 3000, 2: 700}


class Pooled:
    """By (class, scenario), the rates are `base` + `slope` × Gamma(`shape`, 1)."""

    def __init__(self, rates: Rates, mass: Floats, amounts: Floats) -> None:
        self.mass, self.amounts = mass, amounts
        means = np.maximum(rates.means, 1e-290)
        variance = np.maximum(rates.parameter_variance(amounts), 1e-20 * rates.mean(amounts) ** 2)
        # The direction in which the rates move with the mean loss. No rate may fall along it.
        pull = np.maximum(rates.covariances, 0)
        pull = (pull + 1e-20 * means * rates.mean(amounts)) * (self.amounts[:, None] > 0)
        pull *= np.sqrt(variance) / (self.amounts @ pull)
        skewness = np.maximum(rates.third / variance**1.5, 1e-5)
        with np.errstate(divide="ignore", over="ignore"):
            self.shape = np.minimum(2 / skewness, (means / pull).min(axis=0)) ** 2
        self.slope = pull / np.sqrt(self.shape)
        self.base = np.maximum(means - self.slope * self.shape, 0)
        self._rates = rates

    @cached_property
    def skewness(self) -> float:
        """What the policies' own θ add to the skewness of the total."""
        rates, amounts, mass = self._rates, self.amounts, self.mass
        mean = rates.mean(amounts)
        within = rates.process_variance(amounts) + rates.parameter_variance(amounts)
        return float(mass @ rates.third / (mass @ (within + (mean - mass @ mean) ** 2)) ** 1.5)

    def table(self, tail: float) -> ProbabilityTable:
        depth = 1 - special.ndtri(tail)
        rates, mass = self._nodes(depth)
        sizes, rates = _two_classes(self.amounts, rates, mass)
        grids = [_spread(rate, mass) for rate in rates]
        counts = [
            _poisson_cells(grid, mass, rate, depth, _CELLS[len(rates)])
            for (grid, _, _), rate in zip(grids, rates, strict=True)
        ]
        on_grid = _deposit([(index, upper) for _, index, upper in grids], mass)
        values, chances = sizes[0] * counts[0][0], counts[0][1] @ on_grid
        if len(rates) == 2:
            values = np.add.outer(values, sizes[1] * counts[1][0])
            chances = chances @ counts[1][1].T
        likely = chances > 1e-7 * tail
        table = ProbabilityTable.merged(values[likely], chances[likely], tail)
        widths = [np.diff(middles).min(initial=np.inf) for middles, _ in counts]
        step = max((size * w for size, w in zip(sizes, widths, strict=True) if w > 1), default=0.0)
        return ProbabilityTable(table.values, table.probabilities, tail, float(step))

    def counts(self, amounts: Floats, tail: float) -> ClaimCounts:
        return ClaimCounts.of_rates(*self._nodes(1 - special.ndtri(tail)), amounts, tail)

    def _nodes(self, depth: float) -> tuple[Floats, Floats]:
        """The gamma variable at even normal scores, which each scenario shifts to fill the gaps."""
        if self.skewness > 0.5:
            caution(
                "The total is pooled, not convolved, and a few uncertain policies make it "
                "very skewed. Its quantiles rest on three cumulants, and may be off by a tenth "
                "of a standard deviation or more."
            )
        count = int(np.clip(_NODES / len(self.mass), 2.5 * (depth + 7), 20_000))
        shift = (np.arange(len(self.mass))[:, None] * (math.sqrt(5) - 1) / 2) % 1
        scores = -7 + (np.arange(count) + shift) * (depth + 7) / count
        # Wilson and Hilferty's cube is far quicker, and exact enough for a large shape.
        shape, is_skewed = self.shape[:, None], self.shape < 1e4
        gamma = shape * (1 - 1 / (9 * shape) + scores / (3 * np.sqrt(shape))) ** 3
        gamma[is_skewed] = special.gammainccinv(shape[is_skewed], special.ndtr(-scores[is_skewed]))
        mass = self.mass[:, None] * special.softmax(-(scores**2) / 2, axis=1)
        rates = self.base[..., None] + self.slope[..., None] * gamma
        return rates.reshape(len(rates), -1), mass.ravel()

    def log_transform(self, gains: Floats) -> Floats:
        """By scenario: log E e^(gains · rates)."""
        return gains @ self.base - self.shape * np.log1p(-gains @ self.slope)

    def esscher(self, c: float, amounts: Floats) -> tuple[Floats, Floats]:
        """By scenario: log E e^(cV) at these amounts, and each class's claims under that tilt."""
        gains = mgf_gains(c, amounts, 1.0)
        pull = gains @ self.slope
        if pull.max() >= 1:
            raise InputError(
                f"E exp({c:g} V) is finite, but too near the edge of its range to compute for a "
                "book this large. Use a smaller parameter."
            )
        log_mgf = self.log_transform(gains)
        total, tilted = esscher_weights(np.log(self.mass), log_mgf)
        beyond = -self.shape * (np.log1p(-pull) + pull + pull**2 / 2 + pull**3 / 3)
        if (part := abs(tilted @ beyond) / max(abs(total), 1e-300)) > 1e-3:
            caution(
                f"About {part:.1%} of log E exp({c:g} V) comes from cumulants beyond the third, "
                "which are approximate for a large book. The premium may be too low."
            )
        return log_mgf, (1 + gains) * (self.base + self.slope * self.shape / (1 - pull)).T


def _two_classes(amounts: Floats, rates: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """At most two amounts, the larger first, with their rates by (class, node).

    More classes are replaced by the two of Gauss's rule. That keeps the mean and variance of the
    loss at every node, and its first four cumulants at the mean rates.
    """
    distinct = np.unique(amounts[amounts > 0])[::-1]
    rates = (distinct[:, None] == amounts) @ rates
    if len(distinct) <= 2:
        return distinct, rates
    scaled = distinct / distinct[0]
    m0, m1, m2, m3 = (rates @ mass) @ scaled[:, None] ** np.arange(1, 5)
    high, low = np.sort(np.roots([1, *np.linalg.solve([[m1, m0], [m2, m1]], [-m2, -m3])]).real)[
        ::-1
    ]
    mixing = np.array([(scaled - low) / high, (high - scaled) / low]) * scaled / (high - low)
    return distinct[0] * np.array([high, low]), np.maximum(mixing @ rates, 1e-290)


def _ladder(low: float, high: float, centre: float, scale: float, count: int) -> Floats:
    first, last = np.arcsinh((np.array([low, high]) - centre) / scale)
    return centre + scale * np.sinh(np.linspace(first, last, count))


def _mean_and_variance(rate: Floats, mass: Floats) -> tuple[float, float]:
    mean = float(mass @ rate)
    return mean, float(mass @ (rate - mean) ** 2)


def _spread(rate: Floats, mass: Floats) -> tuple[Floats, Ints, Floats]:
    """A grid of rates, each node's place on it, and the part that goes to the next place."""
    mean, variance = _mean_and_variance(rate, mass)
    scale = 2 * math.sqrt(variance) + 1e-6 * mean
    grid = _ladder(rate.min(), rate.max() + 1e-3 * scale, mean, scale, _RATES)
    grid = np.maximum(grid, 0)
    index = np.clip(np.searchsorted(grid, rate) - 1, 0, _RATES - 2)
    return grid, index, np.clip((rate - grid[index]) / np.diff(grid)[index], 0, 1)


def _deposit(places: list[tuple[Ints, Floats]], mass: Floats) -> Floats:
    """Share each node's mass between the corners of its cell, keeping its mean."""
    shape = (_RATES,) * len(places)
    total = np.zeros(math.prod(shape))
    for corner in np.ndindex(*[2] * len(places)):
        sides = list(zip(places, corner, strict=True))
        cell = np.ravel_multi_index([index + up for (index, _), up in sides], shape)
        part = math.prod(upper if up else 1 - upper for (_, upper), up in sides)
        total += np.bincount(cell, mass * part, len(total))
    return total.reshape(shape)


def _poisson_cells(
    grid: Floats, mass: Floats, rate: Floats, depth: float, cells: int
) -> tuple[Floats, Floats]:
    """The middles of cells of counts, and their chances by (cell, rate). Most hold one count."""
    mean, variance = _mean_and_variance(rate, mass)
    low = max(grid[0] - depth * math.sqrt(grid[0]), 0)
    high = grid[-1] + depth * math.sqrt(grid[-1]) + depth**2 / 3
    edges = _ladder(low, high + 1, mean, 3 * math.sqrt(mean + variance) + 10, cells)
    edges = np.unique(np.maximum(np.rint(edges), 0))[:, None]
    # Each edge takes the smaller of its two tails, which has all its digits.
    is_upper, n = edges > grid, np.maximum(edges, 1) + 0 * grid
    rates, tails = np.broadcast_to(grid, n.shape), np.empty(n.shape)
    tails[is_upper] = -special.gammainc(n[is_upper], rates[is_upper])
    tails[~is_upper] = special.gammaincc(n[~is_upper], rates[~is_upper])
    tails *= edges > 0
    chances = np.diff(tails, axis=0) + np.diff(is_upper, axis=0)
    # Products of tiny numbers are slow.
    return (edges[1:, 0] + edges[:-1, 0] - 1) / 2, np.where(chances > 1e-250, chances, 0)
