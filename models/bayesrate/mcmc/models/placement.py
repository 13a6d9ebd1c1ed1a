"""Roughly where a posterior lies on the line.

A placement only steers the sampler and the quadrature nodes. A poor one costs time or accuracy
that the checks would report, and never changes the model.
"""

from typing import Any, NamedTuple

import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bayesrate.mcmc.models.densities import Tensor
from bayesrate.priors.families import Beta, Gamma, InverseGaussian, LogitNormal, LogNormal
from bayesrate.priors.law import Law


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

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        return Placement(*inputs[-3:]).coordinate(value)

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        return Placement(*inputs[-3:]).position(value)

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        return Placement(*inputs[-3:]).log_slope(value)


def place(law: Law, first: Tensor, second: Tensor) -> Placement:
    """The data are (exposure, claims) for a frequency, and (large, small) for a share."""
    if isinstance(law, Gamma):
        shape = law.shape + second
        centre = pt.log((shape + 0.5) / (law.rate + first))
        return Placement(centre, pt.sqrt(1 / (shape + 1) + shape**-2.0), 1 / pt.sqrt(shape + 1))
    if isinstance(law, Beta):
        a, b = law.a + first, law.b + second
        shared = 1 / (a + 1) + 1 / (b + 1)
        centre = pt.log((a + 0.5) / (b + 0.5))
        return Placement(centre, pt.sqrt(shared + a**-2.0), pt.sqrt(shared + b**-2.0))
    if isinstance(law, LogNormal):
        return _lognormal(law, first, second)
    if isinstance(law, InverseGaussian):
        return _inverse_gaussian(law, first, second)
    if isinstance(law, LogitNormal):
        return _logit_normal(law, first, second)
    parts = [(w, place(part, first, second)) for w, part in law.components()]
    total = sum(w for w, _ in parts)
    centre, left, right = (sum(w * part[k] for w, part in parts) / total for k in range(3))
    apart = sum(w * (part.centre - centre) ** 2 for w, part in parts) / total
    return Placement(centre, pt.sqrt(left**2 + apart), pt.sqrt(right**2 + apart))


def _lognormal(law: LogNormal, exposure: Tensor, claims: Tensor) -> Placement:
    """The mode is given by Lambert's W: Winitzki's approximation, then one Newton step."""
    variance = law.sigma**2
    pulled = law.mu + variance * claims
    log_argument = pt.maximum(pt.log(variance * exposure + 1e-200) + pulled, -200)
    soft = pt.softplus(log_argument)
    w = soft * (1 - pt.log1p(soft) / (2 + soft))
    w = w * (1 + log_argument - pt.log(w)) / (1 + w)
    return Placement(
        pulled - w, law.sigma / pt.sqrt(1 + variance * claims), law.sigma / pt.sqrt(1 + w)
    )


def _inverse_gaussian(law: InverseGaussian, exposure: Tensor, claims: Tensor) -> Placement:
    """The log posterior is p t − √(ab) cosh(t − log √(b/a))."""
    a, b, p = law.shape / law.mu**2 + 2 * exposure, law.shape, claims - 0.5
    bend = pt.sqrt(a * b)
    scale = (p**2 + bend**2) ** -0.25
    return Placement(pt.log(b / a) / 2 + pt.arcsinh(p / bend), scale, scale)


def _logit_normal(law: LogitNormal, large: Tensor, small: Tensor) -> Placement:
    """Pool the prior with the empirical logit, then take one Newton step."""
    precision, sized = law.sigma**-2.0, large + small
    weight = sized * (large + 0.5) * (small + 0.5) / (sized + 1) ** 2
    centre = (precision * law.mu + weight * pt.log((large + 0.5) / (small + 0.5))) / (
        precision + weight
    )
    share = pt.sigmoid(centre)
    curvature = precision + sized * share * (1 - share)
    centre += pt.tanh((large - sized * share - precision * (centre - law.mu)) / curvature / 2) * 2
    left, right = ((precision + pt.minimum(own, curvature)) ** -0.5 for own in (large, small))
    return Placement(centre, left, right)
