"""The PyTensor functions of which the densities are made."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import IntervalTransform
from pytensor.gradient import disconnected_grad as held

from bayesrate.priors import maths
from bayesrate.priors.law import LOG_ROOT_TWO_PI, Support

Tensor = Any

for _name in ("log", "exp", "clip", "sigmoid", "gammaln"):
    getattr(maths, _name).register(pt.TensorVariable, getattr(pt, _name))


def _stirling_rest(x: Tensor) -> Tensor:
    inverse = 1 / x
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))


def _first_six(x: Tensor) -> Tensor:
    """x (x + 1) … (x + 5), which lifts x to where Stirling's series is good to 1e-10."""
    pair = x * (x + 5)
    return pair * (pair + 4) * (pair + 6)


def log_rising(base: Tensor, count: Tensor) -> Tensor:
    """log Γ(base + count)/Γ(base), which keeps its digits for a huge base."""
    low = base + 6
    high = low + count
    shifted = (low - 0.5) * pt.log1p(count / low) + count * (pt.log(high) - 1)
    lift = pt.log(_first_six(base) / _first_six(base + count))
    return shifted + _stirling_rest(high) - _stirling_rest(low) + lift


def log_gamma_rest(x: Tensor) -> Tensor:
    """log Γ(x) − x log x + x."""
    rest = x * pt.log1p(6 / x) + 5.5 * pt.log(x + 6) - 6 - pt.log(_first_six(x))
    return rest + _stirling_rest(x + 6) + LOG_ROOT_TWO_PI


def log_scaled_bessel(order: Tensor, argument: Tensor) -> Tensor:
    """log K + argument, from K = ½ ∫ exp(order t − argument cosh t) dt by the trapezoid rule."""
    order, argument = pt.as_tensor(order)[..., None], pt.as_tensor(argument)[..., None]
    size = held(pt.abs(order))
    reach = held(2 * pt.arcsinh(pt.sqrt((20 + 3 * size) / argument)))
    t = reach * np.linspace(0, 1, 80)
    terms = log_add([order * t, -order * t]) - 2 * argument * pt.sinh(t / 2) ** 2
    top = held(terms.max(axis=-1, keepdims=True))
    halved_at_zero = np.append(0.25, np.full(79, 0.5))
    total = (pt.exp(terms - top) * halved_at_zero * reach / 79).sum(axis=-1)
    return pt.log(total) + top[..., 0]


maths.log_scaled_bessel.register(pt.TensorVariable, log_scaled_bessel)


def log_add(terms: Sequence[Tensor]) -> Tensor:
    if len(terms) == 1:
        return terms[0]
    top = held(reduce(pt.maximum, terms))
    return top + pt.log(sum(pt.exp(term - top) for term in terms))


def constrain(position: Tensor, support: Support) -> Tensor:
    """θ, kept just far enough from 0 and 1 for its likelihood to have a gradient."""
    if support is Support.UNIT:
        return pt.sigmoid(pt.clip(position, -500, 36))
    return position if support is Support.REAL else pt.exp(pt.clip(position, -500, 150))


def normal_cdf(score: Tensor) -> Tensor:
    return pt.erfc(-score / np.sqrt(2)) / 2


def score_of_tails(below: Tensor, above: Tensor) -> Tensor:
    nearer = pt.clip(pt.switch(below < above, below, above), 1e-280, 1)
    return pt.switch(below < above, -1, 1) * np.sqrt(2) * pt.erfcinv(2 * nearer)


def log_copula(first: Tensor, second: Tensor, correlation: Tensor) -> Tensor:
    """The Gaussian copula's log density at two normal scores."""
    slack = 1 - correlation**2
    return (second**2 - (second - correlation * first) ** 2 / slack - pt.log(slack)) / 2


def chance_of_zero(zero: Tensor, second: Tensor, correlation: Tensor) -> Tensor:
    """P(frequency is 0), given the share's normal score."""
    edge = score_of_tails(zero, 1 - zero)
    return normal_cdf((edge - correlation * second) / pt.sqrt(1 - correlation**2))


def values_within(
    distribution: Tensor, support: Support, is_bound: tuple[bool, bool], at: Tensor
) -> tuple[Tensor, Tensor]:
    """The value that each unconstrained node stands for, and the log of its derivative."""
    low = None if support is Support.REAL else 0.0
    high = 1.0 if support is Support.UNIT else None
    transform = any(is_bound) and _default_transform(distribution.owner.op, distribution)
    if isinstance(transform, IntervalTransform):
        ends = transform.args_fn(*distribution.owner.inputs)
        low = ends[0] if is_bound[0] and ends[0] is not None else low
        high = ends[1] if is_bound[1] and ends[1] is not None else high
    if high is None:
        return (at, pt.zeros_like(at)) if low is None else (low + pt.exp(at), at)
    if low is None:
        return high - pt.exp(-at), -at
    log_slopes = pt.log(high - low) + at - 2 * pt.softplus(at)
    return low + (high - low) * constrain(at, Support.UNIT), log_slopes
