"""The normal law, and what it shares with the lognormal and the logit-normal, in PyTensor."""

import pymc as pm
import pytensor.tensor as pt

from bayesrate.mcmc.models.densities import Tensor, normal_cdf
from bayesrate.mcmc.models.families.base import Span, SymbolicLaw
from bayesrate.priors.families import Normal
from bayesrate.priors.families.normal import TransformedNormal
from bayesrate.priors.law import LOG_ROOT_TWO_PI


class SymbolicTransformedNormal(SymbolicLaw[TransformedNormal]):
    posterior_span, prior_span = Span(farthest=11.0), Span(farthest=7.5, bend=30.0)

    def normal_score(self, position: Tensor) -> Tensor:
        return (position - self.law.mu) / self.law.sigma

    def log_density(self, position: Tensor) -> Tensor:
        return -(self.normal_score(position) ** 2) / 2 - pt.log(self.law.sigma) - LOG_ROOT_TWO_PI

    def tails(self, position: Tensor) -> tuple[Tensor, Tensor]:
        score = self.normal_score(position)
        return normal_cdf(score), normal_cdf(-score)


class Symbolic(SymbolicTransformedNormal):
    @staticmethod
    def recognise(op: object, parameters: list[float]) -> Normal | None:
        return Normal(*parameters) if isinstance(op, pm.Normal) else None

    def distribution(self) -> Tensor:
        return pm.Normal.dist(mu=self.law.mu, sigma=self.law.sigma)
