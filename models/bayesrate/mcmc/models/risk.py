"""The PyMC model of one risk, and the same structure once per policy."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.experience.record import Experience
from bayesrate.mcmc.engine import CompiledModel, built_in, interpreted
from bayesrate.mcmc.models.densities import (
    Tensor,
    chance_of_zero,
    constrain,
    log_copula,
    score_of_tails,
)
from bayesrate.mcmc.models.families import normal_score, place
from bayesrate.mcmc.models.mixture import unconstrained_mixture
from bayesrate.mcmc.models.variables import (
    as_data,
    call_users,
    named,
    unconstrained,
    variable,
)
from bayesrate.priors.density import Density
from bayesrate.priors.law import Law, Support
from bayesrate.priors.mixtures import Mixture, ZeroInflated
from bayesrate.priors.prior import JointPrior, Prior, describe

_SIDES = {"frequency": Support.POSITIVE, "large_share": Support.UNIT}


def risk_model(
    record: Experience, prior: Prior | JointPrior, by_component: bool = False
) -> pm.Model:
    """N ~ Poisson(exposure × frequency), and X ~ Binomial(claims of known size, large_share).

    `by_component` samples a mixture prior far better, but leaves a model unfit for extending.
    """
    with pm.Model() as model, interpreted(), built_in(model, prior):
        exposure = pm.Data("exposure", np.float64(record.exposure))
        claims = pm.Data("claim_count", np.int64(record.claims))
        large = pm.Data("large_count", np.int64(record.large))
        sized = pm.Data("sized_count", np.int64(record.large + record.small))
        add_risks(_with_data(prior), exposure, claims, large, sized, None, by_component)
    return model


def add_risks(
    prior: Any,
    exposure: Tensor,
    claims: Tensor,
    large: Tensor,
    sized: Tensor,
    dims: Any = None,
    by_component: bool = False,
) -> None:
    """Add `frequency`, `large_share` and the observed `claims` and `large` to the current model."""
    active, share, chance = _theta(
        prior, (exposure, claims), (large, sized - large), dims, by_component
    )
    # A mean of exactly 0 has no gradient.
    mean = pt.maximum(exposure, 1e-50) * active
    if chance is None:
        pm.Poisson("claims", mean, observed=claims, dims=dims)
    else:
        pm.ZeroInflatedPoisson("claims", psi=chance, mu=mean, observed=claims, dims=dims)
        _add_zero_state(active, chance, pt.switch(claims > 0, -np.inf, mean), dims)
    pm.Binomial("large", sized, share, observed=large, dims=dims)


def _add_zero_state(active: Tensor, chance: Tensor, log_ratio: Tensor, dims: Any) -> None:
    """NUTS cannot sample whether the frequency is zero, so that is summed out and drawn after."""
    log_odds = pt.log1p(-chance) - pt.log(chance) + log_ratio
    is_zero = pm.Logistic("zero_draw", 0, 1, dims=dims) < log_odds
    pm.Deterministic("frequency", pt.switch(is_zero, 0, active), dims=dims)


def _with_data(prior: Prior | JointPrior) -> Prior | JointPrior:
    if isinstance(prior, JointPrior):
        return prior
    parts = (
        as_data(f"{name}_prior", part) if isinstance(part, Law) else part
        for name, part in zip(_SIDES, (prior.frequency, prior.large_share), strict=True)
    )
    frequency, share = parts
    correlation = (
        pm.Data("correlation", np.float64(prior.correlation)) if prior.is_correlated else 0
    )
    return Prior(frequency, share, correlation)


def _theta(
    prior: Any, counts: Any, sizes: Any, dims: Any, by_component: bool = False
) -> tuple[Tensor, Tensor, Tensor | None]:
    """The frequency if it is not zero, the share, and the chance that it is not zero."""
    if isinstance(prior, JointPrior):
        pair = call_users(prior.build)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"{describe(prior.build)} must return (frequency, large_share).")
        return named("frequency", pair[0]), named("large_share", pair[1]), None
    law, zero = prior.frequency, None
    if isinstance(law, ZeroInflated):
        zero, law = law.zero, law.law
    name = "frequency" if zero is None else "active_frequency"
    # The jump between components cancels only against the plain likelihood.
    options = dims, by_component and zero is None and not prior.is_correlated
    frequency, log_frequency = _side(name, "log_frequency", law, counts, *options)
    share, logit_share = _side("large_share", "logit_share", prior.large_share, sizes, *options)
    if not prior.is_correlated:
        return frequency, share, None if zero is None else 1 - zero
    first = _score("frequency", prior.frequency, frequency, log_frequency)
    second = _score("large_share", prior.large_share, share, logit_share)
    copula = log_copula(first, second, prior.correlation)
    if zero is None:
        pm.Potential("copula", copula)
        return frequency, share, None
    active = (1 - zero) * pt.exp(copula) + 1e-300
    total = active + chance_of_zero(zero, second, prior.correlation)
    pm.Potential("copula", pt.log(total))
    return frequency, share, pt.minimum(active / total, 1 - 1e-15)


def _side(
    name: str, line_name: str, part: Any, data: Any, dims: Any, by_component: bool
) -> tuple[Tensor, Tensor]:
    if not isinstance(part, Law):
        return variable(name, part), None
    if by_component and isinstance(part, Mixture):
        position = unconstrained_mixture(line_name, part, data[0], data[1], dims)
    else:
        position = unconstrained(line_name, part, place(part, *data), dims)
    return pm.Deterministic(name, constrain(position, part.support), dims=dims), position


def _score(name: str, part: Any, value: Tensor, position: Tensor) -> Tensor:
    if isinstance(part, Law):
        return normal_score(part, position)
    model = pm.modelcontext(None)
    source = value if value in model.free_RVs else value.owner.inputs[0]
    try:
        if source not in model.free_RVs or not hasattr(part, "owner"):
            raise NotImplementedError
        below = pm.logcdf(part, value, warn_rvs=False)
    except NotImplementedError:
        raise InputError(
            f"A correlation needs the distribution function of {name}'s prior, and PyMC has none "
            "for it. Pass a distribution made with .dist(), or write a JointPrior."
        ) from None
    # Further out the upper tail is lost to rounding, and a false score would be a false peak.
    return score_of_tails(pt.exp(below), pt.maximum(-pt.expm1(below), 1e-15))


def prior_density(prior: Prior | JointPrior, record: Experience) -> Density:
    """A prior that is code, as a NumPy function. Refuses one that leaves the parameter space."""
    if isinstance(getattr(prior, "frequency", None), ZeroInflated):
        raise InputError("A mass at zero needs one of bayesrate's own priors for the large share.")
    with pm.Model() as model, interpreted():
        counts = [pm.Data(k, np.float64(getattr(record, k))) for k in ("exposure", "claims")]
        sizes = [pm.Data(k, np.float64(getattr(record, k))) for k in ("large", "small")]
        _theta(_with_data(prior), counts, sizes, None)
    for name in _SIDES:
        if model[name].ndim:
            raise InputError(f"The prior of {name} must be of one number, not of an array.")
    compiled = CompiledModel(model)
    _check_support(compiled)

    def evaluate(points: Floats) -> tuple[Floats, Floats, Floats]:
        log_prior, _, drawn = compiled.evaluate(points)
        frequency, share = (support.unconstrain(drawn[name]) for name, support in _SIDES.items())
        return log_prior, frequency, share

    return Density(compiled.start, evaluate)


def _check_support(compiled: CompiledModel) -> None:
    size = len(compiled.start)
    along_axes = np.kron(np.eye(size), np.sinh(np.linspace(-8, 8, 161))[:, None])
    scattered = np.sinh(np.random.default_rng(0).uniform(-5, 5, (2000, size)))
    log_prior, _, drawn = compiled.evaluate(
        compiled.start + np.concatenate([along_axes, scattered])
    )
    for name, support in _SIDES.items():
        values = drawn[name][np.isfinite(log_prior)]
        outside = values[
            (values < 0) | (values > (1 + 1e-12 if support is Support.UNIT else np.inf))
        ]
        if len(outside):
            raise InputError(
                f"The prior of {name} must lie in {support.value}, but it allows "
                f"{outside[np.abs(outside).argmin()]:.3g}. Choose another distribution, or "
                "restrict it with pm.Truncated.dist."
            )
