"""A portfolio's likelihood in NumPy, θ integrated out. mcmc/models/integrated.py has PyMC's."""

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.quadrature.integrals import integrate, integrate_side
from bayesrate.exact.quadrature.kernels import CountKernel, Record
from bayesrate.experience.patterns import Patterns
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
    population: Population, values: Values, patterns: Patterns
) -> dict[str, float]:
    """The whole book's log-likelihood at one draw.

    ``claims`` is that of each policy's total, and ``large`` of its large claims given the total,
    which is called ``classes`` where the classes are numbered.
    Where factors change in time, ``periods`` is what they add by placing it in the periods.
    """
    prior, exposure = past(population, values, patterns)
    record = as_record(patterns, exposure)
    counts = integrate_side(prior.frequency, record.counts, 0).log_evidence + record.log_constant(0)
    spells = _log_spells(values, patterns, exposure)
    parts = {
        "claims": counts,
        "classes" if population.thresholds else "large": log_likelihood(
            population, values, patterns
        )
        - counts
        - spells,
    }
    if np.any(spells):
        parts["periods"] = spells
    return {name: float(patterns.weight @ part[:, 0]) for name, part in parts.items()}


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
    counts = summed(patterns.weight, exposure=patterns.exposure, claims=patterns.claims)
    return _fewer_exposures(*counts)


def summed(weight: Floats, **columns: np.ndarray) -> list[Floats]:
    table = pd.DataFrame(columns).assign(weight=weight).groupby(list(columns), as_index=False).sum()
    return list(table.to_numpy(float).T)


def _fewer_exposures(exposure: Floats, claims: Floats, weight: Floats) -> list[Floats]:
    """Replace many close exposures by ten, with weights that keep any smooth sum.

    The log-likelihood is analytic in log exposure, so interpolating it at Chebyshev points over
    an interval of length 1 is exact to about 1e-11.
    """
    with np.errstate(divide="ignore"):
        position = np.log(exposure)
    nodes = np.polynomial.chebyshev.chebpts1(10)
    at_nodes = np.polynomial.chebyshev.chebvander(nodes, 9)
    cells = pd.DataFrame({"claims": claims, "start": np.floor(position)})
    parts = []
    for (count, start), rows in cells.groupby(["claims", "start"]).indices.items():
        if len(rows) <= len(nodes):
            parts.append([exposure[rows], claims[rows], weight[rows]])
            continue
        sums = weight[rows] @ np.polynomial.chebyshev.chebvander(
            2 * (position[rows] - start) - 1, 9
        )
        shares = np.linalg.solve(at_nodes.T, sums)
        parts.append([np.exp(start + (nodes + 1) / 2), np.full(len(nodes), count), shares])
    return list(np.concatenate(parts, axis=1))
