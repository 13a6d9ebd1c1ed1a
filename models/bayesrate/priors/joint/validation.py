"""Refuse a joint density that is no law of a frequency and a share, and say at which values."""

from collections.abc import Mapping

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.priors.joint.density import JointDensity
from bayesrate.priors.joint.table import JointTable
from bayesrate.priors.own.law import OwnLaw
from bayesrate.priors.own.validation import SLACK, described, not_a_law, require_finite_mean

_BELOW = -np.logspace(-12, 3, 46)


def require_joint_law(
    joint: JointDensity, rows: Floats, subject: str, names: Mapping[str, str]
) -> None:
    """As `require_law`: the first row is typical, and the law need not exist at the others."""
    for k, row in enumerate(map(tuple, rows.tolist())):
        where = described(dict(zip(names.values(), row, strict=True)))
        table = joint.table(row)
        if not joint.require_source().tabulator.log_logit:
            _require_inside(joint, row, table, subject, where)
        if table.is_law:
            require_whole(table, subject, where)
        elif not k:
            raise InputError(
                f"{subject} has no positive density anywhere{where}{_failure(joint, row)}. Check "
                "the order and the ranges of the distribution's arguments."
            )
    require_finite_mean(OwnLaw(joint.margins()["frequency"], tuple(rows[0])), subject, names)


def _failure(joint: JointDensity, row: tuple[float, ...]) -> str:
    """What the density raises at an ordinary point, which a table takes for a density of zero."""
    try:
        joint.require_source().tabulator.code.on_grid(np.full(2, 0.3), np.full(2, 0.2), row)
    except (ArithmeticError, ValueError) as error:
        return f": {str(error).removesuffix('.')}"
    return ""


def _require_inside(
    joint: JointDensity, row: tuple[float, ...], table: JointTable, subject: str, where: str
) -> None:
    tabulator = joint.require_source().tabulator
    frequencies = np.exp(table.frequency.positions[table.log_masses > -30])
    shares = np.concatenate([_BELOW, 1 - _BELOW, np.linspace(0.01, 0.99, 50)])
    if not tabulator.margin:  # A pair's frequency has been checked already.
        frequencies = np.concatenate([_BELOW, frequencies, np.logspace(-3, 1, 20)])
    try:
        with np.errstate(all="ignore"):
            allowed = tabulator.code.on_grid(frequencies, shares, row) > -np.inf
    except (ArithmeticError, ValueError):
        return
    wrong = {
        "frequency": frequencies[allowed.any(axis=1) & (frequencies < 0)],
        "share": shares[allowed.any(axis=0) & ((shares < 0) | (shares > 1))],
    }
    for side, values in wrong.items():
        if len(values):
            raise InputError(
                f"{subject} must lie in (0, ∞) × (0, 1), but{where} it allows a {side} of "
                f"{values[np.abs(np.abs(values - 0.5) - 0.6).argmin()]:.2g}. If it is a law "
                "of log frequency and logit share, say so with Family(…, log_logit=True)."
            )


def require_whole(table: JointTable, subject: str, where: str) -> None:
    """The table must add up to 1, as far as its nodes can tell."""
    of_margin, of_share = table.totals
    if abs(of_margin * of_share - 1) < SLACK:
        return
    if max(table.roughness) > SLACK / 10:
        raise InputError(
            f"{subject} cannot be integrated{where}: it has a jump or a very narrow ridge. The "
            "share must vary among policies of the same frequency, and its law must exist at every "
            "frequency and have the same range."
        )
    raise InputError(not_a_law(subject, of_margin * of_share, where))
