"""`bayesrate backtest`: how a model would have forecast each period of a panel."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesrate.cli import options as o
from bayesrate.cli.families import named_family, named_hyperpriors, share_family
from bayesrate.cli.output import JsonFlag, invocation, print_json, print_table
from bayesrate.cli.table_options import TableOptions, with_table_options
from bayesrate.errors import InputError

if TYPE_CHECKING:
    from bayesrate.checks.criticism.backtesting.backtest import Backtest

_AS_IN_FIT = "As in 'fit'."
_CHART_FORMATS = (".png", ".svg", ".pdf")


@with_table_options
def backtest(
    policies: o.Policies,
    table: TableOptions,
    first: Annotated[
        o.Text, o.option("--first PERIOD", "The first period to predict: by default the third.")
    ] = None,
    level: Annotated[float, o.option("--level P", "Of the interval for each total.")] = 0.95,
    method: Annotated[str, o.option("--method NAME", _AS_IN_FIT)] = "mcmc",
    frequency: Annotated[str, o.option("--frequency FAMILY", _AS_IN_FIT)] = "gamma",
    share: Annotated[str, o.option("--share FAMILY", _AS_IN_FIT)] = "beta",
    correlated: Annotated[bool, typer.Option("--correlated", help=_AS_IN_FIT)] = False,
    formula: Annotated[o.Text, o.option("--formula F", _AS_IN_FIT)] = None,
    share_formula: Annotated[o.Text, o.option("--share-formula F", _AS_IN_FIT)] = None,
    exposure_power: Annotated[bool, typer.Option("--exposure-power", help=_AS_IN_FIT)] = False,
    calendar: Annotated[bool, typer.Option("--calendar", help=_AS_IN_FIT)] = False,
    drop_last_period: Annotated[bool, typer.Option("--drop-last-period", help=_AS_IN_FIT)] = False,
    trend: Annotated[float | None, o.option("--trend G", _AS_IN_FIT)] = None,
    next_level: Annotated[float | None, o.option("--next-level L", _AS_IN_FIT)] = None,
    hyperprior: Annotated[list[str] | None, o.option("--hyperprior NAME=P", _AS_IN_FIT)] = None,
    thresholds: o.Thresholds = None,
    seed: o.Seed = None,
    draws: o.Draws = None,
    tune: o.Tune = None,
    chains: o.Chains = None,
    sampler: o.Sampler = None,
    target_accept: o.TargetAccept = None,
    out: Annotated[Path | None, o.option("--out FILE", "Write each row's forecasts here.")] = None,
    chart: Annotated[Path | None, o.option("--chart FILE.png", "Draw the lift and totals.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit on the periods before each one, predict it, and score that beside simpler methods.

    The exit status is 1 if any of the fits failed its diagnostics.

    Example: bayesrate backtest panel.csv --formula 'Usage + Power' --method ml --chart lift.png
    """
    from bayesrate.checks.criticism.backtesting.backtest import backtest as run
    from bayesrate.experience.formulas.terms import formula_columns
    from bayesrate.priors.population import Population
    from bayesrate.tables.atomic import check_output
    from bayesrate.tables.writing import check_table_output, write_table

    table.require_memory("A backtest")
    table, edges = table.split_at(thresholds)
    population = Population(
        named_family("--frequency", frequency),
        share_family(share),
        correlated,
        formula,
        share_formula,
        named_hyperpriors(hyperprior or []),
        edges,
        exposure_power=exposure_power,
        calendar=calendar,
        drop_last_period=drop_last_period,
        trend=trend,
        next_level=next_level,
    )
    if out:
        check_table_output(out, [policies, table.claims])
    if chart and check_output(chart, [policies, table.claims]).suffix.lower() not in _CHART_FORMATS:
        raise InputError(f"End the name of --chart {chart} in {', '.join(_CHART_FORMATS)}.")
    start = None if first is None else _period(first)
    book = table.read(policies, factors=formula_columns(formula, share_formula))
    settings = o.given(
        seed=seed,
        draws=draws,
        tune=tune,
        chains=chains,
        sampler=sampler,
        target_accept=target_accept,
    )
    result = run(book, population, first=start, level=level, method=method, **settings)
    if out:
        write_table(result.forecasts, out)
    if chart:
        _draw(result, chart)
    if as_json:
        print_json(result.to_dict() | {"warnings": invocation.warnings})
    else:
        _print(result)
    if not result.periods["converged"].all():
        raise typer.Exit(1)


def _period(text: str) -> float:
    import math

    from bayesrate.experience.intake.periods import period_number

    if math.isnan(period := period_number(text)):
        raise InputError(f"--first {text} is not a period. Write it as 2021, 2021-Q3 or 2021-07.")
    return period


def _draw(result: "Backtest", path: Path) -> None:
    from matplotlib.figure import Figure

    from bayesrate.report.plots import backtest_totals, lift
    from bayesrate.tables.atomic import atomic_path

    plots = [lift] if result.totals.empty else [lift, backtest_totals]
    figure = Figure((5.8 * len(plots), 4), layout="constrained")
    for place, plot in enumerate(plots, 1):
        plot(result, ax=figure.add_subplot(1, len(plots), place))
    with atomic_path(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=130)


def _print(result: "Backtest") -> None:
    def with_gap(row: dict[str, float], score: str, digits: int) -> tuple[str, str]:
        gap, error = row[f"{score}_diff"], row[f"{score}_se"]
        shown = f"{gap:z.{digits}f} ± {error:.{digits}f}" if gap or error else "-"
        return f"{row[score]:z.{digits}f}", shown

    rows = [
        (
            method,
            *with_gap(row, "log_score", 5),
            *with_gap(row, "deviance", 5),
            *with_gap(row, "gini", 4),
            f"{row['actual_over_expected']:.3f}",
        )
        for method, row in result.scores.to_dict("index").items()
    ]
    gap = "less model's"
    print_table(
        "Scores, with standard errors. A higher log score or Gini is better, and a lower deviance.",
        ["method", "log score", gap, "deviance", gap, "Gini", gap, "actual/expected"],
        rows,
    )
    for title, table in (
        ("Claims by period", result.periods[["rows", "left_out", "claims", "model"]]),
        ("Claims by tenth of the model's rate", result.lift[["exposure", "claims", "model"]]),
    ):
        table = table.rename(columns={"model": "expected", "left_out": "left out"})
        ratio = (table["claims"] / table["expected"]).map("{:.3f}".format)
        table = table.round(1).assign(**{"actual/expected": ratio})
        print_table(title, [table.index.name, *table], table.itertuples())
    counts = result.counts.round(1)
    print_table("Rows by their number of claims", ["claims", *counts], counts.itertuples())
    if len(totals := result.totals.round(1)):
        totals["covered"] = totals["covered"].map({True: "yes", False: "NO"})
        title = "Total claims of the known policies that were in force throughout"
        print_table(title, ["period", *totals], totals.itertuples())
    print(repr(result).partition("\n")[0])
