"""The probability of a record's claim sizes, given its claims, under many draws at once."""

from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np
from numpy.polynomial import chebyshev

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.exact.population.likelihood import (
    as_record,
)
from bayesrate.exact.quadrature.integrals import integrate, integrate_side
from bayesrate.exact.quadrature.kernels import Kernel, Record
from bayesrate.exact.quadrature.score_nodes import SCORES, log_copula, score_nodes
from bayesrate.experience.patterns import Patterns, group_rows
from bayesrate.priors.components import names_in
from bayesrate.priors.joint.prior import DependentPrior
from bayesrate.priors.law import Law
from bayesrate.priors.policies import (
    Values,
    offset_of,
    rated_exposure,
)
from bayesrate.priors.population import Population
from bayesrate.priors.prior import Prior

_CELLS = 2000
# Products of smaller numbers are slow, and cannot matter to a sum that is trusted.
_LEAST_LOG = -150.0


def log_sizes(population: Population, values: Values, patterns: Patterns) -> Floats:
    """By (pattern, draw): the log probability of a record's sizes, given its claims."""
    factors = patterns.share_factors
    record = as_record(patterns, rated_exposure(values, patterns))
    offsets = offset_of(values, "share", factors)
    at = partial(log_sizes_at, population, values)
    is_closed = set(names_in(population.share)) == {"beta"} and not population.correlated
    if is_closed or population.is_joint or not factors.shape[1]:
        return at(record, offsets)
    # Policies with the same offset share their integrals. If few do, the offset is interpolated.
    member, group = group_rows(factors.keys())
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


def log_sizes_at(population: Population, values: Values, record: Record, offset: Numbers) -> Floats:
    prior = population.prior(values, 0.0, offset)
    result = record.log_constant(prior.classes - 1) - record.log_constant(0)
    if isinstance(prior, DependentPrior):
        # One call does the records with their sizes and without, so each table is made once.
        kept = np.array([1, 0])[:, None, None]
        both = record._replace(large=kept * record.large, small=kept * record.small)
        return result + np.subtract(*integrate(prior, both, 0).log_evidence)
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
