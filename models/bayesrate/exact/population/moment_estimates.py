"""The moment estimators of Zhang (2022), which count every policy as one period."""

import numpy as np

from bayesrate.errors import InputError
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.families import Beta, Gamma

_INSTEAD = "Use --method ml or --method mcmc, which always give an answer."


def gamma_by_moments(patterns: Patterns) -> Gamma:
    """α = N̄²/(S² − N̄) and β = N̄/(S² − N̄), where S² divides by the number of policies."""
    mean = np.average(patterns.claims, weights=patterns.weight)
    variance = np.average((patterns.claims - mean) ** 2, weights=patterns.weight)
    if variance <= mean * (1 + 1e-12):
        raise InputError(
            f"The moment estimates of the frequency prior have no solution: the variance of the "
            f"claim counts ({variance:.6g}) must exceed their mean ({mean:.6g}). {_INSTEAD}"
        )
    return Gamma(float(mean**2 / (variance - mean)), float(mean / (variance - mean)))


def beta_by_moments(patterns: Patterns) -> Beta:
    """a + b = (p − q)/(q − p²) and a = p(a + b), from the claims of known size.

    p is the chance that a claim is large, and q the chance that two claims of a policy both are.
    """
    large = patterns.large.astype(float)
    sized = large + patterns.small
    pairs = patterns.weight @ (sized * (sized - 1))
    problem = "The moment estimates of the large-share prior have no solution"
    if pairs == 0:
        raise InputError(f"{problem}: no policy has two claims of known size. {_INSTEAD}")
    p = (patterns.weight @ large) / (patterns.weight @ sized)
    q = patterns.weight @ (large * (large - 1)) / pairs
    if not p**2 < q < p:
        cause = "vary no more than chance explains" if q <= p**2 else "vary more than any beta can"
        raise InputError(
            f"{problem}: the policies' shares {cause}. A claim is large with chance p = {p:.6g}, "
            f"and two of one policy with chance q = {q:.6g}, but q must lie strictly between "
            f"p² = {p**2:.6g} and p. {_INSTEAD}"
        )
    concentration = (p - q) / (q - p**2)
    return Beta(float(p * concentration), float((1 - p) * concentration))
