"""The probability of a record's claim sizes, given its claims, under many draws at once."""

from functools import partial
from operator import itemgetter

import numpy as np
from numpy.polynomial import chebyshev

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.population.likelihood import (
    as_record,
)
from bayesrate.exact.quadrature.integrals import integrate, integrate_side
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.experience.grouping import group_rows
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.components import names_in
from bayesrate.priors.joint.prior import DependentPrior
from bayesrate.priors.policies import (
    Values,
    offset_of,
    rated_exposure,
)
from bayesrate.priors.population import Population


def log_sizes(population: Population, values: Values, patterns: Patterns) -> Floats:
    """By (pattern, draw): the log probability of a record's sizes, given its claims."""
    factors = patterns.share_factors
    record = as_record(patterns, rated_exposure(values, patterns))
    offsets = offset_of(values, "share", factors)
    at = partial(log_sizes_at, population, values)
    # A beta's integral is closed, and so are a logit-normal's scores in a copula.
    is_closed = set(names_in(population.share)) == {
        "logitnormal" if population.correlated else "beta"
    }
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
    if population.correlated:
        counts = integrate_side(prior.frequency, record.counts, 0).log_evidence
        return result + integrate(prior, record, 0).log_evidence - counts
    for law, seen in zip(prior.splits, record.splits(len(prior.splits)), strict=True):
        result = result + integrate_side(law, seen, 0).log_evidence
    return result
