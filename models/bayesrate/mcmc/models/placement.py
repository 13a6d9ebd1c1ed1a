"""Roughly where a posterior lies on the unconstrained scale.

A placement only steers the sampler and the quadrature nodes. A poor one costs time or accuracy
that the checks would report, and never changes the model.
"""

from typing import NamedTuple

import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bayesrate.mcmc.models.densities import Tensor


class Placement(NamedTuple):
    """A hyperbola through the posterior: slope `left` far below `centre`, and `right` far above.

    A prior such as Beta(0.025, 0.69) is forty times wider on one side than the other. Along the
    hyperbola both sides have a scale near 1.
    """

    centre: Tensor
    left: Tensor
    right: Tensor

    def position(self, v: Tensor) -> Tensor:
        y = pt.exp(pt.arcsinh(v))
        return self.centre + (self.right * y - self.left / y) / 2

    def log_slope(self, v: Tensor) -> Tensor:
        square = pt.exp(2 * pt.arcsinh(v))
        return pt.log((self.right * square + self.left) / (square + 1))

    def coordinate(self, position: Tensor) -> Tensor:
        stretched = pt.arcsinh((position - self.centre) / pt.sqrt(self.left * self.right))
        return pt.sinh(stretched + pt.log(self.left / self.right) / 2)


class Stretch(Transform):
    """Sample along the placement that a variable's last three parameters give."""

    name = "stretch"
    ndim_supp = 0

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return Placement(*inputs[-3:]).coordinate(value)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return Placement(*inputs[-3:]).position(value)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return Placement(*inputs[-3:]).log_slope(value)


def gamma_placement(shape: Tensor, rate: Tensor) -> Placement:
    """That of log θ, where θ is Gamma(shape, rate)."""
    centre = pt.log((shape + 0.5) / rate)
    return Placement(centre, pt.sqrt(1 / (shape + 1) + shape**-2.0), 1 / pt.sqrt(shape + 1))


def gig_placement(power: Tensor, rate: Tensor, inverse_rate: Tensor) -> Placement:
    """That of log θ, where θ has the density θ^(power − 1) exp(−rate θ − inverse_rate/θ)."""
    rate = rate + 1e-100
    bend = 2 * pt.sqrt(rate * inverse_rate)
    centre = pt.log(inverse_rate / rate) / 2 + pt.arcsinh(power / bend)
    # On one side the density falls like a power, until the other exponential cuts it off.
    plain, reach = (1 + power**2 + bend**2) ** -0.5, pt.log1p(1 / bend) / 6
    slow = 1 / (power**2 + reach**-2.0)
    wide, narrow = pt.sqrt(plain + slow), pt.sqrt(plain + slow / (1 + 9 * power**2))
    return Placement(centre, pt.switch(power > 0, wide, narrow), pt.switch(power > 0, narrow, wide))


def beta_placement(a: Tensor, b: Tensor) -> Placement:
    """That of logit θ, where θ is Beta(a, b)."""
    shared = 1 / (a + 1) + 1 / (b + 1)
    centre = pt.log((a + 0.5) / (b + 0.5))
    return Placement(centre, pt.sqrt(shared + a**-2.0), pt.sqrt(shared + b**-2.0))
