"""A user's own law in PyTensor: their PyMC distribution, or else the table of its density."""

import numpy as np
import pytensor.tensor as pt

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.mcmc.models.densities import Tensor, normal_cdf
from bayesrate.mcmc.models.families import distribution
from bayesrate.mcmc.models.families.base import SymbolicLaw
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

    def _knots(self) -> tuple[Floats, Floats]:
        """Normal scores and their positions, between which straight lines follow the table."""
        tables, row = self.law.tabulated
        evenly = self.law.normal_score(tables.span_at(row).at(np.linspace(0, 1, 301)))
        scores = np.unique(np.append(evenly, _KNOT_SCORES).round(7))
        return scores, self.law.unconstrained_at_score(scores)

    def position_at(self, score: Tensor) -> Tensor:
        """The inverse of `normal_score`, for a law that is only a table."""
        return _joined_up(*self._knots(), score)

    def tails(self, position: Tensor) -> tuple[Tensor, Tensor]:
        if not self.law.values:
            score = _joined_up(*self._knots()[::-1], position)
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


def _joined_up(knots: Floats, heights: Floats, at: Tensor) -> Tensor:
    along = pt.clip(at[..., None] - knots[:-1], 0, np.diff(knots))
    slopes = np.diff(heights) / np.maximum(np.diff(knots), 1e-300)
    return heights[0] + (along * slopes).sum(axis=-1)
