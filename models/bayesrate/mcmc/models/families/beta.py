"""The beta law in PyTensor."""

import pymc as pm
import pytensor.tensor as pt

from bayesrate.mcmc.models.densities import Tensor, log_gamma_rest
from bayesrate.mcmc.models.families.base import SymbolicLaw
from bayesrate.mcmc.models.placement import Placement, beta_placement
from bayesrate.priors.families import Beta


class Symbolic(SymbolicLaw[Beta]):
    @staticmethod
    def recognise(op: object, parameters: list[float]) -> Beta | None:
        return Beta(*parameters) if isinstance(op, pm.Beta) else None

    def distribution(self) -> Tensor:
        return pm.Beta.dist(alpha=self.law.a, beta=self.law.b)

    def log_density(self, position: Tensor) -> Tensor:
        a, b = self.law.a, self.law.b
        kernel = a * (pt.log1p(b / a) - pt.softplus(-position))
        kernel += b * (pt.log1p(a / b) - pt.softplus(position))
        return kernel + log_gamma_rest(a + b) - log_gamma_rest(a) - log_gamma_rest(b)

    def tails(self, position: Tensor) -> tuple[Tensor, Tensor]:
        a, b = self.law.a, self.law.b
        below, above = _below(a, b, position), _below(b, a, -position)
        return pt.switch(position > 8, 1 - above, below), pt.switch(position < -8, 1 - below, above)

    def place(self, large: Tensor, small: Tensor) -> Placement:
        return beta_placement(self.law.a + large, self.law.b + small)


def _below(a: Tensor, b: Tensor, position: Tensor) -> Tensor:
    # Far to the left the tail is a pure exponential, which goes on where θ would underflow.
    near = pt.betainc(a, b, pt.sigmoid(pt.clip(position, -50, 30)))
    return near * pt.exp(a * pt.minimum(position + 50, 0))
