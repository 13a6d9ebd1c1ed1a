"""A severity with finitely many amounts: one fixed weight, or the claims that were seen."""

import math
from functools import cached_property
from typing import Self

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.premiums.loss import Cover
from bayesrate.premiums.severity.base import Severity, refuse_negative
from bayesrate.premiums.table import ProbabilityTable


class ListedSeverity(Severity):
    """The amounts of a probability table."""

    def __init__(self, table: ProbabilityTable) -> None:
        refuse_negative(table.values[0])
        self.table = table

    @classmethod
    def fixed(cls, amount: float) -> Self:
        return cls(ProbabilityTable(np.array([float(amount)]), np.ones(1)))

    @classmethod
    def of_claims(cls, amounts: Floats, weights: Floats | None = None) -> Self:
        """The empirical law, in which each claim counts `weights` times."""
        weights = np.ones(len(amounts)) if weights is None else weights
        return cls(ProbabilityTable.merged(amounts, weights / weights.sum()))

    @cached_property
    def unit(self) -> float:  # type: ignore[override]
        millionths = self.table.values * 1e6
        if millionths[-1] < 2**62 and np.allclose(millionths, millionths.round(), 1e-14, 0):
            return float(np.gcd.reduce(millionths.round().astype(np.int64))) / 1e6
        return 0.0

    @property
    def most(self) -> float:
        return float(self.table.values[-1])

    @property
    def constant(self) -> float | None:
        return self.most if len(self.table.values) == 1 else None

    def sf(self, size: Numbers) -> Numbers:
        return self.table.sf(size)

    def moment(self, order: int) -> float:
        return self.table.expect(lambda y: y**order)

    def mgf_terms(self, c: float) -> tuple[float, float]:
        expect = self.table.expect
        return expect(lambda y: np.expm1(c * y)), expect(lambda y: y * np.exp(c * y))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        chances = self.table.probabilities
        return rng.choice(self.table.values, size, p=chances / chances.sum())

    def reach(self, chance: float) -> float:
        return self.most

    def atoms(self, top: float, step: float) -> tuple[Floats, Floats]:
        kept = self.table.values <= top
        return self.table.values[kept], self.table.probabilities[kept]

    def cover(self, deductible: float, limit: float = math.inf) -> Severity:
        paid = Cover(deductible, limit)(self.table.values)
        return ListedSeverity(ProbabilityTable.merged(paid, self.table.probabilities))
