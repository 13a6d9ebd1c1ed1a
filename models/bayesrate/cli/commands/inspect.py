"""`bayesrate inspect`: what the reader makes of a portfolio, before any fitting."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesrate.cli.output import JsonFlag, print_json, print_table, warn
from bayesrate.cli.table_options import TableOptions, with_table_options

if TYPE_CHECKING:
    from bayesrate.experience.portfolio import Source

_SHOWN_COUNTS = 20
_BEYOND = ("unearned_exposure", "later_claims", "later_amount")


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

    portfolio = table.load(policies, is_inspection=True)
    source = portfolio.source
    result = {
        "data": portfolio.summary(),
        "columns": source.columns,
        "meaning": source.meaning,
        "amount": source.figures.get("amount"),
        "left_out": _left_out(source),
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
        warn(source.warnings)
        return
    _print_tables(result)
    problems = len(source.warnings)
    print(
        f"Problems: {problems}, in the warnings." if problems else "No problems found.", flush=True
    )
    warn(source.warnings)
    print(f"\n{source.meaning}\n{_reconciliation(result)}")


def _left_out(source: "Source") -> dict[str, float]:
    invalid = {k: source.figures.get(f"invalid_{k}", 0.0) for k in ("exposure", "claims", "amount")}
    return {
        "rows": source.dropped_rows,
        **invalid,
        **{k: source.figures.get(k, 0.0) for k in _BEYOND},
    }


def _shown(name: str, value: float) -> str:
    """Every figure of one kind has the same decimals, whatever its size."""
    if "share" in name or "frequency" in name:
        return f"{value:,.4f}"
    has_cents = any(word in name for word in ("exposure", "amount", "threshold"))
    return f"{value:,.2f}" if has_cents else f"{value:,.0f}"


def _print_tables(result: dict[str, Any]) -> None:
    print_table("Columns", ["role", "column"], result["columns"].items())
    data, counts = result["data"], result["count_table"]
    totals = data | {
        "claim_frequency": data["claims"] / data["exposure"] if data["exposure"] else None
    }
    totals |= {key: result[key] for key in ("threshold", "mean_large_amount", "mean_small_amount")}
    known = [(k.replace("_", " "), _shown(k, v)) for k, v in totals.items() if v is not None]
    print_table("Totals", ["", "value"], known)
    title = "Policies by claim count"
    if len(counts) > _SHOWN_COUNTS:
        title += f" (the first {_SHOWN_COUNTS} of {len(counts):,} rows; --json has all)"
    _print_records(title, counts[:_SHOWN_COUNTS])
    if result["large_shares"]:
        _print_records("Large claims at several thresholds", result["large_shares"])


def _print_records(title: str, records: list[dict[str, Any]]) -> None:
    header = [key.replace("_", " ") for key in records[0]]
    rows = [[_shown(name, value) for name, value in record.items()] for record in records]
    # A first column of text would be aligned left.
    width = max(len(row[0]) for row in rows)
    print_table(title, header, [[first.rjust(width), *rest] for first, *rest in rows])


def _reconciliation(result: dict[str, Any]) -> str:
    def listed(figures: dict[str, Any]) -> str:
        return ", ".join(f"{k.replace('_', ' ')} {_shown(k, v)}" for k, v in figures.items())

    data, left_out = result["data"], result["left_out"]
    read = {
        "policies": data["policies"],
        "earned exposure": data["exposure"],
        "claims": data["claims"],
    }
    read |= {} if result["amount"] is None else {"amount": result["amount"]}
    invalid = listed({k: v for k, v in left_out.items() if v and k not in _BEYOND})
    beyond = listed({k: v for k, v in left_out.items() if v and k in _BEYOND})
    parts = [f"{invalid}, as invalid or unmatched"] * bool(invalid) + [beyond] * bool(beyond)
    return f"Read: {listed(read)}. Left out: {'; '.join(parts) or 'nothing'}."
