"""The nonparametric premium from yearly totals (Wen et al. 2015), and its intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.display import Displayed
from bayesrate.errors import InputError, between, caution, whole
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.premium import label
from bayesrate.premiums.principles import MomentFormula, moment_formula
from bayesrate.premiums.specs import Principles, as_principle, named

Interval = Literal["normal", "bootstrap", "percentile"]

FEW_TOTALS = 200
# What the 95% normal interval of the variance premium really covers in the paper's example, by
# number of totals. The Wen study measures these, and fails if they are off.
NORMAL_COVERAGE = {2: 0.48, 3: 0.61, 5: 0.72, 10: 0.81, 30: 0.88, 50: 0.91, 100: 0.92, 200: 0.94}
MOST_RESAMPLES = 1_000_000
_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class PremiumEstimate(Displayed):
    """Premiums estimated from `n` totals.

    `premiums` has a row per principle: estimate, standard_error, lower and upper. The standard
    error is the delta method's, whichever the interval. `variance` divides by n.
    """

    n: int
    mean: float
    variance: float
    level: float
    interval: Interval
    premiums: pd.DataFrame
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The estimates, as in the JSON output."""
        return vars(self) | {"premiums": self.premiums.to_dict("index")}

    def _headline(self) -> str:
        return (
            f"Premiums from {self.n:,} totals, with {100 * self.level:g}% {self.interval} intervals"
        )

    def _table(self) -> pd.DataFrame:
        return self.premiums


def estimate_premium(
    totals: Numbers,
    principles: Principles,
    *,
    level: float = 0.95,
    interval: Interval = "normal",
    resamples: int = 9999,
    seed: int = 0,
) -> PremiumEstimate:
    """Estimate a premium from the independent totals of like periods, with no model of claims.

    The estimate is S̄ + g(S̄, s²), where s² divides by n (Wen et al. 2015).

    Parameters
    ----------
    totals
        One total a period, with 0 for a period without claims.
    principles
        Variance-related ones. Wrap your own g in `VarianceRelated`.
    level
        The confidence level of the intervals.
    interval
        ``"normal"`` is the paper's, and too narrow for few totals. ``"bootstrap"`` is the
        studentised bootstrap, which covers best. ``"percentile"`` is the plain bootstrap.
    resamples, seed
        The size and the seed of a bootstrap.

    Returns
    -------
    PremiumEstimate
        Its `premiums` has each principle's estimate, standard_error, lower and upper.

    Examples
    --------
    >>> estimate = estimate_premium([1, 3] * 100, "sd:0.5")
    >>> estimate.premiums.loc["sd:0.5", ["estimate", "standard_error"]].round(4).tolist()
    [2.5, 0.0707]
    """
    values, level = checked_totals(totals), between("The level", level, 0, 1)
    if interval not in get_args(Interval):
        raise InputError(f"Unknown interval '{interval}'. Choose normal, bootstrap or percentile.")
    resamples, least = whole("resamples", resamples), round(2 / (1 - level)) - 1
    if interval != "normal" and not least <= resamples <= MOST_RESAMPLES:
        raise InputError(
            f"A {100 * level:g}% bootstrap interval needs at least {least:,} resamples, and "
            f"{MOST_RESAMPLES:,} is the limit. Change resamples ({resamples:,}) or the level."
        )
    seed, rows = whole("seed", seed), {}
    for name, principle in named(principles).items():
        formula = premium_formula(principle)
        estimate, error = estimate_and_error(values, formula)
        if interval == "normal":
            ends = normal_interval(estimate, error, level)
        else:
            rng = np.random.default_rng(seed)
            ends = bootstrap_intervals(values, formula, level, resamples, rng)[interval]
        rows[name] = [float(value) for value in (estimate, error, *ends)]
    columns = ["estimate", "standard_error", "lower", "upper"]
    premiums = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    cautions = _cautions(values, interval, premiums)
    caution(*cautions)
    mean, deviations = _centred(values)
    variance = float(np.mean(deviations**2))
    return PremiumEstimate(len(values), float(mean), variance, level, interval, premiums, cautions)


def checked_totals(totals: Numbers) -> Floats:
    try:
        values = np.atleast_1d(np.asarray(totals, dtype=float))
    except (TypeError, ValueError):
        raise InputError("The totals must be numbers, one for each period.") from None
    if values.ndim != 1:
        raise InputError(f"The totals must be one column, not an array of shape {values.shape}.")
    if len(values) < 2:
        raise InputError(
            f"A variance needs the totals of at least two periods, and there "
            f"{'is only one' if len(values) else 'are none'}. Add periods, or use shorter ones."
        )
    if len(bad := np.flatnonzero(~((values >= 0) & (values < 1e60)))):
        raise InputError(
            f"Total number {bad[0] + 1} is {values[bad[0]]:g}. Every total must be a finite "
            "number, 0 or more. A period without claims has the total 0."
        )
    return values


