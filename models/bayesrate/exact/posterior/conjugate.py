"""The closed forms of Zhang (2022): the posterior, and Theorems 6 and 7. All take arrays."""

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
    """The posterior after a record, which is the next period's prior (Zhang 2022).

    Parameters
    ----------
    prior
        Gamma(α, rate β) and Beta(a, b), independent.
    record
        An `Experience`: exposure m and N claims, of which X are large and Z small. A book's
        `patterns` serve too, and give arrays.

    Returns
    -------
    Prior
        Gamma(α + N, β + m) × Beta(a + X, b + Z).

    Examples
    --------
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
    """The Bayes estimates of the mean and variance of one period's loss (Zhang 2022, Theorem 6).

    μ̂ = (α + N)(w_l (a + X) + w_s (b + Z)) / ((β + m)(a + b + X + Z)), and σ̂² is the same with
    squared weights.

    Parameters
    ----------
    prior, record
        As for `update`.
    weights
        What a large and a small claim cost: w_l and w_s.

    Returns
    -------
    tuple
        μ̂ and σ̂². The variance is that given θ, so it leaves out the doubt about θ.

    Examples
    --------
    >>> import bayesrate as br
    >>> prior, record = br.Prior(br.Gamma(2, 20), br.Beta(1, 9)), br.Experience(5, 3, 1)
    >>> np.round(bayes_estimates(prior, record, br.Weights(12, 1)), 3).tolist()
    [0.538, 4.6]
    """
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
    """A Bayes estimate as a mean of own and collective experience (Zhang 2022, Theorem 7).

    μ̂ = Z_v h + (1 − Z_v) μ_0, where 1 − Z_v = β/(β + m) × (a + b)/(a + b + X + Z). With equal
    weights μ̂ is Bühlmann's premium.

    Parameters
    ----------
    prior, record, weights
        As for `bayes_estimates`. Claims of unknown size are allowed.
    order
        1 for the mean μ̂, and 2 for the variance σ̂².

    Returns
    -------
    CredibilityForm
        The `factor` Z_v, the `individual` term h, the `collective` term μ_0 and the `estimate`.
        With no exposure, h is μ_0.

    Examples
    --------
    >>> import bayesrate as br
    >>> prior, record = br.Prior(br.Gamma(2, 20), br.Beta(1, 9)), br.Experience(5, 3, 1)
    >>> form = credibility_form(prior, record, br.Weights(12, 1))
    >>> np.round([form.factor, form.collective, form.estimate], 3).tolist()
    [0.385, 0.21, 0.538]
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
