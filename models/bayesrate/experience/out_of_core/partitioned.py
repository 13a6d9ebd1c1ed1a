"""Books larger than memory: Parquet, read and priced part by part through Dask.

A policy's periods and claims may lie in any file. So the rows are first dealt into buckets by
id, and each bucket then goes through the same checks as a book in memory.
"""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.arrays import Ints
from bayesrate.errors import InputError
from bayesrate.experience.intake.assembly import assemble, conclude
from bayesrate.experience.intake.layouts.currencies import currency_columns
from bayesrate.experience.intake.layouts.year_columns import stacked, with_stacking
from bayesrate.experience.intake.names import columns_of
from bayesrate.experience.intake.periods import END_DATE_SAMPLE
from bayesrate.experience.intake.planning import of_policy_table, plan
from bayesrate.experience.intake.roles import used
from bayesrate.experience.intake.rules import Rules
from bayesrate.experience.out_of_core import buckets
from bayesrate.experience.out_of_core.reduction import joined, reduced
from bayesrate.experience.out_of_core.scheduler import connected, require_dask
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.experience.reading import open_claims
from bayesrate.tables import cells as cell
from bayesrate.tables.columns.spellings import commonest_spellings, in_words, respelled
from bayesrate.tables.findings import Finding
from bayesrate.tables.format import TableFormat
from bayesrate.tables.formats import parquet
from bayesrate.tables.frames import from_pandas
from bayesrate.tables.reader import explained_failures, file_name
from bayesrate.tables.table import Table
from bayesrate.tables.writing import write_parts

PerPolicy = Callable[[Portfolio], pd.DataFrame]
# It computes tasks, side by side, and returns their results in order.
Compute = Callable[[Sequence[Callable[[], Any]]], list[Any]]


@dataclass(frozen=True)
class Cluster:
    """Where the parts of a book are worked on.

    Attributes
    ----------
    scheduler
        The address of a Dask scheduler, or None for this machine's threads.
    scratch
        A folder for temporary files, which every worker must see at the same path.
    part_rows
        About how many rows a worker holds at a time.
    """

    scheduler: str | None = None
    scratch: Path | None = None
    part_rows: int = 500_000


def read_partitioned(
    policies: Path, claims: Path | None, cluster: Cluster, **options: Any
) -> Portfolio:
    """A weighted portfolio of the book's distinct records. `options` are `read_portfolio`'s."""
    with _workplace(cluster) as (compute, folder):
        book = _dealt(policies, claims, Rules.of(**options), cluster.part_rows, compute, folder)
        return _concluded(book, compute([partial(_reduce, book, i) for i in range(book.size)]))


def write_partitioned(
    policies: Path,
    claims: Path | None,
    cluster: Cluster,
    out: Path,
    function: PerPolicy,
    **options: Any,
) -> tuple[Portfolio, dict[str, float]]:
    """Write `function`'s row for each policy, in input order.

    Returns the reduced book, and the `weighted_sums` of the result.
    """
    with _workplace(cluster) as (compute, folder):
        book = _dealt(policies, claims, Rules.of(**options), cluster.part_rows, compute, folder)
        paths = [folder / f"result-{index}" for index in range(book.size)]
        parts = compute([partial(_apply, book, i, function, path) for i, path in enumerate(paths)])
        portfolio = _concluded(book, parts)
        files = [path for path, part in zip(paths, parts, strict=True) if part.portfolio]
        ranges = (buckets.read_bucket(files, index) for index in range(book.size))
        write_parts((cells.take(np.argsort(rows)) for cells, rows in ranges), out)
    sums = [part.sums for part in parts if part.portfolio]
    return portfolio, {name: sum(part[name] for part in sums) for name in sums[0]}


def weighted_sums(portfolio: Portfolio, result: pd.DataFrame) -> dict[str, float]:
    """Each numeric column of a per-policy result but "id", summed with the policies' weights."""
    counted = portfolio.weight > 0
    numeric = result.drop(columns="id", errors="ignore").select_dtypes("number")
    weight = portfolio.weight[counted]
    return {name: float(weight @ values.to_numpy()[counted]) for name, values in numeric.items()}


