"""The inverse Gaussian law in PyTensor."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrate.mcmc.models.densities import Tensor, normal_cdf
from bayesrate.mcmc.models.families.base import Span, SymbolicLaw
from bayesrate.mcmc.models.placement import Placement
from bayesrate.priors.families import InverseGaussian
from bayesrate.priors.law import LOG_ROOT_TWO_PI


class Symbolic(SymbolicLaw[InverseGaussian]):
    posterior_span = prior_span = Span(farthest=11.0)

    def distribution(self) -> Tensor:
        return pm.Wald.dist(mu=self.law.mu, lam=self.law.shape)

    def log_density(self, position: Tensor) -> Tensor:
        law = self.law
        tightness, offset = law.shape / law.mu, pt.clip(position - pt.log(law.mu), -300, 300)
        exponent = 2 * tightness * pt.sinh(offset / 2) ** 2
        return (pt.log(tightness) - offset) / 2 - exponent - LOG_ROOT_TWO_PI

    def tails(self, position: Tensor) -> tuple[Tensor, Tensor]:
        root = 2 * pt.sqrt(self.law.shape / self.law.mu)
        half = pt.clip(position - pt.log(self.law.mu), -60, 60) / 2
        near, far = root * pt.sinh(half), root * pt.cosh(half)
        mirror = pt.exp(-(near**2) / 2) * pt.erfcx(far / np.sqrt(2)) / 2
        return normal_cdf(near) + mirror, normal_cdf(-near) - mirror

    def place(self, exposure: Tensor, claims: Tensor) -> Placement:
        """The log posterior is p t − √(ab) cosh(t − log √(b/a))."""
        law = self.law
        a, b, p = law.shape / law.mu**2 + 2 * exposure, law.shape, claims - 0.5
        bend = pt.sqrt(a * b)
        scale = (p**2 + bend**2) ** -0.25
        return Placement(pt.log(b / a) / 2 + pt.arcsinh(p / bend), scale, scale)
