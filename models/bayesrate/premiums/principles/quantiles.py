"""Principles that look beyond a quantile of the loss."""

from dataclasses import dataclass

from bayesrate.arrays import Floats
from bayesrate.errors import between
from bayesrate.premiums.loss_law import LossLaw
from bayesrate.premiums.many_losses import ManyLosses
from bayesrate.premiums.principles.base import NamedPrinciple


@dataclass(frozen=True)
class _AtLevel(NamedPrinciple):
    level: float

    def __post_init__(self) -> None:
        between(f"The level of {self.name}", self.level, 0, 1)


class ValueAtRisk(_AtLevel):
    """Value at risk, the percentile principle: the least v with P(V ≤ v) ≥ level.

    Parameters
    ----------
    level
        A probability strictly between 0 and 1.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.ValueAtRisk(0.95))
    100 (predictive)
    """

    name = "value-at-risk"

    def __call__(self, loss: LossLaw) -> float:
        return float(loss.quantile(self.level))

    def _of_many(self, losses: ManyLosses) -> Floats:
        return losses.quantile(self.level)


class TVaR(_AtLevel):
    """Tail value at risk: VaR + E (V − VaR)₊ / (1 − level), which is right for a discrete law too.

    Parameters
    ----------
    level
        A probability strictly between 0 and 1.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(br.TVaR(0.8))
    50 (predictive)
    """

    name = "tvar"

    def __call__(self, loss: LossLaw) -> float:
        return loss.tail_mean(self.level)

    def _of_many(self, losses: ManyLosses) -> Floats:
        return losses.tail_mean(self.level)
