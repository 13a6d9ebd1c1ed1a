"""The lognormal law in PyTensor."""

import pymc as pm
import pytensor.tensor as pt

from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.families.normal import SymbolicTransformedNormal
from bayesrate.mcmc.models.placement import Placement
from bayesrate.priors.families import LogNormal


class Symbolic(SymbolicTransformedNormal):
    @staticmethod
    def recognise(op: object, parameters: list[float]) -> LogNormal | None:
        return LogNormal(*parameters) if isinstance(op, pm.LogNormal) else None

    def distribution(self) -> Tensor:
        return pm.LogNormal.dist(mu=self.law.mu, sigma=self.law.sigma)

    def place(self, exposure: Tensor, claims: Tensor) -> Placement:
        """The mode is given by Lambert's W: Winitzki's approximation, then one Newton step."""
        law = self.law
        variance = law.sigma**2
        pulled = law.mu + variance * claims
        log_argument = pt.maximum(pt.log(variance * exposure + 1e-200) + pulled, -200)
        soft = pt.softplus(log_argument)
        w = soft * (1 - pt.log1p(soft) / (2 + soft))
        w = w * (1 + log_argument - pt.log(w)) / (1 + w)
        return Placement(
            pulled - w, law.sigma / pt.sqrt(1 + variance * claims), law.sigma / pt.sqrt(1 + w)
        )
