"""Premium principles: each is a callable from a loss to a number.

A new one is a `NamedPrinciple` in any file here. Its spec and its help follow from its class.
"""

from importlib import import_module
from pkgutil import iter_modules

from bayesrate.errors import InputError
from bayesrate.premiums.premium import Principle, label
from bayesrate.premiums.principles.base import NamedPrinciple
from bayesrate.premiums.principles.distortions import (
    Distortion,
    DualPower,
    ProportionalHazard,
    Wang,
)
from bayesrate.premiums.principles.exponential import Esscher, Exponential
from bayesrate.premiums.principles.moments import (
    ExpectedValue,
    ModifiedVariance,
    MomentFormula,
    MomentPrinciple,
    Net,
    StandardDeviation,
    Variance,
    VarianceRelated,
)
from bayesrate.premiums.principles.quantiles import TVaR, ValueAtRisk
from bayesrate.premiums.principles.upside import Dutch, Semivariance
from bayesrate.premiums.principles.utility import ZeroUtility

_FOUND = [
    kind
    for file in iter_modules(__path__)
    for kind in vars(import_module(f"{__name__}.{file.name}")).values()
    if isinstance(kind, type) and issubclass(kind, NamedPrinciple) and "name" in vars(kind)
]
# Those that a spec can name, the variance-related ones first.
NAMED = {k.name: k for k in sorted(_FOUND, key=lambda k: not issubclass(k, MomentPrinciple))}


def moment_formula(principle: Principle) -> MomentFormula | None:
    """The premium as a function of mean and variance, if the principle is variance-related."""
    return None if isinstance(principle, type) else getattr(principle, "moment_formula", None)


def require_moment_formula(principle: Principle, purpose: str) -> MomentFormula:
    """The same, where `purpose` cannot do without one."""
    if (formula := moment_formula(principle)) is None:
        names = ", ".join(name for name, kind in NAMED.items() if issubclass(kind, MomentPrinciple))
        raise InputError(
            f"{purpose} needs a variance-related principle ({names}, or VarianceRelated), "
            f"not '{label(principle)}'."
        )
    return formula
