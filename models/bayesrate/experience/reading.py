"""From a policy table, and optionally a claims table, to a checked portfolio."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from bayesrate.errors import InputError, caution
from bayesrate.experience.intake.assembly import assemble, conclude, plan
from bayesrate.experience.intake.roles import likely_names
from bayesrate.experience.intake.rules import Rules
from bayesrate.experience.portfolio import Portfolio
from bayesrate.tables import limits
from bayesrate.tables.reader import open_table
from bayesrate.tables.table import Table


def read_portfolio(
    policies: Any,
    claims: Any = None,
    threshold: float | None = None,
    *,
    id: str | None = None,
    count: str | None = None,
    large: str | None = None,
    exposure: str | None = None,
    amount: str | None = None,
    period: str | None = None,
    weight: str | None = None,
    start: str | None = None,
    end: str | None = None,
    end_date: str | None = None,
    claims_id: str | None = None,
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
) -> Portfolio:
    """Read a book of policies, and check every row.

    A column that is not named is recognised by its usual names, and "none" declines one.
    The choice is in the result's `source.columns`.

    Parameters
    ----------
    policies
        A row per policy and period: a CSV, Excel, Parquet or R file, or a pandas, xarray,
        Polars or Arrow table.
    claims
        A row per claim, with its policy's id and its amount.
    threshold
        A claim of at least this amount is large.
    id, count, large, exposure, period, weight
        The policy table's columns. `weight` is how many identical policies a row stands for.
    start, end, end_date
        Columns of dates that give the exposure, and whether the end date is a day of cover
        ("inclusive") or not ("exclusive").
    amount
        The column of amounts. Without a claims table it holds each row's total, and only a row
        with one claim gives a claim of known size.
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

    Returns
    -------
    Portfolio
        The checked book. What the reader noticed is warned of, and kept in `source.warnings`.

    Examples
    --------
    >>> policies = {"PolicyID": ["A", "B"], "ClaimNb": [0, 2], "Exposure": [1.0, 0.5]}
    >>> claims = {"PolicyID": ["B", "B"], "ClaimAmount": [800, 12_000]}
    >>> read_portfolio(policies, claims, threshold=5000).patterns.describe()
    '2 policies in 2 patterns: exposure 1.5, 2 claims, 1 large'
    """
    portfolio = load_portfolio(**locals())
    caution(*portfolio.source.warnings)
    return portfolio


def load_portfolio(
    policies: Any, claims: Any = None, threshold: float | None = None, **options: Any
) -> Portfolio:
    """`read_portfolio` that leaves its warnings in `source.warnings` without issuing them."""
    rules = Rules.of(threshold, **options)
    try:
        table = open_table(policies, rules.format, likely_names(rules), "The policy table")
        listed = open_claims(claims, rules)
        source, rules, findings = plan(table, listed, rules)
        portfolio, _, found = assemble(table, listed, source, rules)
    except MemoryError:
        raise InputError(f"The portfolio does not fit in memory. {limits.ADVICE}") from None
    remarks = conclude(table.name, portfolio.weight.sum(), findings + found)
    return replace(portfolio, source=replace(portfolio.source, warnings=remarks))


def open_claims(claims: Any, rules: Rules) -> Table | None:
    if claims is None:
        return None
    return open_table(claims, rules.claims_format, likely_names(rules), "The claims table")
