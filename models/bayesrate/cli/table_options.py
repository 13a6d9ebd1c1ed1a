"""The options of every command that reads a table."""

import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayesrate.cli.option_groups import with_group
from bayesrate.cli.options import Text, numbers, option
from bayesrate.cli.output import invocation, warn
from bayesrate.cli.remedies import with_command
from bayesrate.cli.termination import unwound_if_terminated
from bayesrate.errors import InputError
from bayesrate.tables.problems import ReadingError

if TYPE_CHECKING:
    import pandas as pd

    from bayesrate.experience.out_of_core.book import AnyBook
    from bayesrate.experience.out_of_core.workplace import Cluster
    from bayesrate.experience.portfolio import Portfolio, Source


@dataclass(frozen=True, kw_only=True)
class FormatOptions:
    """What the command line says about how a file is written. Each field is one option."""

    sheet: Annotated[Text, option("--sheet NAME", "Sheet of a workbook, or R data frame.")] = None
    encoding: Annotated[Text, option("--encoding NAME", "Such as cp1252 or gb18030.")] = None
    delimiter: Annotated[Text, option("--delimiter CHAR", "Between fields; or 'tab'.")] = None
    decimal: Annotated[Text, option("--decimal .|,", "The decimal mark.")] = None
    date_order: Annotated[Text, option("--date-order dmy|mdy|ymd", "How dates run.")] = None
    header_row: Annotated[int | None, option("--header-row N", "Row of column names.")] = None
    totals: Annotated[Text, option("--totals drop|keep", "Rows that look like totals.")] = None


