"""The total of a book whose claims have random amounts."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.exact.predictive.compound.loss import Compound
from bayesrate.fitting.totals.computed import ComputedTotal
from bayesrate.fitting.totals.simulated import SimulatedTotal
from bayesrate.premiums.severity.severities import Severities

AtFixedAmounts = Callable[[Floats], ComputedTotal | SimulatedTotal]


class CompoundedTotal(Compound):
    """Its moments follow from totals at fixed amounts, which `fixed` gives.

    All policies share the doubt about a learned tail, so no size of book diversifies it.
    """

    def __init__(self, fixed: AtFixedAmounts, severities: Severities, copies: Floats) -> None:
        self._fixed, self._copies, self.severities = fixed, copies, severities
        self._at_means = fixed(severities.typical)
        index, net = severities.tail_indices.min(), self._at_means.net
        self.net = net if index > 1 else np.full(len(net), np.inf)
        process, own, shared = self._at_means.variances if index > 1 else (np.inf,) * 3
        process += float(copies @ self._within) if index > 2 else np.inf
        if index > 1 and (doubt := severities.doubt):
            chance, of_policies, of_book = self._top.variances
            process, own = process + doubt * chance, own + doubt * of_policies
            shared += doubt * (of_book + float(copies @ self._top.net) ** 2)
        self.variances = process, own, shared
        mean = float(copies @ self.net)
        super().__init__(self._at_means.claims, severities, mean, sum(self.variances))

    @cached_property
    def _top(self) -> ComputedTotal | SimulatedTotal:
        """The number of claims of the top class."""
        return self._fixed(np.eye(self.severities.classes)[-1])

    @cached_property
    def _within(self) -> Floats:
        """By pattern: the variance that the spread of amounts within each class adds."""
        variances = self.severities.variances
        return self._fixed(variances).net if variances.any() else np.zeros(len(self.net))

    @property
    def method(self) -> str:
        return self._at_means.method

    @property
    def covariances(self) -> Floats:
        """Where they are infinite, numbers in the proportions that they near as a limit grows."""
        indices = self.severities.tail_indices
        if indices.min() <= 2:
            return self._fixed(1.0 * (indices == indices.min())).net
        covariances = self._at_means.covariances + self._within
        if doubt := self.severities.doubt:
            top = self._top
            covariances += doubt * (top.covariances + top.net * (self._copies @ top.net))
        return covariances
