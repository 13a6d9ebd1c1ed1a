"""Draws against an exact answer, in Monte Carlo standard errors.

A standard error is the larger of what the draws and the exact law imply. That keeps a skewed
quantity from raising false alarms: the first covers a rare large draw, and the second its absence.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.fitting.verdict import Row
from bayesrate.mcmc.diagnostics import MIN_ESS

_LEVELS = (0.05, 0.5, 0.95)
Noise: TypeAlias = Callable[[Callable[[Floats], Any]], float]


def effective_draws(draws: Floats, method: str = "bulk") -> float:
    """ArviZ's effective sample size of draws by (chain, draw), and 0 for a stuck chain."""
    from bayesrate.mcmc import compat

    if not np.ptp(draws) > 0:
        return 0.0
    # ArviZ takes a variable with a tiny range for a constant.
    scaled = draws if method == "bulk" else (draws - draws.mean()) / np.ptp(draws)
    return float(np.nan_to_num(compat.ess(scaled, method)))


def _error_of_mean(terms: Floats, exact_sd: float, fallback: float) -> float:
    ess = effective_draws(terms, "mean") or max(fallback, 1)
    return max(float(terms.std()), exact_sd) / math.sqrt(ess)


def can_resolve(value: float, exact_sd: float, ess: float) -> bool:
    """Whether a mean of draws could show `value` to be wrong by its own size.

    If not, its row would check nothing. Only the reference decides, so wrong draws hide no row.
    """
    return 4 * exact_sd / math.sqrt(max(ess, MIN_ESS)) <= abs(value) < math.inf


def mean_row(
    name: str, draws: Floats, exact_mean: float, exact_sd: float, ess: float | None = None
) -> Row:
    """The mean of draws by (chain, draw). Give `ess` if they derive from other draws."""
    draws = np.asarray(draws, dtype=float)
    ess = effective_draws(draws) if ess is None else ess
    return Row.of(name, draws.mean(), exact_mean, _error_of_mean(draws, exact_sd, ess), ess)


def margin_rows(
    name: str, draws: Floats, law: Any, noise: Noise = lambda _: 0.0, has_quantiles: bool = True
) -> list[Row]:
    """The mean, deviation and three quantiles, against a law with mean, std, cdf and quantile.

    A moment too heavy-tailed for the draws to resolve has no row. The quantiles remain.
    Where the law itself was simulated, `noise` gives the error of its mean of any function.
    """
    draws = np.asarray(draws, dtype=float)
    ess, mean, sd = effective_draws(draws), float(law.mean()), float(law.std())
    rows = []
    # A mean near 0 is measured against the width of the law's body.
    width = float(law.quantile(0.95) - law.quantile(0.05))
    if can_resolve(max(abs(mean), width), sd, ess):
        scores = np.linspace(-7, 7, 281)
        excess = (law.quantile(special.ndtr(scores)) - mean) ** 2 - sd**2
        spread = math.sqrt(special.softmax(-(scores**2) / 2) @ excess**2)
        centred = (draws - draws.mean()) ** 2
        # The gap in the variance, divided by this, is exactly the gap in the deviation.
        errors = _error_of_mean(centred, spread, ess), noise(lambda x: (x - mean) ** 2)
        error = math.hypot(*errors) / (sd + draws.std())
        of_mean = math.hypot(_error_of_mean(draws, sd, ess), noise(lambda x: x))
        rows.append(Row.of(f"{name} mean", draws.mean(), mean, of_mean, ess))
        if can_resolve(2 * sd**2, spread, ess):
            rows.append(Row.of(f"{name} sd", draws.std(), sd, error, ess))
    return rows + [
        row
        for level in _LEVELS * has_quantiles
        for row in _quantile_row(name, draws, law, level, ess, noise)
    ]


def _quantile_row(
    name: str, draws: Floats, law: Any, level: float, ess: float, noise: Noise
) -> list[Row]:
    """Judged by the share of draws below the exact quantile, whose error needs no density."""
    exact = float(law.quantile(level))
    on_edge = (abs(exact) < 1e-200 and law.quantile(level / 2) >= 0) or (
        abs(1 - exact) < 1e-12 and law.quantile((1 + level) / 2) <= 1
    )
    if on_edge or abs(law.cdf(exact) - level) > 1e-3:
        return []  # It lies on an atom, or closer to an end than floating point resolves.
    below = (draws <= exact).astype(float)
    error = _error_of_mean(below, math.sqrt(level * (1 - level)), ess)
    error = math.hypot(error, noise(lambda x: 1.0 * (x <= exact)))
    z = (level - below.mean()) / error
    drawn = float(np.quantile(draws, level, method="inverted_cdf"))
    if z * (drawn - exact) > 0:
        mcse = (drawn - exact) / z
    else:
        mcse = np.ptp(law.quantile(np.clip([level - error, level + error], 1e-9, 1 - 1e-9))) / 2
    return [Row.of(f"{name} {level:.0%}", drawn, exact, mcse, ess)]


def paired_rows(name: str, draws: Floats, reference: Floats) -> list[Row]:
    """The same comparison between two runs, each with its own Monte Carlo error."""
    runs = [np.asarray(run, dtype=float) for run in (draws, reference)]
    sizes = [effective_draws(run) for run in runs]

    def error(terms: list[Floats]) -> float:
        sd = max(float(part.std()) for part in terms)
        return math.hypot(*(_error_of_mean(t, sd, n) for t, n in zip(terms, sizes, strict=True)))

    squares = [(run - run.mean()) ** 2 for run in runs]
    first, second = runs
    rows = [Row.of(f"{name} mean", first.mean(), second.mean(), error(runs), min(sizes))]
    if can_resolve(2 * second.var(), math.sqrt(2) * squares[1].std(), min(sizes)):
        mcse = error(squares) / (first.std() + second.std())
        rows.append(Row.of(f"{name} sd", first.std(), second.std(), mcse, min(sizes)))
    for level in _LEVELS:
        drawn, cut = (np.quantile(run, level) for run in runs)
        below = [(run <= cut).astype(float) for run in runs]
        z = abs(below[0].mean() - below[1].mean()) / max(error(below), 1e-300)
        mcse = abs(drawn - cut) / z if z else error(runs)
        rows.append(Row.of(f"{name} {level:.0%}", drawn, cut, mcse, min(sizes)))
    return rows
