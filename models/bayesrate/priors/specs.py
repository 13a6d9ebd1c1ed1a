"""Priors as text, the way the command line and saved fits spell them."""

import re
from inspect import signature

from bayesrate.errors import InputError
from bayesrate.priors.derived.points import Point, SharePoint
from bayesrate.priors.families import laws
from bayesrate.priors.law import Law, Support
from bayesrate.priors.mixtures import Mixture, ZeroInflated


def parse_law(spec: str) -> Law:
    """Read a prior as the command line spells it.

    Parameters
    ----------
    spec
        A law such as ``gamma:2,20``, or a mixture such as ``0.3*zero+0.7*gamma:2,20``.

    Returns
    -------
    Law
        The law, whose own `spec` reads back as the same.

    Examples
    --------
    >>> parse_law("beta:1,9")
    Beta(a=1.0, b=9.0)
    """
    text = spec.replace(" ", "").lower()
    if "*" not in text:
        return _parse_family(text)
    zero, parts, weights = 0.0, [], []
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
            parts.append(_parse_family(family))
            weights.append(share)
    if abs(zero + sum(weights) - 1) > 1e-9 or not 0 <= zero < 1:
        raise InputError(
            f"The weights of the prior '{spec}' must be positive, add up to 1, "
            "and leave some weight to a family other than zero."
        )
    law = parts[0] if len(parts) == 1 else Mixture(parts, [w / (1 - zero) for w in weights])
    return ZeroInflated(law, zero) if zero else law


def _parse_family(spec: str) -> Law:
    name, _, numbers = spec.partition(":")
    if (law := (laws() | {"point": Point, "sharepoint": SharePoint}).get(name)) is None:
        raise InputError(f"Unknown prior '{spec}'. Choose from {law_usage()}.")
    try:
        values = [float(number) for number in numbers.split(",")]
        signature(law).bind(*values)
    except (ValueError, TypeError):
        raise InputError(f"Write the prior '{spec}' as {_usage(law)}, with numbers.") from None
    return law(*values)


def _usage(law: type[Law]) -> str:
    return f"{law.family}:{law.arguments or ','.join(signature(law).parameters).upper()}"


def law_usage(support: Support | None = None) -> str:
    """How to spell every law, or those with this support: "beta:A,B, logitnormal:MU,SIGMA"."""
    return ", ".join(map(_usage, laws(support).values()))
