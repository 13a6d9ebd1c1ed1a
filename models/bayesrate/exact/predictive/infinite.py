"""Where a premium is judged infinite. No truncated sum or sample could show that."""

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.posterior.risk_posterior import TailRates
from bayesrate.premiums.premium import UnboundedLoss
from bayesrate.priors.law import known_tail_rate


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
