"""`bayesrate backtest`: how a model would have forecast each period of a panel."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesrate.cli import options as o
from bayesrate.cli.model_options import ModelOptions, with_model_options
from bayesrate.cli.output import JsonFlag, invocation, print_json, print_table
from bayesrate.cli.table_options import TableOptions, with_table_options
from bayesrate.errors import InputError

if TYPE_CHECKING:
    from bayesrate.checks.criticism.backtesting.backtest import Backtest

_CHART_FORMATS = (".png", ".svg", ".pdf")


@with_table_options
@with_model_options
def backtest(
    policies: o.Policies,
    table: TableOptions,
    model: ModelOptions,
    first: Annotated[
        o.Text, o.option("--first PERIOD", "The first period to predict: by default the third.")
    ] = None,
    level: Annotated[float, o.option("--level P", "Of the interval for each total.")] = 0.95,
    out: Annotated[Path | None, o.option("--out FILE", "Write each row's forecasts here.")] = None,
    chart: Annotated[Path | None, o.option("--chart FILE.png", "Draw the lift and totals.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit on the periods before each one, predict it, and score that beside simpler methods.

    The exit status is 1 if any of the fits failed its diagnostics.

    Example: bayesrate backtest panel.csv --formula 'Usage + Power' --method ml --chart lift.png
    """
    from bayesrate.checks.criticism.backtesting.backtest import backtest as run
    from bayesrate.tables.atomic import check_output
    from bayesrate.tables.writing import check_table_output, write_table

    table.require_memory("A backtest")
    table, edges = table.split_at(model.thresholds)
    population = model.population(edges)
    if out:
        check_table_output(out, [policies, table.claims])
    if chart and check_output(chart, [policies, table.claims]).suffix.lower() not in _CHART_FORMATS:
        raise InputError(f"End the name of --chart {chart} in {', '.join(_CHART_FORMATS)}.")
    start = None if first is None else _period(first)
    book = table.read(policies, factors=model.factors())
    result = run(book, population, first=start, level=level, **model.settings())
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
