"""The range of a premium when a share of the prior may be any other law."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.errors import InputError, finite
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.fitting.entry import RiskPrior, unchecked_fit
from bayesrate.fitting.fit import Fit, is_book
from bayesrate.fitting.sizes import AnyRecord, WeightsLike
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.principles import MomentFormula, require_moment_formula
from bayesrate.premiums.specs import as_principle
from bayesrate.priors.splits import shares_of


class PremiumRange(NamedTuple):
    """The lowest and the highest premium, and between them that of the prior as it was given."""

    lowest: float
    premium: float
    highest: float


def robust_premium(
    record: AnyRecord,
    prior: RiskPrior | Fit,
    epsilon: float,
    principle: Principle | str = "net",
    weights: WeightsLike = None,
    *,
    horizon: float = 1.0,
) -> PremiumRange:
    """The range of the predictive premium over all priors (1 − ε) π + ε q, where q is any law.

    The posterior's first two moments of the loss range over the convex hull of those that a single
    point mass q gives (Sivaganesan and Berger 1989). So the bounds lie on that hull's edges.

    Parameters
    ----------
    record
        The risk's claims. With no exposure, nothing bounds the premium from above.
    prior
        π: a prior, or a portfolio's fit, for a policy with average rating factors.
    epsilon
        ε, from 0 to below 1. The law q is of the frequency and the large share together.
    principle
        One that depends on the mean and the variance alone.
    weights, horizon
        What a claim costs, and the periods to price.

    Returns
    -------
    PremiumRange
        With the fields `lowest`, `premium` and `highest`.

    Examples
    --------
    >>> import bayesrate as br
    >>> bounds = robust_premium(br.Experience(5, 2), br.Prior(br.Gamma(2, rate=10)), epsilon=0.1)
    >>> [round(each, 3) for each in bounds]
    [0.256, 0.267, 0.32]
    """
    if not 0 <= finite("epsilon", epsilon) < 1:
        raise InputError(f"epsilon is a share of the prior, from 0 to below 1, not {epsilon:g}.")
    formula = require_moment_formula(as_principle(principle), "A robust premium")
    given: Any = prior
    fit = given if is_book(given) else unchecked_fit(record, given, method="exact")
    risk, terms = fit.condition(record), fit.terms(weights, horizon)
    if (splits := risk.sizes.classes - 1) > 1 or terms.severities.constants is None:
        raise InputError("A robust premium needs fixed weights, and at most two size classes.")
    mean, *variances = map(float, terms.loss_moments(risk.moments))
    own, seen = np.array([mean, sum(variances) + mean**2]), Record.of(record)
    premium = float(formula(mean, sum(variances)))
    if not epsilon:
        return PremiumRange(premium, premium, premium)
    if not seen.exposure:  # The lowest has all of q at 0.
        least = (1 - epsilon) * own
        return PremiumRange(float(formula(least[0], least[1] - least[0] ** 2)), premium, math.inf)
    if not np.isfinite(own).all():
        raise InputError("A robust premium needs a loss with a finite variance.")
    evidence = next(risk.pricing_prior.condition(risk.patterns)).log_probability.item()
    log_odds = special.logit(epsilon) + seen.log_constant(splits) - evidence

    def moments_with(points: Floats) -> Floats:
        """By point mass, given as log θ1 and logit θ2: the loss's mean and its mean square."""
        logits = points[:, 1 : 1 + splits]
        chance = special.expit(log_odds + seen.log_kernel(points[:, 0], logits))[:, None]
        claims = horizon * np.exp(points[:, :1]) * shares_of(logits)
        first, second = claims @ terms.amounts, claims @ terms.amounts**2
        return own + chance * (np.column_stack([first, second + first**2]) - own)

    centres, spreads = np.transpose([seen.counts.bulk(), seen.sizes.bulk()])
    scores = np.sinh(np.linspace(-7, 7, 401))
    axes = [
        centres[0] + spreads[0] * scores,
        centres[1] + spreads[1] * scores[:: 1 if splits else 401],
    ]
    axes = [np.unique(np.clip(axis, -40, 40)) for axis in axes]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    lowest, highest = (_extreme(formula, moments_with, points, sign) for sign in (-1, 1))
    return PremiumRange(min(lowest, premium), premium, max(highest, premium))


def _extreme(formula: MomentFormula, moments_with: Any, points: Floats, sign: int) -> float:
    """The greatest of sign × premium. The search closes in on the two ends of the best edge."""
    from scipy.spatial import ConvexHull

    along, around = (
        np.linspace(0, 1, 201)[:, None, None],
        np.indices((21, 21)).reshape(2, -1).T / 10 - 1,
    )
    for width in (0.2, 0.02, 0.002, 0):
        moments = moments_with(points)
        # The hull is found on a common scale, with a jiggle in case the points lie on a line.
        scaled = (moments - moments.mean(axis=0)) / (moments.std(axis=0) + 1e-300)
        ends = ConvexHull(scaled, qhull_options="QJ").simplices
        mixed = along * moments[ends[:, 0]] + (1 - along) * moments[ends[:, 1]]
        premiums = sign * formula(mixed[..., 0], np.maximum(mixed[..., 1] - mixed[..., 0] ** 2, 0))
        best = points[ends[premiums.max(axis=0).argmax()]]
        points = (best[:, None] + width * around).reshape(-1, 2)
    return float(sign * premiums.max())