@contextmanager
def _workplace(cluster: Cluster) -> Iterator[tuple[Compute, Path]]:
    """A function that runs tasks, and a scratch folder that is removed afterwards."""
    dask, _ = require_dask("--out-of-core")
    with ExitStack() as cleanup:
        options = {"scheduler": "threads", "num_workers": min(dask.system.CPU_COUNT, 4)}
        if cluster.scheduler:
            options = {"scheduler": cleanup.enter_context(connected(cluster.scheduler))}

        def compute(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
            delayed = (dask.delayed(task, pure=False)() for task in tasks)
            return list(dask.compute(*delayed, **options))

        try:
            scratch = tempfile.TemporaryDirectory(
                prefix="bayesrate-", dir=cluster.scratch, ignore_cleanup_errors=True
            )
            yield compute, Path(cleanup.enter_context(scratch)).resolve()
        except OSError as error:
            raise InputError(
                f"Cannot work out of core: {error}. --scratch must name a folder with room for "
                "the book, and every worker must see it and the input at the same paths."
            ) from error


@dataclass(frozen=True)
class _Dealt:
    """A table in buckets. `like` has its name and columns, and no rows."""

    like: Table
    files: list[Path]

    def bucket(self, index: int) -> Table:
        if not self.files:
            return self.like
        cells, rows = buckets.read_bucket(self.files, index)
        return replace(self.like, cells=cells, rows=rows)


@dataclass(frozen=True)
class _Book:
    policies: _Dealt
    claims: _Dealt | None
    source: Source
    rules: Rules
    findings: list[Finding]
    rows: int
    size: int


@dataclass(frozen=True)
class _Part:
    """What one bucket comes to. It has no portfolio if it is empty or has a fault."""

    portfolio: Portfolio | None
    source: Source
    findings: list[Finding]
    sums: dict[str, float] = field(default_factory=dict)


def _dealt(
    policies: Path,
    claims: Path | None,
    rules: Rules,
    part_rows: int,
    compute: Compute,
    folder: Path,
) -> _Book:
    if policies.exists() and not parquet.is_parquet(policies):
        raise InputError(f"--out-of-core reads Parquet, and {policies.name} is not. Convert it.")
    head, stored = _head(policies, rules.format)
    listed, stored_claims = (
        _head(claims, rules.claims_format)
        if claims and parquet.is_parquet(claims)
        else (open_claims(claims, rules), None)
    )
    rules = with_stacking(head, replace(rules, factors=rules.factors or ()), listed is not None)
    by_period = stacked(head, rules)
    source, rules, findings = plan(by_period, listed, rules)
    columns, rows = used(source.columns), sum(stored.sizes)
    size = -(-rows // part_rows)

    def deal(
        path: Path,
        table: Table,
        stored: parquet.ParquetFiles | None,
        id_column: str | None,
        stem: str,
    ) -> _Dealt:
        like = replace(table, cells=table.cells.schema.empty_table(), rows=table.rows[:0].copy())
        if stored is None:
            done = [buckets.deal([replace(table, findings=())], id_column, size, folder / stem)]
        else:
            stretches = buckets.stretches(path, stored, like, part_rows)
            tasks = [
                partial(buckets.deal, stretch, id_column, size, folder / f"{stem}-{i}")
                for i, stretch in enumerate(stretches)
            ]
            done = compute(tasks)
        findings.extend(finding for _, found in done for finding in found)
        return _Dealt(like, [file for files, _ in done for file in files])

    # The first column is where a row of totals is labelled.
    needed = {head.columns[0], *map(by_period.require, rules.factors or ())}
    for role, text in of_policy_table(columns, listed).items():
        needed |= set(columns_of(by_period, role, text))
    needed |= set(currency_columns(by_period) if "amount" in columns else ())
    families = rules.stacking.families if rules.stacking else {}
    needed |= {member for name in needed for member in families.get(name, ())}
    head = replace(head, cells=head.cells.select([name for name in head.columns if name in needed]))
    of_policies, of_claims = deal(policies, head, stored, columns.get("id"), "policies"), None
    if claims is not None and listed is not None:
        id_column = columns.get("claims_id", columns["id"])
        of_claims = deal(claims, listed, stored_claims, id_column, "claims")
    return _Book(of_policies, of_claims, source, rules, findings, rows, size)


def _head(path: Path, form: TableFormat) -> tuple[Table, parquet.ParquetFiles]:
    """A Parquet table's first rows, which are enough to choose its columns."""
    with explained_failures(path):
        stored = parquet.open_parquet(path)
        batches = buckets.gathered(
            parquet.read_batches(stored.groups, stored.schema), END_DATE_SAMPLE
        )
        return parquet.as_table(file_name(path), stored, list(islice(batches, 1)), form), stored


def _assembled(book: _Book, index: int) -> tuple[_Part, Ints]:
    claims = book.claims.bucket(index) if book.claims else None
    portfolio, rows, findings = assemble(
        stacked(book.policies.bucket(index), book.rules), claims, book.source, book.rules
    )
    usable = len(portfolio) and not any(finding.fatal for finding in findings)
    return _Part(portfolio if usable else None, portfolio.source, findings), rows[
        np.unique(portfolio.policy, return_index=True)[1]
    ]


def _reduce(book: _Book, index: int) -> _Part:
    part, _ = _assembled(book, index)
    return replace(part, portfolio=reduced(part.portfolio)) if part.portfolio else part


def _apply(book: _Book, index: int, function: PerPolicy, path: Path) -> _Part:
    part, rows = _assembled(book, index)
    if part.portfolio is None:
        return part
    result = function(part.portfolio)
    # Dealt again, by ranges of row numbers, the results can be put back in order.
    buckets.write_buckets(
        from_pandas(part.portfolio.with_keys(result)),
        rows,
        (rows - 1) * book.size // book.rows,
        book.size,
        path,
    )
    shrunk = reduced(replace(part.portfolio, factors=pd.DataFrame()))
    return replace(part, portfolio=shrunk, sums=weighted_sums(part.portfolio, result))


def _concluded(book: _Book, parts: list[_Part]) -> Portfolio:
    portfolios = [part.portfolio for part in parts if part.portfolio]
    findings = book.findings + [finding for part in parts for finding in part.findings]
    policies = sum(portfolio.weight.sum() for portfolio in portfolios)
    warnings = conclude(book.policies.like.name, policies, findings)
    whole = joined(portfolios, _declared_levels(book, portfolios[0].factors.columns))
    dropped = sum(part.source.dropped_rows for part in parts)
    names = {name for part in parts for name in part.source.figures}
    figures = {k: sum(part.source.figures.get(k, 0) for part in parts) for k in sorted(names)}
    source = replace(whole.source, dropped_rows=dropped, warnings=warnings, figures=figures)
    return _with_one_spelling(replace(whole, source=source), book.rules)


def _with_one_spelling(book: Portfolio, rules: Rules) -> Portfolio:
    """Each part has merged the spellings of a level, but perhaps into another than its peers."""
    factors, warnings = book.factors.copy(deep=False), list(book.source.warnings)
    for name in factors.select_dtypes("category") if rules.spellings != "keep" else ():
        if rarer := commonest_spellings(factors[name].array):
            factors[name] = respelled(factors[name].array, rarer)
            warnings.append(f"In {name!r}, these levels are read alike: {in_words(rarer)}.")
    return replace(book, factors=factors, source=replace(book.source, warnings=tuple(warnings)))


def _declared_levels(book: _Book, names: Sequence[str]) -> dict[str, list[Any]]:
    """The order of the levels of each factor that declares one. Every bucket carries it."""
    first = stacked(book.policies.bucket(0) if len(names) else book.policies.like, book.rules)
    coded = [
        name for name in names if pa.types.is_dictionary(first.cells[first.require(name)].type)
    ]
    levels = {name: first.cells[first.require(name)].combine_chunks().dictionary for name in coded}
    return {
        name: (cell.as_text(v) if cell.is_text(v) else v).to_pylist() for name, v in levels.items()
    }
