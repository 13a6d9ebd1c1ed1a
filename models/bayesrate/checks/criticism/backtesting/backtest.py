"""`backtest`: how a model would have forecast each period of a panel."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.checks.criticism.backtesting.forecasts import MODEL, Forecaster, can_be_rated
from bayesrate.checks.criticism.backtesting.scores import count_table, lift_table, score_table
from bayesrate.display import Displayed
from bayesrate.errors import BayesrateWarning, InputError, between, caution, finite
from bayesrate.experience.formulas.timing import period_label
from bayesrate.experience.portfolio import Portfolio
from bayesrate.experience.selection import select_rows
from bayesrate.fitting.entry import unchecked_fit
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.premiums.severity.severities import Severities
from bayesrate.priors.population import Population

# Years of 365 and of 366 days are both whole.
_SAME_TERM = 0.005


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Displayed):
    """Forecasts of each period from the earlier ones, beside what then happened.

    Attributes
    ----------
    scores
        A row per method, over all the periods: `log_score` and `deviance` per row, `gini`, and
        `actual_over_expected`. A score's `_diff` is that less the model's, and `_se` its error.
    periods
        A row per period: the `rows` that were forecast and those `left_out`, their `claims`, each
        method's expected claims, the model's `log_score`, and whether its fit `converged`.
    totals
        A row per period, for the known `policies` that were in force throughout: their `claims`,
        the `expected` number, the interval from `lower` to `upper`, whether it `covered` them,
        and the gap `z` in standard deviations.
    lift
        By tenth of the model's rate: `exposure`, `claims` and each method's expected claims.
    counts
        The rows that were `observed` and `expected` to have 0, 1, 2, 3 and more claims.
    forecasts
        Each row that was forecast: its `id`, `period`, `weight`, `exposure` and `claims`, each
        method's expected claims, and the model's `log_score`.
    level
        The probability of the totals' intervals.

    Examples
    --------
    >>> import bayesrate as br
    >>> rng = np.random.default_rng(0)
    >>> claims = rng.poisson(rng.gamma(2, 0.2, 500), (3, 500)).ravel()
    >>> year, policy = np.indices((3, 500)).reshape(2, -1)
    >>> book = br.read_portfolio({"id": policy, "year": 2021 + year, "claims": claims})
    >>> backtest(book, method="ml").totals["policies"].to_dict()
    {'2023': 500}
    """

    scores: pd.DataFrame
    periods: pd.DataFrame
    totals: pd.DataFrame
    lift: pd.DataFrame
    counts: pd.DataFrame
    forecasts: pd.DataFrame
    level: float

    def to_dict(self) -> dict[str, Any]:
        """All but `forecasts` as plain numbers and text, as `bayesrate backtest --json` prints."""
        names = "scores", "periods", "totals", "lift", "counts"
        tables = {name: getattr(self, name).reset_index().to_dict("records") for name in names}
        return {"level": self.level, "covered": int(self.totals["covered"].sum())} | tables

    def _headline(self) -> str:
        span = " to ".join(dict.fromkeys(self.periods.index[[0, -1]]))
        text = f"Backtest of {span}: {self.periods['rows'].sum():,} rows."
        if self.totals.empty:
            return f"{text} No policy has an earlier period, so there is no total to predict."
        return (
            f"{text} The total fell in its {100 * self.level:g}% interval in "
            f"{self.totals['covered'].sum()} of {len(self.totals)} periods."
        )

    def _table(self) -> pd.DataFrame:
        return self.scores


def backtest(
    book: Portfolio,
    prior: Population | None = None,
    *,
    first: float | None = None,
    level: float = 0.95,
    **options: Any,
) -> Backtest:
    """Fit a model on the periods before each one, predict that period, and score the forecasts.

    The claim counts are predicted, given each row's exposure and rating factors. Beside the model
    stand a flat rate, the tariff without any policy's record, and Bühlmann-Straub.

    Parameters
    ----------
    book
        A portfolio with a period column.
    prior, **options
        As for `fit`: the method, the families, a formula and so on. Every period is fitted anew.
    first
        The first period to predict. By default the third, or the second if there are only two.
    level
        The probability of the interval for each period's total.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> import bayesrate as br
    >>> rng = np.random.default_rng(0)
    >>> claims = rng.poisson(rng.gamma(2, 0.2, 2000), (4, 2000)).ravel()
    >>> year, policy = np.indices((4, 2000)).reshape(2, -1)
    >>> book = br.read_portfolio({"id": policy, "year": 2021 + year, "claims": claims})
    >>> scores = backtest(book, method="ml").scores
    >>> bool(scores.loc["model", "deviance"] < scores.loc["flat rate", "deviance"])
    True
    """
    level, periods = between("level", level, 0, 1), _periods_to_predict(book, first)
    if options.get("model") is not None:
        raise InputError(
            "A model of your own holds the whole book's claims, so it cannot be fitted to the "
            "earlier periods alone. Backtest a Population."
        )
    options.pop("cross_check", None)  # The fits are diagnosed, and not cross-checked.
    frames, summaries, totals = [], {}, {}
    remarks: dict[str, list[str]] = {}
    for period in periods:
        label = period_label(period)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayesrateWarning)
            try:
                forecaster = _forecaster(book, period, prior, options)
                frame, methods = _forecasts(forecaster, label)
                totals[label] = _total(forecaster, level)
            except InputError as error:
                hint = " If the earlier periods are too few, start later with --first."
                hint *= bool(period == periods[0] and len(periods) > 1)
                raise InputError(f"In predicting {label}: {error}{hint}") from None
        for message in dict.fromkeys(str(w.message) for w in caught):
            remarks.setdefault(message, []).append(label)
        frames.append(frame)
        summaries[label] = _summary(forecaster, frame, methods)
    caution(*(f"In predicting {', '.join(at)}: {message}" for message, at in remarks.items()))
    rows = pd.concat(frames, ignore_index=True)
    shown = ["period", "weight", "exposure", "claims", *methods, "log_score"]
    columns = ["policies", "claims", "expected", "lower", "upper", "covered", "z"]
    found = {label: total for label, total in totals.items() if total}
    return Backtest(
        score_table(rows, methods),
        pd.DataFrame.from_dict(summaries, "index").rename_axis("period"),
        pd.DataFrame(list(found.values()), pd.Index(list(found), name="period"), columns),
        lift_table(rows, methods),
        count_table(rows),
        rows.assign(id=book.ids[rows["policy"]])[["id", *shown]],
        level,
    )


def _periods_to_predict(book: Portfolio, first: float | None) -> list[float]:
    if not isinstance(book, Portfolio):
        raise InputError(
            f"A backtest needs a Portfolio, not a {type(book).__name__}. Use read_portfolio."
        )
    if book.period is None:
        raise InputError(
            "A backtest needs to know each row's period, and this book has no period column. "
            "Name it with --period."
        )
    periods = np.unique(book.period[book.exposure > 0]).tolist()
    if len(periods) < 2:
        raise InputError(
            "A backtest needs at least two periods with exposure: it has nothing to predict."
        )
    if first is None:
        return periods[min(2, len(periods) - 1) :]
    # A month is shown to three decimals, and may be given so.
    later = [period for period in periods if period >= finite("first", first) - 0.0005]
    if not 0 < len(later) < len(periods):
        raise InputError(
            f"The first period to predict must be from {period_label(periods[1])} to "
            f"{period_label(periods[-1])}, not {first:g}."
        )
    return later


def _forecaster(
    book: Portfolio, period: float, prior: Population | None, options: dict[str, Any]
) -> Forecaster:
    assert book.period is not None
    fit = unchecked_fit(select_rows(book, book.period < period), prior, **options)
    assert isinstance(fit, PortfolioFit)
    caution(*fit.failures)
    earlier = np.flatnonzero(book.period < period)
    rows = np.flatnonzero((book.period == period) & (book.exposure > 0))
    rated = can_be_rated(fit, book, earlier, rows)
    if not rated.any():
        raise InputError(
            "Every row has a level of a factor that no earlier period has. Take that factor out "
            "of the formula. For the period itself, use --calendar."
        )
    if not rated.all():
        caution(
            "Rows with a level of a factor that no earlier period has are left out, for every "
            "method. Pool that factor, as in (1|Region), to predict them too."
        )
    return Forecaster(fit, book, earlier, rows[rated])


def _forecasts(forecaster: Forecaster, label: str) -> tuple[pd.DataFrame, list[str]]:
    """A frame of the period's rows with their forecasts, and the names of the methods."""
    book, rows, rivals = forecaster.book, forecaster.rows, forecaster.rivals()
    frame = forecaster.model.assign(
        policy=book.policy[rows],
        period=label,
        weight=book.weight[book.policy[rows]],
        exposure=book.exposure[rows],
        claims=book.claims[rows],
        **rivals,
    )
    return frame, [MODEL, *rivals]


