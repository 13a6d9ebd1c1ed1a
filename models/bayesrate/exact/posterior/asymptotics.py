"""The Bayes premium over a long history (Zhang 2022, Theorems 10 and 11)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bayesrate.arrays import Numbers
from bayesrate.errors import InputError, between
from bayesrate.exact.posterior.conjugate import bayes_estimates, update
from bayesrate.exact.posterior.moments import cumulant
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.principles import require_moment_formula
from bayesrate.premiums.weights import Weights
from bayesrate.priors.prior import Prior


def asymptotic_variance(
    frequency: Numbers, large_share: Numbers, weights: Weights, principle: Principle
) -> Numbers:
    """The limit of m Var(R̂) given θ: (1 + g_x)² c_2 + 2 g_y (1 + g_x) c_3 + g_y² c_4."""
    premium = require_moment_formula(principle, "The asymptotic variance")
    c1, c2, c3, c4 = (cumulant(k, frequency, large_share, weights) for k in (1, 2, 3, 4))
    by_mean = _slope(lambda mean: premium(mean, c2), c1)
    by_variance = _slope(lambda variance: premium(c1, variance), c2)
    return by_mean**2 * c2 + 2 * by_mean * by_variance * c3 + by_variance**2 * c4


def asymptotic_interval(
    prior: Prior, record: Any, weights: Weights, principle: Principle, level: float = 0.95
) -> tuple[Numbers, Numbers]:
    """The normal confidence interval for the risk premium R(θ), around the plug-in premium.

    It is meant for long histories. With few claims, use a fit's credible interval.
    """
    score = special.ndtri((1 + between("level", level, 0, 1)) / 2)
    if np.any(np.asarray(record.exposure) <= 0):
        raise InputError("The asymptotic interval needs an exposure above 0.")
    premium = require_moment_formula(principle, "The asymptotic interval")
    estimate = premium(*bayes_estimates(prior, record, weights))
    posterior = update(prior, record)
    frequency, share = posterior.frequency.mean(), posterior.large_share.mean()
    error = np.sqrt(asymptotic_variance(frequency, share, weights, principle) / record.exposure)
    return estimate - score * error, estimate + score * error


def _slope(function: Callable[[Numbers], Numbers], at: Numbers) -> Numbers:
    step = 1e-3 * at
    near = function(at + step) - function(at - step)
    far = function(at + 2 * step) - function(at - 2 * step)
    return (8 * near - far) / (12 * step)
