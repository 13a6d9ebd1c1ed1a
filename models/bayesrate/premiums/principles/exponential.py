"""Principles made of the generating function E e^(cV), which a heavy tail makes infinite."""

from dataclasses import dataclass

from bayesrate.arrays import Floats
from bayesrate.errors import non_negative
from bayesrate.premiums.loss_law import LossLaw
from bayesrate.premiums.many_losses import ManyLosses
from bayesrate.premiums.principles.base import NamedPrinciple


@dataclass(frozen=True)
class _RiskAverse(NamedPrinciple):
    c: float

    def __post_init__(self) -> None:
        non_negative(f"The parameter of {self.name}", self.c)


class Exponential(_RiskAverse):
    """The exponential principle: log E e^(cV) / c (Gerber 1974).

    Parameters
    ----------
    c
        The insurer's risk aversion, per unit of money. 0 gives the net premium.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.Exponential(0.01))
    15.8565 (predictive)
    """

    name = "exponential"

    def __call__(self, loss: LossLaw) -> float:
        return loss.log_mgf(self.c)[0] / self.c if self.c else loss.mean()

    def _of_many(self, losses: ManyLosses) -> Floats:
        return losses.log_mgf(self.c)[0] / self.c if self.c else losses.mean()


class Esscher(_RiskAverse):
    """The Esscher principle: E[V e^(cV)] / E e^(cV) (Bühlmann 1980).

    Parameters
    ----------
    c
        The parameter of the Esscher transform, per unit of money. 0 gives the net premium.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.Esscher(0.01))
    23.1969 (predictive)
    """

    name = "esscher"

    def __call__(self, loss: LossLaw) -> float:
        return loss.log_mgf(self.c)[1] if self.c else loss.mean()

    def _of_many(self, losses: ManyLosses) -> Floats:
        return losses.log_mgf(self.c)[1] if self.c else losses.mean()
