"""A portfolio's likelihood in NumPy, θ integrated out. mcmc/models/integrated.py has PyMC's."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.exact.population.interpolation import Kinds, Nodes
from bayesrate.exact.quadrature.integrals import integrate, integrate_side
from bayesrate.exact.quadrature.kernels import CountKernel, Record
from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.experience.parts import Parts
from bayesrate.experience.patterns import Patterns, Rating, in_runs
from bayesrate.priors.policies import Values, past, rated_exposure, spell_exposure, sum_spells
from bayesrate.priors.population import Population


def as_record(patterns: Patterns, exposure: Floats) -> Record:
    """The patterns as columns, which broadcast against draws."""
    return Record.of(patterns).map(lambda column: column[:, None])._replace(exposure=exposure)


def log_likelihood(population: Population, values: Values, patterns: Patterns) -> Floats:
    """By (pattern, draw): the log probability of one policy's record, constants included."""
    prior, exposure = past(population, values, patterns)
    record = as_record(patterns, exposure)
    evidence = integrate(prior, record, 0).log_evidence
    return (
        evidence + record.log_constant(prior.classes - 1) + _log_spells(values, patterns, exposure)
    )


def log_count_likelihood(population: Population, values: Values, patterns: Patterns) -> Floats:
    """The same for its claims alone, whatever their sizes."""
    exposure = rated_exposure(values, patterns)
    counts = CountKernel(exposure, patterns.claims[:, None])
    result = integrate_side(population.frequency_law(values), counts, 0).log_evidence
    some = np.flatnonzero(patterns.claims)  # For the others the constant is 0.
    result[some] += Record(exposure[some], counts.claims[some]).log_constant(0)
    return result + _log_spells(values, patterns, exposure)


def log_likelihood_parts(
    population: Population, values: Values, patterns: Patterns | Parts[Patterns]
) -> dict[str, float]:
    """The whole book's log-likelihood at one draw.

    ``claims`` is that of each policy's total, and ``large`` of its large claims given the total,
    which is called ``classes`` where the classes are numbered.
    Where factors change in time, ``periods`` is what they add by placing it in the periods.
    """
    found = in_runs(patterns).gather(_log_likelihood_parts, population, values)
    counts, whole, spells = np.sum(found, axis=0).tolist()
    parts = {"claims": counts, "classes" if population.thresholds else "large": whole - counts}
    return parts | ({"periods": spells} if spells else {})


def _log_likelihood_parts(
    patterns: Patterns, population: Population, values: Values
) -> list[float]:
    exposure, shares = rated_exposure(values, patterns), patterns.share_factors

    def total(kinds: Kinds, likelihood: Callable[[Population, Values, Patterns], Floats]) -> float:
        def at(nodes: Nodes) -> Floats:
            records = unrated(patterns, nodes.row, nodes.position)
            return likelihood(population, values, records)[:, 0]

        nodes, logs = Nodes.checked(kinds, position, at)
        return float(nodes.weights(patterns.weight) @ logs)

    with np.errstate(divide="ignore"):
        position = np.log(exposure[:, 0])
    counts = whole = total(Kinds.of([patterns.claims]), log_count_likelihood)
    if population.share:
        has_two = shares.shape[1] > 0 and patterns.by_class.any(axis=1)
        whole = total(Kinds.of([patterns.claims, *patterns.by_class.T], has_two), log_likelihood)
    spells = _log_spells(values, patterns, exposure)
    return [counts, whole, float(patterns.weight @ spells[:, 0]) if np.ndim(spells) else 0.0]


def unrated(patterns: Patterns, rows: Ints, log_exposure: Floats) -> Patterns:
    """These records at other exposures, without the frequency's factors, and with the share's."""
    exposure, claims = np.exp(log_exposure), patterns.claims[rows]
    none, shares = DesignMatrix([], len(rows)), patterns.share_factors[rows]
    rating = Rating(np.arange(len(rows)), exposure, claims, none, none, shares, shares)
    return Patterns(exposure, claims, patterns.by_class[rows], patterns.weight[rows], rating)


def _log_spells(values: Values, patterns: Patterns, exposure: Floats) -> Numbers:
    """Given their total, a policy's claims fall on its spells multinomially.

    This is the log odds of that against their falling in proportion to exposure alone, as they do
    in a model without factors. So fits with different formulas are scored on the same data.
    """
    rating = patterns.rating
    if rating is None or len(rating.spell_pattern) == len(patterns):
        return 0.0
    owner = rating.spell_pattern
    rated = spell_exposure(values, patterns) / np.maximum(exposure[owner], 1e-300)
    plain = rating.spell_exposure / np.maximum(patterns.exposure[owner], 1e-300)
    claims = rating.spell_claims[:, None]
    return sum_spells(special.xlogy(claims, rated) - special.xlogy(claims, plain[:, None]), owner)


def count_cells(patterns: Patterns) -> list[Floats]:
    """Few exposures, claim counts and weights that give the likelihood of a book's counts."""
    exposure, claims, weight = summed(
        patterns.weight, exposure=patterns.exposure, claims=patterns.claims
    )
    with np.errstate(divide="ignore"):
        nodes = Nodes.of(Kinds.of([claims]), np.log(exposure))
    return [np.exp(nodes.position), claims[nodes.row], nodes.weights(weight)]


def summed(weight: Floats, **columns: np.ndarray) -> list[Floats]:
    table = pd.DataFrame(columns).assign(weight=weight).groupby(list(columns), as_index=False).sum()
    return list(table.to_numpy(float).T)
