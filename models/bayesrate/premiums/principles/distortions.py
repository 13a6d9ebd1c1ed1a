"""Principles that take the mean after distorting the survival function S(v) = P(V > v)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError, finite, positive
from bayesrate.premiums.distortion_table import DistortionTable
from bayesrate.premiums.loss_law import LossLaw
from bayesrate.premiums.many_losses import ManyLosses
from bayesrate.premiums.premium import UnboundedLoss, label
from bayesrate.premiums.principles.base import Loaded, NamedPrinciple
from bayesrate.premiums.table import TAILS, apply


class _Distorting(ABC):
    @abstractmethod
    def distort(self, survival: Floats) -> Numbers:
        """The distorted value γ(S) of each `survival` probability S."""

    @property
    def _order(self) -> float:
        """The order of the moment that the premium needs: 1/p, if γ(S) falls like S^p."""
        return 1.0

    def __call__(self, loss: LossLaw) -> float:
        if reason := loss.why_infinite(math.inf) and loss.why_infinite(self._order):
            raise UnboundedLoss(reason)
        return loss.evaluate(lambda table: table.distorted_mean(self.distort))

    def _of_many(self, losses: ManyLosses) -> Floats:
        # A user's own distortion may have a jump, which no table would follow.
        is_smooth = type(self) in (Wang, ProportionalHazard, DualPower)
        return losses.distorted_mean(_tabulated(self) if is_smooth else self.distort)


@lru_cache(maxsize=16)
def _tabulated(principle: _Distorting) -> DistortionTable:
    return DistortionTable(principle.distort)


class Wang(_Distorting, Loaded):
    """Wang's transform: ∫ Φ(Φ⁻¹(S(v)) + loading) dv, where S(v) = P(V > v) (Wang 2000).

    Parameters
    ----------
    loading
        The market price of risk, 0 or more.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.Wang(0.5))
    21.7239 (predictive)
    """

    name = "wang"

    def distort(self, survival: Floats) -> Numbers:
        return special.ndtr(special.ndtri(survival) + self.loading)


@dataclass(frozen=True)
class ProportionalHazard(_Distorting, NamedPrinciple):
    """The proportional hazard principle: ∫ P(V > v)^power dv (Wang 1995).

    Parameters
    ----------
    power
        Above 0 and at most 1: the reciprocal of Wang's index.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.ProportionalHazard(0.5))
    31.6228 (predictive)
    """

    power: float
    name = "proportional-hazard"

    def __post_init__(self) -> None:
        if positive(f"The power of {self.name}", self.power) > 1:
            raise InputError(
                f"The power of {self.name} must be above 0 and at most 1, not {self.power:g}. "
                f"For the index {self.power:g}, give its reciprocal."
            )

    def distort(self, survival: Floats) -> Numbers:
        return survival**self.power

    @property
    def _order(self) -> float:
        return 1 / self.power

    def __call__(self, loss: LossLaw) -> float:
        # A tail light enough to tabulate has a finite premium, however slowly its sum settles.
        if math.isinf(premium := super().__call__(loss)) and self.power < 0.05:
            raise InputError(
                f"The power of {self.name} is too small: {self.power:g} makes the premium rest "
                f"on probabilities below {TAILS[-1]:g}. Use 0.05 or more."
            )
        return premium

    def _of_many(self, losses: ManyLosses) -> Floats:
        return super()._of_many(losses)


@dataclass(frozen=True)
class DualPower(_Distorting, NamedPrinciple):
    """The dual power principle: ∫ 1 − P(V ≤ v)^power dv (Wang 1996).

    Parameters
    ----------
    power
        1 or more. A whole number gives the mean of the largest of so many losses.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.DualPower(2))
    19 (predictive)
    """

    power: float
    name = "dual-power"

    def __post_init__(self) -> None:
        if finite(f"The power of {self.name}", self.power) < 1:
            raise InputError(f"The power of {self.name} must be 1 or more, not {self.power:g}.")

    def distort(self, survival: Floats) -> Numbers:
        return -np.expm1(special.xlog1py(self.power, -survival))


@dataclass(frozen=True)
class Distortion(_Distorting):
    """A distortion principle of your own: ∫ γ(P(V > v)) dv (Wang 1996).

    Parameters
    ----------
    function
        The distortion γ, which must rise from γ(0) = 0 to γ(1) = 1.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.Distortion(lambda s: s**0.5))
    31.6228 (predictive)
    """

    function: Callable[[Numbers], Numbers]

    def __post_init__(self) -> None:
        curve = apply(self.function, np.linspace(0, 1, 201))
        if not (np.allclose(curve[[0, -1]], [0, 1]) and (np.diff(curve) >= -1e-12).all()):
            raise InputError(f"The distortion '{self.spec}' must rise from 0 at 0 to 1 at 1.")

    @property
    def spec(self) -> str:
        """The principle's name in tables."""
        return f"distortion:{label(self.function)}"

    def distort(self, survival: Floats) -> Numbers:
        return self.function(survival)

    @property
    def _order(self) -> float:
        # The deepest pair serves at which the function, as it is written, has not rounded to 0.
        for depth in (1e-200, 1e-9):
            near, far = apply(self.function, np.array([depth, depth / 100]))
            if far > 0:
                return round(2 / math.log10(near / far), 4) if near > far else math.inf
        return 0.0
