"""The logit-normal law in PyTensor."""

import pymc as pm
import pytensor.tensor as pt

from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.families.normal import SymbolicTransformedNormal
from bayesrate.mcmc.models.placement import Placement


class Symbolic(SymbolicTransformedNormal):
    def distribution(self) -> Tensor:
        return pm.LogitNormal.dist(mu=self.law.mu, sigma=self.law.sigma)

    def place(self, large: Tensor, small: Tensor) -> Placement:
        """Pool the prior with the empirical logit, then take one Newton step."""
        law = self.law
        precision, sized = law.sigma**-2.0, large + small
        weight = sized * (large + 0.5) * (small + 0.5) / (sized + 1) ** 2
        centre = (precision * law.mu + weight * pt.log((large + 0.5) / (small + 0.5))) / (
            precision + weight
        )
        share = pt.sigmoid(centre)
        curvature = precision + sized * share * (1 - share)
        centre += (
            pt.tanh((large - sized * share - precision * (centre - law.mu)) / curvature / 2) * 2
        )
        left, right = ((precision + pt.minimum(own, curvature)) ** -0.5 for own in (large, small))
        return Placement(centre, left, right)
