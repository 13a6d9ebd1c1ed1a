"""A first flood premium from loss-rate curves and return periods (Fu et al. 2004)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Numbers
from bayesrate.display import Displayed
from bayesrate.errors import InputError, caution
from bayesrate.premiums.gross import Gross
from bayesrate.premiums.principles import Net
from bayesrate.tables.findings import listed
from bayesrate.tables.labels import read_labels
from bayesrate.tables.reader import read_table
from bayesrate.tables.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class LossRateCurve(Displayed):
    """The share of an asset's value that a flood destroys, from features such as its depth.

    Call it with a value or an array for each feature. The result is kept between 0 and 1.

    Attributes
    ----------
    survey, rates
        The surveyed features, a column each, and their loss rates.
    coefficients
        The intercept, then a slope for each feature. The rank method's relate ranks to ranks.
    correlation
        Between fitted and surveyed values. With one feature it is the size of Pearson's
        coefficient for the linear method, and of Spearman's for the rank method.
    """

    method: str
    survey: pd.DataFrame
    rates: Floats
    coefficients: Floats
    correlation: float

    def __call__(self, **features: Numbers) -> Numbers:
        if set(features) != set(self.survey):
            raise InputError(f"This curve takes {listed(self.survey)}, not {listed(features)}.")
        fitted = self.coefficients[0]
        for slope, name in zip(self.coefficients[1:], self.survey, strict=True):
            value = np.asarray(features[name], dtype=float)
            if not np.isfinite(value).all():
                raise InputError(f"The feature {name!r} must be a finite number.")
            if self.method == "rank":
                value = np.interp(value, *_distinct_ranks(self.survey[name]))
            fitted = fitted + slope * value
        if self.method == "rank":
            rates, ranks = _distinct_ranks(self.rates)
            fitted = np.interp(fitted, ranks, rates)
        return np.clip(fitted, 0, 1)

    def _headline(self) -> str:
        return (
            f"Loss-rate curve by {self.method} regression on {len(self.rates):,} observations, "
            f"correlation {self.correlation:.3f}"
        )

    def _table(self) -> pd.DataFrame:
        return pd.DataFrame({"coefficient": self.coefficients}, ["intercept", *self.survey])


def _distinct_ranks(values: Numbers) -> tuple[Floats, Floats]:
    distinct, counts = np.unique(values, return_counts=True)
    return distinct, np.cumsum(counts) - (counts - 1) / 2


def loss_rate_curves(
    survey: Any,
    features: str | Sequence[str],
    method: Literal["linear", "rank"] = "linear",
    **options: Any,
) -> dict[str, LossRateCurve]:
    """Fit, for each asset class, the share of value that a flood destroys (Fu et al. 2004).

    Parameters
    ----------
    survey
        A file or table of past damage, with the columns asset, loss_rate and the `features`.
    features
        The columns that describe a flood, such as its depth.
    method
        "linear" is least squares. "rank" regresses ranks on ranks and reads the rate off the
        surveyed ones, so it follows any monotone curve and never leaves their range.
    options
        How the file is written, as in `read_portfolio`: sheet, decimal and so on.

    Returns
    -------
    dict of LossRateCurve
        By asset class. Call a curve with its features.

    Examples
    --------
    >>> survey = {"asset": ["homes"] * 2, "depth": [1, 3], "loss_rate": [0.1, 0.3]}
    >>> print(loss_rate_curves(survey, "depth")["homes"](depth=2).round(6))
    0.2
    """
    if method not in ("linear", "rank"):
        raise InputError(f"Unknown method '{method}'. Choose linear or rank.")
    names = [features] if isinstance(features, str) else list(features)
    if not names:
        raise InputError("Name at least one flood feature, such as 'depth'.")
    table, assets = _read(survey, ["loss_rate", *names], options)
    rates = table.numbers("loss_rate")
    table.refuse({"'loss_rate' is above 1": rates > 1}, "Give it as a share: 0.25 for 25%.")
    columns = pd.DataFrame({name: table.numbers(name, signed=True) for name in names})
    return {
        asset: _fit(asset, columns[assets == asset], rates[assets == asset], method)
        for asset in pd.unique(assets)
    }


def _fit(asset: str, survey: pd.DataFrame, rates: Floats, method: str) -> LossRateCurve:
    features, response = survey, rates
    if method == "rank":
        features, response = survey.rank(), pd.Series(rates).rank().to_numpy()
    design = np.column_stack([np.ones(len(rates)), features])
    coefficients, _, rank, _ = np.linalg.lstsq(design, response)
    if rank < design.shape[1]:
        raise InputError(
            f"The {len(rates)} survey row(s) of {asset!r} cannot separate the effects of "
            f"{listed(survey)}. Add floods in which they differ, or use fewer features."
        )
    explained = (design @ coefficients).std() / response.std() if np.ptp(response) else 0.0
    return LossRateCurve(method, survey, rates, coefficients.astype(float), float(explained))


def average_annual_loss(return_periods: Numbers, losses: Numbers) -> float:
    """The expected flood loss of a year: the area under loss against 1 / return period.

    The loss is linear between the given floods, and stays at the rarest one's beyond it. Floods
    more frequent than the first cost nothing, so start with the largest harmless one.

    Parameters
    ----------
    return_periods, losses
        For each flood, the mean years between floods at least as large, and its whole loss.

    Returns
    -------
    float
        The loss per year.

    Examples
    --------
    >>> round(average_annual_loss([5, 10, 100], [0, 200, 1000]), 9)
    74.0
    """
    periods, amounts = np.asarray(return_periods, float), np.asarray(losses, float)
    if periods.ndim != 1 or periods.shape != amounts.shape or len(periods) < 2:
        raise InputError("Give at least two return periods, and one loss for each.")
    if not (periods >= 1).all() or len(np.unique(periods)) < len(periods):
        raise InputError("Return periods must all differ, and be 1 year or more.")
    if not (np.isfinite(amounts) & (amounts >= 0)).all():
        raise InputError("Every flood's loss must be a finite number, 0 or more.")
    order = np.argsort(periods)
    periods, amounts = periods[order], amounts[order]
    if len(falls := np.flatnonzero(np.diff(amounts) < -1e-12 * amounts[1:])):
        common, rare = periods[falls[0] : falls[0] + 2]
        raise InputError(
            f"The {rare:g}-year flood costs less than the {common:g}-year flood. Give each flood's "
            "whole loss, with everything that smaller floods also reach."
        )
    if amounts[0] > 0 and periods[0] > 1:
        caution(
            f"Floods more frequent than once in {periods[0]:g} years are taken to cost nothing, "
            f"though that one costs {amounts[0]:,.6g}. Add the largest harmless flood."
        )
    return float(-np.trapezoid(amounts, 1 / periods) + amounts[-1] / periods[-1])


@dataclass(frozen=True, eq=False, repr=False)
class FloodPremium(Displayed):
    """Premiums for a whole area, and its `losses` by return period and asset class."""

    losses: pd.DataFrame
    net_premium: float
    gross_premium: float

    def _headline(self) -> str:
        return f"Flood premium: net {self.net_premium:,.2f}, gross {self.gross_premium:,.2f}"

    def _table(self) -> pd.DataFrame:
        return self.losses.assign(**{"all assets": self.losses.sum(axis=1)})


def flood_premium(
    flooded: Any,
    curves: Mapping[str, LossRateCurve],
    *,
    safety: float = 0.0,
    expenses: float = 0.0,
    **options: Any,
) -> FloodPremium:
    """A first premium for an area: its `average_annual_loss`, loaded (Fu et al. 2004).

    Parameters
    ----------
    flooded
        A file or table of what each flood reaches, with the columns return_period, asset, value
        and the curves' features. A flood may have a row for each zone. Give a harmless flood one
        row with the value 0.
    curves
        What `loss_rate_curves` returns.
    safety, expenses
        The gross premium is (1 + safety + expenses) × the net premium.
    options
        How the file is written, as in `read_portfolio`: sheet, decimal and so on.

    Returns
    -------
    FloodPremium
        The `net_premium`, the `gross_premium`, and the `losses` of each flood.

    Examples
    --------
    >>> survey = {"asset": "homes", "depth": [1, 3], "loss_rate": [0.1, 0.3]}
    >>> floods = {"asset": "homes", "depth": 2, "return_period": [5, 10], "value": [0, 1000]}
    >>> flood_premium(floods, loss_rate_curves(survey, "depth"), safety=0.1)
    Flood premium: net 30.00, gross 33.00
    ...
    """
    factor = Gross(Net(), safety, expenses).factor
    table, assets = _read(flooded, ["return_period", "value"], options)
    advice = f"There are curves for {listed(curves)}."
    table.refuse({"'asset' has no loss-rate curve": ~np.isin(assets, list(curves))}, advice)
    periods, values = table.numbers("return_period"), table.numbers("value")
    losses = np.zeros(len(table))
    for asset in pd.unique(assets[values > 0]):
        curve, rows = curves[asset], (assets == asset) & (values > 0)
        features = {name: table.where(rows).numbers(name, signed=True) for name in curve.survey}
        losses[rows] = values[rows] * curve(**features)
        for name, feature in features.items():
            low, high = curve.survey[name].min(), curve.survey[name].max()
            if feature.min() < low or feature.max() > high:
                caution(
                    f"The curve of {asset!r} is used beyond its survey: {name} {low:g} to {high:g}."
                )
    frame = pd.DataFrame({"return_period": periods, "asset": assets, "loss": losses})
    by_flood = frame.pivot_table("loss", "return_period", "asset", "sum", fill_value=0.0)
    net = average_annual_loss(by_flood.index, by_flood.sum(axis=1))
    return FloodPremium(by_flood, net, factor * net)


def _read(source: Any, expected: list[str], options: dict[str, Any]) -> tuple[Table, Any]:
    table = read_table(source, expected=["asset", *expected], **options)
    caution(*table.warnings)
    assets = read_labels(table, "asset").to_numpy(zero_copy_only=False)
    table.refuse({"'asset' is missing": pd.isna(assets)}, "Name each row's asset class.")
    return table, assets
