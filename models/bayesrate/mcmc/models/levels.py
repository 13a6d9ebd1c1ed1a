"""Where the posterior of a population's level lies, for the two cases that NUTS finds hard."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrate.arrays import Floats
from bayesrate.experience.patterns import Patterns
from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.placement import Placement
from bayesrate.priors.family import DEVIATION, PRECISION, Range
from bayesrate.priors.population import Population

# The variable that is sampled in place of each level, when it has a placement.
UNCONSTRAINED = {
    "frequency_mean": "log_mean",
    "share_mean": "logit_mean",
    "share_median": "logit_median",
}
# The default hyperpriors' precision, which keeps a placement finite where the data say nothing.
_PRIOR_PRECISION = 0.25


def is_few_fleets(patterns: Patterns) -> bool:
    """Whether the book is a few large risks, which fix the level closely only if they are alike."""
    policies, claims = patterns.weight.sum(), patterns.weight @ patterns.claims
    return bool(not patterns.rating and policies <= 100 and claims >= 5 * policies)


def place(
    name: str, values: dict[str, Tensor], patterns: Patterns, population: Population
) -> Placement | None:
    """Where the level `name` lies, given the other parameters, or None if that is not known."""
    frequency, share = (_spread(population, side, values) for side in ("frequency", "share"))
    if name == "share_median" and DEVIATION in share:
        return _by_mean(share[DEVIATION], frequency, values.get("correlation"))
    if name == "frequency_mean" and PRECISION in frequency:
        return _frequency_of_fleets(1 / frequency[PRECISION], patterns)
    if name == "frequency_mean" and DEVIATION in frequency:
        return _frequency_of_fleets(frequency[DEVIATION] ** 2, patterns)
    if name == "share_mean" and PRECISION in share:
        return _share_of_fleets(1 / (1 + share[PRECISION]), patterns)
    return None


def _spread(population: Population, side: str, values: dict[str, Tensor]) -> dict[Range, Tensor]:
    """The side's precision or deviation, under that key. A mixture has neither."""
    if len(components := population.components(side)) != 1:
        return {}
    family, names = components[0]
    return {kind: values[names[own]] for own, kind in family.ranges.items()}


def _by_mean(sigma: Tensor, frequency: dict[Range, Tensor], correlation: Tensor) -> Placement:
    """Sample a logit-normal's median through, roughly, the logit of the share of all claims.

    The data fix that share, while the median lies along a curved ridge that NUTS finds hard.
    """
    shift = 0.0
    if correlation is not None:
        # Claims come from policies with a high frequency, whose normal score is this far up.
        score = frequency.get(DEVIATION, 1.0)
        if PRECISION in frequency:
            score = pt.sqrt(pt.log1p(1 / frequency[PRECISION]))
        shift = correlation * sigma * score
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
