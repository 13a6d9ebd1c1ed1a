"""The PyMC model of one risk, and the same structure once per policy."""

from typing import Any, NamedTuple, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError
from bayesrate.experience.record import ClassExperience, Experience
from bayesrate.mcmc.engine import CompiledModel, built_in, interpreted
from bayesrate.mcmc.models.densities import (
    Tensor,
    chance_of_zero,
    constrain,
    log_copula,
    score_of_tails,
)
from bayesrate.mcmc.models.families import normal_score, place
from bayesrate.mcmc.models.joint.nodes import sampled_joint
from bayesrate.mcmc.models.mixture import unconstrained_mixture, unconstrained_points
from bayesrate.mcmc.models.textbook import textbook_model
from bayesrate.mcmc.models.variables import (
    as_data,
    call_users,
    named,
    own_position,
    unconstrained,
    variable,
)
from bayesrate.priors.density import Density
from bayesrate.priors.derived.points import is_discrete
from bayesrate.priors.derived.shifted import Shifted
from bayesrate.priors.dirichlet import ClassPrior
from bayesrate.priors.joint.prior import DependentPrior
from bayesrate.priors.law import Law, Support
from bayesrate.priors.mixtures import Mixture, ZeroInflated
from bayesrate.priors.own.law import OwnLaw
from bayesrate.priors.prior import JointPrior, Prior, describe
from bayesrate.priors.splits import split_counts

_SUPPORTS = {"frequency": Support.POSITIVE, "large_share": Support.UNIT, "shares": Support.UNIT}
_THETA = "frequency and splits"
Dims = tuple[str, ...] | None
# The two numbers that a record says of a frequency, or of a split.
Counts = tuple[Tensor, Tensor]


class SplitNames(NamedTuple):
    claims: str
    share: str
    logit: str
    trials: str
    prior: str


def risk_model(
    record: Experience | ClassExperience,
    prior: Prior | JointPrior | ClassPrior,
    by_component: bool = False,
) -> pm.Model:
    """The textbook model of one risk, for any prior, in coordinates that NUTS finds easy.

    `by_component` samples a mixture prior far better, but leaves a model unfit for extending.
    """
    prior = prior.as_prior() if isinstance(prior, ClassPrior) else prior
    with pm.Model() as model, interpreted(), built_in(model, prior):
        exposure = pm.Data("exposure", np.float64(record.exposure))
        claims = pm.Data("claim_count", np.int64(record.claims))
        by_class = record.by_class if getattr(prior, "classes", 2) > 1 else (0,)
        is_numbered = isinstance(record, ClassExperience)
        add_risks(_with_data(prior), exposure, claims, by_class, is_numbered, None, by_component)
    return model


def model_to_extend(
    record: Experience | ClassExperience,
    prior: Prior | JointPrior | ClassPrior,
    always_plain: bool = False,
) -> pm.Model:
    """The textbook model itself where NUTS samples that well, and else `risk_model`.

    Both have the same variables and the same data. The textbook's plain coordinates fail when a
    posterior parameter is far below 1, or so large that its density loses its digits.
    """
    is_plain = isinstance(prior, Prior) and prior.is_conjugate and prior.classes == 2
    if not (is_plain and isinstance(prior, Prior) and isinstance(record, Experience)):
        return risk_model(record, prior)
    alpha, _, a, b = prior.parameters()
    after = alpha + record.claims, a + record.large, b + record.small
    if not always_plain and (min(after) < 1 or max(after) > 1e5):
        return risk_model(record, prior)
    with pm.Model() as model, interpreted(), built_in(model, prior):
        exposure = pm.Data("exposure", np.float64(record.exposure))
        claims = pm.Data("claim_count", np.int64(record.claims))
        large = pm.Data("large_count", np.int64(record.large))
        sized = pm.Data("sized_count", np.int64(record.large + record.small))
        textbook_model(exposure, claims, large, sized, cast(Prior, _with_data(prior)).parameters())
        pm.Deterministic("log_frequency", pt.log(model["frequency"]))
        pm.Deterministic("logit_share", pm.math.logit(model["large_share"]))
    return model


def split_names(classes: int) -> list[SplitNames]:
    """What the variables of each split are called. The top one is the paper's large share."""
    lower = [
        SplitNames(
            f"class_{k}",
            f"class_{k}_share",
            f"logit_share_{k}",
            f"sized_{k}_count",
            f"class_{k}_prior",
        )
        for k in range(2, classes)
    ]
    return [
        *lower,
        SplitNames("large", "large_share", "logit_share", "sized_count", "large_share_prior"),
    ][: classes - 1]


