"""The exact predictive law of V = Σ w_k X_k, for any number of classes."""

from itertools import islice

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError
from bayesrate.exact.posterior.family_posterior import FamilyPosterior
from bayesrate.exact.posterior.risk_posterior import TailRates
from bayesrate.exact.predictive.class_claims import ClaimLosses
from bayesrate.exact.predictive.loss import Predictive, require_finite_mgf
from bayesrate.exact.quadrature.integrals import integrate_side
from bayesrate.exact.quadrature.kernels import CountKernel, log_rising, log_sum
from bayesrate.premiums.loss import TAILS, Loss
from bayesrate.premiums.table import Table
from bayesrate.premiums.weights import Weights

_MOST_TERMS = 300_000


def loss_moments(first: Numbers, second: Numbers, claim: Numbers) -> tuple[Numbers, ...]:
    """One period's mean, process and parameter variance, from E θ1, E θ1² and `claim_moments`."""
    mean, square, spread = claim
    return (
        first * mean,
        first * square,
        second * spread + np.maximum(second - first**2, 0) * mean**2,
    )


class ClassPredictive(Loss):
    """The number of claims follows the frequency's posterior, and their classes the shares'."""

    def __init__(
        self,
        frequency: FamilyPosterior,
        claims: ClaimLosses,
        horizon: float,
        tail_rates: TailRates | None = None,
    ) -> None:
        self._frequency, self._claims, self.horizon = frequency, claims, horizon
        self._tail_rates = tail_rates
        self._counts = Predictive(frequency, Weights(), horizon)
        self._tables: dict[float, Table] = {}
        self._log_mgfs: dict[float, tuple[float, float]] = {}

    def mean(self) -> float:
        return self._counts.mean() * self._claims.moments[0]

    def variance(self) -> float:
        first, second = self._frequency.moments.raw[1:3, 0]
        _, process, parameter = loss_moments(first, second, self._claims.moments)
        return float(self.horizon * process + self.horizon**2 * parameter)

    def table(self, tail: float = TAILS[0]) -> Table:
        counts = self._counts.table(tail)
        if counts.missing not in self._tables:
            self._tables[counts.missing] = self._claims.compound(counts)
        return self._tables[counts.missing]

    def require_finite_mgf(self, c: float) -> None:
        """Every claim may be of the heaviest class, so that class alone decides."""
        heaviest = Weights(*[float(self._claims.sizes[-1])] * 2)
        rates = self._tail_rates or self._frequency.tail_rates()
        require_finite_mgf(c, heaviest, self.horizon, rates)

    def log_mgf(self, c: float) -> tuple[float, float]:
        if c not in self._log_mgfs:
            self.require_finite_mgf(c)
            self._log_mgfs[c] = self._log_mgf(c)
        return self._log_mgfs[c]

    def _log_mgf(self, c: float) -> tuple[float, float]:
        """E e^(θ1 Y) = Σ E θ1^n E Y^n / n!, where Y = Σ h (e^(c w_k) − 1) p_k."""
        sizes = self._claims.sizes
        gains = self.horizon * np.expm1(c * sizes)
        # Taking out the least gain keeps every term positive when c is negative.
        floor = min(float(gains.min()), 0.0)
        values = np.maximum(gains - floor, 1e-200)
        powers = self._claims.shares.log_powers(values)
        by_class: list[Floats] = []
        while len(by_class) < _MOST_TERMS:
            by_class += islice(powers, max(len(by_class), 16))
            n = np.arange(len(by_class) + 1)
            moments = self._log_moments(n, floor)
            scaled = np.array(by_class) - log_rising(1.0, n[:-1, None])
            terms = moments[1:] + log_sum(scaled + np.log(values)) - np.log(n[1:])
            if terms[-1] < terms.max() - 40:
                log_mgf = float(np.logaddexp(moments[0], log_sum(terms)))
                rates = np.exp(log_sum(moments[1:, None] + scaled, axis=0) - log_mgf)
                return log_mgf, float(rates @ (sizes * (self.horizon + gains)))
        raise InputError(
            f"E exp({c:g} V) is too large, or too near the edge of its range, to be summed. "
            "Use a smaller parameter."
        )

    def _log_moments(self, powers: Numbers, tilt: float) -> Floats:
        """log E[θ1^n e^(tilt θ1)]: a ratio of the evidence for two records."""
        posterior = self._frequency
        law = posterior.prior.frequency.map(np.ravel)
        exposure, claims = (float(column[0, 0]) for column in posterior.record.counts)
        exposures = np.append(np.full(len(powers), exposure - tilt), exposure)[:, None]
        records = CountKernel(exposures, claims + np.append(powers, 0)[:, None])
        evidence = integrate_side(law, records, 0).log_evidence
        logs = log_sum(evidence[:-1] - evidence[-1] + np.log(posterior.mass))
        return logs if tilt else np.append(0.0, logs[1:])
