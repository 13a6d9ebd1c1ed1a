"""The log-likelihood under thousands of draws, for importance sampling and for comparing fits."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace
from functools import partial
from operator import itemgetter

import numpy as np
from numpy.polynomial import chebyshev

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.exact.population.likelihood import (
    as_record,
    count_cells,
    log_count_likelihood,
    log_likelihood,
)
from bayesrate.exact.quadrature.integrals import integrate, integrate_side
from bayesrate.exact.quadrature.kernels import CountKernel, Kernel, Record
from bayesrate.exact.quadrature.score_nodes import SCORES, log_copula, score_nodes
from bayesrate.experience.formulas.cells import Cells
from bayesrate.experience.patterns import Patterns, Rating, group_rows
from bayesrate.priors.components import names_in
from bayesrate.priors.law import Law
from bayesrate.priors.policies import (
    Values,
    count_draws,
    in_parts,
    offset_of,
    rated_exposure,
    select,
)
from bayesrate.priors.population import Population
from bayesrate.priors.prior import Prior

_CELLS, _DRAWS = 2000, 250
# Products of smaller numbers are slow, and cannot matter to a sum that is trusted.
_LEAST_LOG = -150.0


def take(patterns: Patterns, chosen: Ints) -> Patterns:
    """The patterns at these rising positions."""
    arrays = {name: column[chosen] for name, column in patterns.arrays().items()}
    if (rating := patterns.rating) is None:
        return Patterns(**arrays)
    spells = np.isin(rating.spell_pattern, chosen)
    kept = {
        f.name: getattr(rating, f.name)[spells if f.name.startswith("spell") else chosen]
        for f in fields(rating)
    }
    kept["spell_pattern"] = np.searchsorted(chosen, kept["spell_pattern"])
    return Patterns(**arrays, rating=Rating(**kept))


def pointwise(population: Population, values: Values, patterns: Patterns) -> Floats:
    """`log_likelihood`, by (pattern, draw), with quick ways through a copula and share factors.

    The copula multiplies the likelihood without it by its density's posterior mean. That is 1
    for a policy with no claim of known size, and comes from a fixed rule for most others.
    """
    if not (population.correlated or population.share_formula):
        return log_likelihood(population, values, patterns)
    result = log_count_likelihood(population, values, patterns)
    if len(sized := np.flatnonzero(patterns.large + patterns.small)):
        result[sized] += _log_sizes(population, values, take(patterns, sized))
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
        self._sized = take(patterns, np.flatnonzero(has_sizes))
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
                total += part.weight @ _log_sizes(population, values, part)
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
    factors = patterns.rating.share_factors if patterns.rating else np.zeros((len(patterns), 0))
    member, group = group_rows([*patterns.by_class.T, *factors.T])
    weight = np.bincount(group, patterns.weight).astype(float)
    return replace(take(patterns, np.sort(member)), weight=weight[np.argsort(member)])


def _log_sizes(population: Population, values: Values, patterns: Patterns) -> Floats:
    """By (pattern, draw): the log probability of a record's sizes, given its claims."""
    factors = patterns.rating.share_factors if patterns.rating else np.zeros((len(patterns), 0))
    record = as_record(patterns, rated_exposure(values, patterns))
    offsets = offset_of(values, "share", factors)
    at = partial(_log_sizes_at, population, values)
    is_closed = set(names_in(population.share)) == {"beta"} and not population.correlated
    if is_closed or not factors.shape[1]:
        return at(record, offsets)
    # Policies with the same offset share their integrals. If few do, the offset is interpolated.
    member, group = group_rows(list(factors.T))
    low, high = offsets.min(), offsets.max()
    if len(member) <= (count := int(6 + 2 * (high - low))) or count > 40:
        result = np.empty(offsets.shape)
        for k, row in enumerate(member):
            result[group == k] = at(record.map(itemgetter(group == k)), offsets[row])
        return result
    nodes, half = chebyshev.chebpts1(count), (high - low) / 2 + 1e-9
    known = np.array([at(record, low + half * (1 + node)) for node in nodes])
    terms = np.tensordot(np.linalg.inv(chebyshev.chebvander(nodes, count - 1)), known, 1)
    return chebyshev.chebval((offsets - low) / half - 1, terms, tensor=False)