def premium_formula(principle: Principle | str) -> MomentFormula:
    """The premium as a function of mean and variance. One that is not finite is an error."""
    chosen = as_principle(principle)
    if (formula := moment_formula(chosen)) is None:
        raise InputError(
            f"A premium from totals needs a variance-related principle, not '{label(chosen)}'. "
            "Choose net, expected-value, variance, sd or modified-variance, or wrap your own "
            "g(mean, variance) as VarianceRelated(g). CompoundPoisson prices under any principle."
        )

    def checked(mean: Numbers, variance: Numbers) -> Numbers:
        try:
            premium = formula(mean, variance)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"The principle '{label(chosen)}' raised {type(error).__name__}: {error}. "
                "Its g is called as g(mean, variance)."
            ) from error
        if not np.isfinite(premium).all():
            raise InputError(f"The principle '{label(chosen)}' is not finite for these totals.")
        return premium

    return checked


def slopes(formula: MomentFormula, mean: Numbers, variance: Numbers) -> tuple[Numbers, Numbers]:
    """The premium's derivatives by mean and by variance, and 0 where that moment is 0."""

    def slope(function: Callable[[Numbers], Numbers], at: Numbers) -> Numbers:
        rise = function(at * (1 + 1e-5)) - function(at * (1 - 1e-5))
        return rise / np.where(at > 0, 2e-5 * at, 1)

    return slope(lambda x: formula(x, variance), mean), slope(lambda y: formula(mean, y), variance)


def estimate_and_error(totals: Floats, formula: MomentFormula) -> tuple[Numbers, Numbers]:
    """Ĥ and its delta-method standard error, for the totals along the last axis."""
    mean, deviations = _centred(totals)
    squares = deviations**2
    variance = squares.mean(axis=-1)
    by_mean, by_variance = slopes(formula, mean, variance)
    # Averaging squared influences, and not combining moments, cannot give a negative variance.
    influence = by_mean[..., None] * deviations
    influence += by_variance[..., None] * (squares - variance[..., None])
    return formula(mean, variance), np.sqrt((influence**2).mean(axis=-1) / totals.shape[-1])


def _centred(totals: Floats) -> tuple[Numbers, Floats]:
    """Measured from the first total, equal totals have deviations of exactly 0."""
    shifted = totals - totals[..., :1]
    centre = shifted.mean(axis=-1)
    return totals[..., 0] + centre, shifted - centre[..., None]


def normal_interval(estimate: Numbers, error: Numbers, level: float) -> tuple[Numbers, Numbers]:
    half = -special.ndtri((1 - level) / 2) * error
    return estimate - half, estimate + half


def bootstrap_intervals(
    totals: Floats, formula: MomentFormula, level: float, resamples: int, rng: np.random.Generator
) -> dict[str, tuple[float, float]]:
    """The studentised (``bootstrap``) and the ``percentile`` interval, from the same resamples."""
    estimate, error = map(float, estimate_and_error(totals, formula))
    batch = max(1, _CELLS_AT_ONCE // len(totals))
    shapes = [(min(batch, resamples - done), len(totals)) for done in range(0, resamples, batch)]
    again, errors = np.hstack([estimate_and_error(rng.choice(totals, s), formula) for s in shapes])
    with np.errstate(divide="ignore", invalid="ignore"):
        # A resample of equal totals has no error, so its score is infinite.
        scores = np.where(again == estimate, 0, (again - estimate) / errors)
    rank = max(int((resamples + 1) * (1 - level) / 2 + 1e-9), 1)
    low, high = np.sort(scores)[[rank - 1, -rank]] * error if error else (0.0, 0.0)
    lower, upper = np.sort(again)[[rank - 1, -rank]]
    floor = min(estimate, 0.0)
    return {
        "bootstrap": (max(estimate - high, floor), estimate - low),
        "percentile": (lower, upper),
    }


def _cautions(totals: Floats, interval: str, premiums: pd.DataFrame) -> tuple[str, ...]:
    n = len(totals)
    if np.ptp(totals) == 0:
        return (
            f"All {n:,} totals are {totals[0]:,.10g}, so the variance and the standard error are "
            "0 and the interval is one point. That shows too little data, not a certain premium.",
        )
    if np.isinf(premiums["upper"]).any():
        return (
            f"Too many resamples of these {n} totals are constant, so the bootstrap interval has "
            "no upper end. It needs more periods with claims.",
        )
    if n >= FEW_TOTALS or (interval == "bootstrap" and n >= 30):
        return ()
    if interval == "bootstrap":
        return (f"Resamples of only {n} totals cannot show a rare large loss that they lack.",)
    if interval == "percentile":
        return (f"With only {n} totals the percentile interval is too narrow. Use bootstrap.",)
    covered = np.interp(np.log(n), np.log(list(NORMAL_COVERAGE)), list(NORMAL_COVERAGE.values()))
    return (
        f"With only {n} totals the normal interval is too narrow: in the example of Wen et al. "
        f"(2015), a 95% interval from {n} totals covers the premium about {covered:.0%} of the "
        "time. The bootstrap interval (--interval bootstrap) comes closer.",
    )
