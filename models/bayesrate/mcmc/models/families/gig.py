"""The generalised inverse Gaussian law in PyTensor. PyMC has none."""

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad as held

from bayesrate.errors import InputError
from bayesrate.mcmc.models.densities import Tensor, log_scaled_bessel
from bayesrate.mcmc.models.families.base import SymbolicLaw
from bayesrate.mcmc.models.placement import Placement, gig_placement
from bayesrate.priors.families import GeneralisedInverseGaussian


class Symbolic(SymbolicLaw[GeneralisedInverseGaussian]):
    def distribution(self) -> Tensor:
        raise InputError("PyMC has no gig distribution, so it cannot be a hyperprior under mcmc.")

    def log_density(self, position: Tensor) -> Tensor:
        law = self.law
        offset = pt.clip(position - pt.log(law.scale), -300, 300)
        kernel = law.order * offset - 2 * law.concentration * pt.sinh(offset / 2) ** 2
        return kernel - np.log(2) - log_scaled_bessel(law.order, law.concentration)

    def tails(self, position: Tensor) -> tuple[Tensor, Tensor]:
        """There is no closed form, so the density is summed away from its mode."""
        centre, left, right = map(held, self.place(pt.constant(0.0), pt.constant(0.0)))
        is_left, log_steps = position < centre, np.linspace(-13, 4.5, 50)
        unit = pt.switch(is_left, -left, right)
        outward = Symbolic(self.law.map(lambda value: pt.as_tensor(value)[..., None]))
        logs = outward.log_density(position[..., None] + unit[..., None] * np.exp(log_steps))
        near = pt.exp(logs + log_steps).sum(axis=-1) * pt.abs(unit) * (log_steps[1] - log_steps[0])
        return pt.switch(is_left, near, 1 - near), pt.switch(is_left, 1 - near, near)

    def place(self, exposure: Tensor, claims: Tensor) -> Placement:
        law = self.law
        half = law.concentration / 2
        return gig_placement(law.order + claims, half / law.scale + exposure, half * law.scale)
