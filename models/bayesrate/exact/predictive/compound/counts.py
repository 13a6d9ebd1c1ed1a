"""The law of a period's claims by size class, in the form in which it meets the amounts.

The transform of the loss is E Π φ_k^(N_k), where φ_k is that of one claim of class k. The top
class stands apart from the others, so that this sum is a product of matrices.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.experience.grouping import group_rows
from bayesrate.premiums.severity.severities import Severities

Complexes = Any
# Terms of the transform below e^−42 of the whole are lost to rounding anyway.
_NEGLIGIBLE = -42.0
_MOST_RATES, _MOST_LISTED = 800, 500
# Beyond this rate, rounding in one claim's transform leaves no digits in that of their sum.
_LARGEST_RATE = 1e8


@dataclass(frozen=True, eq=False)
class ClaimCounts:
    """A mixture, with `mass` by (row of `lower`, entry of `top`).

    Attributes
    ----------
    lower, top
        The claims of the lower classes, by (row, class), and those of the top class.
    are_rates
        True if they are the rates of independent Poisson counts, and not the counts themselves.
    missing
        A bound on the probability left out.
    """

    lower: Floats
    top: Floats
    mass: Floats
    are_rates: bool = False
    missing: float = 0.0

    @classmethod
    def poisson(cls, rate: float) -> Self:
        return cls(np.zeros((1, 0)), np.array([rate]), np.ones((1, 1)), are_rates=True)

    @classmethod
    def listed(cls, outcomes: Ints, chances: Floats, missing: float = 0.0) -> Self:
        """From the counts by (outcome, class), and the chance of each outcome."""
        member, row = group_rows([np.zeros(len(outcomes)), *outcomes.T[:-1]])
        top, column = np.unique(outcomes[:, -1], return_inverse=True)
        mass = np.bincount(row * len(top) + column, chances, len(member) * len(top)).astype(float)
        lower = outcomes[member, :-1].astype(float)
        return cls(lower, top.astype(float), mass.reshape(-1, len(top)), missing=missing)

    @classmethod
    def of_rates(cls, rates: Floats, mass: Floats, amounts: Floats, tail: float) -> Self:
        """From Poisson rates by (class, node). Every class keeps its mean.

        The nodes are shared out over a grid. The lower classes have one axis together, along
        which their mean loss at `amounts` rises.
        """
        likely = (mass > 1e-6 * tail) & (rates.sum(axis=0) < _LARGEST_RATE)
        missing = max(tail, float(mass[~likely].sum()))
        rates, mass = np.maximum(rates[:, likely], 1e-200), mass[likely] / mass[likely].sum()
        costs = amounts[:-1] + 1e-9 * amounts.max()
        along = (
            costs @ rates[:-1] / (costs @ rates[:-1] @ mass + 1e-300) * rates[:-1].sum(0).dot(mass)
        )
        (rows, by_row), (top, by_column) = _on_grid(along, mass), _on_grid(rates[-1], mass)
        cells = sum(
            np.bincount(row * len(top) + column, mass * part * other, len(rows) * len(top))
            for row, part in by_row
            for column, other in by_column
        )
        joint = np.reshape(cells, (len(rows), -1))
        mix = np.zeros((len(rows), len(costs)))
        for k, rate in enumerate(rates[:-1]):
            for row, part in by_row:
                mix[:, k] += np.bincount(row, mass * part * (rate / along), len(rows))
        lower = mix * (rows / np.maximum(joint.sum(axis=1), 1e-300))[:, None]
        return cls(lower, top, joint, are_rates=True, missing=missing)._listed_if_few(tail)

    def _listed_if_few(self, tail: float) -> Self:
        """Powers cost less than exponentials."""
        depth = -math.log(1e-3 * tail)
        sides = self.lower.sum(axis=1), self.top
        reach = [rate.max() + math.sqrt(2 * depth * rate.max()) + depth / 2 for rate in sides]
        if self.lower.shape[1] > 1 or max(reach) > _MOST_LISTED:
            return self
        lower, top = (
            np.exp(special.xlogy(n, rate) - rate - special.gammaln(n + 1))
            for rate, n in zip(sides, (np.arange(r)[:, None] for r in reach), strict=True)
        )
        chances = lower @ self.mass @ top.T
        likely = chances > 1e-6 * tail
        outcomes = np.argwhere(likely)[:, 1 - self.lower.shape[1] :]
        return self.listed(outcomes, chances[likely], self.missing)

    @cached_property
    def means(self) -> Floats:
        """The expected claims of each class."""
        return np.append(self.mass.sum(axis=1) @ self.lower, self.mass.sum(axis=0) @ self.top)

    def spread(self, amounts: Floats) -> float:
        """The variance, over the mixture, of the mean loss at these amounts."""
        losses = np.add.outer(self.lower @ amounts[:-1], self.top * amounts[-1])
        return float(np.sum(self.mass * (losses - self.means @ amounts) ** 2))

    @cached_property
    def _log_mass(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.mass)

    def _tilted(
        self, logs: Floats, severities: Severities, log_mass: Floats
    ) -> tuple[float, Floats, Floats]:
        """Multiply each claim by e^logs: the log of the total, and the masses that result.

        They are those of the mixture, and by (entry of `top`, draw) those of the tail's draws.
        """
        split = len(severities.lower)
        by_draw = np.log(severities.mass) + np.outer(self.top, logs[split:])
        peaks = by_draw.max(axis=1)
        draws = np.exp(by_draw - peaks[:, None])
        sums = draws.sum(axis=1)
        terms = log_mass + (self.lower @ logs[:split])[:, None] + (peaks + np.log(sums))
        peak = max(terms.max(), -1e300)
        mass = np.exp(terms - peak)
        total = max(mass.sum(), 1e-300)
        return peak + math.log(total), mass / total, draws / sums[:, None]

    def log_pgf(self, gains: Floats, severities: Severities) -> tuple[float, Floats]:
        """log E Π (1 + gain)^N and its gradient, for a gain for each of `severities.laws`."""
        factors = np.maximum(1 + gains, 1e-300)
        logs = gains if self.are_rates else np.log(factors)
        log_total, mass, draws = self._tilted(logs, severities, self._log_mass)
        claims = np.append(mass.sum(axis=1) @ self.lower, (mass.sum(axis=0) * self.top) @ draws)
        return log_total, claims if self.are_rates else claims / factors

    def transform(
        self, paying: Complexes, leaving: Floats, severities: Severities
    ) -> tuple[Complexes, float]:
        """The loss's transform up to an added constant, and the log of a factor taken out of it.

        `paying` is by (law, frequency): the transform of the claims that leave the cell at 0.
        `leaving` is their chance, with that of any claims too large for the lattice.
        """
        if self.are_rates and self.mass.size == len(severities.top) == 1:
            rates = self.means
            exponent, rate = rates @ paying, rates @ paying[:, 0].real
            # Periods with no claim are left out, or their mass would drown the rest.
            some = np.expm1(exponent) * math.exp(-rate) if rate < 100 else np.exp(exponent - rate)
            return some, rate - rates @ leaving
        log_mass, staying = self._log_mass, np.maximum(1 - leaving, 1e-150)[:, None]
        first, logs = paying[:, :1].real, paying[:, 0].real - leaving
        if not self.are_rates:
            logs = np.log(first + staying)[:, 0]
            log_mass = np.where(np.add.outer(self.lower.sum(axis=1), self.top), log_mass, -np.inf)
        log_scale, mass, draws = self._tilted(logs, severities, log_mass)
        split, length = len(severities.lower), paying.shape[1]
        row_logs, column_logs = (np.log(mass.sum(axis=axis) + 1e-300) for axis in (1, 0))
        values = np.zeros(length, complex)
        edges = [0, *2 ** np.arange(5, 11), *range(2048, length, 1024)]
        for start, stop in pairwise([*(edge for edge in edges if edge < length), length]):
            # At high frequencies, outcomes with many claims have died away.
            if self.are_rates:
                part = paying[:, start:stop] - first
                slowest = part.real.max(axis=1)
            else:
                part = (paying[:, start:stop] + staying) / (first + staying)
                slowest = np.log(np.abs(part).max(axis=1) + 1e-300)
            by_row, by_column = self.lower @ slowest[:split], self.top * slowest[split:].max()
            rows: Mask = row_logs + by_row + by_column.max() > _NEGLIGIBLE
            columns: Mask = column_logs + by_column + by_row.max() > _NEGLIGIBLE
            if rows.any() and columns.any():
                weights = mass[rows][:, columns]
                top = mixed_powers(part[split:], self.top[columns], draws[columns], self.are_rates)
                terms = (weights @ top.view(float)).view(complex)
                for unit, claims in zip(part[:split], self.lower[rows].T, strict=True):
                    terms *= powers(unit, claims, self.are_rates)
                values[start:stop] = terms.sum(axis=0)
        return values, log_scale


def powers(unit: Complexes, claims: Floats, are_rates: bool = False) -> Complexes:
    """Along a new first axis: unit^claims, or for Poisson rates exp(rate × unit)."""
    if are_rates:
        return np.exp(np.multiply.outer(claims, unit))
    first = int(claims.min())
    ladder = np.empty((int(claims.max()) - first + 1, *unit.shape), complex)
    ladder[0] = unit**first
    for below, rung in pairwise(ladder):
        np.multiply(below, unit, out=rung)
    return ladder[claims.astype(np.int64) - first]


def mixed_powers(
    units: Complexes, claims: Floats, draws: Floats, are_rates: bool = False
) -> Complexes:
    """The top class's `powers` for rising `claims`, mixed by `draws`, by (claims, draw)."""
    if len(units) == 1:
        return powers(units[0], claims, are_rates)
    mixed = np.empty((len(claims), units.shape[1]), complex)
    each, reached = np.ones(units.shape, complex), 0
    for k, count in enumerate(claims):
        if are_rates:
            each = np.exp(count * units)
        elif count > reached:
            each *= units if count == reached + 1 else units ** int(count - reached)
            reached = count
        mixed[k] = (draws[k] @ each.view(float)).view(complex)
    return mixed


def _on_grid(rate: Floats, mass: Floats) -> tuple[Floats, list[tuple[Ints, Floats]]]:
    """A grid of rates, and the two places that share each node, with their parts of it.

    On the scale of square roots a Poisson count has a deviation of a half, so no step near the
    mean is longer than that.
    """
    root = np.sqrt(rate)
    centre = float(mass @ root)
    spread = max(math.sqrt(mass @ (root - centre) ** 2), 0.05)
    first, last = np.arcsinh((np.array([root.min(), root.max() + 1e-6]) - centre) / (2 * spread))
    count = np.clip((last - first) * 2 * spread / min(0.05 * spread, 0.5), 2, _MOST_RATES)
    grid = (centre + 2 * spread * np.sinh(np.linspace(first, last, math.ceil(count)))) ** 2
    index = np.clip(np.searchsorted(grid, rate) - 1, 0, len(grid) - 2)
    upper = np.clip((rate - grid[index]) / np.diff(grid)[index], 0, 1)
    return grid, [(index, 1 - upper), (index + 1, upper)]
