"""Importance sampling as the judge of rated fits: false alarms and power."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayesrate as br
from validation.study import Study

FORMULAS = {"fixed effects": "urban + zone", "pooled": "urban + (1|zone)"}
RATES = (0.001, 0.01, 0.1)
SHIFTS = (0.1, 0.2, 0.3)


def _book(rng: np.random.Generator, count: int = 2000) -> br.Portfolio:
    urban, zone = rng.integers(2, size=count), rng.integers(8, size=count)
    tariff = np.exp(0.4 * urban + rng.normal(0, 0.3, 8)[zone])
    exposure = rng.choice([0.5, 1.0], count)
    claims = rng.poisson(exposure * tariff * rng.gamma(1.5, 0.3, count))
    columns = {"exposure": exposure, "claims": claims, "urban": urban, "zone": zone.astype(str)}
    table = pd.DataFrame(columns).assign(large=rng.binomial(claims, rng.beta(2, 6, count)))
    return br.read_portfolio(table.assign(zone="z" + table["zone"]))


def _shifted(fit: Any, deviations: float) -> Any:
    effects = fit.draws["frequency_effects"].copy()
    effects[:, 0] += deviations * effects[:, 0].std()
    return replace(fit, draws={**fit.draws, "frequency_effects": effects})


def _judge(formula: str, rng: np.random.Generator) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.BayesrateWarning)
        fit = br.fit(_book(rng), formula=formula, seed=int(rng.integers(2**31)), progress=False)
        check = fit.cross_check
        assert check is not None
        return {
            "failed": [replace(check, false_alarm_rate=r).verdict == "failed" for r in RATES],
            "inconclusive": check.verdict == "inconclusive",
            "z²": np.mean([row.z**2 for row in check.rows]),
            "caught": [br.cross_check(_shifted(fit, s)).verdict == "failed" for s in SHIFTS],
        }


def run(study: Study) -> None:
    study.section(
        "Rated fits",
        "Each is a new simulated book of 2,000 policies, fitted by MCMC with the default settings. "
        "Then the draws of one effect are moved by a part of its posterior deviation.",
    )
    fits, rows = study.size(20, 1), {}
    for seed, (name, formula) in enumerate(FORMULAS.items()):
        found = study.replicate(_judge, [formula] * fits, seed)
        failed, caught = found["failed"].sum(axis=0), found["caught"].sum(axis=0)
        rows[name] = (
            {"fits": fits, "inconclusive": found["inconclusive"].sum()}
            | {f"failed at {rate:g}": n for rate, n in zip(RATES, failed, strict=True)}
            | {"rms z": found["z²"].mean() ** 0.5}
            | {f"caught at {shift:g}": n for shift, n in zip(SHIFTS, caught, strict=True)}
        )
    table = pd.DataFrame(rows).T.rename_axis("formula")
    study.table("rated", table, "Right fits that fail, and moved ones that are caught", digits=3)
    total = table.sum()
    decided = round(total["fits"] - total["inconclusive"])
    for rate in RATES:
        alarms = round(total[f"failed at {rate:g}"])
        study.claim(
            f"At a nominal rate of {rate:g}, right fits fail no more often than chance explains",
            stats.binom.sf(alarms - 1, decided, rate) > 0.001,
            f"{alarms} of {decided}",
        )
    study.claim("Nine fits in ten get a verdict", decided >= 0.9 * total["fits"], f"{decided} did")
    found_out = round(total[f"caught at {SHIFTS[-1]:g}"])
    study.claim(
        f"An effect that is {SHIFTS[-1]:g} deviations off is caught at least nine times in ten",
        found_out >= 0.9 * decided,
        f"{found_out} of {decided}",
    )
