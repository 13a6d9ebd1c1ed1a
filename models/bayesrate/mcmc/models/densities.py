"""The prior families in PyTensor, on the line.

These are written apart from the NumPy versions on purpose: a cross-check compares the two.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad as held

from bayesrate.priors.families import Beta, Gamma, InverseGaussian, TransformedNormal
from bayesrate.priors.law import Law

Tensor = Any
_HALF_LOG_TWO_PI = 0.5 * np.log(2 * np.pi)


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


def _log_gamma_rest(x: Tensor) -> Tensor:
    """log Γ(x) − x log x + x."""
    rest = x * pt.log1p(6 / x) + 5.5 * pt.log(x + 6) - 6 - pt.log(_first_six(x))
    return rest + _stirling_rest(x + 6) + _HALF_LOG_TWO_PI


def log_add(terms: Sequence[Tensor]) -> Tensor:
    if len(terms) == 1:
        return terms[0]
    top = held(reduce(pt.maximum, terms))
    return top + pt.log(sum(pt.exp(term - top) for term in terms))


def log_density(law: Law, position: Tensor) -> Tensor:
    """The density of log θ or logit θ. A mass at zero is left out, so it integrates to less."""
    if isinstance(law, Gamma):
        offset = pt.minimum(position - pt.log(law.shape / law.rate), 300)
        return law.shape * (offset - pt.expm1(offset)) - _log_gamma_rest(law.shape)
    if isinstance(law, InverseGaussian):
        tightness, offset = law.shape / law.mu, pt.clip(position - pt.log(law.mu), -300, 300)
        exponent = 2 * tightness * pt.sinh(offset / 2) ** 2
        return (pt.log(tightness) - offset) / 2 - exponent - _HALF_LOG_TWO_PI
    if isinstance(law, Beta):
        a, b = law.a, law.b
        kernel = a * (pt.log1p(b / a) - pt.softplus(-position))
        kernel += b * (pt.log1p(a / b) - pt.softplus(position))
        return kernel + _log_gamma_rest(a + b) - _log_gamma_rest(a) - _log_gamma_rest(b)
    if isinstance(law, TransformedNormal):
        return -(((position - law.mu) / law.sigma) ** 2) / 2 - pt.log(law.sigma) - _HALF_LOG_TWO_PI
    return log_add([pt.log(w) + log_density(part, position) for w, part in law.components()])


def normal_cdf(score: Tensor) -> Tensor:
    return pt.erfc(-score / np.sqrt(2)) / 2


def score_of_tails(below: Tensor, above: Tensor) -> Tensor:
    nearer = pt.clip(pt.switch(below < above, below, above), 1e-280, 1)
    return pt.switch(below < above, -1, 1) * np.sqrt(2) * pt.erfcinv(2 * nearer)


def normal_score(law: Law, position: Tensor) -> Tensor:
    """Φ⁻¹(F(θ))."""
    if isinstance(law, TransformedNormal):
        return (position - law.mu) / law.sigma
    return score_of_tails(*_tails(law, position))


def _beta_below(a: Tensor, b: Tensor, position: Tensor) -> Tensor:
    # Far to the left the tail is a pure exponential, which goes on where θ would underflow.
    near = pt.betainc(a, b, pt.sigmoid(pt.clip(position, -50, 30)))
    return near * pt.exp(a * pt.minimum(position + 50, 0))


def _tails(law: Law, position: Tensor) -> tuple[Tensor, Tensor]:
    if isinstance(law, Gamma):
        log_x = position + pt.log(law.rate)
        x = pt.exp(pt.clip(log_x, -50, 50))
        below = pt.gammainc(law.shape, x)
        below *= pt.exp(law.shape * pt.minimum(log_x + 50, 0))
        return below, pt.switch(log_x < -50, 1 - below, pt.gammaincc(law.shape, x))
    if isinstance(law, Beta):
        below, above = _beta_below(law.a, law.b, position), _beta_below(law.b, law.a, -position)
        return pt.switch(position > 8, 1 - above, below), pt.switch(position < -8, 1 - below, above)
    if isinstance(law, InverseGaussian):
        root, half = (
            2 * pt.sqrt(law.shape / law.mu),
            pt.clip(position - pt.log(law.mu), -60, 60) / 2,
        )
        near, far = root * pt.sinh(half), root * pt.cosh(half)
        mirror = pt.exp(-(near**2) / 2) * pt.erfcx(far / np.sqrt(2)) / 2
        return normal_cdf(near) + mirror, normal_cdf(-near) - mirror
    if isinstance(law, TransformedNormal):
        score = normal_score(law, position)
        return normal_cdf(score), normal_cdf(-score)
    parts = [[w * tail for tail in _tails(part, position)] for w, part in law.components()]
    below, above = (sum(side) for side in zip(*parts, strict=True))
    return below if (zero := law.mass_at_zero()) is None else below + zero, above


def log_copula(first: Tensor, second: Tensor, correlation: Tensor) -> Tensor:
    """The Gaussian copula's log density at two normal scores."""
    slack = 1 - correlation**2
    return (second**2 - (second - correlation * first) ** 2 / slack - pt.log(slack)) / 2


def chance_of_zero(zero: Tensor, second: Tensor, correlation: Tensor) -> Tensor:
    """P(frequency is 0), given the share's normal score."""
    edge = score_of_tails(zero, 1 - zero)
    return normal_cdf((edge - correlation * second) / pt.sqrt(1 - correlation**2))
