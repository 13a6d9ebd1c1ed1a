"""A mixture prior in coordinates where NUTS need not cross the gaps between its modes."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesrate.mcmc.models.densities import Tensor, log_add
from bayesrate.mcmc.models.families import log_density, place
from bayesrate.priors.law import Law, Support


def unconstrained_mixture(name: str, law: Law, first: Tensor, second: Tensor, dims: Any) -> Tensor:
    """log θ or logit θ. The data are as for `place`.

    One coordinate gives a position within every component, and a second picks a component with
    the chance that the data give it there. The potential makes the prior of the result exactly
    `law`. Once the likelihood is added, the posterior of both coordinates is smooth.
    """

    def kernel(position: Tensor) -> Tensor:
        if law.support is Support.UNIT:
            return first * position - (first + second) * pt.softplus(position)
        return second * position - first * pt.exp(pt.minimum(position, 150))

    within = pm.Normal(f"{name}_within", dims=dims)
    pick = pt.sigmoid(pm.Logistic(f"{name}_pick", 0, 1, dims=dims))
    positions, terms = [], []
    for weight, part in law.components():
        where = place(part, first, second)
        positions.append(at := where.position(within))
        terms.append(pt.log(weight) + log_density(part, at) + where.log_slope(within) + kernel(at))
    total, chosen, passed = log_add(terms), positions[0], 0.0
    for position, term in zip(positions[1:], terms, strict=False):
        passed += pt.exp(term - total)
        chosen = pt.switch(pick > passed, position, chosen)
    pm.Potential(f"{name}_mixture", total - kernel(chosen) + within**2 / 2)
    return pm.Deterministic(name, chosen, dims=dims)
