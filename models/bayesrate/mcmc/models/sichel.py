"""The order p and the concentration ω of Sichel's law, in coordinates that NUTS can follow.

Claims fix little more than the law's variance. So the posterior is an arch in the plane of (p, ω),
from an inverse gamma law to a gamma law. Elliptic coordinates straighten it. Their foci are p = −2
and p = 0, where the variances of those two laws become infinite.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.families import log_density
from bayesrate.mcmc.models.variables import as_data, custom, with_parameters
from bayesrate.priors.law import Law

NAMES = "frequency_order", "frequency_concentration"
PAIR = "frequency_order_and_log_concentration"


class Elliptic(Transform):
    """For (p, log ω), sample the log of an ellipse's height and a place along it."""

    name = "elliptic"
    ndim_supp = 1

    def forward(self, value: Tensor, *inputs: Any) -> Tensor:
        order, height = value[0], pt.exp(value[1])
        left, right = (pt.sqrt((order - focus) ** 2 + height**2) for focus in (-2, 0))
        place = pt.arctanh((left - right) / 2)
        return pt.stack([value[1] + pt.log(pt.cosh(place)), place])

    def backward(self, value: Tensor, *inputs: Any) -> Tensor:
        width = pt.sqrt(1 + pt.exp(2 * value[0]))
        return pt.stack([width * pt.tanh(value[1]) - 1, value[0] - pt.log(pt.cosh(value[1]))])

    def log_jac_det(self, value: Tensor, *inputs: Any) -> Tensor:
        square = pt.exp(2 * value[0])
        return pt.log(square + pt.cosh(value[1]) ** -2) - pt.log1p(square) / 2


def order_and_concentration(of_order: Law, of_concentration: Law) -> dict[str, Tensor]:
    """The two variables, with these hyperpriors."""

    def logp(value: Tensor, law: Law, *others: Tensor) -> Tensor:
        second = with_parameters(of_concentration, [each.squeeze() for each in others])
        return pt.stack([log_density(law, value[0]), log_density(second, value[1])])

    def random(rng: Any, size: Any, law: Law, *others: Any) -> Any:
        second = with_parameters(of_concentration, others)
        draws = (each.sample_unconstrained(rng, size) for each in (law, second))
        return np.where([True, False], *draws)

    pair = custom(
        PAIR,
        as_data(f"{NAMES[0]}_prior", of_order),
        as_data(f"{NAMES[1]}_prior", of_concentration).parameters(),
        logp,
        random,
        support_point=lambda rv, *_: pt.zeros_like(rv) + np.array([-0.5, 0.0]),
        default_transform=Elliptic(),
        shape=(2,),
    )
    values = pair[0], pt.exp(pair[1])
    return {name: pm.Deterministic(name, value) for name, value in zip(NAMES, values, strict=True)}
