"""Principles that load only for the losses above the mean."""

import math

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.premiums.loss_law import LossLaw
from bayesrate.premiums.many_losses import ManyLosses
from bayesrate.premiums.principles.base import Loaded


class Semivariance(Loaded):
    """The semivariance principle: E V + loading × E (V − E V)₊².

    Parameters
    ----------
    loading
        0 or more, per unit of money.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.Semivariance(0.01))
    18.1 (predictive)
    """

    name = "semivariance"

    def __call__(self, loss: LossLaw) -> float:
        if math.isinf(mean := loss.mean()):
            return mean
        return mean + self._times(loss.expect(lambda v: np.maximum(v - mean, 0) ** 2))

    def _of_many(self, losses: ManyLosses) -> Floats:
        mean = losses.mean()
        return mean + self.loading * losses.excess(mean, 2)


class Dutch(Loaded):
    """The Dutch principle: E V + loading × E (V − E V)₊ (Van Heerwaarden and Kaas 1992).

    Parameters
    ----------
    loading
        0 or more. Up to 1, the premium never exceeds the largest loss.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.Dutch(0.5))
    14.5 (predictive)
    """

    name = "dutch"

    def __call__(self, loss: LossLaw) -> float:
        if math.isinf(mean := loss.mean()):
            return mean
        return mean + self.loading * loss.expect(lambda v: np.maximum(v - mean, 0))

    def _of_many(self, losses: ManyLosses) -> Floats:
        mean = losses.mean()
        return mean + self.loading * losses.excess(mean, 1)
