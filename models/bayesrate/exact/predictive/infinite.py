"""Where a premium is judged infinite. No truncated sum or sample could show that."""

import math

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.posterior.risk_posterior import TailRates
from bayesrate.premiums.premium import UnboundedLoss
from bayesrate.premiums.severity.severities import Severities
from bayesrate.priors.law import known_tail_rate

_CURE = "Give a limit per claim: --claim-limit, or claim_limit in Python"


def mgf_gains(c: float, amounts: Numbers, horizon: float) -> Floats:
    """h (e^(cw) − 1) for each class. Given θ, log E e^(cV) is Σ gain × the class's claim rate."""
    return horizon * np.expm1(np.minimum(c * np.asarray(amounts), 690))


def require_finite_mgf(c: float, amounts: Numbers, horizon: float, tail_rates: TailRates) -> None:
    """Raise `UnboundedLoss` if E e^(cV) is infinite, and with it the exponential premium."""
    gains = mgf_gains(c, amounts, horizon)
    if any(c > 0 and gains @ shares > known_tail_rate(rate) for shares, rate in tail_rates.items()):
        raise UnboundedLoss(
            f"E exp({c:g} V) is infinite, because horizon × (exp({c:g} × weight) − 1) "
            "exceeds the rate at which the frequency's posterior tail decays"
        )


def why_infinite(severities: Severities, order: float) -> str | None:
    """Why the amounts make E V^order infinite, if they do. An infinite order is E e^(cV)."""
    index = float(severities.tail_indices.min())
    if not (severities.is_heavy and (order >= index or math.isinf(order))):
        return None
    what = {1: "mean", 2: "variance", math.inf: "E exp(cV)"}.get(
        order, f"moment of order {order:g}"
    )
    if (shape := severities.shape) and order >= severities.tail_indices[-1]:
        return f"{shape.statement(1 / order)}, where the loss has no finite {what}. {_CURE}"
    tail = f"of shape {1 / index:.3g}" if index < 100 else "that is heavier than any exponential"
    return f"claims with a tail {tail} leave the loss no finite {what}. {_CURE}"


def claim_mgfs(severities: Severities, c: float) -> tuple[Floats, Floats]:
    """By (draw of the tail, class): E e^(cY) − 1 and E Y e^(cY) of a claim, if they are finite."""
    if c > 0 and (reason := why_infinite(severities, math.inf)):
        raise UnboundedLoss(reason)
    try:
        gains, slopes = np.transpose([law.mgf_terms(c) for law in severities.laws])
    except UnboundedLoss as why:
        raise UnboundedLoss(f"{why}. {_CURE}") from None
    if not np.isfinite(slopes).all():
        raise UnboundedLoss(f"E exp({c:g} Y) of a claim is above the largest floating-point number")
    return severities.by_draw(gains), severities.by_draw(slopes)
