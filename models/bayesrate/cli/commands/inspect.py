"""`bayesrate inspect`: what the reader makes of a portfolio, before any fitting."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bayesrate.cli.output import JsonFlag, print_json, print_table, warn
from bayesrate.cli.table_options import TableOptions, with_table_options

_SHOWN_COUNTS = 20


@with_table_options
def inspect(
    policies: Annotated[Path, typer.Argument(help="A table with a row per policy and period.")],
    table: TableOptions,
    as_json: JsonFlag = False,
) -> None:
    """Show the columns chosen, totals, claim counts, large shares and problems of a portfolio.

    Example: bayesrate inspect policies.csv --claims claims.csv --threshold 5000
    """
    from bayesrate.experience.selection import large_shares

    portfolio = table.load(policies)
    source = portfolio.source
    result = {
        "data": portfolio.summary(),
        "columns": source.columns,
        "threshold": source.threshold,
        "mean_large_amount": source.mean_large_amount,
        "mean_small_amount": source.mean_small_amount,
        "count_table": portfolio.patterns.count_table().to_dict("records"),
        "large_shares": large_shares(portfolio).to_dict("records"),
        "checksums": source.checksums,
        "warnings": source.warnings,
    }
    if as_json:
        print_json(result)
    else:
        _print(result)
    warn(source.warnings)


def _print(result: dict[str, Any]) -> None:
    print_table("Columns", ["role", "column"], result["columns"].items())
    data, counts = result["data"], result["count_table"]
    totals = data | {
        "claim_frequency": data["claims"] / data["exposure"] if data["exposure"] else None
    }
    totals |= {key: result[key] for key in ("threshold", "mean_large_amount", "mean_small_amount")}
    known = [(key.replace("_", " "), value) for key, value in totals.items() if value is not None]
    print_table("Totals", ["", "value"], known)
    title = "Policies by claim count"
    if len(counts) > _SHOWN_COUNTS:
        title += f" (the first {_SHOWN_COUNTS} of {len(counts):,} rows; --json has all)"
    _print_records(title, counts[:_SHOWN_COUNTS])
    if result["large_shares"]:
        _print_records("Large claims at several thresholds", result["large_shares"])
    problems = len(result["warnings"])
    print(
        f"Problems: {problems}, in the warnings." if problems else "No problems found.", flush=True
    )


def _print_records(title: str, records: list[dict[str, Any]]) -> None:
    header = [key.replace("_", " ") for key in records[0]]
    print_table(title, header, [list(record.values()) for record in records])
