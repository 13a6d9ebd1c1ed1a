"""The compound Poisson total of Wen et al. (2015), as a loss that every principle can price."""

import math
from typing import Any

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.classical.totals import premium_formula, slopes
from bayesrate.errors import InputError, non_negative, whole
from bayesrate.exact.predictive.compound.counts import ClaimCounts
from bayesrate.exact.predictive.compound.tables import compound_table
from bayesrate.premiums.loss import TAILS, Loss, Principle
from bayesrate.premiums.premium import Premium, UnboundedLoss
from bayesrate.premiums.principles import ProportionalHazard
from bayesrate.premiums.severity.severities import Severities
from bayesrate.premiums.severity.specs import as_severity
from bayesrate.premiums.specs import as_principle
from bayesrate.premiums.table import ProbabilityTable

_CLAIMS_AT_ONCE = 2_000_000


class CompoundPoisson(Loss):
    """S = X_1 + … + X_N, with N ~ Poisson(`frequency`) and independent claims X.

    Moments and the generating function are exact. Probabilities and quantiles come from a
    lattice, whose step is ``table().resolution``.

    Parameters
    ----------
    frequency
        Expected claims in a period (the paper's θ).
    claim
        The law of one claim: `Gamma`, `LogNormal`, `InverseGaussian` or a `Mixture` of them, a
        `GeneralisedPareto`, a frozen continuous SciPy distribution, a `Discrete` loss, or the
        observed amounts.

    Examples
    --------
    >>> from bayesrate.premiums.principles import Exponential, Variance
    >>> from bayesrate.priors.families import Gamma
    >>> total = CompoundPoisson(1, Gamma(1, rate=2))
    >>> total.premium(Variance(0.2))
    0.6 (predictive)
    >>> total.premium(Exponential(3))
    inf (predictive: E exp(cX) of a claim is infinite from c = 2 on)
    """

    def __init__(self, frequency: float, claim: Any) -> None:
        self.frequency = non_negative("The frequency", frequency)
        self._claim = as_severity(claim)
        self._tables: dict[float, ProbabilityTable] = {}
        if math.isinf(self._claim.moment(1)):
            raise InputError(
                "The claim size has no finite mean, so no premium covers it. Use a law with a "
                "lighter tail, or one that stops at the policy limit."
            )

    def cumulant(self, order: int) -> float:
        """A cumulant of the total: κ_k = θ E X^k.

        Parameters
        ----------
        order
            k, from 1 up.

        Returns
        -------
        float
            κ_k, which is infinite if the claim lacks that moment.
        """
        order = whole("A cumulant's order", order, 1)
        return self.frequency and self.frequency * self._claim.moment(order)

    def mean(self) -> float:
        """E S = θ E X."""
        return self.cumulant(1)

    def variance(self) -> float:
        """Var S = θ E X²."""
        return self.cumulant(2)

    def moment(self, order: int, *, central: bool = False) -> float:
        """A moment of the total, from its cumulants (Wen et al. 2015, Proposition 1).

        Parameters
        ----------
        order, central
            The power k, and whether it is that of S − E S.

        Returns
        -------
        float
            E S^k or E (S − E S)^k, which may be infinite.
        """
        order = whole("A moment's order", order)
        cumulants = [self.cumulant(k) for k in range(1, order + 1)]
        if math.inf in cumulants:
            return math.inf
        if central and order:
            cumulants[0] = 0.0
        moments = [1.0]
        for n in range(order):
            terms = (math.comb(n, k) * cumulants[k] * moments[n - k] for k in range(n + 1))
            moments.append(sum(terms))
        return moments[order]

    def log_mgf(self, c: float) -> tuple[float, float]:
        if not self.frequency:
            return 0.0, 0.0
        gain, mean = self._claim.mgf_terms(c)
        if math.isinf(mean):
            raise UnboundedLoss("it is finite, but above the largest floating-point number")
        return self.frequency * gain, self.frequency * mean

    def premium(self, principle: Principle | str) -> Premium:
        principle = as_principle(principle)
        # ∫ S^power diverges under a Pareto tail, which no table is long enough to show.
        index = self._claim.tail_index if self.frequency else math.inf
        if isinstance(principle, ProportionalHazard) and principle.power * index <= 1:
            return Premium(math.inf, reason="the claims' tail is too heavy for this power")
        return super().premium(principle)

    def table(self, tail: float = TAILS[0]) -> ProbabilityTable:
        if not self.mean():
            return ProbabilityTable(np.zeros(1), np.ones(1))
        if tail not in self._tables:
            counts, severities = ClaimCounts.poisson(self.frequency), Severities.of([self._claim])
            self._tables[tail] = compound_table(counts, severities, tail)
        return self._tables[tail]

    def sample(self, size: Any, seed: Any = None) -> Floats:
        # Claim by claim, so that the draws owe nothing to the lattice and can test it.
        rng = np.random.default_rng(seed)
        counts = rng.poisson(self.frequency, size)
        ends, totals = np.cumsum(counts), np.zeros(np.size(counts))
        for start in range(0, claims := int(np.sum(counts)), _CLAIMS_AT_ONCE):
            numbers = np.arange(start, min(start + _CLAIMS_AT_ONCE, claims))
            period = np.searchsorted(ends, numbers, side="right")
            totals += np.bincount(period, self._claim.sample(len(numbers), rng), len(totals))
        return totals.reshape(np.shape(counts))

    def asymptotic_variance(self, principle: Principle | str) -> float:
        """The limit of n Var Ĥ, for the premium Ĥ that `estimate_premium` finds from n totals.

        Parameters
        ----------
        principle
            A variance-related principle.

        Returns
        -------
        float
            For H = κ_1 + g(κ_2) it is κ_2 + 2 g′ κ_3 + g′² (κ_4 + 2 κ_2²).
        """
        formula = premium_formula(principle)
        k1, k2, k3, k4 = (self.cumulant(k) for k in (1, 2, 3, 4))
        if math.isinf(k2):
            return math.inf
        by_mean, by_variance = map(float, slopes(formula, np.float64(k1), np.float64(k2)))
        if by_variance and math.isinf(k4):
            return math.inf
        spread = by_variance and 2 * by_mean * by_variance * k3 + by_variance**2 * (k4 + 2 * k2**2)
        return by_mean**2 * k2 + spread

    def _headline(self) -> str:
        return (
            f"Compound Poisson total: frequency {self.frequency:.6g}, "
            f"mean claim {self._claim.moment(1):.6g}"
        )
