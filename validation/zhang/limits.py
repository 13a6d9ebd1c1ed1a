"""Theorems 10 and 11: consistency and asymptotic normality."""

import math
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesrate.arrays import Floats
from bayesrate.exact.posterior.asymptotics import asymptotic_interval, asymptotic_variance
from bayesrate.exact.posterior.moments import cumulant
from validation.study import Study
from validation.zhang.setting import (
    PRINCIPLES,
    PRIOR,
    THETAS,
    WEIGHTS,
    premium_errors,
    record_of,
    risk_premiums,
)

PERIODS = [10**power for power in (1, 2, 3, 4, 6, 8)]
SHOWN_THETA, SHOWN_PRINCIPLE = THETAS[1], 2
BINS = np.linspace(-7, 5, 61)


def deviations(theta: tuple[float, float]) -> Floats:
    """σ_ψ, for each principle."""
    return np.sqrt([asymptotic_variance(*theta, WEIGHTS, principle) for principle in PRINCIPLES])


def simulate(
    case: tuple[int, tuple[float, float], int], rng: np.random.Generator
) -> dict[str, Any]:
    periods, theta, histories = case
    claims = rng.poisson(periods * theta[0], histories)
    large = rng.binomial(claims, theta[1])
    record = record_of(periods, large, claims - large)
    errors = np.array(premium_errors(record, theta))
    scores = math.sqrt(periods) * errors / deviations(theta)[:, None]
    intervals = (asymptotic_interval(PRIOR, record, WEIGHTS, p) for p in PRINCIPLES)
    return {
        "rmse": np.sqrt(np.mean(errors**2, axis=1)),
        "mean": scores.mean(axis=1),
        "sd": scores.std(axis=1),
        "sd by σ_v": math.sqrt(periods / cumulant(2, *theta, WEIGHTS)) * errors.std(axis=1),
        "Kolmogorov": [stats.kstest(row, "norm", method="asymp").statistic for row in scores],
        "coverage": [
            np.mean((low <= true) & (true <= high))
            for (low, high), true in zip(intervals, risk_premiums(theta), strict=True)
        ],
        "histogram": np.histogram(scores[SHOWN_PRINCIPLE], BINS)[0] / histories / np.diff(BINS),
    }


def run(study: Study) -> None:
    histories = study.size(100_000, 10_000)
    study.section(
        "Consistency and asymptotic normality",
        f"{histories:,} histories for each m and θ, under the paper's prior. `mean`, `sd` and the "
        "Kolmogorov distance from the standard normal are those of √m (R̂ − R)/σ_ψ. `coverage` is "
        "that of the 95% normal interval.",
    )
    grid = list(product(PERIODS, THETAS, [histories]))
    results = study.replicate(simulate, grid, seed=11)
    shown = {
        m: row
        for (m, t, _), row in zip(grid, results.pop("histogram"), strict=True)
        if t == SHOWN_THETA
    }
    labels = [(m, str(theta), p.name) for m, theta, _ in grid for p in PRINCIPLES]
    table = pd.DataFrame(labels, columns=["m", "θ", "principle"])
    table = table.assign(**{name: values.ravel() for name, values in results.items()})
    study.table("limits", table, "The Bayes premium as the history grows", digits=4)

    errors = results["rmse"].reshape(len(PERIODS), -1)
    study.claim(
        "Theorem 10: the error falls at every step in m, for each θ and principle",
        (np.diff(errors, axis=0) < 0).all() and errors[-1].max() < 1e-3,
        f"from {errors[0].max():.1f} at most to {errors[-1].max():.1g}",
    )
    last, noise = table[table["m"] == PERIODS[-1]], 1 / math.sqrt(histories)
    # Chance exceeds 2.3/√n once in 20,000 tries. The rest is the bias left at this m.
    study.claim(
        "Theorem 11: divided by σ_ψ, the premium's error tends to the standard normal",
        last["Kolmogorov"].max() < 2.3 * noise + 0.002,
        f"Kolmogorov distance {last['Kolmogorov'].max():.4f} at most, at m = 10⁸",
    )
    # Under the modified variance principle σ_ψ and σ_v nearly coincide.
    by_process = last.loc[last["principle"] != "modified-variance", "sd by σ_v"]
    study.claim(
        "Divided by σ_v, as in eq. 17 of our copy, it does not under the first three principles",
        by_process.min() > 1 + 4 * noise / math.sqrt(2),
        f"its deviation is {by_process.min():.2f} to {by_process.max():.2f}",
    )
    lowest = table.groupby("m")["coverage"].min()
    study.claim(
        "The 95% normal interval keeps its level only for a very long history",
        (last["coverage"] - 0.95).abs().max() < 4 * noise * math.sqrt(0.95 * 0.05)
        and lowest[100] < 0.9,
        "lowest coverage: " + ", ".join(f"{lowest[m]:.1%} at m = {m:,}" for m in PERIODS[1:4]),
    )
    _draw(study, shown)


def _draw(study: Study, histograms: dict[int, Floats]) -> None:
    rng, periods = np.random.default_rng(10), np.unique(np.geomspace(1, 1e5, 300).astype(int))
    claims = rng.poisson(SHOWN_THETA[0] * np.diff(periods, prepend=0), (20, len(periods)))
    large = rng.binomial(claims, SHOWN_THETA[1])
    record = record_of(periods, large.cumsum(axis=1), (claims - large).cumsum(axis=1))
    true = risk_premiums(SHOWN_THETA)[SHOWN_PRINCIPLE]
    paths = true + premium_errors(record, SHOWN_THETA)[SHOWN_PRINCIPLE]
    caption = (
        f"The standard-deviation premium at θ = {SHOWN_THETA}. The prior expects 0.04 claims a "
        "period, so it pulls the premium down for thousands of periods."
    )
    with study.figure("limits", caption, (9, 3.4)) as figure:
        left, right = figure.subplots(1, 2)
        left.plot(periods, paths.T, color="C0", alpha=0.4, linewidth=0.7)
        left.axhline(true, color="black", linestyle="--", label="risk premium")
        left.set(xscale="log", xlabel="periods m", ylabel="Bayes premium", title="20 histories")
        left.legend(loc="lower right", frameon=False)
        for m in (100, 1000, 10**6):
            right.stairs(histograms[m], BINS, label=f"m = {m:,}")
        right.plot(BINS, stats.norm.pdf(BINS), "k--", label="standard normal")
        right.set(xlabel="√m (R̂ − R)/σ_ψ", ylabel="density", title="The standardised error")
        right.set_xlim(-7, 7.5)
        right.legend(loc="upper right", frameon=False, fontsize="small")
