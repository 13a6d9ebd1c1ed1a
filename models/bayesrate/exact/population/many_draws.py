"""The log-likelihood under thousands of draws, for importance sampling and for comparing fits."""

from dataclasses import replace
from functools import partial

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.exact.population.book_terms import Counts, CountsByCell, JoinedSizes, Sizes, Term
from bayesrate.exact.population.cores import THREADS, in_threads
from bayesrate.exact.population.likelihood import (
    count_cells,
    log_count_likelihood,
    log_likelihood,
)
from bayesrate.exact.population.size_likelihood import log_sizes
from bayesrate.experience.grouping import group_rows
from bayesrate.experience.parts import Parts
from bayesrate.experience.patterns import Patterns, in_runs
from bayesrate.priors.policies import Values, count_draws, select
from bayesrate.priors.population import Population
from bayesrate.progress import Progress

_DRAWS = 256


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
    """The log-likelihood of a whole book, but for a constant, as a function of many draws.

    It is quickest for draws near `typical`, which is by default the median of the first ones.
    """

    def __init__(
        self,
        population: Population,
        patterns: Patterns | Parts[Patterns],
        typical: Values | None = None,
    ) -> None:
        self._prepared = partial(in_runs(patterns).map, _Part, population)
        self._terms = None if typical is None else self._prepared(_median_effects(typical))

    @property
    def cost(self) -> float:
        """About the work of one draw, in closed-form terms of one pattern."""
        assert self._terms is not None
        return sum(self._terms.gather(_Part.cost))

    def __call__(self, values: Values, progress: Progress | None = None) -> Floats:
        if self._terms is None:
            self._terms = self._prepared(_median_effects(values))
        draws, totals = count_draws(values), []
        for some in np.array_split(np.arange(draws), -(-draws // (_DRAWS * THREADS))):
            totals.append(np.sum(self._terms.gather(_Part.total, select(values, some)), axis=0))
            if progress:
                progress.advance(len(some))
        total = np.concatenate(totals)
        return np.where(np.isfinite(total), total, -np.inf)


class _Part:
    """One part's log-likelihood of the counts, and that of the sizes given the counts."""

    def __init__(self, patterns: Patterns, population: Population, typical: Values) -> None:
        self._population, counts = population, patterns
        if not population.has_frequency_effects:
            exposure, claims, weight = count_cells(patterns)
            no_sizes = np.zeros((len(claims), 2), np.int64)
            counts = Patterns(exposure, claims.astype(np.int64), no_sizes, weight)
        self._terms: list[Term | CountsByCell] = [
            CountsByCell(population, counts)
            if population.has_time
            else Counts(population, counts, typical)
        ]
        if population.share and len(sized := np.flatnonzero(patterns.large + patterns.small)):
            if population.correlated:
                self._terms.append(JoinedSizes(population, patterns.take(sized), typical))
            else:
                self._terms.append(
                    Sizes(population, _without_counts(patterns.take(sized)), typical)
                )

    def cost(self) -> float:
        return sum(term.cost for term in self._terms)

    def total(self, values: Values) -> Floats:
        draws = count_draws(values)
        if draws <= _DRAWS // 2:
            return self._of_batch(values)
        batches = [select(values, some) for some in np.array_split(np.arange(draws), THREADS)]
        return np.concatenate(in_threads(self._of_batch, batches))

    def _of_batch(self, values: Values) -> Floats:
        with np.errstate(all="ignore"):
            return np.sum([term.total(values) for term in self._terms], axis=0)


def _median_effects(values: Values) -> Values:
    return {k: np.median(v, axis=0) for k, v in values.items() if k.endswith("_effects")}


def _without_counts(patterns: Patterns) -> Patterns:
    """The patterns merged on all that bears on their sizes, where there is no correlation."""
    member, group = group_rows([*patterns.by_class.T, *patterns.share_factors.keys()])
    weight = np.bincount(group, patterns.weight).astype(float)
    return replace(patterns.take(np.sort(member)), weight=weight[np.argsort(member)])
