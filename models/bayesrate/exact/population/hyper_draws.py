"""A few weighted hyperparameter points that price as thousands of draws do.

By Carathéodory's theorem, the means of r functions are matched exactly by r + 1 of the draws with
positive weights. The functions here are polynomials and the quantities that prices are made of.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.exact.population.hyperposterior import Block
from bayesrate.exact.quadrature.integrals import integrate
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
    line = _unconstrained(population, draws)
    if population.has_factors or line.shape[1] > 8:
        return _thinned(population, draws, line)
    return _recombined(population, HyperDraws.equally_likely(draws), patterns)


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


def _unconstrained(population: Population, values: Values) -> Floats:
    scalars = [p.support.unconstrain(values[p.name]) for p in population.parameters()]
    return np.column_stack([*scalars, *(v for k, v in values.items() if k.endswith("_effects"))])


def _recombined(population: Population, points: HyperDraws, patterns: Patterns) -> HyperDraws:
    line = _unconstrained(population, points.values)
    line = line[:, np.ptp(line, axis=0) > 0]
    line = line - points.mass @ line
    line = line / np.sqrt(points.mass @ line**2)
    degree = 2 if population.is_conjugate else {1: 8, 2: 6, 3: 4}.get(line.shape[1], 3)
    columns = [
        line[:, list(axes)].prod(axis=1)
        for k in range(degree + 1)
        for axes in combinations_with_replacement(range(line.shape[1]), k)
    ]
    if not population.correlated:
        columns += list(_price_ingredients(population, points, patterns))
    return points.take(*recombine(np.array(columns), points.mass, 2e-7, 150))


def _price_ingredients(population: Population, points: HyperDraws, patterns: Patterns) -> Floats:
    """By (quantity, point): moments of typical and extreme records, relative to their means."""
    exposure = np.average(patterns.exposure, weights=patterns.weight)
    records = [(0, 0, 0, 0), (exposure, 0, 0, 0), (exposure, 1, 1, 0), (exposure, 2, 0, 2)]
    if population.is_conjugate:
        records += [
            (exposure * length, claims, large, claims - large)
            for length in (0.1, 1, 10)
            for claims, large in ((0, 0), (1, 0), (1, 1), (3, 1), (8, 0), (8, 6))
        ]
        for column in (patterns.exposure, patterns.claims, patterns.large):
            records.append(tuple(part[column.argmax()] for part in Record.of(patterns)))
    record = Record(*np.array(records, dtype=float).T[..., None])
    prior = population.prior(points.values)
    now = integrate(prior, record)
    rows = [now.raw[..., i, j] for i in range(3) for j in range(3)]
    if population.is_conjugate:
        for claims, large in ((0, 0), (1, 1), (3, 0), (3, 3)):
            later = Record(*map(np.add, record, (1, claims, large, claims - large)))
            rows.append(np.exp(integrate(prior, later, 0).log_evidence - now.log_evidence))
    stacked = np.concatenate(rows)
    return stacked / np.maximum(stacked @ points.mass, 1e-300)[:, None]


def _thinned(population: Population, draws: Values, line: Floats) -> HyperDraws:
    """Evenly spaced draws, moved slightly to have the mean and covariance of all."""
    count = max(100, 2 * line.shape[1])
    if count >= len(line):
        return HyperDraws.equally_likely(draws)
    mean, spread = line.mean(axis=0), line.std(axis=0)
    standard = (line - mean) / np.where(spread > 0, spread, 1)
    few = standard[np.linspace(0, len(line) - 1, count).astype(int)]
    few = few - few.mean(axis=0)
    line = mean + spread * (few @ _root(few, -0.5) @ _root(standard, 0.5))
    parameters = population.parameters()
    values = {p.name: p.support.constrain(line[:, k]) for k, p in enumerate(parameters)}
    start = len(parameters)
    for name in (name for name in draws if name.endswith("_effects")):
        values[name] = line[:, start : (start := start + draws[name].shape[1])]
    return HyperDraws.equally_likely(values)


def _root(centred: Floats, power: float) -> Floats:
    size, directions = np.linalg.eigh(centred.T @ centred / len(centred))
    return (directions * np.maximum(size, 1e-12) ** power) @ directions.T
