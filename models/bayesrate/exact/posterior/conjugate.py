"""The closed forms of Zhang (2022), for a gamma and a beta prior. All take arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrate.arrays import Numbers
from bayesrate.errors import InputError
from bayesrate.exact.posterior.moments import cumulant
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.premiums.weights import Weights
from bayesrate.priors.families import Beta, Gamma
from bayesrate.priors.prior import Prior


def update(prior: Prior, record: Any) -> Prior:
    """The posterior Gamma(α + N, β + m) × Beta(a + X, b + Z), which is the next period's prior.

    >>> from bayesrate.experience.record import Experience
    >>> print(update(Prior(Gamma(2, 20), Beta(1, 9)), Experience(exposure=3, claims=2, large=1)))
    frequency gamma:4,23, large share beta:2,10
    """
    _require_conjugate(prior)
    frequency, seen = prior.frequency, Record.of(record)
    splits = zip(prior.splits, seen.splits(len(prior.splits)), strict=True)
    return Prior.from_splits(
        Gamma(frequency.shape + seen.claims, frequency.rate + seen.exposure),
        [Beta(law.a + counts.large, law.b + counts.small) for law, counts in splits],
    )


def bayes_estimates(prior: Prior, record: Any, weights: Weights) -> tuple[Numbers, Numbers]:
    """μ̂ and σ̂², the Bayes estimates of one period's mean and variance (Theorem 6)."""
    posterior = update(prior, record)
    frequency, share = posterior.frequency.mean(), posterior.large_share.mean()
    return cumulant(1, frequency, share, weights), cumulant(2, frequency, share, weights)


@dataclass(frozen=True)
class CredibilityForm:
    """estimate = `factor` × `individual` + (1 − `factor`) × `collective` (Theorem 7)."""

    factor: Numbers
    individual: Numbers
    collective: Numbers

    @property
    def estimate(self) -> Numbers:
        return self.factor * self.individual + (1 - self.factor) * self.collective


def credibility_form(
    prior: Prior, record: Any, weights: Weights, order: int = 1
) -> CredibilityForm:
    """μ̂ (order 1) or σ̂² (order 2) as a weighted mean of own and collective experience.

    Claims of unknown size are allowed. With no exposure the individual term is the collective.
    """
    _require_conjugate(prior)
    (alpha, beta), (a, b) = prior.frequency.parameters(), prior.large_share.parameters()
    large, small = weights.large**order, weights.small**order
    sized = record.large + record.small
    own, expected = large * record.large + small * record.small, large * a + small * b
    information = record.exposure * (a + b + sized) + beta * sized
    collective = alpha * expected / (beta * (a + b))
    with np.errstate(divide="ignore", invalid="ignore"):
        individual = np.divide(
            (alpha + record.claims) * own + record.claims * expected, information
        )
    return CredibilityForm(
        information / (information + beta * (a + b)),
        np.where(information > 0, individual, collective)[()],
        collective,
    )


def credibility_factor(
    frequency: tuple[Numbers, Numbers], share: tuple[Numbers, Numbers] | None, record: Any
) -> Numbers:
    """Z_v of the gamma and beta priors with these (mean, variance) pairs.

    It is Theorem 7's factor for a conjugate prior, and a linear summary of any other.
    """
    with np.errstate(invalid="ignore"):
        spread = np.where(np.isinf(frequency[1]), 1e300, np.divide(frequency[1], frequency[0]))
    kept = 1 / (1 + record.exposure * spread)
    if share is not None:
        mean, variance = share
        # (a + b)/(a + b + X + Z), where a + b = mean (1 − mean)/variance − 1.
        slack = np.maximum(mean * (1 - mean) - variance, 1e-300)
        kept = kept * slack / (slack + (record.large + record.small) * variance)
    return 1 - kept


def _require_conjugate(prior: Prior) -> None:
    if not prior.is_conjugate:
        raise InputError(
            f"The closed form needs independent gamma and beta priors, not {prior}. "
            "fit(record, prior, method='exact') integrates any other prior."
        )
