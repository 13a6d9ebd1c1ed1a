"""`SymbolicLaw`: what the PyMC models ask of a law, with defaults for all but its distribution."""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

import pymc as pm
import pytensor.tensor as pt

from bayesrate.mcmc.models.densities import Tensor, constrain, score_of_tails
from bayesrate.mcmc.models.placement import Placement, beta_placement, gamma_placement
from bayesrate.priors.law import Law, Support

L = TypeVar("L", bound=Law)


class Span(NamedTuple):
    """Quadrature nodes reach `farthest` deviations each way, and thin out beyond `bend`."""

    farthest: float = 20.0
    bend: float = 3.0


class SymbolicLaw(ABC, Generic[L]):
    """A law in PyTensor. It takes only the parameters from `law`, never the NumPy density.

    The two densities are written apart on purpose, so that a cross-check compares them.
    """

    posterior_span = prior_span = Span()

    def __init__(self, law: L) -> None:
        self.law = law

    @abstractmethod
    def distribution(self) -> Tensor:
        """The PyMC distribution of θ, made with ``.dist``."""

    @staticmethod
    def recognise(op: object, parameters: list[float]) -> Law | None:
        """The law that a user's PyMC distribution is, if it is of this family."""
        return None

    def log_density(self, position: Tensor) -> Tensor:
        """The log density of log θ or logit θ."""
        support = self.law.support
        log_slope = position - 2 * pt.softplus(position) if support is Support.UNIT else position
        log_density = pm.logp(self.distribution(), constrain(position, support))
        return log_density if support is Support.REAL else log_density + log_slope

    def tails(self, position: Tensor) -> tuple[Tensor, Tensor]:
        """The probabilities below and above a position. Only a copula needs them."""
        log_below = pm.logcdf(self.distribution(), constrain(position, self.law.support))
        return pt.exp(log_below), -pt.expm1(log_below)

    def normal_score(self, position: Tensor) -> Tensor:
        """Φ⁻¹(F(θ))."""
        return score_of_tails(*self.tails(position))

    def place(self, first: Tensor, second: Tensor, /) -> Placement:
        """Where the posterior lies: by default, where the gamma or beta of equal moments has it."""
        mean, variance = self.law.mean(), self.law.variance()
        if self.law.support is Support.UNIT:
            size = mean * (1 - mean) / variance - 1
            return beta_placement(size * mean + first, size * (1 - mean) + second)
        shape = pt.maximum(mean**2 / variance, 0.05)
        return gamma_placement(shape + second, shape / mean + first)
