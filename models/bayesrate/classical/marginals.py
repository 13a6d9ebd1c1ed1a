"""The posterior of a frequency or of a mean claim: in closed form, by quadrature, or as draws."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.classical.grid import closed_in
from bayesrate.exact.posterior.family_posterior import FamilyPosterior
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.premiums.table import esscher_weights
from bayesrate.priors.families import Beta, Gamma, Normal
from bayesrate.priors.law import Law, Support, known_tail_rate
from bayesrate.priors.prior import Prior

# The general quadrature is for a frequency and a share together. This share is never used.
_ANY_SHARE = Beta(1, 1)


@dataclass(frozen=True)
class Marginal:
    """One quantity's `law`, with the function t → log E e^(tθ) that LINEX loss needs."""

    law: Law | Margin
    log_mgf: Callable[[float], float]

    def mean(self) -> float:
        return float(self.law.mean())

    def std(self) -> float:
        return float(self.law.std())

    def quantile(self, level: Numbers) -> Numbers:
        return self.law.quantile(level)


def frequency_posterior(prior: Law, exposure: float, claims: float) -> Marginal:
    """After Poisson counts. A gamma prior gives Gamma(α + claims, β + exposure): eq. 6."""
    if isinstance(prior, Gamma):
        law = Gamma(prior.shape + claims, prior.rate + exposure)
        return Marginal(
            law, lambda t: -law.shape * math.log1p(-t / law.rate) if t < law.rate else math.inf
        )
    posterior = FamilyPosterior(Prior(prior, _ANY_SHARE), Record(exposure, claims, 0, 0))
    limit = float(np.min([*posterior.tail_rates().values()]))
    return Marginal(
        cast(Margin, posterior.margins[0]),
        lambda t: (
            float(posterior.log_mgf(np.full(2, t))[0]) if _has_finite_mgf(t, limit) else math.inf
        ),
    )


def size_posterior(prior: Law, claims: float, mean_claim: float, claim_sd: float) -> Marginal:
    """After `claims` normal claims that average `mean_claim`. A normal prior gives eq. 8."""
    if isinstance(prior, Normal):
        weight = claims * prior.variance() / (claims * prior.variance() + claim_sd**2)
        sd = claim_sd * prior.sigma / math.sqrt(claims * prior.variance() + claim_sd**2)
        law = Normal(prior.mu + weight * (mean_claim - prior.mu), sd)
        return Marginal(law, lambda t: t * law.mu + (t * sd) ** 2 / 2)
    if not claims:
        return frequency_posterior(prior, 0, 0)
    precision = claims / claim_sd**2

    def log_density(position: Floats) -> Floats:
        return (
            prior.unconstrained_log_density(position)
            - precision * (np.exp(position) - mean_claim) ** 2 / 2
        )

    def nodes(t: float) -> tuple[Floats, Floats]:
        """Values of log θ that cover posterior × e^(tθ), and their log prior × likelihood."""
        (position,), _ = closed_in(lambda x: log_density(x) + t * np.exp(x), [(-200, 80)], 8001)
        return position, log_density(position) + math.log(position[1] - position[0])

    positions, log_mass = nodes(0)
    margin = Margin.from_points(Support.POSITIVE, positions, special.softmax(log_mass))

    def log_mgf(t: float) -> float:
        if abs(t) * margin.std() < 0.01:
            return _averaged(log_mass, t * np.exp(positions))
        moved, log_moved = nodes(t)
        return float(special.logsumexp(log_moved + t * np.exp(moved)) - special.logsumexp(log_mass))

    return Marginal(margin, log_mgf)


def _has_finite_mgf(t: float, limit: float) -> bool:
    return t < 0 or t < known_tail_rate(limit)


def drawn_posterior(draws: Floats, limit: float) -> Marginal:
    """The law of MCMC draws. E e^(tθ) is infinite from t = `limit` on, which draws cannot show."""
    values = draws.ravel()
    margin = Margin.from_points(Support.REAL, values, np.full(len(values), 1 / len(values)))
    return Marginal(
        margin,
        lambda t: _averaged(0 * values, t * values) if _has_finite_mgf(t, limit) else math.inf,
    )


def _averaged(log_weights: Floats, exponents: Floats) -> float:
    return float(esscher_weights(log_weights, exponents)[0])
