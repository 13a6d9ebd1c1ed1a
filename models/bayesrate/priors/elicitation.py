"""A prior from a statement such as "95% sure that it is within 25% of 0.148" (Fu et al. 2004)."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import special

from bayesrate.arrays import Numbers
from bayesrate.errors import InputError, between, positive
from bayesrate.priors.families import Beta, Gamma, Normal
from bayesrate.priors.law import Law
from bayesrate.priors.specs import parse_law

Method = Literal["exact", "normal"]

# The logs of the shapes, or of the concentrations a + b, that are searched.
_SEARCHED = np.linspace(np.log(1e-9), np.log(1e15), 1201)


def elicit_gamma(
    mean: float, within: float, confidence: float = 0.95, *, method: Method = "exact"
) -> Gamma:
    """The gamma prior of a frequency that fits an expert's statement (Fu et al. 2004).

    Parameters
    ----------
    mean, within, confidence
        The statement: with probability `confidence`, the frequency lies in mean × (1 ± within).
    method
        ``"exact"``, or ``"normal"`` for the paper's approximation, shape = (z / within)².

    Returns
    -------
    Gamma
        With that mean. Where two shapes fit, as they can when `within` is 1 or more, it has the
        larger: the other piles up at 0.

    Examples
    --------
    >>> round(elicit_gamma(0.148, within=0.25, confidence=0.95).shape, 3)
    60.923
    """
    mean, variation = positive("The mean", mean), _variation(within, confidence)
    if _is_normal(method):
        return Gamma(variation**-2, variation**-2 / mean)

    def inside(shape: Numbers) -> Numbers:
        low, high = shape * max(1 - within, 0), shape * (1 + within)
        return special.gammainc(shape, high) - special.gammainc(shape, low)

    shape = _largest_root(inside, confidence, f"gamma prior with mean {mean:g}", within)
    return Gamma(shape, shape / mean)


def elicit_beta(
    mean: float, within: float, confidence: float = 0.95, *, method: Method = "exact"
) -> Beta:
    """The beta prior of a share that fits an expert's statement.

    Parameters
    ----------
    mean, within, confidence
        The statement: with probability `confidence`, the share lies in mean × (1 ± within).
    method
        ``"exact"``, or ``"normal"`` to take the variance of the normal law that fits.

    Returns
    -------
    Beta
        With that mean.

    Examples
    --------
    >>> round(elicit_beta(0.2, within=0.5, confidence=0.9).mean(), 12)
    0.2
    """
    mean, variation = between("The mean of a share", mean, 0, 1), _variation(within, confidence)

    def inside(total: Numbers) -> Numbers:
        a, b = mean * total, (1 - mean) * total
        low, high = max(mean * (1 - within), 0), min(mean * (1 + within), 1)
        return special.betainc(a, b, high) - special.betainc(a, b, low)

    if not _is_normal(method):
        total = _largest_root(inside, confidence, f"beta prior with mean {mean:g}", within)
    elif (total := (1 - mean) / (mean * variation**2) - 1) <= 0:
        raise InputError(
            f"The statement implies a deviation of {mean * variation:.3g}, but that of a share "
            f"with mean {mean:g} is below {np.sqrt(mean * (1 - mean)):.3g}. "
            "Narrow the range, or raise the confidence."
        )
    return Beta(mean * total, (1 - mean) * total)


def elicit_normal(mean: float, within: float, confidence: float = 0.95) -> Normal:
    """The normal prior of a mean claim that fits an expert's statement (Fu et al. 2004).

    Parameters
    ----------
    mean, within, confidence
        The statement: with probability `confidence`, the mean claim lies in mean × (1 ± within).

    Returns
    -------
    Normal
        With that mean, and the deviation mean × within / Φ⁻¹((1 + confidence)/2).

    Examples
    --------
    >>> round(elicit_normal(4000, within=0.49).sigma)
    1000
    """
    return Normal(positive("The mean", mean), mean * _variation(within, confidence))


def parse_or_elicit(spec: str, elicit: Callable[[float, float, float], Law]) -> Law:
    """Read a prior's spec, or hand the numbers of ``elicit:MEAN,WITHIN,CONFIDENCE`` to `elicit`."""
    name, _, numbers = spec.partition(":")
    if name.strip().lower() != "elicit":
        return parse_law(spec)
    try:
        mean, within, confidence = map(float, numbers.split(","))
    except ValueError:
        raise InputError(
            f"The prior '{spec}' needs three numbers: elicit:MEAN,WITHIN,CONFIDENCE. "
            "For 95% sure that it is within 25% of 0.148, write elicit:0.148,0.25,0.95."
        ) from None
    return elicit(mean, within, confidence)


def _variation(within: float, confidence: float) -> float:
    """The coefficient of variation of a normal law that fits the statement."""
    between("The relative error (0.25 for ±25%)", within, 1e-6, 1e6)
    between("The confidence (0.95 for 95%)", confidence, 1e-6, 1)
    return within / float(-special.ndtri((1 - confidence) / 2))


def _is_normal(method: str) -> bool:
    if method not in ("exact", "normal"):
        raise InputError(f"Unknown method '{method}'. Choose exact or normal.")
    return method == "normal"


def _largest_root(
    inside: Callable[[Numbers], Numbers], confidence: float, prior: str, within: float
) -> float:
    from scipy.optimize import brentq

    chances = inside(np.exp(_SEARCHED))
    short = np.flatnonzero(chances < confidence)
    if not len(short):
        raise InputError(
            f"No {prior} fits the statement: every one gives at least {chances.min():.2%} to "
            f"±{100 * within:g}% of its mean, not {confidence:.2%}. Narrow the range, or raise "
            "the confidence."
        )
    if short[-1] == len(_SEARCHED) - 1:
        raise InputError(f"No {prior} is as narrow as the statement. Widen the range.")
    bracket = _SEARCHED[short[-1] : short[-1] + 2]
    return float(np.exp(brentq(lambda t: inside(np.exp(t)) - confidence, *bracket, xtol=1e-13)))
