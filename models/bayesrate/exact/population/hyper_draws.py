"""A few weighted draws of the hyperparameters that price as thousands of draws do.

By Carathéodory's theorem, the means of r functions are matched exactly by r + 1 of the draws with
positive weights. The functions here are polynomials and the quantities that prices are made of.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.exact.population.hyperposterior import Block
from bayesrate.exact.quadrature.integrals import Integral, integrate
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.exact.quadrature.recombination import recombine
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.policies import Values, count_draws, select
from bayesrate.priors.population import Population


@dataclass(frozen=True, eq=False)
class HyperDraws:
    """Hyperparameter values, and the probability of each."""

    values: Values
    mass: Floats

    @classmethod
    def equally_likely(cls, values: Values) -> "HyperDraws":
        return cls(values, np.full(count_draws(values), 1 / count_draws(values)))

    def take(self, index: np.ndarray, mass: Floats) -> "HyperDraws":
        return HyperDraws(select(self.values, index), mass / mass.sum())


def from_draws(population: Population, draws: Values, patterns: Patterns) -> HyperDraws:
    positions = unconstrained_values(population, draws)
    if population.has_factors or positions.shape[1] > 8:
        kept = _thinned(population, draws, positions)
    else:
        kept = _recombined(population, HyperDraws.equally_likely(draws), patterns)
    return with_heaviest_tail(population, kept, draws)


def with_heaviest_tail(population: Population, kept: HyperDraws, draws: Values) -> HyperDraws:
    """One draw with an infinite moment makes that moment infinite, so such a draw is kept too."""
    index = population.frequency_law(draws).tail_index()
    if np.min(index) > 2:
        return kept
    heaviest = select(draws, [np.argmin(index)])
    values = {name: np.concatenate([own, heaviest[name]]) for name, own in kept.values.items()}
    return HyperDraws(values, np.append(kept.mass * (1 - 1e-12), 1e-12))


def from_blocks(population: Population, blocks: Sequence[Block], patterns: Patterns) -> HyperDraws:
    """Reduce each side with the other at its mode, then reduce their product."""
    mode = {k: column[b.mass.argmax()] for b in blocks for k, column in b.values.items()}
    sides = []
    for block in blocks:
        likely = np.flatnonzero(block.mass > 1e-11)
        values = {name: np.full(len(block.mass), at) for name, at in mode.items()} | block.values
        side = HyperDraws(values, block.mass).take(likely, block.mass[likely])
        sides.append(_recombined(population, side, patterns))
    if len(sides) == 1:
        return sides[0]
    index = np.indices([len(side.mass) for side in sides]).reshape(2, -1)
    product = {
        name: side.values[name][rows]
        for block, side, rows in zip(blocks, sides, index, strict=True)
        for name in block.values
    }
    mass = np.outer(sides[0].mass, sides[1].mass).ravel()
    return _recombined(population, HyperDraws(product, mass), patterns)


def unconstrained_values(population: Population, values: Values) -> Floats:
    scalars = [p.support.unconstrain(values[p.name]) for p in population.parameters()]
    return np.column_stack([*scalars, *(v for k, v in values.items() if k.endswith("_effects"))])


def _recombined(population: Population, kept: HyperDraws, patterns: Patterns) -> HyperDraws:
    positions = unconstrained_values(population, kept.values)
    positions = positions[:, np.ptp(positions, axis=0) > 0]
    positions = positions - kept.mass @ positions
    positions = positions / np.sqrt(kept.mass @ positions**2)
    degree = 2 if population.is_conjugate else {1: 8, 2: 6, 3: 4}.get(positions.shape[1], 3)
    columns = [
        positions[:, list(axes)].prod(axis=1)
        for k in range(degree + 1)
        for axes in combinations_with_replacement(range(positions.shape[1]), k)
    ]
    if not population.correlated:
        columns += list(_price_ingredients(population, kept, patterns))
    return kept.take(*recombine(np.array(columns), kept.mass, 2e-7, 150))


def _price_ingredients(population: Population, kept: HyperDraws, patterns: Patterns) -> Floats:
    """By (quantity, draw): moments of typical and extreme records, relative to their means."""
    exposure = np.average(patterns.exposure, weights=patterns.weight)
    # Each record is its exposure, its claims, and how many of those are of the top class.
    records = [(0, 0, 0), (exposure, 0, 0), (exposure, 1, 1), (exposure, 2, 0)]
    if population.is_conjugate:
        records += [
            (exposure * length, claims, large)
            for length in (0.1, 1, 10)
            for claims, large in ((0, 0), (1, 0), (1, 1), (3, 1), (8, 0), (8, 6))
        ]
    table, classes = np.array(records, dtype=float), patterns.by_class.shape[1]
    # The smaller claims go to each of the lower classes in turn.
    lower = np.eye(classes)[np.arange(len(table)) % (classes - 1)]
    by_class = np.outer(table[:, 2], np.eye(classes)[-1]) + lower * (table[:, 1:2] - table[:, 2:])
    table = np.column_stack([table[:, :2], by_class])
    if population.is_conjugate:
        extremes = [
            column.argmax() for column in (patterns.exposure, patterns.claims, patterns.large)
        ]
        seen = (
            column[extremes] for column in (patterns.exposure, patterns.claims, patterns.by_class)
        )
        table = np.vstack([table, np.column_stack(list(seen))])
    prior = population.prior(kept.values)

    def integral(table: Floats, order: int) -> Integral:
        record = Record.from_classes(table[:, :1], table[:, 1:2], table[:, None, 2:])
        return integrate(prior, record, order)

    now = integral(table, 2)
    rows = [*np.moveaxis(now.raw.reshape(*now.raw.shape[:2], -1), -1, 0)]
    rows += [split[..., k] * now.raw[..., k, 0] for split in now.lower for k in (1, 2)]
    if population.is_conjugate:
        for claims, large in ((0, 0), (1, 1), (3, 0), (3, 3)):
            later = table + np.array([1, claims, claims - large, *[0] * (classes - 2), large])
            rows.append(np.exp(integral(later, 0).log_evidence - now.log_evidence))
    stacked = np.concatenate(rows)
    stacked = stacked[np.isfinite(stacked).all(axis=1)]
    return stacked / np.maximum(stacked @ kept.mass, 1e-300)[:, None]


def _thinned(population: Population, draws: Values, positions: Floats) -> HyperDraws:
    """Evenly spaced draws, moved slightly to have the mean and covariance of all."""
    count = max(100, 2 * positions.shape[1])
    if count >= len(positions):
        return HyperDraws.equally_likely(draws)
    mean, spread = positions.mean(axis=0), positions.std(axis=0)
    standard = (positions - mean) / np.where(spread > 0, spread, 1)
    few = standard[np.linspace(0, len(positions) - 1, count).astype(int)]
    few = few - few.mean(axis=0)
    positions = mean + spread * (few @ _root(few, -0.5) @ _root(standard, 0.5))
    parameters = population.parameters()
    values = {p.name: p.support.constrain(positions[:, k]) for k, p in enumerate(parameters)}
    start = len(parameters)
    for name in (name for name in draws if name.endswith("_effects")):
        values[name] = positions[:, start : (start := start + draws[name].shape[1])]
    return HyperDraws.equally_likely(values)


def _root(centred: Floats, power: float) -> Floats:
    size, directions = np.linalg.eigh(centred.T @ centred / len(centred))
    return (directions * np.maximum(size, 1e-12) ** power) @ directions.T
