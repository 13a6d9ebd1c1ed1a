"""The exact predictive law of the loss V."""

import math
import warnings
from functools import cached_property

import numpy as np

from bayesrate.errors import BayesrateWarning, InputError, positive
from bayesrate.exact.posterior.risk_posterior import RiskPosterior, TailRates
from bayesrate.exact.predictive.tabulation import tabulate
from bayesrate.premiums.loss import TAILS, Loss
from bayesrate.premiums.premium import UnboundedLoss
from bayesrate.premiums.table import Table
from bayesrate.premiums.weights import Weights
from bayesrate.priors.law import known_tail_rate


def mgf_gains(c: float, weights: Weights, horizon: float) -> tuple[float, float]:
    """h (e^(cw) − 1) for each weight: given θ, log E e^(cV) is linear in the claim rates."""
    large, small = (horizon * math.expm1(min(c * w, 690)) for w in (weights.large, weights.small))
    return large, small


def require_finite_mgf(c: float, weights: Weights, horizon: float, tail_rates: TailRates) -> None:
    """Raise `UnboundedLoss` if E e^(cV) is infinite. No truncated sum or sample can show that."""
    large, small = mgf_gains(c, weights, horizon)
    for share, rate in tail_rates.items():
        if c > 0 and share * large + (1 - share) * small > known_tail_rate(rate):
            raise UnboundedLoss(
                f"E exp({c:g} V) is infinite, because horizon × (exp({c:g} × weight) − 1) "
                "exceeds the rate at which the frequency's posterior tail decays"
            )


class Predictive(Loss):
    """The loss over the next `horizon` periods, with the uncertainty about θ included.

    Its mean, variance and generating function need no table. The rest sums over claim counts.
    """

    def __init__(
        self,
        posterior: RiskPosterior,
        weights: Weights,
        horizon: float = 1.0,
        tail_rates: TailRates | None = None,
    ) -> None:
        self.weights, self.horizon = weights, positive("horizon", horizon)
        self._posterior, self._tail_rates = posterior, tail_rates
        self._tables: dict[float, Table] = {}
        self._log_mgfs: dict[float, tuple[float, float]] = {}

    @cached_property
    def _mean(self) -> float:
        return float(self.horizon * self._posterior.moments.mean(self.weights))

    @cached_property
    def _variance(self) -> float:
        return float(self._posterior.moments.predictive_variance(self.weights, self.horizon))

    @cached_property
    def _is_short(self) -> bool:
        """True for an ordinary policy, where one deeper table costs less than two tables."""
        raw = self._posterior.moments.raw
        return bool(self.horizon * raw[2, 0] < 0.5 * raw[1, 0])

    def mean(self) -> float:
        return self._mean

    def variance(self) -> float:
        return self._variance

    def table(self, tail: float = TAILS[0]) -> Table:
        if self._is_short:
            tail = min(tail, TAILS[1])
        if tail not in self._tables:
            table = tabulate(self._posterior.counts(self.horizon, tail), self.weights, tail)
            self._check(table)
            if len(table.values) > 1_000_000:  # Keep at most two big tables in memory.
                self._tables = {key: old for key, old in self._tables.items() if key == TAILS[0]}
            self._tables[tail] = table
        return self._tables[tail]

    def _check(self, table: Table) -> None:
        gap = abs(float(table.probabilities.sum()) - 1)
        if table.resolution and math.isfinite(mean := self.mean()):
            gap = max(gap, abs(float(table.probabilities @ table.values) / mean - 1))
        if not gap < 1e-2:
            raise InputError(
                "The predictive law is too wide to tabulate. Shorten the horizon, or use a "
                "variance-related, exponential or Esscher principle, which need no table."
            )
        if gap > 1e-6:
            warnings.warn(
                "The predictive law has too many outcomes to list, so neighbouring counts are "
                f"grouped. Premiums from its table are good to about {10 * gap:.0e}, relatively.",
                BayesrateWarning,
                stacklevel=4,
            )

    def log_mgf(self, c: float) -> tuple[float, float]:
        if c not in self._log_mgfs:
            self._log_mgfs[c] = self._log_mgf(c)
        return self._log_mgfs[c]

    def _log_mgf(self, c: float) -> tuple[float, float]:
        weights = self.weights
        rates = self._tail_rates or self._posterior.tail_rates()
        require_finite_mgf(c, weights, self.horizon, rates)
        gains = mgf_gains(c, weights, self.horizon)
        log_mgf, *claim_rates = self._posterior.log_mgf(*gains)
        if not np.isfinite(log_mgf):
            raise UnboundedLoss(f"E exp({c:g} V) is infinite: {c:g} is on the edge of its range")
        sizes = np.array([weights.large, weights.small])
        return float(log_mgf), float((sizes * (self.horizon + np.array(gains))) @ claim_rates)