def _summary(forecaster: Forecaster, frame: pd.DataFrame, methods: list[str]) -> dict[str, Any]:
    book, weight, fit = forecaster.book, frame["weight"].to_numpy(), forecaster.fit
    assert book.period is not None
    in_period = (book.period == book.period[forecaster.rows[0]]) & (book.exposure > 0)
    return {
        "rows": round(weight.sum()),
        "left_out": round(book.weight[book.policy[in_period]].sum() - weight.sum()),
        "claims": round(float(weight @ frame["claims"])),
        **{method: float(weight @ frame[method]) for method in methods},
        "log_score": float(weight @ frame["log_score"] / weight.sum()),
        "converged": not fit.failures,
    }


def _total(forecaster: Forecaster, level: float) -> dict[str, Any] | None:
    """The claims of the known policies with one row of the usual exposure, and their interval."""
    book, histories, fit = forecaster.book, forecaster.histories, forecaster.fit
    policy, exposure = book.policy[forecaster.rows], book.exposure[forecaster.rows]
    chosen = (histories.totals.exposure > 0) & (np.bincount(policy)[policy] == 1)
    if not (known := histories.weight @ chosen):
        return None
    usual = pd.Series(histories.weight * chosen).groupby(exposure).sum().idxmax()
    chosen &= np.abs(exposure / usual - 1) <= _SAME_TERM
    weight = histories.weight * chosen
    if weight.sum() < known / 4:
        caution(
            "The total is of the known policies with the commonest exposure, and they are under "
            "a quarter of all. The scores cover every row."
        )
    horizon = float(weight @ forecaster.horizons / weight.sum())
    in_force = select_rows(histories, chosen[histories.policy])
    total = fit.total(in_force, Severities.fixed(np.ones(fit.sizes.classes)), horizon)
    lower, upper = (round(float(total.quantile(p))) for p in ((1 - level) / 2, (1 + level) / 2))
    claims = round(float(weight @ book.claims[forecaster.rows]))
    return {
        "policies": round(weight.sum()),
        "claims": claims,
        "expected": total.mean(),
        "lower": lower,
        "upper": upper,
        "covered": lower <= claims <= upper,
        "z": (claims - total.mean()) / total.variance() ** 0.5,
    }
