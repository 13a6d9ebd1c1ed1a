"""A user's own law in PyTensor: their PyMC distribution, or else the table of its density."""

import numpy as np
import pytensor.tensor as pt

from bayesrate.errors import InputError
from bayesrate.mcmc.models.densities import Tensor, normal_cdf
from bayesrate.mcmc.models.families import distribution
from bayesrate.mcmc.models.families.base import SymbolicLaw
from bayesrate.mcmc.models.placement import Placement
from bayesrate.priors.law import Law
from bayesrate.priors.own.law import OwnLaw

_KNOT_SCORES = np.linspace(-8, 8, 161)


class Symbolic(SymbolicLaw[OwnLaw]):
    def distribution(self) -> Tensor:
        density = self.law.density
        if not (code := density.require_code()).is_pymc:
            raise InputError(
                f"NUTS needs a gradient, and the SciPy law of {density.name} has none. Use the "
                "method exact, importance or ml, or write the law as a PyMC distribution."
            )
        built = code.build(**dict(zip(density.parameter_names, self.law.values, strict=True)))
        return distribution(built) if isinstance(built, Law) else built

    def _joined_up(self, function: Tensor, position: Tensor) -> Tensor:
        """A NumPy function of the position, as straight lines between many knots."""
        tables, row = self.law.tabulated
        evenly = tables.span_at(row).at(np.linspace(0, 1, 401))
        knots = np.unique(np.append(evenly, self.law.unconstrained_at_score(_KNOT_SCORES)).round(9))
        heights = np.maximum(function(np.clip(knots, evenly[0], evenly[-1])), -3000)
        along = pt.clip(position[..., None] - knots[:-1], 0, np.diff(knots))
        return heights[0] + (along * (np.diff(heights) / np.diff(knots))).sum(axis=-1)

    def log_density(self, position: Tensor) -> Tensor:
        if self.law.values:
            return super().log_density(position)
        tables, row = self.law.tabulated
        (low, high), (left, right) = tables.span[row, 2:], np.minimum(tables.decay[row], 1e4)
        beyond = left * pt.maximum(low - position, 0) + right * pt.maximum(position - high, 0)
        return self._joined_up(self.law.unconstrained_log_density, position) - beyond

    def tails(self, position: Tensor) -> tuple[Tensor, Tensor]:
        if not self.law.values:
            score = self._joined_up(self.law.normal_score, position)
            return normal_cdf(score), normal_cdf(-score)
        try:
            below, above = super().tails(position)
        except NotImplementedError:
            raise InputError(
                f"A correlation needs the distribution function of {self.law.density.name}, and "
                "PyMC has none for it. Use the method importance or ml."
            ) from None
        # Further out the upper tail is lost to rounding.
        return below, pt.maximum(above, 1e-15)

    def place(self, first: Tensor, second: Tensor) -> Placement:
        """Where the prior lies. The sampler's tuning finds the posterior from there."""
        low, middle, high = self.law.unconstrained_at_score(np.array([-1.5, 0, 1.5]))
        return Placement(*map(pt.constant, (middle, (middle - low) / 1.5, (high - middle) / 1.5)))
