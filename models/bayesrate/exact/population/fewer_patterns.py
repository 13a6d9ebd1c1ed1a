"""A few of a long panel's patterns, reweighted to have the likelihood of them all.

Near the posterior, the patterns' log-likelihoods span few dimensions. So by Carathéodory's theorem
a few of them, with positive weights, have the same sum at each of some hundreds of draws, and very
nearly the same between those. Whoever samples them has to measure that error.
"""

from dataclasses import replace

import numpy as np

from bayesrate.exact.population.many_draws import pointwise
from bayesrate.exact.quadrature.recombination import recombine
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.policies import Values, count_draws, in_parts
from bayesrate.priors.population import Population


def fewer_patterns(population: Population, patterns: Patterns, draws: Values) -> Patterns:
    """At most four patterns for each of `draws`, at which the book's likelihood is kept."""
    count = count_draws(draws)
    logs = np.concatenate([pointwise(population, draws, p) for p in in_parts(patterns, count)])
    if not np.isfinite(logs).all():
        return patterns
    logs -= logs.mean(axis=1, keepdims=True)
    # The most sensitive patterns are kept as they are, since weight would magnify their errors.
    own, rest = np.split(np.argsort(-logs.std(axis=1), kind="stable"), [count])
    features, weight = np.column_stack([np.ones(len(logs)), logs]), patterns.weight.copy()
    # Each round keeps a third of the groups, which is far quicker than choosing among patterns.
    while len(rest) > (groups := 3 * count):
        members = [rest[k::groups] for k in range(groups)]
        mass = np.array([weight[rows].sum() for rows in members])
        means = np.array([weight[rows] @ features[rows] for rows in members]) / mass[:, None]
        chosen, shares = recombine(means.T, mass / mass.sum(), 1e-11, count + 1)
        for k, share in zip(chosen, shares, strict=True):
            weight[members[k]] *= share * mass.sum() / mass[k]
        rest = np.concatenate([members[k] for k in chosen])
    kept = np.sort(np.concatenate([own, rest]))
    return replace(patterns.take(kept), weight=weight[kept])
