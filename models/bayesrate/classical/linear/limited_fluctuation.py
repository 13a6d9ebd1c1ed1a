"""Limited fluctuation: how many claims make experience fully credible, and the square-root rule."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy import special

from bayesrate.classical.linear.hierarchy import blend
from bayesrate.display import Displayed, Step, step
from bayesrate.errors import InputError, between, finite, non_negative, positive


@dataclass(frozen=True, eq=False, repr=False)
class LimitedFluctuation(Displayed):
    """The `standard` for full credibility in claims, and any `factor` and `premium`."""

    standard: float
    factor: float | None
    premium: float | None
    steps: Sequence[Step]

    @property
    def claims_needed(self) -> int:
        """The standard, rounded up."""
        return math.ceil(self.standard)

    def _headline(self) -> str:
        return f"Limited fluctuation: full credibility from {self.claims_needed:,} claims"

    def _steps(self) -> Sequence[Step]:
        return self.steps

    def _table(self) -> pd.DataFrame:
        rows = {"standard": self.standard, "factor": self.factor, "premium": self.premium}
        return pd.DataFrame({"value": rows}, dtype=float).dropna()


def limited_fluctuation(
    claims: float | None = None,
    *,
    within: float = 0.05,
    probability: float = 0.9,
    severity: Any = None,
    dispersion: float = 1.0,
    observed: float | None = None,
    manual: float | None = None,
) -> LimitedFluctuation:
    """The classical standard for full credibility, and partial credibility below it.

    The standard is (z / within)² × (dispersion + CV²) claims, where z is the normal quantile at
    (1 + probability) / 2 (Mowbray 1914). Fewer claims get the factor √(claims / standard).

    Parameters
    ----------
    claims
        The number of claims in the experience. Without it only the standard is found.
    within, probability
        The estimate is to lie within this share of its mean, with this probability.
    severity
        For the aggregate loss: the coefficient of variation CV of a claim's amount, or its
        distribution. Without it the standard is that of the claim frequency.
    dispersion
        The variance of the claim count over its mean: 1 for Poisson counts, and 0 for the
        standard of the mean claim alone.
    observed, manual
        The experience's own rate and the rate that it is weighed against, for a premium.

    Returns
    -------
    LimitedFluctuation
        With `standard`, `claims_needed`, `factor` and `premium`.

    Examples
    --------
    >>> limited_fluctuation(within=0.05, probability=0.9).claims_needed
    1083
    >>> round(limited_fluctuation(500, severity=2, observed=130, manual=100).premium, 1)
    109.1
    """
    z = float(special.ndtri((1 + between("probability", probability, 0, 1)) / 2))
    spread = non_negative("dispersion", dispersion), _variation(severity)
    standard = (z / between("within", within, 0, 1)) ** 2 * (spread[0] + spread[1] ** 2)
    positive("With no dispersion, the severity's variation", standard)
    formula = r"n_0 = \left(\frac{z}{k}\right)^2 \left(\frac{\sigma_N^2}{\mu_N} + CV^2\right)"
    numbers = r"\left(\frac{#}{#}\right)^2 (# + #^2)"
    steps = [step("The standard", formula, numbers, z, within, *spread, answer=standard)]
    factor = premium = None
    if claims is not None:
        factor = min(1.0, math.sqrt(non_negative("claims", claims) / standard))
        formula, numbers = r"Z = \min(1, \sqrt{n / n_0})", r"\min(1, \sqrt{# / #})"
        steps.append(step("The factor", formula, numbers, claims, standard, answer=factor))
    if observed is not None or manual is not None:
        if factor is None or observed is None or manual is None:
            raise InputError("A premium needs all three of claims, observed and manual.")
        premium = factor * finite("observed", observed) + (1 - factor) * finite("manual", manual)
        steps.append(blend("The premium", factor, observed, manual, premium))
    return LimitedFluctuation(standard, factor, premium, steps)


def _variation(severity: Any) -> float:
    if not (hasattr(severity, "std") and not hasattr(severity, "dtype")):
        return 0.0 if severity is None else non_negative("The severity's variation", severity)
    if not math.isfinite(deviation := float(severity.std())):
        raise InputError(
            "The severity's variance is infinite, so no number of claims is fully credible. "
            "Limit the claims first."
        )
    return deviation / positive("The severity's mean", float(severity.mean()))
