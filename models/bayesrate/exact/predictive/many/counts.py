"""The frequencies of many policies after their records, and the claim counts that they predict.

Arrays are by (policy, draw of the hyperparameters). An axis of length 1 stands for all alike.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from bayesrate.arrays import Floats, Ints, Numbers

# The most claims that a table may list. A policy's own tail picks its length, so its price does
# not depend on which others are priced with it.
LENGTHS = (2, 4, 6, 8, 10, 12, 14, 17, 20, 24, 29, 35, 42, 50, 62, 76, 95, 120, 150, 220, 320, 480)
_APART = 32


class CountLaws(NamedTuple):
    """The chances of 0 to `last` claims for some `rows`, which leave out at most `missing`.

    The chance of n claims is the n-th of `chances` times the n-th of `shared`. That factor is the
    same for policies with the same record, so it costs nothing for each. Their relative error is
    about `error` at worst, and `mean_error` when each is weighed by its size.
    """

    rows: Ints
    last: int
    chances: Iterator[Floats]
    shared: Floats
    missing: Floats
    error: Numbers
    mean_error: Numbers


class Frequencies(Protocol):
    def powers(self) -> tuple[Floats, Floats]:
        """E θ1 and E θ1², or NaN where they cannot be had here."""

    def count_laws(self, horizon: float, tail: float, most_rows: list[int]) -> Iterator[CountLaws]:
        """Those whose tail is short enough, in runs of at most so many rows for each length."""


def by_length(
    ratios: Callable[[Ints, Ints], Floats], policies: int, tail: float, most_rows: list[int]
) -> Iterator[tuple[Ints, int, Floats]]:
    """Runs of rows with the least length that leaves out less than `tail`, and what it does.

    By (n, row), `ratios(n, rows)` bounds P(n + 1)/P(n) under every draw. A policy that expects
    less than one claim leaves out less in proportion.
    """
    rows = np.arange(policies)
    bound = ratios(np.zeros(1, dtype=np.int64), rows)[0]
    wanted = tail * np.minimum(bound, 1)
    for start, last, size in zip((0, *LENGTHS), LENGTHS, most_rows, strict=False):
        with np.errstate(all="ignore"):
            steps = ratios(np.arange(start + 1, last + 1), rows)
            bound = bound * steps.prod(axis=0)
            # The factor allows for a ratio that still creeps upwards.
            beyond = 2 * bound / (1 - steps[-1])
        ends = (steps[-1] < last / (last + 3)) & (beyond <= wanted[rows])
        ended, missing = rows[ends], beyond[ends]
        for first in range(0, len(ended), size):
            yield ended[first : first + size], last, missing[first : first + size]
        goes_on = ~ends & np.isfinite(bound)
        rows, bound = rows[goes_on], bound[goes_on]
        if not len(rows):
            return


def stretches(last: int) -> list[range]:
    """The numbers of claims up to `last`, cut at the `LENGTHS`. Tables share whole stretches."""
    ends = [0, *(length + 1 for length in LENGTHS if length <= last)]
    return [*map(range, ends, ends[1:])]


def of_rows(value: Numbers, rows: Numbers) -> Numbers:
    """Some policies' part of a value, unless it is the same for all."""
    return value[rows] if np.ndim(value) == 2 and len(value) > 1 else value


@dataclass(frozen=True, eq=False)
class GammaFrequencies:
    """Gamma posteriors, under which the counts are negative binomial."""

    shape: Floats
    rate: Floats

    def powers(self) -> tuple[Floats, Floats]:
        mean = self.shape / self.rate
        return mean, mean * (self.shape + 1) / self.rate

    def count_laws(self, horizon: float, tail: float, most_rows: list[int]) -> Iterator[CountLaws]:
        chance = horizon / (self.rate + horizon)
        first, final = (chance * self.shape).max(axis=1), chance.max(axis=1)

        def ratios(n: Ints, rows: Ints) -> Floats:
            return (first[rows] + n[:, None] * final[rows]) / (n[:, None] + 1)

        for rows, last, missing in by_length(ratios, len(chance), tail, most_rows):
            chances, shared = _negative_binomial(of_rows(self.shape, rows), chance[rows], last)
            yield CountLaws(rows, last, chances, shared, missing, 1e-15 * last, 1e-15 * last)


def _negative_binomial(shape: Floats, chance: Floats, last: int) -> tuple[Iterator[Floats], Floats]:
    unit = np.maximum(shape, 1)  # Cancels, and keeps a huge shape from overflowing.
    counts = np.arange(last + 1.0)[:, None, None]
    ways = (shape + (counts - 1)) / (unit * np.maximum(counts, 1))
    ways[0] = 1
    # Kept apart for longer than this, the two factors would leave the range of a float.
    for start in range(0, last + 1, _APART):
        ways[start : start + _APART].cumprod(axis=0, out=ways[start : start + _APART])

    def powers() -> Iterator[Floats]:
        own, step = np.exp(shape * np.log1p(-chance)), unit * chance
        for n in range(last + 1):
            yield own
            own *= step
            if (n + 1) % _APART == 0:
                own *= ways[n]

    return powers(), ways
