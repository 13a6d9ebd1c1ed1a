"""Lindley's law in PyTensor. A portfolio's model takes it as the mixture of gammas that it is."""

import pymc as pm
import pytensor.tensor as pt

from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.families.base import SymbolicLaw
from bayesrate.priors.families import Lindley


class Symbolic(SymbolicLaw[Lindley]):
    def distribution(self) -> Tensor:
        rate = self.law.rate
        return pm.Mixture.dist(pt.stack([rate, 1]) / (1 + rate), pm.Gamma.dist([1, 2], rate))
