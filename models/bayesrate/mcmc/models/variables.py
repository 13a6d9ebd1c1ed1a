"""PyMC variables from bayesrate's priors and from a user's own."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.exceptions import NotConstantValueError
from pymc.pytensorf import constant_fold

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.mcmc.engine import interpreted
from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.families import distribution, log_density, own, symbolic
from bayesrate.mcmc.models.placement import Placement, Stretch
from bayesrate.priors.families import laws
from bayesrate.priors.law import Law, Support
from bayesrate.priors.own.law import OwnLaw


def as_data(name: str, law: Law) -> Law:
    """The law with its parameters in one `pm.Data` vector, so that new values need no compiling."""
    return with_parameters(law, pm.Data(name, np.array(law.parameters(), dtype=float)))


def with_parameters(law: Law, parameters: Tensor) -> Law:
    """The same law, with its parameters taken from a sequence in order."""
    position = count()
    return law.map(lambda _: parameters[next(position)])


def variable(name: str, prior: Law | Tensor, **options: Any) -> Tensor:
    """A named variable with this prior: a family, a PyMC ``.dist``, or a function."""
    if isinstance(prior, Law):
        prior = distribution(as_data(f"{name}_prior", prior))
    model = pm.modelcontext(None)
    if not hasattr(prior, "owner"):
        return named(name, call_users(prior), **options)
    if not isinstance(getattr(prior.owner, "op", None), pm.logprob.abstract.MeasurableOp):
        raise InputError(
            f"The prior of {name} is an expression, not a distribution. Pass a PyMC "
            "distribution made with .dist(), or a function that builds the variables."
        )
    if transform := _better_transform(prior):
        options.setdefault("default_transform", transform)
    shape = [model.dim_lengths[dim] for dim in options.get("dims", ())]
    fresh = pm.distributions.shape_utils.change_dist_size(prior, shape, expand=True)
    return model.register_rv(fresh, name, **options)


def _better_transform(prior: Tensor) -> Any:
    """Where PyMC's own transform would let NUTS step outside the support, and diverge."""
    transforms, op = pm.distributions.transforms, prior.owner.op
    if type(op).__name__ == "LogitNormal":
        return transforms.logodds
    if type(op).__name__ != "TruncatedRV":
        return None
    # PyMC forgets the bounds of the distribution that was truncated.
    with interpreted():
        low, high = (float(bound.eval().item()) for bound in prior.owner.inputs[-2:])
        at = pm.logp(prior, np.array([-1e-9, 1 + 1e-9])).eval()
    low = 0.0 if low == -np.inf and at[0] == -np.inf and high > 0 else low
    high = 1.0 if high == np.inf and at[1] == -np.inf and low < 1 else high
    return transforms.Interval(low, high) if np.isfinite([low, high]).all() else None


def draw_from(prior: Law | Tensor, count: int, rng: np.random.Generator) -> Floats:
    """Draws from a scalar prior that is code."""
    with pm.Model(), interpreted():
        return pm.draw(variable("value", prior), count, random_seed=rng).reshape(count)


def call_users(build: Callable[[], Any]) -> Any:
    """Call a prior that is a user's function, and explain if it wants arguments."""
    try:
        return build()
    except TypeError as error:
        raise InputError(
            f"The prior's function {getattr(build, '__name__', build)} failed: {error}. It is "
            "called with no arguments, inside a PyMC model."
        ) from error


def named(name: str, value: Any, **options: Any) -> Tensor:
    """The variable that a user's function returned, known to the model as `name`."""
    model = pm.modelcontext(None)
    if not hasattr(value, "owner"):
        raise InputError(f"The prior's function must return a PyMC variable for {name}.")
    if name not in model.named_vars:
        return pm.Deterministic(name, value, dims=options.get("dims"))
    if model[name] is not value:
        raise InputError(f"The prior's function names another variable '{name}'. Rename it.")
    return value


def as_family(prior: Tensor) -> Law | Tensor:
    """A PyMC distribution as the built-in family that it is, if it is one. Else it is returned."""
    node = getattr(prior, "owner", None)
    if node and prior.ndim == 0 and hasattr(node.op, "dist_params"):
        with interpreted(), suppress(NotConstantValueError):
            given = constant_fold(node.op.dist_params(node))
            parameters = [float(value) for value in given if not np.ndim(value)]
            for name in laws():
                if law := symbolic(name).recognise(node.op, parameters):
                    return law
    return prior


def custom(
    name: str,
    law: Law,
    extra: Sequence[Tensor],
    logp: Callable[..., Tensor],
    random: Callable[..., Any],
    **options: Any,
) -> Tensor:
    """A `pm.CustomDist` whose functions take the law whole.

    They are called as logp(value, law, *extra) and random(rng, size, law, *extra).
    """
    parameters = [pt.cast(pt.as_tensor(value), "float64") for value in law.parameters()]

    def unpacked_logp(value: Tensor, *given: Tensor) -> Tensor:
        # PyMC pads scalars to the variable's dimensions, and tables need them back as scalars.
        plain = [
            new.squeeze() if not old.ndim else new
            for old, new in zip(parameters, given, strict=False)
        ]
        return logp(value, with_parameters(law, plain), *given[len(parameters) :])

    def unpacked_random(*given: Any, rng: np.random.Generator, size: Any) -> Any:
        size = np.broadcast_shapes(size or (), *map(np.shape, given))
        return random(
            rng,
            size,
            with_parameters(law, [np.asarray(g) for g in given]),
            *given[len(parameters) :],
        )

    return pm.CustomDist(
        name, *parameters, *extra, logp=unpacked_logp, random=unpacked_random, **options
    )


def unconstrained(name: str, law: Law, placement: Placement, dims: Any = None) -> Tensor:
    """log θ or logit θ as a variable, sampled along `placement`."""

    def support_point(rv: Tensor, size: Tensor, *given: Tensor) -> Tensor:
        return Placement(*given[-3:]).position(pt.zeros_like(rv))

    return custom(
        name,
        law,
        placement,
        lambda value, law, *_: log_density(law, value),
        lambda rng, size, law, *_: law.sample_unconstrained(rng, size),
        support_point=support_point,
        default_transform=Stretch(),
        dims=dims,
    )


def own_position(name: str, law: OwnLaw, dims: Any = None) -> Tensor:
    """log θ or logit θ under a user's own law."""
    if law.values:
        value = variable(f"{name}_own", distribution(law), dims=dims or ())
        return pt.log(value) - (pt.log1p(-value) if law.support is Support.UNIT else 0)
    # Sampling the prior's normal score spares NUTS its gaps, its ends and its tails.
    score = pm.Normal(f"{name}_score", dims=dims)
    return pm.Deterministic(name, own.Symbolic(law).position_at(score), dims=dims)
