"""The structure parameters of a portfolio, and the premium that they give."""

from dataclasses import dataclass

import numpy as np

from bayesrate.arrays import Numbers
from bayesrate.errors import InputError, finite, non_negative


@dataclass(frozen=True)
class CredibilityStructure:
    """The three numbers that linear credibility needs of a portfolio.

    Parameters
    ----------
    collective
        The mean of the risks' own means.
    within_variance
        The expected variance of one unit of weight around its risk's mean (EPV).
    between_variance
        The variance of the risks' own means (VHM).

    Examples
    --------
    Poisson counts under a Gamma(3, 3) prior, after ten claims in five years:

    >>> structure = CredibilityStructure(1, within_variance=1, between_variance=1 / 3)
    >>> float(structure.premium(mean=2, weight=5))
    1.625
    """

    collective: float
    within_variance: float
    between_variance: float

    def __post_init__(self) -> None:
        finite("The collective premium", self.collective)
        non_negative("The within variance", self.within_variance)
        non_negative("The between variance", self.between_variance)

    def credibility(self, weight: Numbers) -> Numbers:
        """The credibility factor Z = weight / (weight + within variance / between variance).

        Parameters
        ----------
        weight
            A risk's volume of experience, or an array of them.

        Returns
        -------
        float or array
            Z, which is 0 if the risks do not differ.
        """
        if not np.all(np.isfinite(weight) & np.greater_equal(weight, 0)):
            raise InputError("A weight must be a finite number, 0 or more.")
        signal = np.multiply(weight, self.between_variance)
        return signal / np.where(signal > 0, signal + self.within_variance, 1)

    def premium(self, mean: Numbers, weight: Numbers) -> Numbers:
        """The credibility premium Z × mean + (1 − Z) × collective.

        Parameters
        ----------
        mean, weight
            A risk's own mean loss per unit of weight, and that weight.

        Returns
        -------
        float or array
            The premium per unit of weight.
        """
        return self.collective + self.credibility(weight) * (mean - self.collective)
