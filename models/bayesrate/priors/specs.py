"""Priors as text, the way the command line and saved fits spell them."""

import re
from collections.abc import Callable

from bayesrate.errors import InputError
from bayesrate.priors.families import Beta, Gamma, InverseGaussian, LogitNormal, LogNormal, Normal
from bayesrate.priors.law import Law
from bayesrate.priors.mixtures import Mixture, ZeroInflated

_FAMILIES: dict[str, tuple[Callable[[float, float], Law], str]] = {
    "gamma": (Gamma, "SHAPE,RATE"),
    "lognormal": (LogNormal, "MU,SIGMA"),
    "invgauss": (InverseGaussian, "MEAN,SHAPE"),
    "beta": (Beta, "A,B"),
    "logitnormal": (LogitNormal, "MU,SIGMA"),
    "normal": (Normal, "MEAN,SD"),
}


def parse_law(spec: str) -> Law:
    """Read a prior such as ``gamma:2,20``, or a mixture such as ``0.3*zero+0.7*gamma:2,20``.

    >>> parse_law("beta:1,9")
    Beta(a=1.0, b=9.0)
    """
    text = spec.replace(" ", "").lower()
    if "*" not in text:
        return _parse_family(text)
    zero, laws, weights = 0.0, [], []
    for term in re.split(r"\+(?=[\d.]+(?:e[-+]?\d+)?\*)", text):
        weight, _, family = term.partition("*")
        try:
            share = float(weight)
        except ValueError:
            raise InputError(
                f"Cannot read '{term}' in the prior '{spec}'. "
                "Write a mixture as 0.8*gamma:4,80+0.2*gamma:4,10."
            ) from None
        if family == "zero":
            zero += share
        else:
            laws.append(_parse_family(family))
            weights.append(share)
    if abs(zero + sum(weights) - 1) > 1e-9 or not 0 <= zero < 1:
        raise InputError(
            f"The weights of the prior '{spec}' must be positive, add up to 1, "
            "and leave some weight to a family other than zero."
        )
    law = laws[0] if len(laws) == 1 else Mixture(laws, [w / (1 - zero) for w in weights])
    return ZeroInflated(law, zero) if zero else law


def _parse_family(spec: str) -> Law:
    name, _, numbers = spec.partition(":")
    if name not in _FAMILIES:
        choices = ", ".join(f"{key}:{usage}" for key, (_, usage) in _FAMILIES.items())
        raise InputError(f"Unknown prior '{spec}'. Choose from {choices}.")
    family, usage = _FAMILIES[name]
    try:
        first, second = map(float, numbers.split(","))
    except ValueError:
        raise InputError(f"The prior '{spec}' needs two numbers: {name}:{usage}.") from None
    return family(first, second)
