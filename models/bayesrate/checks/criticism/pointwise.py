"""The log-likelihood of chosen patterns under thousands of draws."""

from dataclasses import fields, replace

import numpy as np

from bayesrate.arrays import Floats, Ints
from bayesrate.checks.criticism.score_nodes import SCORES, log_copula, score_nodes
from bayesrate.exact.population.likelihood import as_record, log_likelihood
from bayesrate.exact.quadrature.kernels import Kernel
from bayesrate.experience.patterns import Patterns, Rating
from bayesrate.priors.law import Law
from bayesrate.priors.policies import Values, count_draws, past, select
from bayesrate.priors.population import Population

_CELLS = 2000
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
    """`log_likelihood`, by (pattern, draw), with a quick way through a copula.

    The copula multiplies the likelihood without it by its density's posterior mean. That is 1
    for a policy with no claim of known size, and comes from a fixed rule for most others.
    """
    if not population.correlated or ("+" in str(population.share) and population.share_formula):
        return log_likelihood(population, values, patterns)
    result = log_likelihood(replace(population, correlated=False, hyperpriors={}), values, patterns)
    if not len(sized := np.flatnonzero(patterns.large + patterns.small)):
        return result
    part, count = take(patterns, sized), count_draws(values)
    batches = np.array_split(
        np.arange(count), min(count, count * len(sized) // _CELLS + count // 200 + 1)
    )
    effect = np.hstack([_log_copula_mean(population, select(values, b), part) for b in batches])
    result[sized] += effect
    for row in sized[np.isnan(effect).any(axis=1)]:
        rough = np.flatnonzero(np.isnan(result[row]))
        alone = patterns.rows(row, row + 1)
        result[row, rough] = log_likelihood(population, select(values, rough), alone)[0]
    return result


def _log_copula_mean(population: Population, values: Values, patterns: Patterns) -> Floats:
    """By (pattern, draw). NaN where the fixed rule is too coarse or too short."""
    prior, exposure = past(population, values, patterns)
    record = as_record(patterns, exposure).map(_draws_first)
    prior = prior.map(_draws_first)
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
