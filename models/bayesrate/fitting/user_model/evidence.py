"""What can be shown of a user's model by evaluating its log density at its own draws."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.priors.policies import Values

if TYPE_CHECKING:
    from pymc import Model

    from bayesrate.mcmc.inspection import Term

# Two log densities agree when their difference varies by less than this over the draws.
ROUNDING = 1e-6
# How the names of the distributions begin that can make up our likelihood.
GIVEN_THETA = ("poisson", "exponential", "binomial", "bernoulli", "categorical", "multinomial")
INTEGRATED = ("negative_binomial", "betabinom", "beta_binom", "dirichlet_multinomial", "customdist")
_LEAST_POINTS, _MOST_GROUPS = 4, 12


def differ_by_a_constant(first: Floats, second: Floats, tolerance: float = ROUNDING) -> bool:
    usable = np.isfinite(first) & np.isfinite(second)
    if usable.sum() < min(_LEAST_POINTS, len(usable)):
        return False
    gap = (first - second)[usable]
    return bool(gap.std() <= tolerance + 1e-12 * np.abs(second[usable]).max())


def terms_beside(
    likelihood: Floats,
    terms: Sequence["Term"],
    distributions: Sequence[str],
    tolerance: float = ROUNDING,
) -> "list[Term] | None":
    """The other observations and potentials, if some add up to `likelihood`. Else None.

    A zero-inflated Poisson that saw no zero differs from a Poisson by a constant alone, so an
    observed variable counts only if it has one of the `distributions`.
    """
    data = [
        term
        for term in terms
        if not term.is_prior and not differ_by_a_constant(term.values, 0 * term.values, 0.0)
    ]
    usable = [
        t for t in data if t.distribution is None or t.distribution.startswith((*distributions,))
    ]
    # A model that was written in a loop has a term for each year, and those go together.
    names = [t.name if len(usable) <= _MOST_GROUPS else re.sub(r"\d+", "", t.name) for t in usable]
    groups = list(dict.fromkeys(names))
    sizes = range(len(groups) + 1) if len(groups) <= _MOST_GROUPS else [len(groups)]
    for chosen in (subset for size in sizes for subset in combinations(groups, size)):
        members = [term for term, name in zip(usable, names, strict=True) if name in chosen]
        total = sum((term.values for term in members), np.zeros(len(likelihood)))
        if differ_by_a_constant(total, likelihood, tolerance):
            return [term for term in data if term not in members]
    return None


def has_same_law_of_theta(model: "Model", ours: "Model", points: Values) -> bool:
    """True if, given every other unknown, θ has the same posterior in both models."""
    from bayesrate.mcmc.inspection import log_density_terms, theta_names, unknown_names

    theta = theta_names(ours)
    if not set(theta) <= set(unknown_names(model)) or not set(unknown_names(ours)) <= set(points):
        return False
    for held in (0, -1):
        mixed = {
            name: values if name in theta else np.broadcast_to(values[held], values.shape)
            for name, values in points.items()
        }
        try:
            theirs, known = (log_density_terms(each, mixed) for each in (model, ours))
        except (TypeError, ValueError, AssertionError):  # The same name has another shape.
            return False
        observed = [term for term in known if term.observed_sum is not None]
        allowed = [*GIVEN_THETA, *(str(term.distribution) for term in observed)]
        if terms_beside(_total(observed), theirs, allowed) is None:
            return False
        if not differ_by_a_constant(_total(theirs), _total(known)):
            return False
    return True


def _total(terms: Sequence["Term"]) -> Floats:
    return np.sum([term.values for term in terms], axis=0)
