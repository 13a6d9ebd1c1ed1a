"""Variance-related principles, which need only the mean and variance of the loss V."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesrate.arrays import Numbers
from bayesrate.errors import InputError
from bayesrate.premiums.loss_law import LossLaw
from bayesrate.premiums.premium import label
from bayesrate.premiums.principles.base import Loaded, NamedPrinciple
from bayesrate.premiums.table import apply

MomentFormula = Callable[[Numbers, Numbers], Numbers]


class MomentPrinciple(ABC):
    """A variance-related principle, E V + g(E V, Var V), as in Zhang (2022).

    Only these give the plug-in and posterior-mean kinds of premium, as well as the predictive.
    """

    @abstractmethod
    def g(self, mean: Numbers, variance: Numbers) -> Numbers:
        """The amount added to the mean, for each `mean` and `variance`."""

    def from_moments(self, mean: Numbers, variance: Numbers) -> Numbers:
        """The premium, for each `mean` and `variance`."""
        return mean + self.g(mean, variance)

    @property
    def moment_formula(self) -> MomentFormula:
        """`from_moments`, by which a variance-related principle is told from the others."""
        return self.from_moments

    def __call__(self, loss: LossLaw) -> float:
        mean = loss.mean()
        return mean if mean == np.inf else float(self.from_moments(mean, loss.variance()))


@dataclass(frozen=True)
class Net(MomentPrinciple, NamedPrinciple):
    """The net premium, E V: the expected loss, with no loading.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.Net())
    10 (predictive)
    """

    name = "net"

    def g(self, mean: Numbers, variance: Numbers) -> Numbers:
        return np.zeros_like(mean)[()]

    def __call__(self, loss: LossLaw) -> float:
        return loss.mean()


class ExpectedValue(MomentPrinciple, Loaded):
    """The expected value principle: (1 + loading) E V.

    Parameters
    ----------
    loading
        The share of the net premium that is added, 0 or more.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.ExpectedValue(0.2))
    12 (predictive)
    """

    name = "expected-value"

    def g(self, mean: Numbers, variance: Numbers) -> Numbers:
        return self._times(mean)


class Variance(MomentPrinciple, Loaded):
    """The variance principle: E V + loading × Var V.

    Parameters
    ----------
    loading
        0 or more, per unit of money: it must change with the currency.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.Variance(0.01))
    19 (predictive)
    """

    name = "variance"

    def g(self, mean: Numbers, variance: Numbers) -> Numbers:
        return self._times(variance)


class StandardDeviation(MomentPrinciple, Loaded):
    """The standard deviation principle: E V + loading × √Var V.

    Parameters
    ----------
    loading
        The number of deviations added, 0 or more.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.StandardDeviation(0.5))
    25 (predictive)
    """

    name = "sd"

    def g(self, mean: Numbers, variance: Numbers) -> Numbers:
        return self._times(np.sqrt(variance))


class ModifiedVariance(MomentPrinciple, Loaded):
    """The modified variance principle: E V + loading × Var V / E V.

    Parameters
    ----------
    loading
        0 or more. A loss that is surely 0 costs 0.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.ModifiedVariance(0.1))
    19 (predictive)
    """

    name = "modified-variance"

    def g(self, mean: Numbers, variance: Numbers) -> Numbers:
        if np.any((mean <= 0) & (variance > 1e-100)):
            raise InputError(f"The principle {self.name} needs a mean loss above 0.")
        return self._times(variance) / np.where((mean == 0) | np.isinf(mean), 1.0, mean)


@dataclass(frozen=True)
class VarianceRelated(MomentPrinciple):
    """A variance-related principle of your own: E V + g(E V, Var V), as in Zhang (2022).

    Parameters
    ----------
    function
        The loading g, a function of the mean and the variance.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.VarianceRelated(lambda m, v: v / 100))
    19 (predictive)
    """

    function: Callable[[Numbers, Numbers], Numbers]

    @property
    def spec(self) -> str:
        """The principle's name in tables."""
        return label(self.function)

    def g(self, mean: Numbers, variance: Numbers) -> Numbers:
        with np.errstate(all="ignore"):
            loading = apply(self.function, mean, variance)
        if np.isnan(loading).any():
            raise InputError(
                f"The principle '{self.spec}' returned nan. "
                "It must return a number for every mean and variance."
            )
        return loading[()]
