"""`bayesrate credibility`: Bühlmann-Straub, Jewell or Hachemeister premiums from a table."""

from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesrate.cli.options import Text, option
from bayesrate.cli.output import JsonFlag, invocation, print_json, print_table
from bayesrate.cli.table_options import FormatOptions, with_format_options

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_ROWS = 50


@with_format_options
def credibility(
    file: Annotated[
        Path, typer.Argument(help="A table with a row per risk and period, or per risk.")
    ],
    table: FormatOptions,
    risk: Annotated[
        Text, option("--risk COL", "Names the risk. By default each row is one.")
    ] = None,
    ratio: Annotated[
        Text, option("--ratio COL", "Losses per unit of weight. For a wide table, A,B or 'ratio*'.")
    ] = None,
    weight: Annotated[Text, option("--weight COL", "The volume behind each ratio.")] = None,
    loss: Annotated[Text, option("--loss COL", "Total losses, in place of --ratio.")] = None,
    group: Annotated[
        Text, option("--group COL", "For Jewell's hierarchy. Several run from the widest: A,B.")
    ] = None,
    time: Annotated[Text, option("--time COL", "For Hachemeister's trend.")] = None,
    at: Annotated[Text, option("--at T", "The time that the trend prices.")] = None,
    centred: Annotated[
        bool, typer.Option("--centred/--uncentred", help="Give level and slope a factor each.")
    ] = True,
    estimator: Annotated[
        Text, option("--estimator NAME", "buhlmann-gisler (the default), ohlsson or iterative.")
    ] = None,
    balanced: Annotated[
        bool, typer.Option("--balanced/--unbalanced", help="Let premiums collect what was paid.")
    ] = True,
    within: Annotated[
        Text, option("--within poisson|V", "The within variance, if it is not to be estimated.")
    ] = None,
    policies: Annotated[Text, option("--policies COL", "Like risks that a row stands for.")] = None,
    missing: Annotated[str, option("--missing skip|refuse", "A period with no ratio.")] = "skip",
    out: Annotated[Path | None, option("--out FILE", "Also write .csv, .xlsx and so on.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Estimate linear credibility premiums from several risks over several periods.

    Example: bayesrate credibility states.csv --risk state --ratio mean_claim --weight claims
    """
    from bayesrate.classical import buhlmann
    from bayesrate.tables.writing import check_table_output, write_table

    if out:
        check_table_output(out, [file])
    options: dict[str, Any] = {"risk": risk, "ratio": ratio, "weight": weight, "loss": loss}
    options |= {"group": group, "time": time, "at": at, "policies": policies, "missing": missing}
    options |= {"centred": centred, "estimator": estimator, "balanced": balanced, "within": within}
    with suppress(ValueError):
        options["within"] = float(within or "")
    found = buhlmann.credibility(file, **options, **asdict(table))
    if out:
        write_table(found.risks, out)
    if as_json:
        print_json(found.to_dict() | {"warnings": invocation.warnings})
        return
    title = f"{found.model} credibility, by the estimator {found.estimator}"
    print_table(title, ["parameter", "estimate"], _parameters(asdict(found.structure)))
    for name, rows in found.groups.items():
        _print_rows(f"Premiums by {name}", rows)
    _print_rows("Premiums", found.risks)


def _parameters(structure: dict[str, Any]) -> list[tuple[str, float]]:
    groups, matrix = (structure.pop(k, None) for k in ("group_variances", "between_covariance"))
    rows = [(name.replace("_", " "), value) for name, value in structure.items()]
    rows += [(f"variance of {name}", value) for name, value in (groups or {}).items()]
    if matrix:
        (level, both), (_, slope) = matrix
        rows += [("variance of level", level), ("variance of slope", slope), ("covariance", both)]
    return rows


def _print_rows(title: str, rows: "pd.DataFrame") -> None:
    if len(rows) > _SHOWN_ROWS:
        title += f": the first {_SHOWN_ROWS} of {len(rows):,}. --out and --json have them all"
    header = [rows.index.name, *(name.replace("_", " ") for name in rows)]
    print_table(title, header, rows.head(_SHOWN_ROWS).itertuples())
