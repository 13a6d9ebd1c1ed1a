"""Wen et al. (2015): the nonparametric premium, its error, and what its intervals cover."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.checks.cross_check.revision import cross_check_totals
from bayesrate.classical import totals
from bayesrate.classical.compound import CompoundPoisson
from bayesrate.classical.period_totals import read_totals
from bayesrate.classical.totals_posterior import sample_totals_posterior, totals_posterior
from bayesrate.datasets import data_file
from bayesrate.errors import BayesrateWarning
from bayesrate.mcmc.diagnostics import diagnose
from bayesrate.mcmc.settings import Sampling
from bayesrate.premiums.specs import parse_principle
from bayesrate.priors.families import Gamma
from validation import wen_printed as printed
from validation.study import Study, printed_table

TOTAL = CompoundPoisson(1, Gamma(1, rate=2))
SPECS = ("variance:0.2", "sd:0.2")
TRUTH = {spec: float(TOTAL.premium(parse_principle(spec))) for spec in SPECS}
LIMIT = {spec: TOTAL.asymptotic_variance(spec) for spec in SPECS}
BATCH = 1000


def run(study: Study) -> None:
    study.text(
        "The paper's example throughout: one claim a year on average, exponential claims of rate "
        "2, and a loading of 0.2."
    )
    sizes = sorted({*printed.SIZES, *totals.NORMAL_COVERAGE})
    batches = study.size(20, 2)
    flat = study.replicate(_estimates, [n for n in sizes for _ in range(batches)], seed=2015)
    drawn = {
        (spec, n): flat[spec]
        .reshape(len(sizes), batches, 2, BATCH)[k]
        .swapaxes(0, 1)
        .reshape(2, -1)
        for spec in SPECS
        for k, n in enumerate(sizes)
    }
    _asymptotic_variance(study, drawn)
    _errors(study, drawn)
    _printed_intervals(study)
    normal = _normal_coverage(study, drawn, sizes)
    _other_intervals(study, normal)
    _danish(study)


def _estimates(n: int, rng: np.random.Generator) -> dict[str, Any]:
    samples = TOTAL.sample((BATCH, n), rng)
    return {s: totals.estimate_and_error(samples, totals.premium_formula(s)) for s in SPECS}


def _mean_and_error(values: np.ndarray) -> tuple[float, float]:
    return float(values.mean()), float(values.std() / math.sqrt(len(values)))


def _asymptotic_variance(study: Study, drawn: dict[Any, np.ndarray]) -> None:
    study.section("The premiums and their asymptotic variance")
    rows = [("variance premium", "0.6", TRUTH[SPECS[0]]), ("sd premium", "0.64", TRUTH[SPECS[1]])]
    study.table("premiums", premiums := printed_table(rows), "The true premiums")
    study.claim("Both printed premiums are right", (premiums["verdict"] == "agrees").all())
    simulated = {
        spec: _mean_and_error(1000 * (drawn[spec, 1000][0] - TRUTH[spec]) ** 2) for spec in SPECS
    }
    for spec, (value, error) in simulated.items():
        study.claim(
            f"The asymptotic variance of {spec} is {LIMIT[spec]:.4f}",
            abs(value - LIMIT[spec]) < 4 * error,
            f"simulated at n = 1000: {value:.3f} ± {error:.3f}",
        )
    table = pd.DataFrame(
        [
            (name, spec, value, LIMIT[spec], simulated[spec][0])
            for name, spec, value in printed.asymptotic_variances()
        ],
        columns=["formula", "principle", "gives", "recomputed", "simulated"],
    )
    same = np.isclose(table["gives"], table["recomputed"])
    table["verdict"] = np.where(same, "agrees", "differs")
    study.table("asymptotic_variance", table, "The paper's formulas, as they stand in our copy", 4)
    study.claim(
        "No formula in our copy gives it, but the example's does once a bracket is restored",
        list(same) == ["bracket" in name for name in table["formula"]],
    )


def _errors(study: Study, drawn: dict[Any, np.ndarray]) -> None:
    study.section("Table 1: mean squared errors")
    rows, gaps = [], []
    for spec in SPECS:
        for n, figure in zip(printed.SIZES, printed.SQUARED_ERRORS[spec], strict=True):
            squares = (drawn[spec, n][0] - TRUTH[spec]) ** 2
            value, error = _mean_and_error(squares)
            # The paper's 5,000 repetitions have their own error, and its last digit is rounded.
            allowed = 3 * math.hypot(error, squares.std() / math.sqrt(5000)) + 0.00005
            verdict = "agrees" if abs(float(figure) - value) <= allowed else "differs"
            rows.append((spec, n, figure, value, error, LIMIT[spec] / n, verdict))
            if spec == SPECS[0]:
                gaps.append(abs(value - _exact_squared_error(n)) / error)
    columns = ["principle", "n", "printed", "recomputed", "± se", "asymptotic", "verdict"]
    table = pd.DataFrame(rows, columns=columns)
    count = drawn[SPECS[0], 10].shape[1]
    caption = f"From {count:,} samples each. A figure agrees within three errors of simulation"
    study.table("table_1", table, caption, 3)
    study.claim(
        "The simulated errors of the variance premium match their exact values",
        max(gaps) < 4,
        f"largest gap {max(gaps):.1f} standard errors",
    )
    differing = (table["verdict"] == "differs").groupby(table["principle"]).sum()
    study.claim(
        "Table 1's variance row mostly agrees, and its standard-deviation row mostly does not",
        differing[SPECS[0]] <= 2 and differing[SPECS[1]] >= 4,
        f"{differing[SPECS[0]]} and {differing[SPECS[1]]} of 7 figures differ",
    )


def _exact_squared_error(n: int, loading: float = 0.2) -> float:
    """The variance premium is linear in two k-statistics, whose moments are known for every n."""
    k2, k3, k4 = 2 / 2**2, 6 / 2**3, 24 / 2**4
    slope = loading * (n - 1) / n
    variance = k2 / n + 2 * slope * k3 / n + slope**2 * (k4 / n + 2 * k2**2 / (n - 1))
    return variance + (loading * k2 / n) ** 2


def _printed_intervals(study: Study) -> None:
    study.section("Table 2: intervals")
    rows = []
    for (spec, n, level), ends in printed.INTERVALS.items():
        right = totals.normal_interval(TRUTH[spec], math.sqrt(LIMIT[spec] / n), level)
        unrooted = totals.normal_interval(TRUTH[spec], LIMIT[spec] / math.sqrt(n), level)
        implied = (ends[1] - ends[0]) / 2 / special.ndtri((1 + level) / 2) * math.sqrt(n)
        shown = [f"({low:.{d}f}, {high:.{d}f})" for d, (low, high) in ((2, ends), (3, right))]
        verdict = "agrees" if np.allclose(ends, right, 0, 0.005) else "differs"
        rows.append(
            (spec, n, level, *shown, verdict, implied, np.allclose(ends, unrooted, 0, 0.01))
        )
    columns = ["principle", "n", "level", "printed", "recomputed", "verdict", "implied σ"]
    table = pd.DataFrame(rows, columns=[*columns, "fits σ² for σ"])
    study.table("table_2", table, "The true premium ± z σ/√n, where σ is 0.938 and 0.867", 3)
    variance, sd = (table[table["principle"] == spec] for spec in SPECS)
    study.claim(
        "Table 2's variance row is, to 0.01, what σ² = 0.88 gives when used in place of σ",
        variance["fits σ² for σ"].all() and (variance["verdict"] == "differs").sum() >= 5,
    )
    study.claim(
        "Its standard-deviation row fits no one σ",
        sd["implied σ"].max() > 3 * sd["implied σ"].min(),
        f"from {sd['implied σ'].min():.2f} to {sd['implied σ'].max():.2f}",
    )


def _normal_coverage(study: Study, drawn: dict[Any, np.ndarray], sizes: list[int]) -> pd.DataFrame:
    study.section(
        "What the normal interval covers",
        "Here the standard error is estimated from the totals, as it must be in practice. "
        "*Widen by* is the factor that would make the 95% interval cover 95%. There is none where "
        "more than 5% of samples have no claim at all.",
    )
    rows = []
    for spec, n in ((spec, n) for spec in SPECS for n in sizes):
        estimate, error = drawn[spec, n]
        with np.errstate(divide="ignore"):
            scores = (TRUTH[spec] - estimate) / error
        z95, z99 = special.ndtri([0.975, 0.995])
        needed = np.quantile(abs(scores), 0.95, method="higher") / z95
        shares = [abs(scores) <= z95, scores > z95, abs(scores) <= z99]
        rows.append((spec, n, *map(np.mean, shares), needed if needed < math.inf else math.nan))
    columns = ["principle", "n", "95% covers", "premium above it", "99% covers", "widen by"]
    table = pd.DataFrame(rows, columns=columns)
    count = drawn[SPECS[0], 10].shape[1]
    study.table("normal_coverage", table, f"From {count:,} samples each", 3)
    covers = table[table["principle"] == SPECS[0]].set_index("n")["95% covers"]
    quoted = pd.Series(totals.NORMAL_COVERAGE)
    gaps = abs(covers[quoted.index] - quoted)
    study.claim(
        "The coverage that the small-sample warning quotes is right",
        (gaps <= 0.005 + 4 * np.sqrt(quoted * (1 - quoted) / count)).all(),
        f"largest gap {gaps.max():.3f}",
    )
    study.claim(
        "The normal interval is too narrow for 10 totals, and nearly right for 1,000",
        covers[10] < 0.85 and abs(covers[1000] - 0.95) < 0.01 + 3 * math.sqrt(0.05 / count),
        f"it covers {covers[10]:.1%} and {covers[1000]:.1%}",
    )
    return table.set_index(["principle", "n"])


def _bootstrap_and_bayes(case: tuple[int, bool], rng: np.random.Generator) -> dict[str, Any]:
    (n, with_bayes), spec = case, SPECS[0]
    sample, formula = TOTAL.sample(n, rng), totals.premium_formula(spec)
    ends = totals.bootstrap_intervals(sample, formula, 0.95, 399, rng)
    ends["normal"] = totals.normal_interval(*totals.estimate_and_error(sample, formula), 0.95)
    ends["Bayesian"] = (math.nan, math.nan)
    if with_bayes and sample.any():
        ends["Bayesian"] = tuple(totals_posterior(sample).premiums(spec).loc[spec, "lower":])
    return ends


def _other_intervals(study: Study, normal: pd.DataFrame) -> None:
    study.section(
        "Bootstrap and Bayesian intervals beside it",
        "The Bayesian interval, under the wide default priors, has the advantage here of assuming "
        "the true model. The others assume none.",
    )
    sizes, (count, with_bayes) = (
        study.size([10, 30, 50, 200], [10, 30]),
        study.size((2000, 200), (400, 20)),
    )
    cases = [(n, k < with_bayes) for n in sizes for k in range(count)]
    found, rows = study.replicate(_bootstrap_and_bayes, cases, seed=2016), []
    for kind in ("normal", "percentile", "bootstrap", "Bayesian"):
        for n, ends in zip(sizes, found[kind].reshape(len(sizes), count, 2), strict=True):
            low, high = ends[~np.isnan(ends[:, 0])].T
            covers = np.mean((low <= TRUTH[SPECS[0]]) & (TRUTH[SPECS[0]] <= high))
            error = math.sqrt(max(covers * (1 - covers), 0.95 * 0.05) / len(low))
            rows.append((kind, n, len(low), covers, error, np.median(high - low)))
    columns = ["interval", "n", "samples", "covers", "± se", "median width"]
    table = pd.DataFrame(rows, columns=columns).set_index(["interval", "n"])
    study.table("intervals", table, "95% intervals of the variance premium", 3)
    covers, bayes = table["covers"], table.loc["Bayesian"]
    study.claim(
        "With 10 totals the studentised bootstrap covers far better than the normal or percentile",
        covers["bootstrap", 10] > 0.08 + max(covers["normal", 10], covers["percentile", 10]),
        ", ".join(f"{k} {covers[k, 10]:.1%}" for k in ("bootstrap", "normal", "percentile")),
    )
    study.claim(
        "The Bayesian interval covers 95%, within four errors of simulation",
        (abs(bayes["covers"] - 0.95) < 4 * bayes["± se"]).all(),
        ", ".join(f"{value:.1%} at n = {n}" for n, value in bayes["covers"].items()),
    )
    with study.figure("coverage", "Real coverage of 95% intervals for the variance premium") as fig:
        axes = fig.subplots()
        axes.axhline(0.95, color="0.6", linestyle=":")
        axes.plot(normal.loc[SPECS[0], "95% covers"].loc[5:], "o-", label="normal (the paper's)")
        for kind in ("percentile", "bootstrap", "Bayesian"):
            part = table.loc[kind]
            axes.errorbar(part.index, part["covers"], 2 * part["± se"], fmt="o-", label=kind)
        ticks = [5, 10, 30, 50, 200, 1000]
        axes.set(xscale="log", xlabel="Number of totals", ylabel="Share that hold the premium")
        axes.set_xticks(ticks, map(str, ticks))
        axes.legend(frameon=False)


def _danish(study: Study) -> None:
    if not study.has_data("The Danish fire totals"):
        return
    study.section("Danish fire losses, 1980 to 1990")
    yearly, spec = read_totals(data_file("danishuni.rda"), "Loss", "Date").totals, SPECS[1]
    rows = {}
    with warnings.catch_warnings(action="ignore", category=BayesrateWarning):
        for kind in ("normal", "percentile", "bootstrap"):
            row = totals.estimate_premium(yearly, spec, interval=kind).premiums.loc[spec]
            rows[f"nonparametric, {kind}"] = row.drop("standard_error").tolist()
    rows["Bayesian, quadrature"] = totals_posterior(yearly).premiums(spec).loc[spec].tolist()
    if not study.quick:
        drawn = sample_totals_posterior(yearly, sampling=Sampling(4000, seed=1, progress=False))
        rows["Bayesian, PyMC"] = drawn.premiums(spec).loc[spec].tolist()
        check = cross_check_totals(drawn)
        study.claim(
            "PyMC agrees with quadrature on the Danish totals",
            check.passed and diagnose(drawn.run).ok,
            f"largest gap {check.max_abs_z:.1f} standard errors",
        )
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["premium", "lower", "upper"])
    study.table("danish", table.rename_axis("method"), f"{spec}, with 95% intervals", 4)
    plain, bayes = rows["nonparametric, normal"], rows["Bayesian, quadrature"]
    study.claim(
        "There the two premiums are within 2%, and the Bayesian interval is the wider",
        abs(bayes[0] / plain[0] - 1) < 0.02 and bayes[1] < plain[1] and bayes[2] > plain[2],
        f"{plain[0]:.1f} and {bayes[0]:.1f}",
    )
