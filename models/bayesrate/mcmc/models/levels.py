"""Coordinates for a population's level, where its posterior would be hard for NUTS."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrate.arrays import Floats
from bayesrate.experience.patterns import Patterns
from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.placement import Placement

# The variable that is sampled in place of each level, when it has a placement.
UNCONSTRAINED = {
    "frequency_mean": "log_mean",
    "share_mean": "logit_mean",
    "share_median": "logit_median",
}
# That of the default hyperpriors. It keeps a placement finite where the data say nothing.
_PRIOR_PRECISION = 0.25


def is_few_fleets(patterns: Patterns) -> bool:
    """They fix the level closely if policies are alike, and barely if not: a funnel."""
    policies, claims = patterns.weight.sum(), patterns.weight @ patterns.claims
    return bool(not patterns.rating and policies <= 100 and claims >= 5 * policies)


def place(name: str, values: dict[str, Tensor], patterns: Patterns) -> Placement | None:
    """Where the level `name` lies, given the other parameters. A mixture has no placement."""
    if name == "share_median":
        return _by_mean(values)
    if name == "frequency_mean" and "frequency_shape" in values:
        return _frequency_of_fleets(1 / values["frequency_shape"], patterns)
    if name == "frequency_mean" and "frequency_sigma" in values:
        return _frequency_of_fleets(values["frequency_sigma"] ** 2, patterns)
    if name == "share_mean" and "share_concentration" in values:
        return _share_of_fleets(1 / (1 + values["share_concentration"]), patterns)
    return None


def _by_mean(values: dict[str, Tensor]) -> Placement:
    """Sample a logit-normal's median through, roughly, the logit of the share of all claims.

    The data fix that share, while the median lies along a curved ridge that NUTS finds hard.
    """
    sigma, shift = values["share_sigma"], 0.0
    if "correlation" in values:
        # Claims come from policies with a high frequency, whose normal score is this far up.
        score = values.get("frequency_sigma", 1.0)
        if "frequency_shape" in values:
            score = pt.sqrt(pt.log1p(1 / values["frequency_shape"]))
        shift = values["correlation"] * sigma * score
    scale = pt.sqrt(1 + 0.3 * sigma**2)
    return Placement(pt.as_tensor(-shift), scale, scale)


def _credible_mean(
    name: str, ratios: Floats, sizes: np.ndarray, weight: Floats, spread: Tensor
) -> tuple[Tensor, Tensor]:
    """Bühlmann-Straub's mean of the ratios, and its summed weights."""
    size = pm.Data(f"{name}_sizes", sizes + 1e-9)
    credibility = pm.Data(f"{name}_policies", weight.astype(float)) / (spread + 1 / size)
    total = credibility.sum()
    return (credibility * pm.Data(f"{name}_ratios", ratios)).sum() / total, total


def _frequency_of_fleets(spread: Tensor, patterns: Patterns) -> Placement:
    weight, exposure = patterns.weight, np.maximum(patterns.exposure, 1e-12)
    expected = exposure * (weight @ patterns.claims) / (weight @ exposure)
    mean, total = _credible_mean("log_mean", patterns.claims / exposure, expected, weight, spread)
    scale = (total + _PRIOR_PRECISION) ** -0.5
    return Placement(pt.log(mean), scale, scale)


def _share_of_fleets(spread: Tensor, patterns: Patterns) -> Placement:
    weight, sized = patterns.weight, patterns.large + patterns.small
    pooled = (weight @ patterns.large + 0.5) / (weight @ sized + 1)
    ratios = (patterns.large + pooled) / (sized + 1)
    mean, total = _credible_mean("logit_mean", ratios, sized, weight, spread)
    scale = (total * mean * (1 - mean) + _PRIOR_PRECISION) ** -0.5
    return Placement(pt.log(mean / (1 - mean)), scale, scale)
