"""The jobs of the real tariff, ours and glum's: python tariff_jobs.py JOB ARGUMENTS_AS_JSON

Both sides start from the same table in memory, and have first fitted a few rows, so that no import
is timed.
"""

import json
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from clock import DATA, THRESHOLD

BANDS = {"VehAge": [1, 11], "DrivAge": [21, 26, 31, 41, 51, 71]}
_FEW_ROWS, _EFFECTIVE_DRAWS = 5000, 1000
# A quick job is repeated, so many times at most, until it has taken so many seconds in all.
_MOST_RUNS, _ENOUGH_SECONDS = 5, 4.0


def _timed(job: Callable[[], Any], most: int = _MOST_RUNS) -> tuple[float, Any]:
    """The median time, and the last result."""
    times: list[float] = []
    while len(times) < most and sum(times) < _ENOUGH_SECONDS:
        result, began = None, time.perf_counter()
        result = job()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result


def prepare(folder: str, rows: int | None) -> None:
    """Write freMTPL2 as Parquet, or so many evenly spaced policies of it."""
    from bayesrate.tables.reader import read_table

    policies, claims = (
        read_table(DATA / f"freMTPL2{name}.rda").cells.to_pandas() for name in ("freq", "sev")
    )
    if rows and rows < len(policies):
        policies = policies.iloc[np.linspace(0, len(policies) - 1, rows).astype(int)]
    policies = policies.astype({"IDpol": "int64"})
    claims["IDpol"] = claims["IDpol"].astype(str).astype(float).astype("int64")
    claims = claims[claims["IDpol"].isin(policies["IDpol"])]
    policies.to_parquet(Path(folder, "policies.parquet"), index=False)
    claims.to_parquet(Path(folder, "claims.parquet"), index=False)
    print("{}")


def tenfold(folder: str) -> None:
    """Ten copies of each policy, no two alike, which have the estimates of the book itself.

    Each exposure moves by under a millionth, and each driver's age within its year.
    """
    policies = pd.read_parquet(Path(folder, "policies.parquet"))
    big = pd.concat([policies] * 10, ignore_index=True)
    place = np.arange(len(big)) / len(big)
    big["IDpol"], big["DrivAge"] = big.index, big["DrivAge"] + np.floor(10 * place) / 10
    big["Exposure"] *= 1 - 1e-6 * place
    assert not big.duplicated(["Exposure", "DrivAge", "Density", "BonusMalus"]).any()
    big.to_parquet(Path(folder, "tenfold.parquet"), index=False)
    print("{}")


def as_csv(folder: str) -> None:
    pd.read_parquet(Path(folder, "policies.parquet")).to_csv(Path(folder, "policies.csv"))
    print("{}")


def _book(policies: pd.DataFrame, claims: pd.DataFrame | None) -> Any:
    import bayesrate as br

    if claims is None:
        return br.read_portfolio(policies)
    listed = claims[claims["IDpol"].isin(policies["IDpol"])] if len(policies) < 100 else claims
    return br.read_portfolio(policies, listed, THRESHOLD, trust="policies")


