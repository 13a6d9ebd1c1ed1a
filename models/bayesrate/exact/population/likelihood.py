"""A portfolio's likelihood in NumPy, θ integrated out. mcmc/models/integrated.py has PyMC's."""

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.quadrature.integrals import integrate, integrate_side
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.policies import Values, past, spell_exposure, sum_spells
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
