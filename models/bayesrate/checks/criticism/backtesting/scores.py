"""Scores of forecasts, and the standard errors of their differences.

Each function takes `rows`: a frame with the policy, period, weight, exposure and claims of every
row that was forecast, and a column of expected claims for each method.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayesrate.arrays import Floats
from bayesrate.checks.criticism.backtesting.forecasts import LISTED_COUNTS, MODEL
from bayesrate.exact.quadrature.kernels import log_rising
from bayesrate.experience.grouping import group_rows

LIFT_GROUPS = 10
# A rival may expect no claim at all. This keeps its scores finite when one comes.
_LEAST_MEAN = 1e-12


def score_table(rows: pd.DataFrame, methods: Sequence[str]) -> pd.DataFrame:
    """Each method's scores, those less the model's, and the standard errors of that."""
    weight, policy = rows["weight"].to_numpy(), pd.factorize(rows["policy"])[0]
    copies = np.bincount(policy, weight) / np.bincount(policy)
    scores = {method: _scores(rows, method) for method in methods}
    table: dict[str, dict[str, float]] = {method: {} for method in methods}
    for method, found in table.items():
        for name, (value, influence) in scores[method].items():
            ours, our_influence = scores[MODEL][name]
            by_policy = np.bincount(policy, influence - our_influence)
            error = float(np.sqrt(copies @ by_policy**2))
            found |= {name: value, f"{name}_diff": value - ours, f"{name}_se": error}
        found["actual_over_expected"] = weight @ rows["claims"] / (weight @ rows[method])
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("method")


def _scores(rows: pd.DataFrame, method: str) -> dict[str, tuple[float, Floats]]:
    """Each score, and what one more copy of each row would add to it."""
    weight, claims = rows["weight"].to_numpy(), rows["claims"].to_numpy()
    mean = np.maximum(rows[method].to_numpy(), _LEAST_MEAN)

    def averaged(values: Floats) -> tuple[float, Floats]:
        average = float(weight @ values / weight.sum())
        return average, (values - average) / weight.sum()

    is_ours = method == MODEL
    logs = rows["log_score"].to_numpy() if is_ours else _best_log_scores(claims, mean, weight)
    return {
        "log_score": averaged(logs),
        "deviance": averaged(2 * special.kl_div(claims, mean)),
        "gini": _gini(rows, method),
    }


def _best_log_scores(claims: Floats, mean: Floats, weight: Floats) -> Floats:
    """Under the negative binomial whose shape suits these very claims best."""
    counts, index = np.unique(claims, return_inverse=True)
    constant = claims * np.log(mean) - special.gammaln(counts + 1)[index]

    def logs(log_shape: float) -> Floats:
        shape = np.exp(log_shape)
        rising = (log_rising(shape, counts) - counts * log_shape)[index]
        return constant + rising - (shape + claims) * np.log1p(mean / shape)

    best = optimize.minimize_scalar(
        lambda log_shape: -weight @ logs(log_shape), bounds=(-5, 12), options={"xatol": 1e-3}
    )
    return logs(best.x)


def _ranks(rows: pd.DataFrame, method: str, of: str) -> Floats:
    """The part of its period's `of` in rows with a lower rate. Equal rates count half."""
    rate = np.log(np.maximum(rows[method] / rows["exposure"], _LEAST_MEAN)).round(9)
    member, tie = group_rows([rows["period"], rate])
    mass = pd.Series(np.bincount(tie, rows["weight"] * rows[of]))
    by_period = mass.groupby(rows["period"].to_numpy()[member])
    ranks = (by_period.cumsum() - mass / 2) / by_period.transform("sum")
    return ranks.fillna(0.5).to_numpy()[tie]


def _gini(rows: pd.DataFrame, method: str) -> tuple[float, Floats]:
    """Twice the area between the diagonal and the curve of claims against exposure, by rate."""
    weight, claims, exposure = (rows[k].to_numpy() for k in ("weight", "claims", "exposure"))
    if not (total := weight @ claims):
        return np.nan, np.full(len(rows), np.nan)
    period = pd.factorize(rows["period"])[0]
    as_claim = claims * (2 * _ranks(rows, method, "exposure") - 1)
    gini = float(weight @ as_claim / total)
    own_claims, own_exposure, own_area = (
        np.bincount(period, weight * column)[period] for column in (claims, exposure, as_claim)
    )
    against = own_claims * (1 - 2 * _ranks(rows, method, "claims")) - own_area
    return gini, (as_claim - gini * claims + exposure / own_exposure * against) / total


def lift_table(rows: pd.DataFrame, methods: Sequence[str]) -> pd.DataFrame:
    """Actual and expected claims, by tenth of exposure in order of the model's rate."""
    tenth = (_ranks(rows, MODEL, "exposure") * LIFT_GROUPS).astype(int) + 1
    weighted = rows[["exposure", "claims", *methods]].mul(rows["weight"], axis=0)
    table = weighted.groupby(np.minimum(tenth, LIFT_GROUPS)).sum().rename_axis("tenth")
    return table.round({"claims": 0}).astype({"claims": np.int64})


def count_table(rows: pd.DataFrame) -> pd.DataFrame:
    """How many rows had each number of claims, and how many the model expected."""
    listed, weight = list(map(str, range(LISTED_COUNTS))), rows["weight"].to_numpy()
    expected = weight @ rows[listed].to_numpy()
    observed = np.bincount(np.minimum(rows["claims"], LISTED_COUNTS), weight, LISTED_COUNTS + 1)
    return pd.DataFrame(
        {
            "observed": observed.round().astype(np.int64),
            "expected": [*expected, max(weight.sum() - expected.sum(), 0)],
        },
        pd.Index([*listed, f"{LISTED_COUNTS}+"], name="claims"),
    )
