"""Whether the interval for next period's total covers, with calendar levels."""

import os
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayesrate as br
from bayesrate.experience.selection import select_rows
from validation.study import Study

TAILS = np.array([0.025, 0.975])
POLICIES, MEAN, SHAPE = 10_000, 0.2, 1.0
# Fitted periods, and the walk's true deviation. With None it is drawn from the default hyperprior.
WORLDS = [(3, None), (6, None), (3, 0.12)]
# The panel counts most whole years as 364 days or more.
WHOLE_YEAR = 0.99
MODELS: dict[str, dict[str, Any]] = {
    "plain": {"method": "exact"},
    "calendar": {"method": "importance", "calendar": True},
    "calendar and power": {"method": "importance", "calendar": True, "exposure_power": True},
}


def run(study: Study) -> None:
    _simulated(study)
    if study.quick:
        study.skip("The real panel: it is left to the full run")
    elif study.has_data("The real panel"):
        _panel(study)


def _forecast(world: tuple[int, float | None], rng: np.random.Generator) -> dict[str, float]:
    """Simulate one more period than is fitted. The simulator shares no code with the model."""
    periods, deviation = world
    steps = (deviation or rng.gamma(1.5, 1 / 30)) * rng.standard_normal(periods + 1)
    theta = rng.gamma(SHAPE, MEAN / SHAPE, (POLICIES, 1))
    claims = rng.poisson(theta * np.exp(np.cumsum(steps)))
    policy, period = np.indices((POLICIES, periods)).reshape(2, -1)
    rows = {"id": policy, "year": 2000 + period, "exposure": np.ones(len(policy))}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesrateWarning)
        book = br.read_portfolio(rows | {"claims": claims[:, :-1].ravel()}, period="year")
        fit = br.fit(book, method="importance", calendar=True, share=None, draws=250)
        total = fit.total(book)
        low, high = total.quantile(TAILS)
    return {"covers": low <= claims[:, -1].sum() <= high, "width": (high - low) / total.mean()}


def _simulated(study: Study) -> None:
    rows = []
    study.section(
        "Simulated books",
        f"Each has {POLICIES:,} policies with a gamma frequency of mean {MEAN} and shape "
        f"{SHAPE:g}, and a level that walks. Its deviation is drawn from the default hyperprior, "
        "under which the interval must cover 95% of the time; or it is 0.12, which that "
        "hyperprior exceeds 7% of the time. The fits are by importance sampling.",
    )
    for seed, (periods, deviation) in enumerate(study.size(WORLDS, WORLDS[:1])):
        count = study.size(40 if deviation else 100, 4)
        found = pd.DataFrame(study.replicate(_forecast, [(periods, deviation)] * count, seed))
        covered = int(found["covers"].sum())
        rows.append((periods, str(deviation or "drawn"), count, covered, found["width"].median()))
        if deviation is None:
            study.claim(
                f"With {periods} periods, the 95% interval covers as often as it says",
                stats.binomtest(covered, count, 0.95).pvalue > 0.001,
                f"{covered} of {count}",
            )
    columns = ["periods", "true deviation", "books", "covered", "median width over mean"]
    study.table("simulated", pd.DataFrame(rows, columns=columns), "Coverage of the total", 3)


@cache
def _read(path: Path) -> br.Portfolio:
    return br.read_portfolio(path, factors=[])


def _year(path: Path, case: tuple[str, int], _: np.random.Generator) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesrateWarning)
        return _next_total(_read(path), *case)


def _next_total(panel: br.Portfolio, model: str, year: int) -> dict[str, Any]:
    assert panel.period is not None
    earlier = panel.period < year
    is_whole = (panel.period == year) & (panel.exposure >= WHOLE_YEAR)
    chosen = np.isin(panel.policy, np.intersect1d(panel.policy[earlier], panel.policy[is_whole]))
    fit = br.fit(select_rows(panel, earlier), share=None, **MODELS[model])
    total, actual = fit.total(select_rows(panel, earlier & chosen)), panel.claims[is_whole & chosen]
    low, high = total.quantile(TAILS)
    return {
        "year": year,
        "actual": int(actual.sum()),
        "mean": total.mean(),
        "lower": low,
        "upper": high,
        "covers": bool(low <= actual.sum() <= high),
        "width over actual": (high - low) / actual.sum(),
        "sound": not fit.failures,
    }


def _panel(study: Study) -> None:
    study.section(
        "A real panel",
        "For each year, the model is fitted to the earlier years. It predicts the claims of the "
        f"policies that it saw and that have an exposure of at least {WHOLE_YEAR} in that year. "
        "The data are fremotor2freq9907b, from Dutang and Charpentier's *CASdatasets*.",
    )
    path = Path(os.environ["BAYESRATE_DATA"]) / "fremotor2freq9907b.rda"
    cases = [(model, year) for model in MODELS for year in range(2002, 2008)]
    table = pd.DataFrame(study.replicate(partial(_year, path), cases, 0))
    table.insert(0, "model", [model for model, _ in cases])
    study.claim("Every fit of the panel passes its own checks", table.pop("sound").all())
    study.table("panel", table, "Next year's claims, and their 95% interval", 3)
    own = table[table["model"] == "calendar"]
    covered, widest = own["covers"].sum(), own["width over actual"].iloc[-3:].max()
    study.text(
        f"The target for `--calendar` is to cover in five of the six years, with an interval no "
        f"wider than a quarter of the total in the last three. It covers in {covered}, and the "
        f"widest of those three is {widest:.1%}: the target is "
        f"{'met' if covered >= 5 and widest <= 0.25 else '**missed**'}."
    )
