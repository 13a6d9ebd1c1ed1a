"""The exact predictive law of the loss V."""

import math
from functools import cached_property
from typing import Self

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError, caution, positive
from bayesrate.exact.posterior.risk_posterior import RiskPosterior, TailRates
from bayesrate.exact.predictive.infinite import mgf_gains, require_finite_mgf
from bayesrate.exact.predictive.many_classes import compound
from bayesrate.exact.predictive.tabulation import tabulate
from bayesrate.premiums.loss import TAILS, Loss
from bayesrate.premiums.premium import UnboundedLoss
from bayesrate.premiums.table import ProbabilityTable
from bayesrate.premiums.weights import Weights


class Predictive(Loss):
    """The loss over the next `horizon` periods, with the uncertainty about θ included.

    Its mean, variance and generating function need no table. The rest sums over claim counts.
    """

    def __init__(
        self,
        posterior: RiskPosterior,
        amounts: Numbers,
        horizon: float = 1.0,
        tail_rates: TailRates | None = None,
    ) -> None:
        self.amounts, self.horizon = np.asarray(amounts, float), positive("horizon", horizon)
        self.posterior, self._tail_rates = posterior, tail_rates
        self._tables: dict[float, ProbabilityTable] = {}
        self._log_mgfs: dict[float, tuple[float, Floats]] = {}

    def at(self, amounts: Floats) -> Self:
        """The loss from the same claims at other amounts."""
        if np.array_equal(amounts, self.amounts):
            return self
        return type(self)(self.posterior, amounts, self.horizon, self._tail_rates)

    @property
    def weights(self) -> Weights | Floats:
        """What a large and a small claim cost, or else a claim of each class."""
        return (
            Weights(self.amounts[-1], self.amounts[0]) if len(self.amounts) <= 2 else self.amounts
        )

    @cached_property
    def _mean(self) -> float:
        return float(self.horizon * self.posterior.moments.mean(self.amounts))

    @cached_property
    def _variance(self) -> float:
        return float(self.posterior.moments.predictive_variance(self.amounts, self.horizon))

    @cached_property
    def _is_short(self) -> bool:
        """True for an ordinary policy, where one deeper table costs less than two tables."""
        _, first, second = self.posterior.moments.products.sum(axis=(1, 2))
        return bool(self.horizon * second < 0.5 * first)

    def mean(self) -> float:
        return self._mean

    def variance(self) -> float:
        return self._variance

    def table(self, tail: float = TAILS[0]) -> ProbabilityTable:
        if self._is_short:
            tail = min(tail, TAILS[1])
        if tail not in self._tables:
            table = self._tabulate(tail)
            self._check(table)
            if len(table.values) > 1_000_000:  # Keep at most two big tables in memory.
                self._tables = {key: old for key, old in self._tables.items() if key == TAILS[0]}
            self._tables[tail] = table
        return self._tables[tail]

    def _tabulate(self, tail: float) -> ProbabilityTable:
        counts, amounts = self.posterior.counts(self.horizon, tail), self.amounts
        if len(amounts) <= 2 or not np.ptp(amounts):
            return tabulate(counts, Weights(amounts[-1], amounts[0]), tail)
        return compound(tabulate(counts, Weights(), tail), self.posterior, amounts, self.horizon)

    def _check(self, table: ProbabilityTable) -> None:
        gap = abs(float(table.probabilities.sum()) - 1)
        if table.resolution and math.isfinite(mean := self.mean()):
            gap = max(gap, abs(float(table.probabilities @ table.values) / mean - 1))
        if not gap < 1e-2:
            raise InputError(
                "The predictive law is too wide to tabulate. Shorten the horizon, or use a "
                "variance-related, exponential or Esscher principle, which need no table."
            )
        if gap > 1e-6:
            caution(
                "The predictive law has too many outcomes to list, so neighbouring counts are "
                f"grouped. Premiums from its table are good to about {10 * gap:.0e}, relatively."
            )

    def log_mgf(self, c: float) -> tuple[float, float]:
        claims = self.esscher_claims(c)
        return self._log_mgfs[c][0], float(self.amounts @ claims)

    def esscher_claims(self, c: float) -> Floats:
        """The mean claims of each class under the Esscher transform."""
        if c not in self._log_mgfs:
            self._log_mgfs[c] = self._log_mgf(c)
        return self._log_mgfs[c][1]

    def _log_mgf(self, c: float) -> tuple[float, Floats]:
        rates = self._tail_rates or self.posterior.tail_rates()
        require_finite_mgf(c, self.amounts, self.horizon, rates)
        gains = mgf_gains(c, self.amounts, self.horizon)
        log_mgf, *claim_rates = self.posterior.log_mgf(gains)
        if not np.isfinite(log_mgf):
            raise UnboundedLoss(f"E exp({c:g} V) is infinite: {c:g} is on the edge of its range")
        return float(log_mgf), (self.horizon + gains) * claim_rates
