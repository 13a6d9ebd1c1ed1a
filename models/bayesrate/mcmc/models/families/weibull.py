"""The Weibull law in PyTensor."""

import pymc as pm
import pytensor.tensor as pt

from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.families.base import SymbolicLaw
from bayesrate.mcmc.models.placement import Placement
from bayesrate.priors.families import Weibull


class Symbolic(SymbolicLaw[Weibull]):
    def distribution(self) -> Tensor:
        return pm.Weibull.dist(alpha=self.law.shape, beta=self.law.scale)

    def _log_power(self, position: Tensor) -> Tensor:
        return pt.minimum(self.law.shape * (position - pt.log(self.law.scale)), 300)

    def log_density(self, position: Tensor) -> Tensor:
        log_power = self._log_power(position)
        return pt.log(self.law.shape) + log_power - pt.exp(log_power)

    def tails(self, position: Tensor) -> tuple[Tensor, Tensor]:
        power = pt.exp(self._log_power(position))
        return -pt.expm1(-power), pt.exp(-power)

    def place(self, exposure: Tensor, claims: Tensor) -> Placement:
        """At the mode, (θ/λ)^k k + mθ = k + N. Newton's method nears it from above."""
        shape, log_scale = self.law.shape, pt.log(self.law.scale)
        pull, log_exposure = shape + claims, pt.log(exposure + 1e-200)
        log_pull = pt.log(pull + 0.5)
        centre = pt.minimum(log_scale + (log_pull - pt.log(shape)) / shape, log_pull - log_exposure)
        for _ in range(2):
            own, expected = shape * pt.exp(self._log_power(centre)), pt.exp(centre + log_exposure)
            curvature = shape * own + expected
            centre -= (own + expected - pull - 0.5) / curvature
        return Placement(centre, pt.sqrt(1 / curvature + pull**-2.0), 1 / pt.sqrt(curvature))
