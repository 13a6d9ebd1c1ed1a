"""Sums of independent losses, by direct convolution of their tables.

Nothing is subtracted, so a far tail keeps its digits, as it would not under an FFT.
"""

import math

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.premiums.table import ProbabilityTable

# With this many cells, only values that all but coincide are merged.
FINE = 2**18
_MOST_PAIRS = 1_000_000

Cells = tuple[Floats, Floats]


def coarsened(values: Floats, chances: Floats, cells: int) -> Cells:
    """At most `cells` values, each the mean of neighbours. The least value stays apart.

    Cells are narrowest around the mean, and widen in proportion beyond one deviation.
    """
    mean = chances @ values / chances.sum()
    spread = math.sqrt(chances @ (values - mean) ** 2 / chances.sum())
    position = np.arcsinh((values - mean) / max(spread, 1e-12 * np.abs(values).max(), 1e-300))
    position -= position.min()
    cell = np.ceil(position * ((cells - 2) / max(position.max(), 1e-3))).astype(np.int64)
    mass, amount = np.bincount(cell, chances), np.bincount(cell, chances * values)
    kept = mass > 1e-290
    return amount[kept] / mass[kept], mass[kept].astype(float)


def add(first: Cells, second: Cells, least: float) -> Cells:
    """The sum of two independent losses, without the values whose chance is below `least`."""
    short, long = sorted((first, second), key=lambda cells: len(cells[0]))
    if len(short[0]) ** 2 > _MOST_PAIRS:
        short = coarsened(*short, math.isqrt(_MOST_PAIRS))
    if len(short[0]) * len(long[0]) > _MOST_PAIRS:
        long = coarsened(*long, _MOST_PAIRS // len(short[0]))
    chances = np.outer(short[1], long[1])
    likely = chances > least
    return coarsened(np.add.outer(short[0], long[0])[likely], chances[likely], FINE)


def repeated(table: ProbabilityTable, copies: int, least: float) -> Cells:
    """The sum of independent copies of one loss, by repeated doubling."""
    likely = table.probabilities > least
    total = single = table.values[likely], table.probabilities[likely]
    for bit in f"{copies:b}"[1:]:
        total = add(total, total, least)
        total = add(total, single, least) if bit == "1" else total
    return total