@dataclass(frozen=True, kw_only=True)
class TableOptions(FormatOptions):
    """What the command line says about a portfolio's tables. Each field is one option."""

    claims: Annotated[Path | None, option("--claims FILE", "A table with a row per claim.")] = None
    threshold: Annotated[float | None, option("--threshold D", "Least large amount.")] = None
    id: Annotated[
        Text, option("--id COL", "Policy id, or a key A,B. For any column, 'none' declines.")
    ] = None
    count: Annotated[Text, option("--count COL", "Number of claims: A, A+B or 'A*'.")] = None
    large: Annotated[Text, option("--large COL", "Number of large claims.")] = None
    exposure: Annotated[Text, option("--exposure COL", "Time insured, in periods.")] = None
    amount: Annotated[
        Text, option("--amount COL", "Claim amount, or a row's total: A or A+B-C.")
    ] = None
    period: Annotated[Text, option("--period COL", "Year, period number or date.")] = None
    weight: Annotated[Text, option("--weight COL", "Number of policies a row stands for.")] = None
    drop_invalid: Annotated[
        bool, typer.Option("--drop-invalid", help="Leave out invalid rows, and report them.")
    ] = False
    trust: Annotated[
        Text,
        option("--trust claims|policies", "Which table is right when their counts differ."),
    ] = None
    start: Annotated[Text, option("--start COL", "First day of cover.")] = None
    end: Annotated[Text, option("--end COL", "End of cover, for exposure in years.")] = None
    end_date: Annotated[
        Text,
        option("--end-date inclusive|exclusive", "Whether the end date is a day of cover."),
    ] = None
    exposure_unit: Annotated[
        Text, option("--exposure-unit days|months|years", "Unit of the exposure column.")
    ] = None
    as_of: Annotated[Text, option("--as-of DATE", "Leave out cover and claims after this day.")] = (
        None
    )
    cancelled: Annotated[Text, option("--cancelled COL", "Date on which cover ended early.")] = None
    spellings: Annotated[
        Text, option("--spellings merge|keep", "Levels that differ in case or spacing.")
    ] = None
    claim_number: Annotated[
        Text, option("--claim-number COL", "Rows that share it are one claim.")
    ] = None
    claims_id: Annotated[Text, option("--claims-id COL", "Policy id, in the claims table.")] = None
    claims_period: Annotated[Text, option("--claims-period COL", "A claim's date or year.")] = None
    claims_sheet: Annotated[Text, option("--claims-sheet NAME", "Sheet of the claims.")] = None
    out_of_core: Annotated[
        bool, typer.Option("--out-of-core", help="Work through Parquet in parts.")
    ] = False
    scheduler: Annotated[Text, option("--scheduler ADDRESS", "Do that on a Dask cluster.")] = None
    scratch: Annotated[Path | None, option("--scratch DIR", "Folder for those parts.")] = None
    part_rows: Annotated[int | None, option("--part-rows N", "Rows in a part: 500,000.")] = None

    def split_at(self, thresholds: Text) -> tuple["TableOptions", tuple[float, ...] | None]:
        """The options that read a book for any --thresholds, and those thresholds."""
        from bayesrate.experience.size_classes import check_thresholds

        if thresholds is None:
            return self, None
        if self.threshold is not None:
            raise InputError("Give --thresholds, not --threshold as well.")
        edges = check_thresholds(numbers("--thresholds", thresholds))
        return replace(self, threshold=edges[-1]), edges

    def require_memory(self, purpose: str) -> None:
        if self.out_of_core or self.scheduler:
            raise InputError(f"{purpose} needs the whole book in memory. Leave out --out-of-core.")

    def load(
        self,
        policies: Path,
        *,
        factors: Iterable[str] | None = (),
        fitted: "Source | None" = None,
        with_amounts: bool = False,
        is_inspection: bool = False,
    ) -> "Portfolio":
        """Read a portfolio and print nothing. Out of core, it is reduced to distinct records.

        With `fitted`, that fit's threshold and column names are reused. `with_amounts` looks
        for claim amounts even without a threshold, and `is_inspection` says that no fit follows.
        """
        from bayesrate.experience.out_of_core.partitioned import read_partitioned
        from bayesrate.experience.reading import load_portfolio

        options = self._reading_options(factors, fitted) | {"with_amounts": with_amounts}
        options["is_inspection"] = is_inspection
        if cluster := self._cluster():
            with unwound_if_terminated():
                return read_partitioned(Path(policies), self.claims, cluster, **options)
        return load_portfolio(policies, self.claims, **options)

    def read(
        self,
        policies: Path,
        *,
        factors: Iterable[str] | None = (),
        fitted: "Source | None" = None,
        with_amounts: bool = False,
    ) -> "Portfolio":
        """`load`, and print the columns chosen and the warnings to standard error."""
        portfolio = self.load(policies, factors=factors, fitted=fitted, with_amounts=with_amounts)
        _announce(portfolio.source)
        return portfolio

    @contextmanager
    def opened(
        self,
        policies: Path,
        *,
        factors: Iterable[str] = (),
        fitted: "Source | None" = None,
        with_amounts: bool = False,
    ) -> Iterator["AnyBook"]:
        """As `read`, but out of core the book stays in parts, until the block ends."""
        from bayesrate.experience.out_of_core.partitioned import read_in_parts

        if not (cluster := self._cluster()):
            yield self.read(policies, factors=factors, fitted=fitted, with_amounts=with_amounts)
            return
        options = self._reading_options(factors, fitted) | {"with_amounts": with_amounts}
        with (
            unwound_if_terminated(),
            read_in_parts(policies, self.claims, cluster, **options) as book,
        ):
            _announce(book.source)
            yield book

    def write_per_policy(
        self,
        policies: Path,
        out: Path,
        function: Callable[["Portfolio"], "pd.DataFrame"],
        *,
        factors: Iterable[str] = (),
        fitted: "Source | None" = None,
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
        from bayesrate.experience.out_of_core.results import per_policy, weighted_sums
        from bayesrate.experience.portfolio import Portfolio
        from bayesrate.tables.writing import check_table_output, write_parts, write_table

        check_table_output(out, [policies, self.claims])
        with self.opened(policies, factors=factors, fitted=fitted) as book:
            if isinstance(book, Portfolio):
                result = function(book)
                write_table(book.with_keys(result), out)
                sums = weighted_sums(book, result)
            else:
                results = per_policy(book, functools.partial(_with_keys, function))
                write_parts(results, out)
                sums = results.sums
        return book.summary() | {"warnings": list(book.source.warnings)}, sums

    def _cluster(self) -> "Cluster | None":
        from bayesrate.experience.out_of_core.workplace import chosen_cluster

        return chosen_cluster(self.out_of_core, self.scheduler, self.scratch, self.part_rows)

    def _reading_options(
        self, factors: Iterable[str] | None, fitted: "Source | None"
    ) -> dict[str, Any]:
        options = asdict(self) | {"factors": factors, "like": fitted}
        for name in ("claims", "out_of_core", "scheduler", "scratch", "part_rows"):
            del options[name]
        return options


def _with_keys(
    function: Callable[["Portfolio"], "pd.DataFrame"], book: "Portfolio"
) -> "pd.DataFrame":
    return book.with_keys(function(book))


def _announce(source: "Source") -> None:
    chosen = ", ".join(f"{role} = {name}" for role, name in source.columns.items())
    print(f"Columns: {chosen}", file=sys.stderr)
    warn(source.warnings)


def with_table_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command every table option, gathered into its parameter `table: TableOptions`."""
    return _with_options(command, TableOptions)


def with_format_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the format options, gathered into its parameter `table: FormatOptions`."""
    return _with_options(command, FormatOptions)


def _with_options(command: Callable[..., Any], kind: type[FormatOptions]) -> Callable[..., Any]:
    @functools.wraps(command)
    def run(**given: Any) -> Any:
        try:
            return command(**given)
        except ReadingError as error:
            raise InputError(with_command(error, invocation.arguments)) from None

    # The format options are the least needed, so the help lists them last.
    options = sorted(fields(kind), key=lambda field: field in fields(FormatOptions))
    return with_group(run, "table", kind, options, is_last=True)
