"""PyMC models of yearly totals (Wen et al. 2015) and of a revised premium (Fu et al. 2004)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrate.arrays import Floats
from bayesrate.mcmc.engine import built_in, interpreted
from bayesrate.mcmc.models.densities import Tensor, constrain
from bayesrate.mcmc.models.families import place
from bayesrate.mcmc.models.placement import Placement
from bayesrate.mcmc.models.variables import as_data, unconstrained
from bayesrate.priors.law import Law, Support

_NODES = (np.arange(24) + 0.5) / 24


def totals_model(totals: Floats, prior_frequency: Law, prior_size: Law) -> pm.Model:
    """Each total is compound Poisson with exponential claims, whose number is summed out."""
    mean = totals.mean()
    size = max(totals.var() / (2 * mean), 1e-9 * mean)
    with pm.Model() as model, interpreted(), built_in(model, prior_frequency, prior_size):
        # The moment estimates only say where the sampler starts.
        starts = pm.Data("start", np.log([mean / size, size]))
        frequency, mean_claim = (
            _positive(name, as_data(f"{name}_prior", law), Placement(starts[k], *pt.ones(2)))
            for k, (name, law) in enumerate(
                (("frequency", prior_frequency), ("mean_claim", prior_size))
            )
        )
        pm.CustomDist(
            "total",
            frequency,
            mean_claim,
            logp=_total_log_density,
            random=_draw_totals,
            observed=pm.Data("totals", totals),
        )
    return model


def _total_log_density(total: Tensor, frequency: Tensor, mean_claim: Tensor) -> Tensor:
    """2 e^−z I₁(z)/z is (2/π) ∫ e^(z (cos t − 1)) sin² t dt over (0, π), by the midpoint rule."""
    scaled = pt.switch(total > 0, total, mean_claim) / mean_claim
    z = 2 * pt.sqrt(frequency * scaled)
    # For a large z the integrand is a narrow bell at 0, and the rule covers only that.
    end = 12 / pt.sqrt(pt.maximum(z, (12 / np.pi) ** 2))
    angles = end[..., None] * _NODES
    heights = pt.exp(-2 * z[..., None] * pt.sin(angles / 2) ** 2) * pt.sin(angles) ** 2
    bessel = pt.log(2 / np.pi * end * heights.mean(axis=-1))
    some = bessel + pt.log(frequency / mean_claim) - (pt.sqrt(frequency) - pt.sqrt(scaled)) ** 2
    return pt.switch(total > 0, some, -frequency)


def _draw_totals(
    frequency: Floats, mean_claim: Floats, rng: np.random.Generator, size: Any
) -> Floats:
    return rng.gamma(rng.poisson(frequency, size), mean_claim)


def revision_model(
    years: Sequence[object],
    policies: Floats,
    claims: Floats,
    mean_claim: Floats,
    prior_frequency: Law,
    prior_size: Law,
    claim_sd: float,
) -> pm.Model:
    """A `frequency` and a `mean_claim` for each year, given the experience up to its end.

    The three arrays are cumulative. Each year is a separate copy of one model, so that a single
    run gives every revision.
    """
    with (
        pm.Model(coords={"year": list(map(str, years))}) as model,
        interpreted(),
        built_in(model, prior_frequency, prior_size),
    ):
        exposure = pm.Data("policies", policies, dims="year")
        count = pm.Data("claim_count", claims.astype(np.int64), dims="year")
        average = pm.Data("average_claim", mean_claim, dims="year")
        # A mean of no claims has an error so large that it tells nothing.
        error = pm.Data("claim_sd", np.float64(claim_sd)) / pt.sqrt(pt.maximum(count, 1e-60))

        law = as_data("frequency_prior", prior_frequency)
        frequency = _positive("frequency", law, place(law, exposure, count), "year")
        # A mean of exactly 0 has no gradient.
        pm.Poisson("claims", pt.maximum(exposure, 1e-50) * frequency, observed=count, dims="year")

        law = as_data("mean_claim_prior", prior_size)
        centre, spread = _rough_size(prior_size, claims, mean_claim, claim_sd)
        spread = pm.Data("spread", spread, dims="year")
        placement = Placement(pm.Data("centre", centre, dims="year"), spread, spread)
        if law.support is Support.REAL:
            size = unconstrained("mean_claim", law, placement, "year")
        else:
            size = _positive("mean_claim", law, placement, "year")
        pm.Normal("average", size, error, observed=average, dims="year")
    return model


def _rough_size(
    law: Law, claims: Floats, mean_claim: Floats, claim_sd: float
) -> tuple[Floats, Floats]:
    """The centre and spread to sample at: the prior's or the claims', whichever says more."""
    low, middle, high = law.unconstrained_at_score(np.array([-1.0, 0.0, 1.0]))
    error = claim_sd / np.sqrt(np.maximum(claims, 1e-60))
    if law.support is not Support.REAL:
        level = np.maximum(mean_claim, error)
        mean_claim, error = np.log(level), np.where(level > error, error / level, np.inf)
    by_claims = error < (high - low) / 2
    return np.where(by_claims, mean_claim, middle), np.where(by_claims, error, (high - low) / 2)


def _positive(name: str, law: Law, placement: Placement, dims: str | None = None) -> Tensor:
    position = unconstrained(f"log_{name}", law, placement, dims)
    return pm.Deterministic(name, constrain(position, Support.POSITIVE), dims=dims)
