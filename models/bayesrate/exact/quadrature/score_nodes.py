"""One fixed rule for any law: its quantiles at evenly spaced normal scores.

It is far quicker than an adaptive rule, and good for policies with few claims.
"""

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.priors.families import Beta, Gamma
from bayesrate.priors.law import Law

# Claims pull a posterior upwards, so the rule reaches farther on that side.
SCORES = np.linspace(-6, 8, 85)


def log_copula(correlation: Numbers, first: Floats, second: Floats) -> Floats:
    """The Gaussian copula's log density, by (…, first score, second score)."""
    rho, first, second = np.asarray(correlation)[..., None], first[..., None], second[..., None, :]
    slack = 1 - rho**2
    return (second**2 - (second - rho * first) ** 2 / slack - np.log(slack)) / 2


def score_nodes(law: Law, scores: Floats = SCORES) -> tuple[Floats, Floats]:
    """Positions on the line and their probabilities, evenly spaced in each component's score."""
    parts, mass = law.components(), special.softmax(-(scores**2) / 2)
    positions = np.broadcast_arrays(*(at_scores(part, scores) for _, part in parts))
    masses = np.broadcast_arrays(*(weight * mass for weight, _ in parts))
    return np.concatenate(positions, axis=-1), np.concatenate(masses, axis=-1)


def at_scores(law: Law, scores: Floats) -> Floats:
    """`unconstrained_at_score` at rising scores, without bisection where SciPy has the inverse."""
    below, above = special.ndtr(scores), special.ndtr(-scores)
    with np.errstate(all="ignore"):
        if isinstance(law, Gamma):
            lower = special.gammaincinv(law.shape, below[scores < 0])
            upper = special.gammainccinv(law.shape, above[scores >= 0])
            scaled = np.concatenate([lower, upper], axis=-1)
            return _log(scaled, below, law.shape, special.gammaln(law.shape)) - np.log(law.rate)
        if isinstance(law, Beta):
            a, b = law.a, law.b
            # Each quantile is found from its nearer end, and the other distance follows.
            is_low = below < special.betainc(a, b, 0.5)
            near = _beta_quantile(
                *(
                    np.where(is_low, *pair)
                    for pair in [(a, b), (b, a), (below, above), (above, below)]
                )
            )
            share, rest = np.where(is_low, near, 1 - near), np.where(is_low, 1 - near, near)
            constant = special.betaln(a, b)
            return _log(share, below, a, constant) - _log(rest, above, b, constant)
    return law.unconstrained_at_score(scores)


def _beta_quantile(a: Floats, b: Floats, below: Floats, above: Floats) -> Floats:
    quantile, is_left = np.empty(a.shape), below < above
    quantile[is_left] = special.betaincinv(a[is_left], b[is_left], below[is_left])
    quantile[~is_left] = special.betainccinv(a[~is_left], b[~is_left], above[~is_left])
    return quantile


def _log(quantile: Floats, tail: Floats, power: Numbers, log_constant: Numbers) -> Floats:
    """The log of a quantile, even one that underflows. Near 0 its tail is x^power/(power × C)."""
    remote = (np.log(tail * power) + log_constant) / power
    return np.where(remote < -100, remote, np.log(quantile))
