"""One policy's loss, with the table that was made for it among many."""

from collections.abc import Callable
from functools import cached_property

from bayesrate.exact.predictive.loss import Predictive
from bayesrate.premiums.loss import TAILS, Loss
from bayesrate.premiums.table import ProbabilityTable


class Listed(Loss):
    """A loss whose moments and usual table are at hand. For the rest it asks `whole`."""

    def __init__(
        self, mean: float, variance: float, table: ProbabilityTable, whole: Callable[[], Predictive]
    ) -> None:
        self._mean, self._variance, self._listed, self._make = mean, variance, table, whole

    @cached_property
    def whole(self) -> Predictive:
        return self._make()

    def mean(self) -> float:
        return self._mean

    def variance(self) -> float:
        return self._variance

    def table(self, tail: float = TAILS[0]) -> ProbabilityTable:
        return self._listed if tail >= self._listed.missing else self.whole.table(tail)

    def log_mgf(self, c: float) -> tuple[float, float]:
        return self.whole.log_mgf(c)