def add_risks(
    prior: Prior | JointPrior,
    exposure: Tensor,
    claims: Tensor,
    by_class: Numbers,
    is_numbered: bool,
    dims: Dims = None,
    by_component: bool = False,
) -> None:
    """Add θ and the observed claims to the current model.

    Each split of the size classes is a binomial. Unlike `pm.Dirichlet`, a chain of beta splits
    samples well when a rare class has a parameter far below 1.
    """
    names, sizes = split_names(np.shape(by_class)[-1]), []
    for name, (own, below) in zip(names, split_counts(by_class), strict=True):
        count = pm.Data(f"{name.claims}_count", own, dims=dims)
        if name is names[-1]:
            sizes.append((count, pm.Data(name.trials, own + below, dims=dims) - count))
        else:
            sizes.append((count, pm.Data(f"below_{len(sizes) + 2}_count", below, dims=dims)))
    active, splits, chance = _theta(prior, (exposure, claims), sizes, dims, by_component)
    # A mean of exactly 0 has no gradient.
    mean = pt.maximum(exposure, 1e-50) * active
    if chance is None:
        pm.Poisson("claims", mean, observed=claims, dims=dims)
    else:
        pm.ZeroInflatedPoisson("claims", psi=chance, mu=mean, observed=claims, dims=dims)
        _add_zero_state(active, chance, pt.switch(claims > 0, -np.inf, mean), dims)
    for name, split, (own, below) in zip(names, splits, sizes, strict=True):
        pm.Binomial(name.claims, own + below, split, observed=own, dims=dims)
    if is_numbered and "shares" not in (model := pm.modelcontext(None)).named_vars:
        model.add_coord("class", range(1, len(splits) + 2))
        shares = [pt.ones_like(splits[0])]
        for split in splits:
            shares = [*(share * (1 - split) for share in shares), split]
        pm.Deterministic("shares", pt.stack(shares, axis=-1), dims=(*(dims or ()), "class"))


def _add_zero_state(active: Tensor, chance: Tensor, log_ratio: Tensor, dims: Any) -> None:
    """NUTS cannot sample whether the frequency is zero, so that is summed out and drawn after."""
    log_odds = pt.log1p(-chance) - pt.log(chance) + log_ratio
    is_zero = pm.Logistic("zero_draw", 0, 1, dims=dims) < log_odds
    pm.Deterministic("frequency", pt.switch(is_zero, 0, active), dims=dims)


def _with_data(prior: Prior | JointPrior) -> Prior | JointPrior:
    if isinstance(prior, JointPrior | DependentPrior):
        return prior
    names = ["frequency_prior", *(name.prior for name in split_names(prior.classes))]
    frequency, *splits = (
        _as_data(name, part)
        for name, part in zip(names, (prior.frequency, *prior.splits), strict=True)
    )
    correlation = (
        pm.Data("correlation", np.float64(prior.correlation)) if prior.is_correlated else 0
    )
    return Prior.from_splits(frequency, splits, correlation)


def _as_data(name: str, part: Any) -> Any:
    if isinstance(part, OwnLaw):
        return part.alone()
    return as_data(name, part) if isinstance(part, Law) else part


def _theta(
    prior: Prior | JointPrior,
    counts: Counts,
    sizes: list[Counts],
    dims: Dims,
    by_component: bool = False,
) -> tuple[Tensor, list[Tensor], Tensor | None]:
    """The frequency if it is not zero, the splits, and the chance that it is not zero."""
    if isinstance(prior, JointPrior):
        pair = call_users(prior.build)
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"{describe(prior.build)} must return (frequency, large_share).")
        name = "shares" if getattr(pair[1], "ndim", 0) else "large_share"
        return named("frequency", pair[0]), _splits_of(named(name, pair[1]), len(sizes)), None
    if isinstance(prior, DependentPrior):
        frequency, share = sampled_joint(prior, dims)
        return frequency, [share], None
    law, zero = prior.frequency, None
    if isinstance(law, ZeroInflated) and not is_discrete(law):
        zero, law = law.zero, law.law
    name = "frequency" if zero is None else "active_frequency"
    # The jump between components cancels only against the plain likelihood.
    options = dims, by_component and zero is None and not prior.is_correlated
    frequency, log_frequency = _side(name, "log_frequency", law, counts, *options)
    chance = None if zero is None else 1 - zero
    if len(prior.splits) < len(sizes) or getattr(prior.large_share, "ndim", 0) > len(dims or ()):
        return frequency, _splits_of(variable("shares", prior.large_share), len(sizes)), chance
    splits = [
        _side(name.share, name.logit, part, seen, *options)
        for name, part, seen in zip(split_names(prior.classes), prior.splits, sizes, strict=True)
    ]
    shares = [share for share, _ in splits]
    if not prior.is_correlated:
        return frequency, shares, chance
    ((share, logit_share),) = splits
    first = _score("frequency", prior.frequency, frequency, log_frequency)
    second = _score("large_share", prior.large_share, share, logit_share)
    copula = log_copula(first, second, prior.correlation)
    if zero is None:
        pm.Potential("copula", copula)
        return frequency, shares, None
    active = (1 - zero) * pt.exp(copula) + 1e-300
    total = active + chance_of_zero(zero, second, prior.correlation)
    pm.Potential("copula", pt.log(total))
    return frequency, shares, pt.minimum(active / total, 1 - 1e-15)


