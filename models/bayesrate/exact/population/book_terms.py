"""The terms of a book's log-likelihood, each summed over the patterns under a batch of draws."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.population.cores import one_at_a_time
from bayesrate.exact.population.interpolation import POINTS, Kinds
from bayesrate.exact.population.likelihood import (
    as_record,
    log_count_likelihood,
    unrated,
)
from bayesrate.exact.population.power_sums import BinnedRows, PowerSums
from bayesrate.exact.population.size_likelihood import log_sizes, log_sizes_at
from bayesrate.exact.quadrature.integrals import integrate_side
from bayesrate.exact.quadrature.kernels import CountKernel
from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.experience.formulas.cells import Cells
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.policies import Values, count_draws, in_parts, offset_of, select
from bayesrate.priors.population import Population

# Beside a closed-form term, a row's powers cost so little.
_POWERS_COST = 0.1
# Fewer closed-form terms are as quick to add up as to interpolate.
_FEWEST_CLOSED = 1000


class Term(ABC):
    """A sum over patterns. Those that fill a bin are interpolated, and the rest taken singly."""

    # The side whose effects move the interpolated position, and any that move a second.
    side, second_side = "frequency", ""

    def __init__(self, population: Population, patterns: Patterns, typical: Values) -> None:
        self.population, self.patterns, self._rest = population, patterns, patterns
        self._binned: BinnedRows | None = None
        self._held: tuple[Floats, PowerSums | None] | None = None
        fewest = _FEWEST_CLOSED if population.is_conjugate else 4 * len(POINTS)
        if len(patterns) > fewest and len((binned := self._bin(typical)).chosen):
            is_left = np.ones(len(patterns), dtype=bool)
            is_left[binned.chosen] = False
            self._binned, self._rest = binned, patterns.take(np.flatnonzero(is_left))

    @abstractmethod
    def singly(self, values: Values, patterns: Patterns) -> Floats:
        """By (pattern, draw)."""

    @abstractmethod
    def at_nodes(self, values: Values, row: Ints, position: Floats, second: float) -> Floats:
        """By (node, draw)."""

    @abstractmethod
    def kind_columns(self) -> list[Ints]:
        """What patterns must share to be interpolated together."""

    @abstractmethod
    def cost_of(self, records: float) -> float:
        """The work of so many records under one draw, in closed-form terms."""

    @property
    def cost(self) -> float:
        if (binned := self._binned) is None:
            return self.cost_of(len(self._rest))
        second = 8 if binned.second.shape[1] else 1
        nodes = len(binned.bins) * len(POINTS) * second
        return self.cost_of(len(self._rest) + nodes) + _POWERS_COST * second * len(binned.chosen)

    def _bin(self, typical: Values) -> BinnedRows:
        patterns, none = self.patterns, DesignMatrix([], len(self.patterns))
        spells, base = patterns.spells, np.zeros(len(patterns))
        has_several = np.zeros(len(patterns), dtype=bool)
        factors = spells.share_factors
        if self.side == "frequency":
            factors = spells.spell_factors
            with np.errstate(divide="ignore"):
                base = np.log(patterns.exposure)
            if len(spells.spell_pattern) > len(patterns):
                has_several = np.bincount(spells.spell_pattern) > 1
                factors = factors[np.searchsorted(spells.spell_pattern, np.arange(len(patterns)))]
        kinds = Kinds.of(self.kind_columns(), has_several)
        effects = typical.get(f"{self.side}_effects", np.zeros(0))
        second = spells.share_factors if self.second_side else none
        return BinnedRows.of(kinds, base, patterns.weight, factors, effects, second)

    def total(self, values: Values) -> Floats:
        sums = self._power_sums(values)
        with one_at_a_time(self.population):
            if sums is None:
                return self._total_singly(values, self.patterns)
            total = sums.total(partial(self.at_nodes, values))
            total += self._total_singly(values, self._rest)
            if len(rough := np.flatnonzero(np.isnan(total))):
                total[rough] = self._total_singly(select(values, rough), self.patterns)
        return total

    def _total_singly(self, values: Values, patterns: Patterns) -> Floats:
        draws, cells = count_draws(values), 100_000 if self.population.is_conjugate else 500_000
        parts = in_parts(patterns, draws, cells)
        return sum((part.weight @ self.singly(values, part) for part in parts), np.zeros(draws))

    def _power_sums(self, values: Values) -> PowerSums | None:
        if self._binned is None:
            return None
        none = np.zeros((count_draws(values), 0))
        first, second = (values.get(f"{k}_effects", none) for k in (self.side, self.second_side))
        if np.ptp(effects := np.hstack([first, second]), axis=0).any():
            return self._binned.power_sums(first, second)
        # A search for the scalars' mode holds the effects, so one pass over the rows serves it.
        if (held := self._held) is None or not np.array_equal(held[0], effects[0]):
            self._held = held = effects[0], self._binned.power_sums(first[:1], second[:1])
        return held[1]


class Counts(Term):
    def singly(self, values: Values, patterns: Patterns) -> Floats:
        return log_count_likelihood(self.population, values, patterns)

    def at_nodes(self, values: Values, row: Ints, position: Floats, second: float) -> Floats:
        return self.singly(values, unrated(self.patterns, row, position))

    def kind_columns(self) -> list[Ints]:
        return [self.patterns.claims]

    def cost_of(self, records: float) -> float:
        return _cost_of_counts(self.population, records)


class Sizes(Term):
    side = "share"

    def singly(self, values: Values, patterns: Patterns) -> Floats:
        return log_sizes(self.population, values, patterns)

    def at_nodes(self, values: Values, row: Ints, position: Floats, second: float) -> Floats:
        records = unrated(self.patterns, row, np.zeros(len(row)))
        record = as_record(records, records.exposure[:, None])
        return log_sizes_at(self.population, values, record, position[:, None])

    def kind_columns(self) -> list[Ints]:
        return list(self.patterns.by_class.T)

    def cost_of(self, records: float) -> float:
        return records * (25 if self.population.share_formula else 5)


class JoinedSizes(Sizes):
    """Under a correlation, the sizes depend on the expected claims too."""

    side, second_side = "frequency", "share"

    def at_nodes(self, values: Values, row: Ints, position: Floats, second: float) -> Floats:
        records = unrated(self.patterns, row, position)
        record = as_record(records, records.exposure[:, None])
        return log_sizes_at(self.population, values, record, second)

    def kind_columns(self) -> list[Ints]:
        return [self.patterns.claims, *self.patterns.by_class.T]

    def cost_of(self, records: float) -> float:
        return (100 * records + 40_000) * (5 if self.population.share_formula else 1)


class CountsByCell:
    """The counts of a panel, with one exponential for each cell instead of each spell."""

    def __init__(self, population: Population, patterns: Patterns) -> None:
        self._population, self._cells = population, Cells.of(patterns)
        self._claims = patterns.claims[self._cells.member, None]
        self.cost = _cost_of_counts(population, len(patterns))

    def total(self, values: Values) -> Floats:
        population, cells = self._population, self._cells
        offsets = offset_of(values, "frequency", cells.factors)
        total, rates = cells.claims @ offsets, np.exp(offsets)
        size = max(1, (100_000 if population.is_conjugate else 2_000_000) // len(total))
        with one_at_a_time(population):
            law = population.frequency_law(values)
            for start in range(0, len(self._claims), size):
                rows = slice(start, start + size)
                counts = CountKernel(cells.exposure[rows] @ rates, self._claims[rows])
                total += cells.weight[rows] @ integrate_side(law, counts, 0).log_evidence
        return total


def _cost_of_counts(population: Population, records: float) -> float:
    laws = max(len(population.components("frequency")), 8 * population.is_nonparametric)
    return records * laws + (0 if population.is_conjugate else 500)
