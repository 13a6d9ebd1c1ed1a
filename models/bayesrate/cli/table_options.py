"""The options of every command that reads a table."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from bayesrate.cli.output import warn
from bayesrate.errors import InputError
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.experience.reading import load_portfolio
from bayesrate.experience.writing import check_table_output, write_table


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


@dataclass(frozen=True)
class TableOptions:
    """What the command line says about a portfolio's tables. Each field is one option."""

    claims: Annotated[Path | None, _option("--claims", "FILE", "A table with a row per claim.")] = (
        None
    )
    threshold: Annotated[
        float | None, _option("--threshold", "D", "A claim of at least this amount is large.")
    ] = None
    id: Annotated[str | None, _option("--id", "COL", "Policy id.")] = None
    count: Annotated[str | None, _option("--count", "COL", "Number of claims.")] = None
    large: Annotated[str | None, _option("--large", "COL", "Number of large claims.")] = None
    exposure: Annotated[str | None, _option("--exposure", "COL", "Time insured, in periods.")] = (
        None
    )
    amount: Annotated[str | None, _option("--amount", "COL", "Amount, in the claims table.")] = None
    period: Annotated[str | None, _option("--period", "COL", "Year, period number or date.")] = None
    weight: Annotated[
        str | None, _option("--weight", "COL", "Number of policies a row stands for.")
    ] = None
    drop_invalid: Annotated[
        bool, typer.Option("--drop-invalid", help="Leave out invalid rows, and report them.")
    ] = False
    trust: Annotated[
        str | None,
        _option("--trust", "claims|policies", "Which table is right when their counts differ."),
    ] = None

    def read(
        self, policies: Path, *, factors: Iterable[str] | None = (), fitted: Source | None = None
    ) -> Portfolio:
        """Read a portfolio, and print the columns chosen and the warnings to standard error.

        With `fitted`, that fit's threshold and column names are reused.
        """
        options = {field.name: getattr(self, field.name) for field in fields(self)}
        if fitted and fitted.threshold is not None:
            if self.threshold not in (None, fitted.threshold):
                raise InputError(
                    f"--threshold {self.threshold:g} differs from the fit's {fitted.threshold:g}. "
                    "Leave it out, or fit again with the new threshold."
                )
            options["threshold"] = fitted.threshold
        known = fitted.columns if fitted else None
        portfolio = load_portfolio(policies, factors=factors, known_columns=known, **options)
        chosen = ", ".join(f"{role} = {name}" for role, name in portfolio.source.columns.items())
        print(f"Columns: {chosen}", file=sys.stderr)
        warn(portfolio.source.warnings)
        return portfolio

    def write_per_policy(
        self,
        policies: Path,
        out: Path,
        function: Callable[[Portfolio], pd.DataFrame],
        *,
        factors: Iterable[str] = (),
        fitted: Source | None = None,
    ) -> tuple[dict[str, Any], dict[str, float]]:
        """Read a portfolio, apply `function`, and write its result to `out`.

        `function` returns one row per policy, in the order of `portfolio.ids`. Out of core it
        is pickled and called on parts of the book, so a row may depend only on its own policy.

        Returns
        -------
        summary
            `Portfolio.summary()` of the whole book, plus "warnings", a list of text.
        sums
            For each numeric column of the result but "id", its sum weighted by policy weight.
        """
        check_table_output(out, [policies, self.claims])
        portfolio = self.read(policies, factors=factors, fitted=fitted)
        result = function(portfolio)
        write_table(result, out)
        numeric = result.drop(columns="id", errors="ignore").select_dtypes("number")
        sums = {name: float(portfolio.weight @ numeric[name].to_numpy()) for name in numeric}
        return portfolio.summary() | {"warnings": list(portfolio.source.warnings)}, sums


def with_table_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command every table option, gathered into its parameter `table: TableOptions`."""
    signature = inspect.signature(command, eval_str=True)
    keyword = inspect.Parameter.KEYWORD_ONLY
    own = [p for p in signature.parameters.values() if p.name != "table"]
    added = [
        inspect.Parameter(f"table_{f.name}", keyword, default=f.default, annotation=f.type)
        for f in fields(TableOptions)
    ]

    @functools.wraps(command)
    def run(**given: Any) -> Any:
        options = {f.name: given.pop(f"table_{f.name}") for f in fields(TableOptions)}
        return command(**given, table=TableOptions(**options))

    run.__signature__ = signature.replace(parameters=own + added)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in own + added}
    return run
