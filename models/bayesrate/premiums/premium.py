"""A premium: a number that knows its Monte Carlo error, and why it is infinite if it is.

Whether it is infinite is judged in exact/predictive/infinite.py.
"""

import math
from collections.abc import Callable
from typing import Any, Literal, get_args

from bayesrate.arrays import Numbers
from bayesrate.errors import InputError

Kind = Literal["predictive", "plug_in", "posterior_mean"]
KINDS: tuple[Kind, ...] = get_args(Kind)

# Any function from a `Loss` to a number. That class cannot be named here, as it reads specs.
Principle = Callable[[Any], float]


class Premium(float):
    """A premium: a float that also knows its kind, its Monte Carlo error, and why it is infinite.

    Parameters
    ----------
    value
        The amount. The others are kept as attributes.
    kind
        ``predictive``, ``plug_in`` or ``posterior_mean``.
    mcse
        The Monte Carlo standard error, or None when no sampling was involved.
    reason
        Why the premium is infinite, or None.

    Examples
    --------
    >>> Premium(12.5, mcse=0.03)
    12.5 ± 0.03 (predictive)
    """

    kind: Kind
    mcse: float | None
    reason: str | None

    def __new__(
        cls,
        value: float,
        kind: Kind = "predictive",
        mcse: float | None = None,
        reason: str | None = None,
    ) -> "Premium":
        premium = super().__new__(cls, value)
        premium.kind, premium.mcse, premium.reason = kind, mcse, reason
        return premium

    def __repr__(self) -> str:
        error = "" if self.mcse is None else f" ± {self.mcse:.2g}"
        why = f": {self.reason}" if self.reason else ""
        return f"{float(self):.6g}{error} ({self.kind}{why})"

    def __str__(self) -> str:
        return repr(float(self))


class UnboundedLoss(ArithmeticError):
    """An expectation is infinite. `Loss.premium` turns this into an infinite premium."""


def label(principle: object) -> str:
    """The name of a principle in tables: its spec, or a function's own name."""
    name = getattr(principle, "spec", None) or getattr(principle, "__name__", None)
    return str(name or type(principle).__name__).strip("<>")


def check_kind(kind: str) -> None:
    if kind not in KINDS:
        raise InputError(f"Unknown kind of premium '{kind}'. Choose from {', '.join(KINDS)}.")


def as_premium(principle: Principle, value: Numbers) -> float:
    """Refuse a principle's result unless it is one number."""
    try:
        number = math.nan if isinstance(value, str) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number):
        raise InputError(
            f"The principle '{label(principle)}' returned {value!s}. "
            "A principle must return one number, or infinity."
        )
    return number