def _splits_of(shares: Tensor, count: int) -> list[Tensor]:
    """The splits of a user's own variable: one large share, or the share of each class."""
    size = int(shares.shape.prod().eval())
    if shares.ndim > 1 or size != (count + 1 if shares.ndim else count):
        raise InputError(
            f"The record has {count + 1} classes, so the prior must give a vector of {count + 1} "
            f"shares{', or one large share' * (count == 1)}. It gives {size}."
        )
    if not shares.ndim:
        return [shares]
    return [shares[k] / shares[: k + 1].sum() for k in range(1, count + 1)]


def _side(
    name: str, unconstrained_name: str, part: Any, data: Any, dims: Any, by_component: bool
) -> tuple[Tensor, Tensor]:
    if not isinstance(part, Law):
        return variable(name, part), None
    if isinstance(base := part.law if isinstance(part, Shifted) else part, OwnLaw):
        position = own_position(unconstrained_name, base, dims) + getattr(part, "offset", 0)
    elif is_discrete(part):
        position = unconstrained_points(unconstrained_name, part, data[0], data[1], dims)
    elif by_component and isinstance(part, Mixture):
        position = unconstrained_mixture(unconstrained_name, part, data[0], data[1], dims)
    else:
        position = unconstrained(unconstrained_name, part, place(part, *data), dims)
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


def prior_density(prior: Prior | JointPrior, record: Experience | ClassExperience) -> Density:
    """A prior that is code, as a NumPy function. Refuses one that leaves the parameter space."""
    if isinstance(getattr(prior, "frequency", None), ZeroInflated):
        raise InputError("A mass at zero needs one of bayesrate's own priors for the large share.")
    if any(map(is_discrete, [getattr(prior, side, None) for side in ("frequency", "large_share")])):
        raise InputError(
            "Point masses cannot go with PyMC code. Give the other side as a SciPy law."
        )
    with pm.Model() as model, interpreted():
        exposure, claims = (
            pm.Data(k, np.float64(getattr(record, k))) for k in ("exposure", "claims")
        )
        sizes = [
            (pm.Data(f"own_{k}", np.float64(own)), pm.Data(f"below_{k}", np.float64(below)))
            for k, (own, below) in enumerate(split_counts(record.by_class))
            if getattr(prior, "classes", 2) > 1
        ]
        splits = _theta(_with_data(prior), (exposure, claims), sizes, None)[1]
        for name in ("frequency", "large_share"):
            if name in model.named_vars and model[name].ndim:
                raise InputError(f"The prior of {name} must be of one number, not of an array.")
        pm.Deterministic(_THETA, pt.stack([model["frequency"], *splits]))
    compiled = CompiledModel(model)
    _check_support(compiled)

    def evaluate(points: Floats) -> tuple[Floats, Floats, Floats]:
        log_prior, _, drawn = compiled.evaluate(points)
        frequency, splits = drawn[_THETA][:, 0], drawn[_THETA][:, 1:]
        return log_prior, Support.POSITIVE.unconstrain(frequency), Support.UNIT.unconstrain(splits)

    return Density(compiled.start, evaluate)


def _check_support(compiled: CompiledModel) -> None:
    size = len(compiled.start)
    along_axes = np.kron(np.eye(size), np.sinh(np.linspace(-8, 8, 161))[:, None])
    scattered = np.sinh(np.random.default_rng(0).uniform(-5, 5, (2000, size)))
    log_prior, _, drawn = compiled.evaluate(
        compiled.start + np.concatenate([along_axes, scattered])
    )
    if "shares" in drawn and not np.allclose(drawn["shares"][np.isfinite(log_prior)].sum(1), 1):
        raise InputError("The prior's shares of the classes must add up to 1.")
    for name, support in (pair for pair in _SUPPORTS.items() if pair[0] in drawn):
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
