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
_SCORE_MASS = special.softmax(-(SCORES**2) / 2)


def log_copula(correlation: Numbers, first: Floats, second: Floats) -> Floats:
    """The Gaussian copula's log density, by (…, first score, second score)."""
    rho, first, second = np.asarray(correlation)[..., None], first[..., None], second[..., None, :]
    slack = 1 - rho**2
    return (second**2 - (second - rho * first) ** 2 / slack - np.log(slack)) / 2


def score_nodes(law: Law) -> tuple[Floats, Floats]:
    """Positions on the line and their probabilities, evenly spaced in each component's score."""
    parts = law.components()
    positions = np.concatenate([_at_scores(part) for _, part in parts], axis=-1)
    return positions, np.concatenate([weight * _SCORE_MASS for weight, _ in parts], axis=-1)


def _at_scores(law: Law) -> Floats:
    """`unconstrained_at_score`, without its bisection where SciPy has the inverse."""
    below, above = special.ndtr(SCORES), special.ndtr(-SCORES)
    with np.errstate(all="ignore"):
        if isinstance(law, Gamma):
            scaled = special.gammainccinv(law.shape, above)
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
    return law.unconstrained_at_score(SCORES)


def _beta_quantile(a: Floats, b: Floats, below: Floats, above: Floats) -> Floats:
    quantile, is_left = np.empty(a.shape), below < above
    quantile[is_left] = special.betaincinv(a[is_left], b[is_left], below[is_left])
    quantile[~is_left] = special.betainccinv(a[~is_left], b[~is_left], above[~is_left])
    return quantile


def _log(quantile: Floats, tail: Floats, power: Numbers, log_constant: Numbers) -> Floats:
    """The log of a quantile, even one that underflows. Near 0 its tail is x^power/(power × C)."""
    remote = (np.log(tail * power) + log_constant) / power
    return np.where(remote < -100, remote, np.log(quantile))
