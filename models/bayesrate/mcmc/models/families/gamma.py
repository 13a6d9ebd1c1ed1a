"""The gamma law in PyTensor."""

import pymc as pm
import pytensor.tensor as pt

from bayesrate.mcmc.models.densities import Tensor, log_gamma_rest
from bayesrate.mcmc.models.families.base import SymbolicLaw
from bayesrate.mcmc.models.placement import Placement, gamma_placement
from bayesrate.priors.families import Gamma


class Symbolic(SymbolicLaw[Gamma]):
    @staticmethod
    def recognise(op: object, parameters: list[float]) -> Gamma | None:
        # PyTensor keeps a gamma's scale.
        return Gamma(parameters[0], 1 / parameters[1]) if isinstance(op, pm.Gamma) else None

    def distribution(self) -> Tensor:
        return pm.Gamma.dist(alpha=self.law.shape, beta=self.law.rate)

    def log_density(self, position: Tensor) -> Tensor:
        shape = self.law.shape
        offset = pt.minimum(position - pt.log(shape / self.law.rate), 300)
        return shape * (offset - pt.expm1(offset)) - log_gamma_rest(shape)

    def tails(self, position: Tensor) -> tuple[Tensor, Tensor]:
        shape, log_x = self.law.shape, position + pt.log(self.law.rate)
        x = pt.exp(pt.clip(log_x, -50, 50))
        below = pt.gammainc(shape, x) * pt.exp(shape * pt.minimum(log_x + 50, 0))
        return below, pt.switch(log_x < -50, 1 - below, pt.gammaincc(shape, x))

    def place(self, exposure: Tensor, claims: Tensor) -> Placement:
        return gamma_placement(self.law.shape + claims, self.law.rate + exposure)
