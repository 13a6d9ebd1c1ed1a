"""Refuse a user's density that is no law of a frequency or a share, and say at which values."""

from collections.abc import Mapping

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError
from bayesrate.priors.law import Support
from bayesrate.priors.own.densities import OwnDensity
from bayesrate.priors.own.law import OwnLaw
from bayesrate.priors.own.scipy_code import Always, ScipyCode, describe_scipy

_NEGATIVE = -np.logspace(-12, 6, 91)
SLACK = 2e-3


def scipy_law(frozen: object, support: Support, role: str) -> OwnLaw:
    """A frozen SciPy law as the prior of `role`."""
    name = describe_scipy(frozen)
    if np.ndim(frozen.support()[0]):  # type: ignore[attr-defined]
        raise InputError(f"The prior of {role} must be of one number, but {name} is of an array.")
    density = OwnDensity(name, (), support, ScipyCode(Always(frozen), ()))
    require_law(density, np.zeros((1, 0)), f"The prior of {role}, {name},", {})
    return OwnLaw(density).alone()


def require_law(density: OwnDensity, rows: Floats, subject: str, names: Mapping[str, str]) -> None:
    """Check the density at each row of parameter values. `names` are those that users see.

    The first row is typical, and each other one differs from it in one parameter. Those may be
    values at which the law does not exist: a fit gives them no probability.
    """
    law = OwnLaw(density, tuple(rows.T))
    tables, row = law.tabulated
    totals = np.atleast_1d(tables.total[row])
    outside = np.append(_NEGATIVE, 1 - _NEGATIVE if density.support is Support.UNIT else [])
    with np.errstate(all="ignore"):
        heights = density.require_code().log_density(outside, list(rows.T[:, :, None]))
    for values, total, height in zip(rows, totals, np.atleast_2d(heights), strict=False):
        where = described(dict(zip(names.values(), values, strict=True)))
        if len(allowed := outside[height > -np.inf]):
            raise InputError(
                f"{subject} must lie in {density.support.value}, but{where} it allows "
                f"{allowed[np.abs(allowed).argmin()]:.3g}. Choose another distribution, or "
                "truncate it, as pm.Truncated.dist does."
            )
        if not total > 0 and np.array_equal(values, rows[0]):
            raise InputError(
                f"{subject} has no positive density anywhere{where}. Check the order and the "
                "ranges of the distribution's arguments."
            )
        if total > 0 and not abs(total - 1) < SLACK:
            raise InputError(not_a_law(subject, total, where))
    require_finite_mean(OwnLaw(density, tuple(rows[0])), subject, names)


def require_finite_mean(law: OwnLaw, subject: str, names: Mapping[str, str]) -> None:
    if np.isinf(law.mean()):
        where = described(dict(zip(names.values(), law.values, strict=True)))
        advice = (
            "Move its hyperpriors to where the tail is lighter, or choose" if names else "Choose"
        )
        raise InputError(
            f"{subject} has an infinite mean{where},"
            f" so a new policy would have no finite premium. {advice} a law with a finite mean."
        )


def not_a_law(subject: str, total: float, where: str) -> str:
    size = f"{total:.4g}" if total < 1e9 else "infinity"
    return (
        f"{subject} is no probability law: its density integrates to {size}{where}, and not to 1. "
        "Correct its normalising constant."
    )


def described(values: Mapping[str, Numbers]) -> str:
    given = " and ".join(f"{name} = {value:.4g}" for name, value in values.items())
    return f" at {given}" if given else ""
