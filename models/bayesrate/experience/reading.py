"""From a policy table, and optionally a claims table, to a checked portfolio."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesrate.errors import InputError, caution
from bayesrate.experience.intake.assembly import assemble, conclude
from bayesrate.experience.intake.diagnosis import diagnosed
from bayesrate.experience.intake.layouts.year_columns import stacked, with_stacking
from bayesrate.experience.intake.planning import plan
from bayesrate.experience.intake.roles import likely_names
from bayesrate.experience.intake.rules import Rules
from bayesrate.experience.out_of_core.book import PartitionedPortfolio
from bayesrate.experience.out_of_core.partitioned import read_in_parts
from bayesrate.experience.out_of_core.sources import is_dask_frame
from bayesrate.experience.out_of_core.workplace import chosen_cluster, current_client
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.tables import limits
from bayesrate.tables.format import TableFormat
from bayesrate.tables.reader import is_pipe, open_table
from bayesrate.tables.table import Table

Columns = str | Sequence[str]


def read_portfolio(
    policies: Any,
    claims: Any = None,
    threshold: float | None = None,
    *,
    id: Columns | None = None,
    count: Columns | None = None,
    large: Columns | None = None,
    exposure: Columns | None = None,
    amount: Columns | None = None,
    period: str | None = None,
    weight: str | None = None,
    start: str | None = None,
    end: str | None = None,
    end_date: str | None = None,
    claims_id: Columns | None = None,
    claims_period: str | None = None,
    claims_sheet: str | None = None,
    drop_invalid: bool = False,
    trust: str | None = None,
    factors: Iterable[str] | None = None,
    known_columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    header_row: int | None = None,
    totals: str | None = None,
    with_amounts: bool = False,
    exposure_unit: str | None = None,
    as_of: str | datetime.date | None = None,
    cancelled: str | None = None,
    claim_number: str | None = None,
    spellings: str | None = None,
    like: Any = None,
    out_of_core: bool = False,
    scheduler: Any = None,
    scratch: str | Path | None = None,
    part_rows: int | None = None,
) -> Any:
    """Read a book of policies, and check every row.

    A column that is not named is recognised by its usual names, and "none" declines one.
    The choice is in the result's `source.columns`.

    Parameters
    ----------
    policies
        A row per policy and period: a CSV, Excel, Parquet, Feather, R, SAS, Stata or SPSS file,
        or a pandas, xarray, Polars, Arrow or Dask table. It may have a column per period instead.
    claims
        A row per claim, with its policy's id and its amount.
    threshold
        A claim of at least this amount is large.
    id, count, large, exposure, period, weight
        The policy table's columns. `weight` is how many identical policies a row stands for.
        A key of several columns is "client,vehicle", and a sum "fire+theft"; a list will do for
        either. In "NbClaim*" the star stands for a period or a cover.
    start, end, end_date
        Columns of dates that give the exposure, and whether the end date is a day of cover
        ("inclusive") or not ("exclusive").
    amount
        The column of amounts, or a sum such as "paid+outstanding-recovered". Without a claims
        table it is each row's total, and only a row with one claim gives a claim of known size.
    claims_id, claims_period, claims_sheet
        The claims table's columns, and its sheet.
    drop_invalid
        Go on without the invalid rows, and warn of each kind.
    trust
        Where the tables disagree, "claims" recounts and "policies" keeps the counts.
    factors
        The columns to keep as rating factors. By default, all but the id.
    known_columns
        The `source.columns` of another portfolio, used where these tables have them.
    sheet, encoding, delimiter, decimal, date_order, header_row, totals
        What settles an ambiguous file. See `TableFormat`.
    with_amounts
        Look for each row's total amount even without a threshold, as a law of amounts needs.
    exposure_unit
        "days", "months" or "years", where neither the column's name nor its values show it.
    as_of
        The date of the extract. Cover and claims after that day are left out.
    cancelled
        A column of the dates on which cover ended early.
    claim_number
        The claims table's column that tells which rows are payments on one claim.
    spellings
        "keep" holds apart levels that differ only in case or spacing. By default they "merge".
    like
        A fit or a portfolio, whose threshold, columns and other choices are used again.
    out_of_core
        Keep the book in parts that never come together. A Dask DataFrame always is.
    scheduler, scratch, part_rows
        Where those parts are worked on: a Dask client or its scheduler's address, by default the
        current client or else this machine's threads; a folder for temporary files, which every
        worker must see; and about how many rows make a part (500,000).

    Returns
    -------
    Portfolio or PartitionedPortfolio
        The checked book. What the reader noticed is warned of, and kept in `source.warnings`.

    Examples
    --------
    >>> policies = {"PolicyID": ["A", "B"], "ClaimNb": [0, 2], "Exposure": [1.0, 0.5]}
    >>> claims = {"PolicyID": ["B", "B"], "ClaimAmount": [800, 12_000]}
    >>> read_portfolio(policies, claims, threshold=5000).patterns.describe()
    '2 policies in 2 patterns: exposure 1.5, 2 claims, 1 large'
    """
    options = dict(locals())
    for name in ("out_of_core", "scheduler", "scratch", "part_rows"):
        del options[name]
    in_parts = out_of_core or any(map(is_dask_frame, (policies, claims)))
    portfolio: Portfolio | PartitionedPortfolio
    if cluster := chosen_cluster(in_parts, scheduler, scratch, part_rows):
        cluster = replace(cluster, scheduler=scheduler or current_client())
        portfolio = read_in_parts(cluster=cluster, **options | {"like": _earlier_source(like)})
    else:
        portfolio = load_portfolio(**options)
    caution(*portfolio.source.warnings)
    return portfolio


def load_portfolio(
    policies: Any, claims: Any = None, threshold: float | None = None, **options: Any
) -> Portfolio:
    """`read_portfolio` that leaves its warnings in `source.warnings` without issuing them."""
    like = _earlier_source(options.pop("like", None))
    # Each table is opened once for each format that is tried.
    opened: dict[tuple[str, TableFormat], Table] = {}

    def table_of(source: Any, form: TableFormat, rules: Rules, name: str) -> Table:
        if (name, form) not in opened:
            opened[name, form] = open_table(source, form, likely_names(rules), name)
        return opened[name, form]

    def read(remedies: dict[str, Any]) -> Portfolio:
        rules = Rules.of(threshold, like=like, **options | remedies)
        table, listed = table_of(policies, rules.format, rules, "The policy table"), None
        if claims is not None:
            listed = table_of(claims, rules.claims_format, rules, "The claims table")
        rules = with_stacking(table, rules, listed is not None)
        table = stacked(table, rules)
        source, rules, findings = plan(table, listed, rules)
        portfolio, _, found = assemble(table, listed, source, rules)
        remarks = conclude(table.name, portfolio.weight.sum(), findings + found)
        return replace(portfolio, source=replace(portfolio.source, warnings=remarks))

    try:
        # A pipe can be read only once, so no other format can be tried on it.
        return diagnosed(
            read, like.choices if like else {}, not any(map(is_pipe, (policies, claims)))
        )
    except MemoryError:
        raise InputError(f"The portfolio does not fit in memory. {limits.ADVICE}") from None


def _earlier_source(like: Any) -> Source | None:
    if not isinstance(source := getattr(like, "source", like), Source | None):
        raise InputError(f"like must be a fit or a portfolio, not a {type(like).__name__}.")
    return source
