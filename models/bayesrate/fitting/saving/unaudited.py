"""A fit in format 1 does not say how its model may be priced, so its draws must show it."""

import numpy as np
import xarray as xr
from scipy import special

from bayesrate.exact.population.likelihood import log_likelihood
from bayesrate.experience.patterns import Patterns
from bayesrate.fitting.pricing_priors.forecast import ThetaDraws
from bayesrate.fitting.pricing_priors.sampled import SampledPrior
from bayesrate.fitting.user_model.evidence import differ_by_a_constant
from bayesrate.fitting.user_model.findings import OwnModel
from bayesrate.mcmc.settings import Run
from bayesrate.priors.policies import Values, in_parts, select
from bayesrate.priors.population import Population

_LATENT = {
    "frequency",
    "active_frequency",
    "log_frequency",
    "zero_draw",
    "large_share",
    "logit_share",
}


def of_risk(run: Run, record: Patterns) -> OwnModel:
    """Its draws of θ serve if they came from our likelihood: in an extended model, or alone."""
    unpriced = OwnModel(SampledPrior(None, record), True)
    drawn = {str(name): values.to_numpy().ravel() for name, values in run.posterior.items()}
    if not {"frequency", "large_share"} <= set(drawn):
        return unpriced
    shares = np.stack([1 - drawn["large_share"], drawn["large_share"]], axis=-1)
    theta = ThetaDraws(drawn["frequency"][:, None], shares[:, None])
    seen = run.groups.get("observed_data", xr.Dataset()).get("claims")
    is_extended = {"log_frequency", "logit_share"} & set(drawn) and np.all(seen == record.claims[0])
    likelihood = special.xlogy(record.claims, theta.frequency) - record.exposure * theta.frequency
    likelihood += special.xlogy(record.by_class, theta.shares).sum(axis=2)
    is_priced = is_extended or _has(run, likelihood)
    return OwnModel(SampledPrior(theta, record), True) if is_priced else unpriced


def of_book(run: Run, patterns: Patterns, population: Population, draws: Values) -> OwnModel | None:
    """None if it is priced as built in."""
    seen = run.groups.get("observed_data", xr.Dataset())
    unpriced = OwnModel(SampledPrior(None, patterns), True)
    others = [seen[name] for name in seen if name not in ("claims", "large")]
    dimension = seen["claims"].dims if "claims" in seen else None
    if dimension == ("policy",) and "log_frequency" in run.posterior:
        by_policy = {name for name, values in run.posterior.items() if "policy" in values.dims}
        return None if not others and by_policy <= _LATENT else unpriced
    if any({len(patterns), round(patterns.weight.sum())} & set(v.shape) for v in others):
        return unpriced
    if dimension == ("pattern",):
        return None
    first = select(draws, slice(16))
    ours = sum(p.weight @ log_likelihood(population, first, p) for p in in_parts(patterns, 16))
    return None if _has(run, np.asarray(ours)) else unpriced


def _has(run: Run, likelihood: np.ndarray) -> bool:
    sampled = run.groups["sample_stats"].get("data_log_likelihood")
    return sampled is not None and differ_by_a_constant(
        sampled.to_numpy().ravel()[: len(likelihood)], likelihood.ravel(), 1e-4
    )
