"""The result of a cross-check: each quantity beside its reference, and one verdict."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.display import Displayed
from bayesrate.errors import between
from bayesrate.exact.importance.weights import Importance
from bayesrate.mcmc.diagnostics import MIN_ESS

FALSE_ALARM_RATE = 0.001


@dataclass(frozen=True)
class Row:
    """One quantity, with z = (mcmc − exact)/mcse, and the effective draws behind it."""

    quantity: str
    mcmc: float
    exact: float
    mcse: float
    z: float
    ess: float

    @classmethod
    def of(cls, quantity: str, mcmc: float, exact: float, mcse: float, ess: float) -> "Row":
        # The floor stands for the rounding and quadrature error of the exact value.
        mcse = max(mcse, 1e-9 * abs(exact), 1e-300)
        return cls(
            quantity, float(mcmc), float(exact), float(mcse), float((mcmc - exact) / mcse), ess
        )


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck(Displayed):
    """Whether MCMC agrees with a reference. Its verdict is passed, failed or inconclusive.

    An MCMC fit keeps one as `cross_check`. It is true only if it passed.

    Attributes
    ----------
    rows
        Each quantity by MCMC and by the reference, with their gap z in Monte Carlo standard errors.
    reference
        What the draws were compared with, such as "the closed form".
    false_alarm_rate
        The greatest probability with which a right model fails the whole table.
    doubt
        Why the reference cannot be trusted, if it cannot. That says nothing against the fit.

    Examples
    --------
    >>> row = Row.of("frequency mean", mcmc=0.16, exact=0.15, mcse=0.001, ess=4000)
    >>> check = CrossCheck([row])
    >>> check.verdict, round(check.max_abs_z)
    ('failed', 10)
    """

    rows: Sequence[Row]
    reference: str = "the exact posterior"
    false_alarm_rate: float = FALSE_ALARM_RATE
    doubt: str | None = None

    def __post_init__(self) -> None:
        between("false_alarm_rate", self.false_alarm_rate, 0, 1)

    @property
    def threshold(self) -> float:
        """Bonferroni's limit on |z|, from Student's law because each mcse is itself estimated."""
        return float(-special.stdtrit(100, self.false_alarm_rate / (2 * max(len(self.rows), 1))))

    @property
    def max_abs_z(self) -> float:
        """The largest gap, in standard errors."""
        return float(np.max([abs(row.z) for row in self.rows], initial=0))

    @property
    def min_ess(self) -> float:
        """The fewest effective draws behind any row."""
        return min((row.ess for row in self.rows), default=0)

    @property
    def verdict(self) -> str:
        """Passed or failed, or inconclusive when either side's draws are too poor to tell."""
        if self.doubt or self.min_ess < MIN_ESS:
            return "inconclusive"
        return "passed" if self.max_abs_z <= self.threshold else "failed"

    @property
    def passed(self) -> bool:
        """True when the verdict is passed."""
        return self.verdict == "passed"

    def __bool__(self) -> bool:
        return self.passed

    @property
    def table(self) -> pd.DataFrame:
        """The rows, by quantity."""
        names = list(Row.__dataclass_fields__)
        return pd.DataFrame(map(asdict, self.rows), columns=names).set_index("quantity")

    def to_dict(self) -> dict[str, Any]:
        """The verdict and the rows, as the command line's JSON has them."""
        names = ["passed", "verdict", "max_abs_z", "threshold", "false_alarm_rate", "reference"]
        names += ["doubt"] * bool(self.doubt)
        return {name: getattr(self, name) for name in names} | {"rows": [*map(asdict, self.rows)]}

    def _headline(self) -> str:
        if self.doubt:
            return f"Cross-check INCONCLUSIVE, as its reference is in doubt. {self.doubt}"
        if self.verdict == "inconclusive":
            return (
                f"Cross-check INCONCLUSIVE against {self.reference}: {self.min_ess:,.0f} effective "
                f"draws are too few. Raise draws until there are {MIN_ESS}."
            )
        worst = max(self.rows, key=lambda row: abs(row.z))
        return (
            f"Cross-check {'passed' if self.passed else 'FAILED'} against {self.reference}: the "
            f"largest gap is {self.max_abs_z:.1f} standard errors, for {worst.quantity}. The limit "
            f"is {self.threshold:.1f}, which a right model exceeds at most once in "
            f"{1 / self.false_alarm_rate:,.0f} runs."
        )

    def __str__(self) -> str:
        return self._headline()

    def _table(self) -> pd.DataFrame:
        return self.table.drop(columns="ess").round({"z": 2})


def failures(advice: Sequence[str], check: CrossCheck | None) -> tuple[str, ...]:
    """A warning for each check that a fit failed, given the advice of its diagnostics."""
    found = [f"The fit failed its diagnostics, so do not rely on it. {advice[0]}"] if advice else []
    # Too few draws leave the cross-check inconclusive, and the diagnostics have said so.
    if check is not None and (
        check.verdict == "failed" or not (check.passed or advice or check.doubt)
    ):
        found.append(f"The fit did not pass its cross-check, so do not rely on it. {check}")
    return tuple(found)


def importance_failures(importance: Importance | None) -> tuple[str, ...]:
    """The same for a fit by importance sampling."""
    if importance is None or importance.ok:
        return ()
    return (f"The fit cannot be trusted, so use the method mcmc. {importance}",)
