"""A mixture prior in coordinates where NUTS need not cross the gaps between its modes."""

from functools import partial
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesrate.mcmc.models.densities import Tensor, log_add
from bayesrate.mcmc.models.families import log_density, place
from bayesrate.priors.law import Law, Support

_LOG_OF_ZERO = -500.0


def _kernel(support: Support, first: Tensor, second: Tensor, position: Tensor) -> Tensor:
    if support is Support.UNIT:
        return first * position - (first + second) * pt.softplus(position)
    return second * position - first * pt.exp(pt.minimum(position, 150))


def unconstrained_points(name: str, law: Law, first: Tensor, second: Tensor, dims: Any) -> Tensor:
    """log θ or logit θ under point masses.

    NUTS cannot sample which of them it is, so that is summed out, and drawn by a logistic variable.
    """
    weights, points = zip(*law.components(), strict=True)
    values = pt.stack([point.mean() for point in points])
    positions = pt.log(values) - (pt.log1p(-values) if law.support is Support.UNIT else 0)
    if (zero := law.mass_at_zero()) is not None:
        weights, positions = (zero, *weights), pt.concatenate([[_LOG_OF_ZERO], positions])
    logs = pt.log(pt.stack(weights)) + _kernel(law.support, first, second, positions)
    chances = pt.exp(logs - logs.max()) / pt.exp(logs - logs.max()).sum()
    pick = pt.sigmoid(pm.Logistic(f"{name}_pick", 0, 1, dims=dims))
    passed = pt.cumsum(chances)[:-1] < pick
    chosen = positions[0] + (passed * (positions[1:] - positions[:-1])).sum()
    # The likelihood has been used for the chances, so it must not count again.
    pm.Potential(f"{name}_summed_out", -_kernel(law.support, first, second, chosen))
    return pm.Deterministic(name, chosen, dims=dims)


def unconstrained_mixture(name: str, law: Law, first: Tensor, second: Tensor, dims: Any) -> Tensor:
    """log θ or logit θ. The data are as for `place`.

    One coordinate gives a position within every component, and a second picks a component with
    the chance that the data give it there. The potential makes the prior of the result exactly
    `law`. Once the likelihood is added, the posterior of both coordinates is smooth.
    """

    kernel = partial(_kernel, law.support, first, second)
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
