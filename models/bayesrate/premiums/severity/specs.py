"""Severities as users give them: as text, as a law, or as observed amounts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesrate.errors import InputError, non_negative
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.severity.base import Severity
from bayesrate.premiums.severity.continuous import from_family, from_scipy
from bayesrate.premiums.severity.listed import ListedSeverity
from bayesrate.premiums.severity.pareto import GeneralisedPareto, from_pareto
from bayesrate.priors.families import Gamma, LogNormal
from bayesrate.priors.law import Law

_SPELLED: dict[str, tuple[str, Callable[..., Any]]] = {
    "fixed": ("W", lambda amount: ListedSeverity.fixed(non_negative("A fixed amount", amount))),
    "gamma": ("SHAPE,RATE", Gamma),
    "lognormal": ("MU,SIGMA", LogNormal),
    "gpd": ("SHAPE,SCALE,START", GeneralisedPareto),
}
USAGE = ", ".join(f"{name}:{arguments}" for name, (arguments, _) in _SPELLED.items())


def as_severity(law: Any) -> Severity:
    """Accept a spec, one of bayesrate's laws, a frozen SciPy law, a `Loss`, or observed amounts."""
    if isinstance(law, Severity):
        return law
    if isinstance(law, str):
        return as_severity(_parse(law))
    if isinstance(law, GeneralisedPareto):
        return from_pareto(law)
    if isinstance(law, Law):
        return from_family(law)
    if isinstance(law, Loss):
        return ListedSeverity(law.table())
    if hasattr(law, "logpdf") and hasattr(law, "dist"):
        return from_scipy(law)
    try:
        amounts = np.asarray(law, dtype=float)
    except (TypeError, ValueError):
        amounts = np.empty(0)
    if amounts.ndim != 1 or not len(amounts) or not np.isfinite(amounts).all():
        raise InputError(
            "Give the claim size as a family such as Gamma(2, rate=0.01), a frozen continuous "
            "SciPy distribution, Discrete(values, probabilities), or a list of finite amounts."
        )
    return ListedSeverity.of_claims(amounts)


def _parse(spec: str) -> Any:
    name, _, text = spec.replace(" ", "").lower().partition(":")
    if name not in _SPELLED:
        raise InputError(f"Unknown severity '{spec}'. Choose from {USAGE}.")
    arguments, build = _SPELLED[name]
    try:
        numbers = [float(number) for number in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != len(arguments.split(",")):
        raise InputError(f"Write the severity '{spec}' as {name}:{arguments}, with numbers.")
    return build(*numbers)
