"""The policies that a scale serves, as weighted points: each has claim rates and a relative cost.

With rating factors, a policy's cost is relative to that of its own tariff class. So the scale
charges only for what the tariff has missed (Pitrebois, Denuit and Walhin 2003).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.posterior.risk_posterior import RiskPosterior
from bayesrate.experience.grouping import group_rows
from bayesrate.experience.patterns import Patterns
from bayesrate.fitting.protocols import PricingPrior

# More tariff classes than these are pooled with their like: by frequency, and by claim size.
_FREQUENCIES, _SIZE_MIXES = 48, 12
_MOST_COLUMNS = 1500


class Points(NamedTuple):
    """Yearly claim `rates` by (point, size class), each point's `mass`, and mass × its cost."""

    rates: Floats
    mass: Floats
    cost: Floats


class _Segment(NamedTuple):
    """Tariff classes whose θ is that of one policy, with the frequency times a multiplier."""

    theta: RiskPosterior
    multipliers: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class Book:
    """New policies like the `patterns`, in the proportions `weights`."""

    prior: PricingPrior
    patterns: Patterns
    weights: Floats
    amounts: Floats

    @cached_property
    def means(self) -> tuple[Floats, Floats]:
        """By pattern: the mean frequency, and the mean share of each size class."""
        parts = [posterior.moments for posterior in self.prior.condition(self.patterns)]
        frequency = np.concatenate([np.ravel(part.frequency) for part in parts])
        if not (np.isfinite(frequency) & (frequency > 0)).all():
            raise InputError(
                f"The prior's mean frequency is {frequency.max():g}, so no level's premium can be "
                "relative to it. Choose a prior with a finite mean above 0."
            )
        return frequency, np.concatenate([part.shares for part in parts])

    @cached_property
    def _segments(self) -> list[_Segment]:
        frequency, shares = self.means
        size = (shares @ np.arange(shares.shape[1])).round(10)
        mix, segments = _bins(size, _SIZE_MIXES), []
        for members in (np.flatnonzero(mix == k) for k in np.unique(mix)):
            weights = self.weights[members]
            typical = members[
                np.abs(size[members] - np.average(size[members], None, weights)).argmin()
            ]
            theta = next(self.prior.condition(self.patterns.rows(typical, typical + 1))).of_pattern(
                0
            )
            logs, masses = _pooled(np.log(frequency[members] / frequency[typical]), weights)
            segments.append(_Segment(theta, np.exp(logs), masses))
        return segments

    def points(self, penalties: Ints, finer: float) -> Iterator[Points]:
        """In batches. Their masses add up to 1, and so do their costs."""
        for theta, multipliers, weights in self._segments:
            nodes = theta.nodes(finer=(finer, finer if np.ptp(penalties) else 1))
            rates, mass, cost = _distinct_chains(nodes, penalties, self.amounts)
            for multiplier, weight in zip(multipliers, weights, strict=True):
                yield Points(rates * multiplier, weight * mass, weight * cost)


def _bins(values: Floats, most: int) -> Ints:
    """A label for each distinct value, or if they are too many, for each of `most` equal bands."""
    distinct, label = np.unique(values, return_inverse=True)
    if len(distinct) <= most:
        return label
    return np.minimum((values - distinct[0]) / np.ptp(distinct) * most, most - 1).astype(np.int64)


def _pooled(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Few values with the same law: two in each band, which keep its mean and its variance."""
    label = np.unique(_bins(values.round(10), _FREQUENCIES), return_inverse=True)[1]
    mass = np.bincount(label, weights).astype(float)
    mean = np.bincount(label, weights * values) / mass
    deviation = np.sqrt(np.bincount(label, weights * (values - mean[label]) ** 2) / mass)
    if deviation.max() < 1e-9:
        return mean, mass
    return np.append(mean - deviation, mean + deviation), np.tile(mass / 2, 2)


def _distinct_chains(nodes: Nodes, penalties: Ints, amounts: Floats) -> Points:
    """Merge the nodes that the rules cannot tell apart. Their costs add up, so nothing is lost."""
    cost = nodes.mass * nodes.frequency * nodes.claim_moments(amounts)[0]
    by_penalty = nodes.shares @ (penalties[:, None] == np.unique(penalties))
    cells = by_penalty.round(12)
    if len(np.unique(cells, axis=0)) > _MOST_COLUMNS:
        # Only three or more classes have so many. Near ones are replaced by their mean.
        mean = nodes.column_mass @ by_penalty
        deviation = np.sqrt(nodes.column_mass @ (by_penalty - mean) ** 2) + 1e-12
        steps = _MOST_COLUMNS ** (1 / (len(mean) - 1)) / 5
        cells = (np.arcsinh((by_penalty - mean) / deviation) * steps).round()[:, 1:]
    member, point = group_rows([nodes.row, group_rows(list(cells.T))[1][nodes.column]])
    mass, cost = (
        np.bincount(point, values).astype(float) for values in (nodes.mass, cost / cost.sum())
    )
    shares = [np.bincount(point, nodes.mass * share[nodes.column]) for share in nodes.shares.T]
    matters = (np.maximum(mass, cost) > 1e-20) & (mass > 0)
    rates = (
        np.transpose(shares)[matters] * (nodes.frequency[member][matters] / mass[matters])[:, None]
    )
    return Points(rates, mass[matters], cost[matters])