def fit(policies: str, method: str, claims: str | None = None, **options: Any) -> None:
    """MCMC includes its diagnostics and its cross-check."""
    import bayesrate as br
    from bayesrate.cli.families import named_family

    table, listed = pd.read_parquet(policies), pd.read_parquet(claims) if claims else None
    family = named_family("frequency", options.pop("frequency", "gamma"))
    settings: dict[str, Any] = {"method": method, "progress": False, "seed": 1}
    if method == "importance":
        settings |= {"chains": 4, "draws": _EFFECTIVE_DRAWS // 4}
    brief = {"draws": 20, "tune": 20} if method == "mcmc" else {}
    few = table.iloc[:: max(len(table) // _FEW_ROWS, 1)]
    br.fit(br.read_portfolio(few), formula="VehGas + log(Density)", **settings | brief)
    # A user's family is prepared once in a process, and a second run would be spared that.
    seconds, found = _timed(
        lambda: br.fit(_book(table, listed), frequency=family, **settings, **options),
        _MOST_RUNS if isinstance(family, str) else 1,
    )
    faults, ess = list(found.failures), found.importance and found.importance.ess
    if found.run:
        ess = found.diagnostics.min_ess_bulk
        if found.cross_check is None or not found.cross_check.passed:
            faults.append("its cross-check did not pass")
    elif ess and ess < _EFFECTIVE_DRAWS:
        faults.append(f"it has {ess:.0f} effective draws")
    is_effect = ~found.parameters.index.str.match(r"frequency_|share_|correlation$|sd\(")
    effects = found.parameters.loc[is_effect, ["estimate", "sd"]]
    report = {
        "phases": {"sample": seconds},
        "ess": ess,
        "estimates": {name: list(row) for name, *row in effects.itertuples()},
        "faults": faults,
        "shape": found.parameters["estimate"].get("frequency_shape"),
    }
    print(json.dumps(report))


def _glum_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The columns of the formula, under the names that bayesrate gives them."""
    columns = {}
    for name in ("Area", "VehBrand", "VehGas", "Region"):
        levels = table[name].astype("category")
        columns[name] = levels.cat.reorder_categories(sorted(levels.cat.categories))
    for name, edges in BANDS.items():
        ends = [-np.inf, *map(float, edges), np.inf]
        labels = [f"[{low}, {high})" for low, high in pairwise(ends)]
        codes = np.searchsorted(edges, table[name].to_numpy(), side="right")
        columns[f"cut({name}, {edges})"] = pd.Categorical.from_codes(codes, labels)
    columns["VehPower"] = table["VehPower"].to_numpy(float)
    columns |= {f"log({k})": np.log(table[k].to_numpy(float)) for k in ("BonusMalus", "Density")}
    return pd.DataFrame(columns)


def glum(policies: str, shape: float) -> None:
    """The negative binomial with its shape given, by the quicker of two ordinary settings."""
    from glum import GeneralizedLinearRegressor, NegativeBinomialDistribution

    def fitted(table: pd.DataFrame, approximation: float) -> Any:
        model = GeneralizedLinearRegressor(
            family=NegativeBinomialDistribution(1 / shape),
            alpha=0,
            drop_first=True,
            hessian_approx=approximation,
            categorical_format="{name}[T.{category}]",
        )
        offset = np.log(table["Exposure"].to_numpy())
        return model.fit(_glum_columns(table), table["ClaimNb"].to_numpy(), offset=offset)

    table = pd.read_parquet(policies)
    fitted(table, 0.0)
    runs = [_timed(lambda each=each: fitted(table, each)) for each in (0.0, 0.1)]
    seconds, model = min(runs, key=lambda run: run[0])
    estimates = {k: [v, 0.0] for k, v in zip(model.feature_names_, model.coef_, strict=True)}
    print(json.dumps({"phases": {"sample": seconds}, "estimates": estimates}))


def check_prices(saved: str, prices: list[str], policies: str, claims: str | None = None) -> None:
    """Hold written premiums to those of each policy alone: the extremes, and ten others."""
    import bayesrate as br

    found, table, faults = br.load(saved), pd.read_parquet(policies), []
    written = pd.concat([pd.read_csv(path, index_col="id").iloc[:, -1] for path in prices], axis=1)
    assert (written.index == table["IDpol"]).all()
    extremes = [*written.to_numpy().argmin(axis=0), *written.to_numpy().argmax(axis=0)]
    others = np.linspace(0, len(table) - 1, 10).astype(int)
    rows = np.unique([*extremes, table["ClaimNb"].argmax(), *others])
    book = _book(table.iloc[rows], pd.read_parquet(claims) if claims else None)
    losses = [found.policy(book, each).predictive() for each in book.ids]
    for spec, premiums in written.iloc[rows].items():
        gap = np.max(np.abs(premiums.to_numpy() / [loss.premium(spec) for loss in losses] - 1))
        if not gap <= 1e-7:
            faults.append(f"a {spec} premium is {gap:.1e} from that of its policy alone")
    print(json.dumps({"faults": faults}))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs: list[Any] = [prepare, tenfold, as_csv, fit, glum, check_prices]
    {job.__name__: job for job in jobs}[sys.argv[1]](**json.loads(sys.argv[2]))
