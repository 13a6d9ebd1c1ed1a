"""The built-in laws, one to a file that bears the law's name in a spec such as ``gamma:2,20``.

A file holds a `Law` and, if a population can follow it, a `Family` named FAMILY. Its PyMC density
is in the file of the same name in mcmc/models/families. Both are found by that name alone.
"""

from importlib import import_module
from pkgutil import iter_modules

from bayesrate.priors.families.beta import Beta as Beta
from bayesrate.priors.families.gamma import Gamma as Gamma
from bayesrate.priors.families.gig import GeneralisedInverseGaussian as GeneralisedInverseGaussian
from bayesrate.priors.families.invgamma import InverseGamma as InverseGamma
from bayesrate.priors.families.invgauss import InverseGaussian as InverseGaussian
from bayesrate.priors.families.lindley import Lindley as Lindley
from bayesrate.priors.families.logitnormal import LogitNormal as LogitNormal
from bayesrate.priors.families.lognormal import LogNormal as LogNormal
from bayesrate.priors.families.normal import Normal as Normal
from bayesrate.priors.families.weibull import Weibull as Weibull
from bayesrate.priors.family import Family
from bayesrate.priors.law import Law, Support

_FILES = {
    file.name: vars(import_module(f"{__name__}.{file.name}")) for file in iter_modules(__path__)
}
_LAWS: dict[str, type[Law]] = {
    name: law
    for name, file in _FILES.items()
    for law in file.values()
    if isinstance(law, type) and getattr(law, "family", None) == name
}


def laws(support: Support | None = None) -> dict[str, type[Law]]:
    """The built-in laws by name: all of them, or those with this support."""
    return {name: law for name, law in _LAWS.items() if support in (None, law.support)}


def families(support: Support) -> dict[str, Family]:
    """The built-in families by name: of frequencies if `support` is positive, else of shares."""
    return {name: _FILES[name]["FAMILY"] for name in laws(support) if "FAMILY" in _FILES[name]}


def law_names(support: Support) -> str:
    """The laws with this support, for a message: "beta or logitnormal"."""
    return " or ".join(", ".join(laws(support)).rsplit(", ", 1))
