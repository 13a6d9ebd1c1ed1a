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
    """How far the Bayes premium R̂ strays over a long exposure m (Zhang 2022, Theorem 11).

    For the premium μ + g(μ, σ²), m Var(R̂) tends to (1 + g_x)² c_2 + 2 g_y (1 + g_x) c_3 + g_y² c_4.
    Here c_k is the k-th cumulant of one period's loss, and g_x and g_y are the slopes of g.

    Parameters
    ----------
    frequency, large_share
        The risk's true θ1 and θ2, as numbers or arrays.
    weights
        What a large and a small claim cost.
    principle
        A variance-related principle.

    Returns
    -------
    float or numpy.ndarray
        The limit of m Var(R̂).

    Examples
    --------
    >>> import bayesrate as br
    >>> print(f"{asymptotic_variance(0.2, 0.1, br.Weights(10, 1), br.Net()):.2f}")
    2.18
    """
    premium = require_moment_formula(principle, "The asymptotic variance")
    c1, c2, c3, c4 = (cumulant(k, frequency, large_share, weights) for k in (1, 2, 3, 4))
    by_mean = _slope(lambda mean: premium(mean, c2), c1)
    by_variance = _slope(lambda variance: premium(c1, variance), c2)
    return by_mean**2 * c2 + 2 * by_mean * by_variance * c3 + by_variance**2 * c4


def asymptotic_interval(
    prior: Prior, record: Any, weights: Weights, principle: Principle, level: float = 0.95
) -> tuple[Numbers, Numbers]:
    """The normal confidence interval for the risk premium R(θ), around the plug-in premium.

    It rests on `asymptotic_variance` at the posterior means (Zhang 2022, Theorem 11), so it is
    meant for long histories. With few claims, use the credible interval of `Risk.risk_premium`.

    Parameters
    ----------
    prior, record, weights
        As for `bayes_estimates`. The exposure must be above 0.
    principle
        A variance-related principle.
    level
        The confidence level.

    Returns
    -------
    tuple
        The lower and the upper end.

    Examples
    --------
    >>> import bayesrate as br
    >>> prior, record = br.Prior(br.Gamma(2, 20), br.Beta(1, 9)), br.Experience(480, 98, 9)
    >>> np.round(asymptotic_interval(prior, record, br.Weights(1, 1), br.Net()), 2).tolist()
    [0.16, 0.24]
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
