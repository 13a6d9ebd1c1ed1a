"""Reading time by layout: python -m validation.benchmark.layouts [--baseline CHECKOUT]

Each layout of one simulated book is read at two sizes. With a baseline and BAYESRATE_DATA, the
French files are also read by that checkout and by this one. All times are CPU times, and the
least of several turns taken in rotation. The status is 1 if a ratio misses its target.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyreadstat

import bayesrate as br
from validation.benchmark.clock import CLAIMS, POLICIES

THRESHOLD = 2000
MOST_GROWTH = 12
# No slower, within what two runs of the same code differ by.
MOST_SLOWING = 1.05
Frame = pd.DataFrame
# The policy table, any claims table, and the options that read them.
Layout = tuple[Frame, Frame | None, dict[str, Any]]


def simulated_book(size: int, seed: int = 0) -> tuple[Frame, Frame]:
    """Policies insured in some of three years, each time for some days from 1 January."""
    rng = np.random.default_rng(seed)
    is_insured = (rng.random((size, 3)) < 0.7) | (np.arange(3) == 2)
    policy, year = np.nonzero(is_insured)
    days = np.where(year == 2, 219, rng.choice([73, 146, 365], len(year)))
    region, age = rng.choice(["North", "South"], size), rng.integers(20, 70, size)
    rate = rng.gamma(1, 1, size) * np.where(region == "North", 0.6, 1.0)
    columns = {"id": policy + 1, "year": 2021 + year, "exposure": days / 365}
    columns |= {"region": region[policy], "age": age[policy]}
    policies = Frame(columns | {"claims": rng.poisson(rate[policy] * days / 365)})
    claims = policies.loc[policies.index.repeat(policies["claims"]), ["id", "year"]]
    amount = rng.lognormal(7, 1.2, len(claims)).round(2)
    return policies, claims.reset_index(drop=True).assign(amount=amount)


def long(policies: Frame, claims: Frame) -> Layout:
    return policies, claims, {}


def key_of_two_columns(policies: Frame, claims: Frame) -> Layout:
    def keyed(table: Frame) -> Frame:
        return table.assign(client=table["id"] // 3, vehicle=table["id"] % 3).drop(columns="id")

    return keyed(policies), keyed(claims), {"id": "client,vehicle"}


def column_per_year(policies: Frame, claims: Frame) -> Layout:
    wide = policies.pivot(index=["id", "region", "age"], columns="year")
    wide.columns = [f"{name}_{year}" for name, year in wide.columns]
    return wide.reset_index(), claims, {}


def column_per_cover(policies: Frame, claims: Frame) -> Layout:
    fire = policies["claims"] // 2
    covers = policies.assign(claims_fire=fire, claims_theft=policies["claims"] - fire)
    return covers.drop(columns="claims"), claims, {"count": "claims_*"}


def total_per_row(policies: Frame, claims: Frame) -> Layout:
    totals = claims.groupby(["id", "year"], as_index=False)["amount"].sum()
    return policies.merge(totals, how="left"), None, {}


def exposure_in_days(policies: Frame, claims: Frame) -> Layout:
    in_days = policies.assign(exposure_days=policies["exposure"] * 365.25)
    return in_days.drop(columns="exposure"), claims, {}


def cancelled_and_in_force(policies: Frame, claims: Frame) -> Layout:
    """Cover is written for whole years, and the extract is of the 219th day of the last."""
    year = policies["year"].astype(str)
    last_day = pd.to_datetime(year) + pd.to_timedelta((policies["exposure"] * 365).round() - 1, "D")
    is_cancelled = (policies["exposure"] < 1) & (policies["year"] < 2023)
    dates = {"inception": year + "-01-01", "expiry": year + "-12-31"}
    dates["cancelled"] = last_day.astype(str).where(is_cancelled, "")
    listed = claims.assign(loss_date=claims["year"].astype(str) + "-01-15")
    later = listed[listed["year"] == 2023].assign(loss_date="2023-08-08")
    return (
        policies.assign(**dates).drop(columns=["year", "exposure", "claims"]),
        pd.concat([listed, later]).drop(columns="year"),
        {"as_of": "2023-08-07"},
    )


def payments_and_reserves(policies: Frame, claims: Frame) -> Layout:
    numbered = claims.assign(claim_id=claims.index).drop(columns="amount")
    first = numbered.assign(paid=900.0, outstanding=claims["amount"])
    recovery = numbered.assign(paid=-900.0, outstanding=0.0)
    return policies, pd.concat([first, recovery]), {"amount": "paid+outstanding"}


def other_spellings(policies: Frame, claims: Frame) -> Layout:
    region = policies["region"].mask(policies.index % 7 == 0, policies["region"].str.upper() + ".")
    return policies.assign(region=region).rename(columns=str.upper), claims, {}


LAYOUTS = {
    layout.__name__.replace("_", " "): layout
    for layout in (
        long,
        key_of_two_columns,
        column_per_year,
        column_per_cover,
        total_per_row,
        exposure_in_days,
        cancelled_and_in_force,
        payments_and_reserves,
        other_spellings,
    )
}


WRITERS: dict[str, Callable[[Frame, Path], Any]] = {
    "CSV": lambda frame, path: frame.to_csv(path, index=False),
    "Feather": lambda frame, path: frame.reset_index(drop=True).to_feather(path),
    "Stata": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "SPSS": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
}


def written(tables: list[Any], write: Callable[[Frame, Path], Any], stem: Path) -> list[Path]:
    """The files of a policy table and of any claims table."""
    files = {Path(f"{stem}-{k}"): table for k, table in enumerate(tables) if table is not None}
    for path, table in files.items():
        write(table, path)
    return list(files)


def least_times(jobs: list[Callable[[], float]], turns: int = 3) -> list[float]:
    return list(np.min([[job() for job in jobs] for _ in range(turns)], axis=0))


def reading_time(paths: list[Path], options: dict[str, Any]) -> float:
    start = time.process_time()
    br.read_portfolio(*paths, threshold=THRESHOLD, **options)
    return time.process_time() - start


def measure_growth(size: int, folder: Path) -> bool:
    books, ratios = [simulated_book(n) for n in (size, 10 * size)], []
    print(f"| Layout | {size:,} policies | {10 * size:,} | Ratio |\n|---|---|---|---|")
    cases = {name: (layout, WRITERS["CSV"]) for name, layout in LAYOUTS.items()}
    cases |= {f"long, as {name}": (long, write) for name, write in WRITERS.items() if name != "CSV"}
    for name, (layout, write) in cases.items():
        jobs: list[Callable[[], float]] = []
        for k, book in enumerate(books):
            *tables, options = layout(*book)
            jobs.append(partial(reading_time, written(tables, write, folder / str(k)), options))
        small, large = least_times(jobs)
        ratios.append(large / small)
        print(f"| {name} | {small:.2f} s | {large:.2f} s | {large / small:.1f} |", flush=True)
    return max(ratios) <= MOST_GROWTH


_FRENCH = """
import json, sys, time, bayesrate
def turn():
    start = time.process_time()
    bayesrate.read_portfolio(*sys.argv[1:3], 5000, factors=json.loads(sys.argv[3]))
    return time.process_time() - start
print(min(turn() for _ in range(5)))
"""


def french_time(checkout: Path, factors: str) -> float:
    command = [sys.executable, "-Wignore", "-c", _FRENCH, str(POLICIES), str(CLAIMS), factors]
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve() / "models")}
    return float(
        subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
    )


def measure_french(baseline: Path) -> bool:
    ratios = []
    for label, factors in (("no factors", "[]"), ("every factor", "null")):
        checkouts = (baseline, Path(__file__).parents[2])
        before, now = least_times([partial(french_time, k, factors) for k in checkouts], turns=3)
        ratios.append(now / before)
        print(
            f"French files, {label}: {now:.3f} s against {before:.3f} s, {now / before:.2f} times"
        )
    return max(ratios) <= MOST_SLOWING


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the reading of each layout.")
    parser.add_argument("--baseline", type=Path, help="a checkout to read the French files with")
    parser.add_argument("--policies", type=int, default=30_000, help="the smaller size")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", br.BayesrateWarning)
    is_met = measure_french(arguments.baseline) if arguments.baseline else True
    with tempfile.TemporaryDirectory() as folder:
        is_met &= measure_growth(arguments.policies, Path(folder))
    sys.exit(not is_met)


if __name__ == "__main__":
    main()
