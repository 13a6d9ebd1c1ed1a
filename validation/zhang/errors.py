"""Table 3: the root mean square error of the Bayes premium, given θ."""

import math
from itertools import product

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats
from validation.study import Study
from validation.zhang.setting import PRINCIPLES, THETAS, premium_errors, record_of

COLUMNS = list(product((10, 50, 200), THETAS))
PRINTED = np.array(
    [
        [2.362, 7.629, 9.999, 0.918, 1.843, 7.959, 0.272, 0.592, 1.255],
        [2.303, 7.807, 11.398, 0.898, 1.917, 7.514, 0.270, 0.619, 1.432],
        [1.866, 7.537, 7.411, 0.711, 1.385, 2.896, 0.211, 0.443, 0.914],
        [1.579, 7.090, 6.668, 0.614, 1.230, 2.640, 0.183, 0.396, 0.838],
    ]
)
REPLICATES = 10_000  # As in the paper.
LIMIT = 4.0  # In standard errors. Chance takes one of 36 cells beyond it once in 400 tables.


def exact_table(*, fill_empty_periods: bool = False) -> tuple[Floats, Floats]:
    """The exact table, and the standard error of a simulated one, by (principle, column).

    With `fill_empty_periods`, a period without a claim is counted as one small claim.
    """
    cells = np.array([_exact(m, theta, fill_empty_periods) for m, theta in COLUMNS])
    return cells[..., 0].T, cells[..., 1].T


def _exact(periods: int, theta: tuple[float, float], fill: bool) -> list[tuple[float, float]]:
    """Sum over the totals of large and small claims, whose law is a power of one period's."""
    rates = theta[0] * theta[1], theta[0] * (1 - theta[1])
    sizes = [int(periods * rate + 10 * math.sqrt(periods * rate)) + 30 for rate in rates]
    large, small = np.ix_(*map(np.arange, sizes))
    s, t = np.exp(-2j * np.pi * large / sizes[0]), np.exp(-2j * np.pi * small / sizes[1])
    one_period = np.exp(rates[0] * (s - 1) + rates[1] * (t - 1))
    chance = np.fft.ifft2((one_period + fill * math.exp(-theta[0]) * (t - 1)) ** periods).real
    results = []
    for error in premium_errors(record_of(periods, large, small), theta):
        second, fourth = (float((chance * error**power).sum()) for power in (2, 4))
        results.append((second**0.5, math.sqrt((fourth - second**2) / (4 * second * REPLICATES))))
    return results


def simulate(
    column: tuple[int, tuple[float, float]], rng: np.random.Generator
) -> dict[str, Floats]:
    periods, theta = column
    claims = rng.poisson(theta[0], (REPLICATES, periods))
    large = rng.binomial(claims, theta[1])
    record = record_of(periods, large.sum(axis=1), (claims - large).sum(axis=1))
    return {"error": np.sqrt(np.mean(np.square(premium_errors(record, theta)), axis=1))}


def reread(exact: Floats) -> Floats:
    """The printed table, with the leading digit of the exact value wherever it has a 7."""
    return np.where(PRINTED // 1 == 7, PRINTED % 1 + exact // 1, PRINTED)


def run(study: Study) -> None:
    study.section(
        "Table 3",
        "`exact` sums over every outcome. `simulated` repeats the paper's simulation, period by "
        f"period, {REPLICATES:,} times. z is the printed value's distance from the exact one, in "
        "standard errors of such a simulation and of rounding, once a misread leading digit is "
        "put right. `filled` is the exact value when every period without a claim is counted as "
        "one small claim.",
    )
    exact, error = exact_table()
    filled, filled_error = exact_table(fill_empty_periods=True)
    simulated = study.replicate(simulate, COLUMNS, seed=3)["error"].T
    read, rounding = reread(exact), 0.001 / math.sqrt(12)
    z = (read - exact) / np.hypot(error, rounding)
    filled_z = (read - filled) / np.hypot(filled_error, rounding)
    misread, differs = np.abs(read - PRINTED) > 0.5, np.abs(z) > LIMIT
    verdict = np.select([differs, misread], ["differs", "leading digit misread"], "agrees")
    cells = {"printed": PRINTED, "exact": exact, "simulated": simulated, "z": z.round(1)}
    cells |= {"verdict": verdict, "filled": filled, "z, filled": filled_z.round(1)}
    labels = [(m, str(theta), p.name) for m, theta in COLUMNS for p in PRINCIPLES]
    table = pd.DataFrame(labels, columns=["m", "θ", "principle"])
    table = table.assign(**{name: values.T.ravel() for name, values in cells.items()})
    study.table("table_3", table, "Root mean square error of the Bayes premium")

    ours = np.abs(simulated - exact) / error
    study.claim(
        "Our simulation of Table 3 agrees with the exact sums in all 36 cells",
        ours.max() < LIMIT,
        f"largest gap {ours.max():.1f} standard errors",
    )
    rare = np.array([theta == THETAS[0] for _, theta in COLUMNS])
    study.claim(
        "The 24 cells with θ1 = 5 or 8 agree, once six leading 7s are read as 3 or 4",
        not differs[:, ~rare].any() and misread.sum() == 6,
        f"largest gap {np.abs(z[:, ~rare]).max():.1f} standard errors",
    )
    shortfall = (1 - read / exact)[:, rare]
    study.claim(
        "The 12 cells with θ = (3, 0.1) are too low for chance",
        (z[:, rare] < -LIMIT).all(),
        f"by {shortfall.min():.0%} to {shortfall.max():.0%}, or {-z[:, rare].max():.0f} to "
        f"{-z[:, rare].min():.0f} standard errors",
    )
    study.claim(
        "Counting a period without claims as one small claim gives all 36 cells",
        np.abs(filled_z).max() < LIMIT,
        f"largest gap {np.abs(filled_z).max():.1f} standard errors",
    )
