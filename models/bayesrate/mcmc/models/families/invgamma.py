"""The inverse gamma law in PyTensor."""

import pymc as pm
import pytensor.tensor as pt

from bayesrate.mcmc.models.densities import Tensor, log_gamma_rest
from bayesrate.mcmc.models.families.base import SymbolicLaw
from bayesrate.mcmc.models.placement import Placement, gig_placement
from bayesrate.priors.families import InverseGamma


class Symbolic(SymbolicLaw[InverseGamma]):
    def distribution(self) -> Tensor:
        return pm.InverseGamma.dist(alpha=self.law.shape, beta=self.law.scale)

    def log_density(self, position: Tensor) -> Tensor:
        shape = self.law.shape
        below_mode = pt.minimum(pt.log(self.law.scale / shape) - position, 300)
        return shape * (below_mode - pt.expm1(below_mode)) - log_gamma_rest(shape)

    def tails(self, position: Tensor) -> tuple[Tensor, Tensor]:
        x = pt.exp(pt.clip(pt.log(self.law.scale) - position, -200, 50))
        return pt.gammaincc(self.law.shape, x), pt.gammainc(self.law.shape, x)

    def place(self, exposure: Tensor, claims: Tensor) -> Placement:
        return gig_placement(claims - self.law.shape, exposure, self.law.scale)
