"""The cross-check: how often it fails a right model, and how small an error it finds."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import bayesrate as br
from bayesrate.arrays import Floats
from validation.calibration import CORRELATED, FRENCH
from validation.study import Study
from validation.zhang.setting import PRIOR, WEIGHTS

RECORD = br.Experience(exposure=10, claims=3, large=1)
RISKS = {
    "French prior, 3 claims": (RECORD, FRENCH),
    "Zhang's prior, no claims": (br.Experience(exposure=2), PRIOR),
    "Fleet of 400 claims": (br.Experience(exposure=5000, claims=400, large=12), FRENCH),
    "Correlated, not conjugate": (RECORD, CORRELATED),
}
PORTFOLIO = "French portfolio, hierarchical"
NOMINAL = (0.001, 0.01, 0.1)
ERRORS = {"too high": (0.01, 0.02, 0.03, 0.05), "too narrow": (0.02, 0.04, 0.06, 0.1)}
CHAINS = br.Sampling().chains


def _fits(name: str, count: int, rng: np.random.Generator) -> Iterator[Any]:
    """Fits with the default settings. Chains are independent, so one run makes them all."""
    options = {"seed": int(rng.integers(2**31)), "progress": False}
    if name == PORTFOLIO:
        for turn in range(count):
            yield br.fit(br.datasets.french_counts(), **options | {"seed": options["seed"] + turn})
        return
    whole = br.fit(*RISKS[name], chains=count * CHAINS, retry=False, **options)
    for start in range(0, count * CHAINS, CHAINS):
        chosen = {"chain": slice(start, start + CHAINS)}
        groups = {k: v.isel(chosen, missing_dims="ignore") for k, v in whole.run.groups.items()}
        settings = replace(whole.run.settings, chains=CHAINS, seed=options["seed"] + start)
        yield _with_run(whole, groups=groups, settings=settings)


def _with_run(fit: Any, **changes: Any) -> br.RiskFit:
    return br.RiskFit.of(
        fit.record, fit.prior, fit.reference.pricing_prior, replace(fit.run, **changes)
    )


def _right(count: int, name: str, rng: np.random.Generator) -> dict[str, Any]:
    checks = [br.cross_check(fit, weights=WEIGHTS) for fit in _fits(name, count, rng)]
    return {
        "failed": [
            sum(replace(check, false_alarm_rate=rate).verdict == "failed" for check in checks)
            for rate in NOMINAL
        ],
        "inconclusive": sum(check.verdict == "inconclusive" for check in checks),
        "z²": np.mean([row.z**2 for check in checks for row in check.rows]),
    }


def _spoiled(frequency: Any, fault: str, size: float) -> Any:
    if fault == "too high":
        return frequency * (1 + size)
    return frequency - size * (frequency - frequency.mean())


def _wrong(count: int, _: int, rng: np.random.Generator) -> dict[str, Floats]:
    caught = {fault: np.zeros(len(sizes)) for fault, sizes in ERRORS.items()}
    for fit in _fits(next(iter(RISKS)), count, rng):
        for fault, sizes in ERRORS.items():
            for k, size in enumerate(sizes):
                posterior = fit.run.posterior
                posterior = posterior.assign(frequency=_spoiled(posterior.frequency, fault, size))
                spoiled = _with_run(fit, groups=fit.run.groups | {"posterior": posterior})
                caught[fault][k] += br.cross_check(spoiled, weights=WEIGHTS).verdict == "failed"
    return caught


def _misprinted(_: int, rng: np.random.Generator) -> dict[str, Any]:
    share = br.Beta(FRENCH.frequency.shape, FRENCH.large_share.b)
    model = br.build_model(RECORD, br.Prior(FRENCH.frequency, share))
    fit = br.fit(RECORD, FRENCH, model=model, seed=int(rng.integers(2**31)), progress=False)
    check = br.cross_check(fit, weights=WEIGHTS)
    return {"failed": check.verdict == "failed", "z": check.max_abs_z}


def run(study: Study) -> None:
    _false_alarms(study)
    _power(study)


def _false_alarms(study: Study) -> None:
    study.section(
        "False alarms",
        "Right models, fitted again and again with the default settings. The same comparisons "
        "are judged at three nominal rates, of which 0.001 is the default.",
    )
    names = study.size(list(RISKS), list(RISKS)[:2])
    tables = []
    for seed, cases, together in [
        (0, names * study.size(8, 1), study.size(10, 4)),
        (1, [PORTFOLIO] * study.size(20, 1), 1),
    ]:
        found = study.replicate(partial(_right, together), cases, seed)
        failed = {
            f"failed at {r:g}": n for r, n in zip(NOMINAL, found.pop("failed").T, strict=True)
        }
        tables.append(pd.DataFrame({"model": cases, "fits": together} | failed | found))
    by_model = pd.concat(tables).groupby("model", sort=False)
    table = by_model.sum().drop(columns="z²").assign(**{"rms z": by_model["z²"].mean() ** 0.5})
    study.table("false_alarms", table, "Fits that fail the cross-check", digits=3)
    fits = table["fits"].sum()
    for rate in NOMINAL:
        failed = table[f"failed at {rate:g}"].sum()
        bound = stats.beta.ppf(0.95, failed + 1, fits - failed)
        study.claim(
            f"At a nominal rate of {rate:g}, right models fail no more often than chance explains",
            stats.binom.sf(failed - 1, fits, rate) > 0.001,
            f"{failed} of {fits} fits, so below {bound:.1%} with 95% confidence",
        )
    study.claim("Every one of these fits gets a verdict", not table["inconclusive"].any())


def _power(study: Study) -> None:
    study.section(
        "Power",
        "The draws of the frequency in the first model are spoiled by a known amount: scaled up, "
        "or pulled towards their mean.",
    )
    batches, together = study.size((6, 5), (1, 2))
    caught, fits = study.replicate(partial(_wrong, together), batches, seed=2), batches * together
    rows = [
        (fault, f"{size:.0%}", fits, found / fits)
        for fault, sizes in ERRORS.items()
        for size, found in zip(sizes, caught[fault].sum(axis=0), strict=True)
    ]
    table = pd.DataFrame(rows, columns=["posterior", "by", "fits", "share caught"])
    study.table("power", table, "Wrong posteriors that fail the cross-check", digits=2)
    for fault, size, _, share in table.groupby("posterior").tail(1).itertuples(index=False):
        study.claim(
            f"A frequency that is {size} {fault} is caught at least nine times in ten",
            share >= 0.9,
            f"{share * fits:.0f} of {fits} fits",
        )
    found = study.replicate(_misprinted, study.size(5, 1), seed=3)
    study.claim(
        "A PyMC model with α in place of a is always caught",
        found["failed"].all(),
        f"{found['failed'].sum()} of {len(found['z'])} fits, by at least {found['z'].min():.0f} "
        "standard errors",
    )
