"""The laws in PyTensor, one to a file that is named as in priors/families.

Each file holds a `SymbolicLaw` named Symbolic. The functions here find it, and handle mixtures.
"""

from importlib import import_module

import pymc as pm
import pytensor.tensor as pt

from bayesrate.errors import InputError
from bayesrate.mcmc.models.densities import Tensor, log_add, score_of_tails
from bayesrate.mcmc.models.families.base import SymbolicLaw
from bayesrate.mcmc.models.placement import Placement
from bayesrate.priors.derived.shifted import Shifted
from bayesrate.priors.law import Law


def symbolic(family: str) -> type[SymbolicLaw]:
    """The PyTensor side of the law with this name."""
    if family == "point":
        raise InputError("A portfolio's point masses are fitted by the method ml, not by mcmc.")
    return import_module(f"{__name__}.{family}").Symbolic


def _parts(law: Law) -> list[tuple[Tensor, SymbolicLaw]]:
    return [(weight, symbolic(part.family)(part)) for weight, part in law.components()]


def _alone(law: Law) -> SymbolicLaw | None:
    return symbolic(law.family)(law) if law.components()[0][1] is law else None


def distribution(law: Law) -> Tensor:
    """The PyMC distribution of a law with no mass at zero."""
    if alone := _alone(law):
        return alone.distribution()
    weights, parts = zip(*_parts(law), strict=True)
    return pm.Mixture.dist(pt.stack(weights), [part.distribution() for part in parts])


def log_density(law: Law, position: Tensor) -> Tensor:
    """The density of log θ or logit θ. A mass at zero is left out, so it integrates to less."""
    if isinstance(law, Shifted):
        return log_density(law.law, position - law.offset)
    if alone := _alone(law):
        return alone.log_density(position)
    return log_add([pt.log(weight) + part.log_density(position) for weight, part in _parts(law)])


def normal_score(law: Law, position: Tensor) -> Tensor:
    """Φ⁻¹(F(θ))."""
    if isinstance(law, Shifted):
        return normal_score(law.law, position - law.offset)
    if alone := _alone(law):
        return alone.normal_score(position)
    tails = [[weight * tail for tail in part.tails(position)] for weight, part in _parts(law)]
    below, above = (sum(side) for side in zip(*tails, strict=True))
    return score_of_tails(below if (zero := law.mass_at_zero()) is None else below + zero, above)


def place(law: Law, first: Tensor, second: Tensor) -> Placement:
    """Roughly where the posterior lies, given (exposure, claims) or (large, small) claims."""
    if isinstance(law, Shifted):
        unmoved = place(law.law, 0 * first, 0 * second)
        return unmoved._replace(centre=unmoved.centre + law.offset)
    if alone := _alone(law):
        return alone.place(first, second)
    parts = [(weight, part.place(first, second)) for weight, part in _parts(law)]
    total = sum(w for w, _ in parts)
    centre, left, right = (sum(w * part[k] for w, part in parts) / total for k in range(3))
    apart = sum(w * (part.centre - centre) ** 2 for w, part in parts) / total
    return Placement(centre, pt.sqrt(left**2 + apart), pt.sqrt(right**2 + apart))