def _log_sizes_at(
    population: Population, values: Values, record: Record, offset: Numbers
) -> Floats:
    prior = population.prior(values, 0.0, offset)
    result = record.log_constant(prior.classes - 1) - record.log_constant(0)
    for law, seen in zip(prior.splits, record.splits(len(prior.splits)), strict=True):
        result = result + integrate_side(law, seen, 0).log_evidence
    if not population.correlated:
        return result
    effect, (rows, draws) = np.empty(result.shape), result.shape
    for batch in np.array_split(
        np.arange(draws), min(draws, draws * rows // _CELLS + draws // 200 + 1)
    ):

        def of_batch(value: Numbers, batch: Ints = batch) -> Numbers:
            return value[..., batch] if np.shape(value)[-1:] == (draws,) else value

        effect[:, batch] = _log_copula_mean(prior.map(of_batch), record.map(of_batch))
    if (is_rough := np.isnan(effect)).any():

        def rough(value: Numbers) -> Floats:
            return np.broadcast_to(value, is_rough.shape)[is_rough]

        joined, own = prior.map(rough), record.map(rough)
        apart = integrate(replace(joined, correlation=0.0), own, 0)
        effect[is_rough] = integrate(joined, own, 0).log_evidence - apart.log_evidence
    return result + effect


def _log_copula_mean(prior: Prior, record: Record) -> Floats:
    """By (pattern, draw). NaN where the fixed rule is too coarse or too short."""
    prior, record = prior.map(_draws_first), record.map(_draws_first)
    first, first_scores = _posterior(prior.frequency, record.counts)
    second, second_scores = _posterior(prior.large_share, record.sizes)
    copula = log_copula(prior.correlation[:, 0], first_scores, second_scores)
    copula = np.exp(np.maximum(copula, _LEAST_LOG))
    by_first = first * (second @ copula.transpose(0, 2, 1))
    by_second = second * (first @ copula)
    doubt = np.max([*map(_doubt, (first, second, by_first, by_second))], axis=0)
    total = by_first.sum(axis=-1)
    # A mixture's scores bend sharply, so halving the step gains fewer digits.
    limit = 2e-3 if first.shape[-1] == second.shape[-1] == len(SCORES) else 2e-5
    # A correlation near 1 makes a ridge that is narrower than the rule's step.
    trusted = (doubt < limit) & (total > 1e-30) & (np.abs(prior.correlation[:, 0]) < 0.95)
    return np.where(trusted, np.log(total), np.nan).T


def _doubt(mass: Floats) -> Floats:
    """A generous bound on a sum's relative error, from the mass at the rule's ends, and from
    its even and odd nodes, which are two far worse rules."""
    place = np.arange(mass.shape[-1]) % len(SCORES)
    probes = np.transpose([np.ones(len(place)), (-1.0) ** place, place % (len(SCORES) - 1) == 0])
    total, gap, ends = np.moveaxis(mass @ probes, -1, 0)
    return (np.abs(gap) + 100 * ends) / total


def _draws_first(value: Floats) -> Floats:
    """From (pattern, draw) to (draw, pattern, node)."""
    return np.atleast_2d(value).T[..., None]


def _posterior(law: Law, kernel: Kernel) -> tuple[Floats, Floats]:
    """Probabilities by (draw, pattern, node), and the nodes' normal scores."""
    positions, prior = score_nodes(law)
    mass = kernel.log(positions)
    mass -= mass.max(axis=-1, keepdims=True)
    np.exp(np.maximum(mass, _LEAST_LOG, out=mass), out=mass)
    mass *= prior
    scores = SCORES if law.components()[0][1] is law else law.normal_score(positions)[:, 0]
    return mass / mass.sum(axis=-1, keepdims=True), scores
