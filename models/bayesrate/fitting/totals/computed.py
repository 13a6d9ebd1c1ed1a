"""The total of a book under a built-in model: convolved if the book is small, or else pooled."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import caution
from bayesrate.exact.posterior.family_posterior import tail_rates
from bayesrate.exact.posterior.risk_posterior import TailRates, at_corners
from bayesrate.exact.predictive.compound.claims import Claims, DrawnClaims
from bayesrate.exact.predictive.compound.counts import ClaimCounts
from bayesrate.exact.predictive.infinite import require_finite_mgf
from bayesrate.exact.predictive.total_pooled import Pooled
from bayesrate.experience.patterns import Patterns
from bayesrate.fitting.pricing_priors.families import LearnedPrior
from bayesrate.fitting.totals.convolved import Convolved, convolved
from bayesrate.fitting.totals.scenarios import on_every_draw, scenarios_of
from bayesrate.premiums.table import ProbabilityTable, esscher_weights


class ComputedTotal:
    """The total at fixed amounts. It also tells the book's `Claims`, for amounts that are not."""

    def __init__(
        self, prior: LearnedPrior, patterns: Patterns, amounts: Floats, horizon: float
    ) -> None:
        self._prior, self._horizon = prior, horizon
        self._scenarios = scenarios_of(prior, patterns, amounts, horizon)
        self.net, self.variances = self._scenarios.net, self._scenarios.variances

    @cached_property
    def _law(self) -> Convolved | Pooled:
        return convolved(self._scenarios) or self._pooled()

    def _pooled(self) -> Pooled:
        return Pooled(*on_every_draw(self._scenarios), self._scenarios.amounts)

    @property
    def claims(self) -> Claims:
        return self

    def counts(self, amounts: Floats, tail: float) -> ClaimCounts:
        if counts := self._law.counts(amounts, tail):
            return counts
        self._law = pooled = self._pooled()
        return pooled.counts(amounts, tail)

    def batches(self) -> Sequence[DrawnClaims]:
        return ()

    @property
    def method(self) -> str:
        return "convolution" if isinstance(self._law, Convolved) else "pooled"

    @property
    def covariances(self) -> Floats:
        return self._scenarios.covariances

    def table(self, tail: float) -> ProbabilityTable:
        return self._law.table(tail)

    @cached_property
    def _tail_rates(self) -> TailRates:
        """The least of any policy, so that the total is infinite exactly when a price is."""
        rates = []
        for batch in self._prior.condition(self._scenarios.patterns):
            exposure, least = batch.record.exposure, batch.least_rates
            own = tail_rates(batch.prior, exposure)
            rates.append(np.add(least, exposure.min()) if least else [np.min(r) for r in own])
        return at_corners(self._prior.classes, *np.min(rates, axis=0))

    def log_mgf(self, c: float) -> tuple[float, float]:
        log_mgf, claims = self.esscher(c, self._scenarios.amounts)
        return log_mgf, float(claims @ self._scenarios.amounts)

    def esscher(self, c: float, amounts: Floats) -> tuple[float, Floats]:
        require_finite_mgf(c, amounts, self._horizon, self._tail_rates)
        log_mgf, claims = self._law.esscher(c, amounts)
        total, weights = esscher_weights(np.log(self._law.mass), log_mgf)
        if weights @ (weights / self._law.mass) > 40:
            caution(
                f"A few extreme draws of the hyperparameters dominate E exp({c:g} V), so the "
                "premium is unreliable, and likely too low. Use a smaller parameter."
            )
        return float(total), weights @ claims
