"""The log-likelihood under thousands of draws, for importance sampling and for comparing fits."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.exact.population.likelihood import (
    count_cells,
    log_count_likelihood,
    log_likelihood,
)
from bayesrate.exact.population.size_likelihood import log_sizes
from bayesrate.exact.quadrature.integrals import integrate_side
from bayesrate.exact.quadrature.kernels import CountKernel
from bayesrate.experience.formulas.cells import Cells
from bayesrate.experience.patterns import Patterns, group_rows
from bayesrate.priors.policies import (
    Values,
    count_draws,
    in_parts,
    offset_of,
    select,
)
from bayesrate.priors.population import Population

_DRAWS = 250


def pointwise(population: Population, values: Values, patterns: Patterns) -> Floats:
    """`log_likelihood`, by (pattern, draw), with quick ways through a copula and share factors.

    The copula multiplies the likelihood without it by its density's posterior mean. That is 1
    for a policy with no claim of known size, and comes from a fixed rule for most others.
    """
    if not (population.correlated or population.share_formula):
        return log_likelihood(population, values, patterns)
    result = log_count_likelihood(population, values, patterns)
    if len(sized := np.flatnonzero(patterns.large + patterns.small)):
        result[sized] += log_sizes(population, values, patterns.take(sized))
    return result


class BookLikelihood:
    """The log-likelihood of a whole book, but for a constant, as a function of many draws."""

    def __init__(self, population: Population, patterns: Patterns) -> None:
        self._population, self._counts = population, patterns
        if not population.has_frequency_effects:
            exposure, claims, weight = count_cells(patterns)
            self._counts = Patterns(
                exposure, claims.astype(np.int64), np.zeros((len(claims), 2), np.int64), weight
            )
        self._cells = Cells.of(patterns) if population.has_time else None
        has_sizes = (patterns.large + patterns.small > 0) & (population.share is not None)
        self._sized = patterns.take(np.flatnonzero(has_sizes))
        if has_sizes.any() and not population.correlated:
            self._sized = _without_counts(self._sized)

    @property
    def cost(self) -> float:
        """About the work of one draw, in closed-form terms of one pattern."""
        population, sized = self._population, len(self._sized)
        laws = max(len(population.components("frequency")), 8 * population.is_nonparametric)
        counts = len(self._counts) * laws + (0 if population.is_conjugate else 500)
        sizes = 100 * sized + 40_000 if population.correlated else 5 * sized
        return counts + sizes * (5 if population.share_formula else 1)

    def __call__(self, values: Values) -> Floats:
        draws = count_draws(values)
        batches = [select(values, slice(k, k + _DRAWS)) for k in range(0, draws, _DRAWS)]
        # A user's code is not called from two threads.
        if self._population.own_densities() or len(batches) == 1:
            return np.concatenate([*map(self._of_batch, batches)])
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            return np.concatenate([*pool.map(self._of_batch, batches)])

    def _of_batch(self, values: Values) -> Floats:
        population, draws = self._population, count_draws(values)
        total, cells = np.zeros(draws), 100_000 if population.is_conjugate else 2_000_000
        with np.errstate(all="ignore"):
            if self._cells:
                total += self._by_cell(self._cells, values, max(1, cells // draws))
            for part in () if self._cells else in_parts(self._counts, draws, cells):
                total += part.weight @ log_count_likelihood(population, values, part)
            for part in in_parts(self._sized, draws):
                total += part.weight @ log_sizes(population, values, part)
        return np.where(np.isfinite(total), total, -np.inf)

    def _by_cell(self, cells: Cells, values: Values, size: int) -> Floats:
        """The counts' part, with one exponential for each cell instead of each spell."""
        offsets = offset_of(values, "frequency", cells.factors)
        law, rates = self._population.frequency_law(values), np.exp(offsets)
        total, claims = cells.claims @ offsets, self._counts.claims[cells.member, None]
        for start in range(0, len(claims), size):
            rows = slice(start, start + size)
            counts = CountKernel(cells.exposure[rows] @ rates, claims[rows])
            total += cells.weight[rows] @ integrate_side(law, counts, 0).log_evidence
        return total


def _without_counts(patterns: Patterns) -> Patterns:
    """The patterns merged on all that bears on their sizes, where there is no correlation."""
    factors = patterns.share_factors
    member, group = group_rows([*patterns.by_class.T, *factors.keys()])
    weight = np.bincount(group, patterns.weight).astype(float)
    return replace(patterns.take(np.sort(member)), weight=weight[np.argsort(member)])
