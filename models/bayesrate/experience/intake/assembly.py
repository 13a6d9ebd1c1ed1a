"""Put a portfolio together from tables whose columns are chosen."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.errors import InputError
from bayesrate.experience.intake.claim_rows import read_claim_rows
from bayesrate.experience.intake.histories import check_histories
from bayesrate.experience.intake.matching import match_claims
from bayesrate.experience.intake.policy_rows import PolicyRows, read_policy_rows, settle_end_date
from bayesrate.experience.intake.roles import choose_columns, used
from bayesrate.experience.intake.rules import Rules
from bayesrate.experience.layouts.policy_totals import single_claims
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.experience.selection import with_threshold
from bayesrate.tables.findings import Finding, merged, stop_if_fatal
from bayesrate.tables.labels import as_categorical, read_factor, read_ids
from bayesrate.tables.table import Table


def plan(
    policies: Table, claims: Table | None, rules: Rules
) -> tuple[Source, Rules, list[Finding]]:
    """Choose the columns, and the meaning of the end date, once for every part of a book."""
    if not len(policies):
        raise InputError(f"{policies.name} has no rows below its header.")
    columns, findings = choose_columns(policies, claims, rules)
    if "exposure" in (rules.factors or ()) and not policies.find("exposure"):
        # In offset(log(exposure)) it means the book's exposure, whatever that column is called.
        rules = replace(rules, factors=tuple(k for k in rules.factors or () if k != "exposure"))
    for name in rules.factors or ():
        policies.require(name)
    has_amounts = "amount" in used(columns)
    if rules.with_amounts and not has_amounts and not rules.known:
        raise InputError(
            f"Claim amounts are needed, but {policies.name} has none. Give a claims table with "
            "--claims, or name a column of each row's total amount with --amount."
        )
    if not has_amounts and "large" not in used(columns) and rules.threshold is not None:
        if not rules.known:
            raise InputError(
                f"A threshold was given, but {policies.name} says nothing of claim sizes. Give a "
                "claims table with --claims, each row's total with --amount, or counts of large "
                "claims with --large. Without --threshold, only the frequency is modelled."
            )
        if "count" in used(columns):
            advice = "Give --claims or --large for a policy's own large claims to count."
            findings.append(Finding(policies.name, "every claim is of unknown size", advice))
    is_unsplit = "large" not in used(columns) and rules.threshold is None
    if has_amounts and is_unsplit and not rules.with_amounts:
        advice = "Give --threshold to tell large claims from small."
        what = "with no threshold, every claim is of unknown size"
        findings.append(Finding((policies if claims is None else claims).name, what, advice))
    if claims is None and "count" not in used(columns):
        advice = "Each is a new policy, with no past exposure."
        findings.append(Finding(policies.name, "with --count none, no row has a history", advice))
    rules, assumed = settle_end_date(policies, used(columns), rules)
    tables = [policies] if claims is None else [policies, claims]
    noticed = [finding for table in tables for finding in table.findings]
    checksums: dict[str, str] = {}
    for table in tables:
        if table.checksum and checksums.setdefault(table.name, table.checksum) != table.checksum:
            checksums[f"{table.name} (claims)"] = table.checksum
    source = Source(columns, rules.threshold, checksums=checksums)
    return source, rules, noticed + findings + assumed


def assemble(
    policies: Table, claims: Table | None, source: Source, rules: Rules
) -> tuple[Portfolio, Ints, list[Finding]]:
    """The valid rows as a portfolio, each policy's first row number, and the findings.

    The portfolio is not to be used until `conclude` has passed the findings.
    """
    columns = used(source.columns)
    total = columns.get("amount") if claims is None else None
    rows, findings = read_policy_rows(policies, columns, rules, total)
    kept, amounts, dropped = ~rows.invalid, None, 0
    if claims is None:
        count = np.zeros(len(kept)) if rows.count is None else np.where(kept, rows.count, 0)
        count = count.astype(np.int64)
        if rows.amount is not None:
            amounts, remarks = single_claims(policies, rows.amount, count, kept)
            findings += remarks
    else:
        listed, faults = read_claim_rows(claims, rows, columns, rules)
        matched, remarks = match_claims(rows, listed, rules)
        kept, count, has_row = matched.kept, matched.claims, matched.row >= 0
        row = (np.cumsum(kept) - 1)[matched.row[has_row]]
        amounts = pd.DataFrame({"row": row, "amount": listed.amount[has_row]})
        findings += faults + remarks + _left_out(claims, ~has_row, amount=listed.amount)
        dropped = int((~has_row).sum())
    period, faults = check_histories(rows, kept, count)
    findings += faults + _row_remarks(rows, kept, count)
    findings += _left_out(policies, ~kept, exposure=rows.exposure, claims=rows.count)

    policy, ids, first = _renumbered(rows, kept, columns)
    factors, remarks = _factors(policies if kept.all() else policies.where(kept), columns, rules)
    count = count[kept]
    large = np.zeros_like(count) if rows.large is None else rows.large[kept].astype(np.int64)
    portfolio = Portfolio(
        ids=ids,
        weight=np.ones(len(ids)) if rows.weight is None else rows.weight[first],
        policy=policy,
        # Exposure with no record of its claims must not earn a discount.
        exposure=rows.exposure[kept] * (claims is not None or rows.count is not None),
        claims=count,
        large=large,
        small=np.zeros_like(count) if rows.large is None else count - large,
        period=None if period is None else period[kept],
        factors=factors,
        amounts=amounts,
        source=replace(source, dropped_rows=dropped + int((~kept).sum())),
    )
    if amounts is not None and rules.threshold is not None:
        portfolio = with_threshold(portfolio, rules.threshold)
    return portfolio, policies.rows[first], findings + remarks


def conclude(name: str, policies: float, findings: Iterable[Finding]) -> tuple[str, ...]:
    """Stop at any fault, and return the rest as warnings. `policies` is how many are left."""
    findings = merged(findings)
    stop_if_fatal(findings)
    if not policies:
        why = " ".join(str(finding) for finding in findings if finding.advice == "Left out.")
        raise InputError(f"{name} has no valid policy left. {why or 'Every weight is zero.'}")
    return tuple(map(str, findings))


def _left_out(table: Table, mask: Mask, **columns: Floats | None) -> list[Finding]:
    sums = {name: float(np.nansum(v[mask])) for name, v in columns.items() if v is not None}
    return table.report(mask, "all told, data is left out", sums=sums)


def _row_remarks(rows: PolicyRows, kept: Mask, count: Ints) -> list[Finding]:
    table = rows.table
    advice = "Kept. Check that it is in years, or in the period that you price."
    if rows.weight is not None:
        advice = (
            "Kept. With --weight, exposure and claims must be those of each policy, not totals."
        )
    what, is_long = "exposure is above 1 for one period", kept & (rows.exposure > 1 + 1e-9)
    findings = table.report(is_long, what, advice, lambda i: f"{rows.exposure[i]:g}")
    if rows.large is not None:
        what = "there are more large claims than the claims table lists"
        advice = "Give --threshold to count large claims from their amounts."
        findings += table.report(kept & (rows.large > count), what, advice, fatal=True)
    return findings


def _renumbered(
    rows: PolicyRows, kept: Mask, columns: dict[str, str]
) -> tuple[Ints, pd.Index, Ints]:
    """For the kept rows: each one's policy, the policies' ids, and each policy's first row."""
    first = np.flatnonzero(kept)
    policy = np.arange(len(first))
    if rows.repeats:
        policy = pd.factorize(rows.policy[kept])[0].astype(np.int64, copy=False)
        first = first[np.diff(np.maximum.accumulate(policy), prepend=-1) > 0]
    if rows.ids is None:
        # A typed table may be one part of a book. Its row numbers count data rows alone.
        numbers = rows.table.rows[first] if rows.table.kind == "typed" else first + 1
        return policy, pd.Index(numbers), first
    given = rows.table.cells.column(columns["id"])
    if rows.table.kind == "memory" and pa.types.is_integer(given.type):
        # The caller will want to join the results to the table that they hold.
        return policy, pd.Index(given.take(first).to_numpy()), first
    is_whole = len(first) == len(kept) and not rows.repeats
    ids = rows.ids if is_whole else rows.ids.take(rows.policy[first])
    return policy, pd.Index(ids.to_pandas()), first


def _factors(
    table: Table, columns: dict[str, str], rules: Rules
) -> tuple[pd.DataFrame, list[Finding]]:
    names = rules.factors
    if names is None:
        others = [name for name in table.columns if name != columns.get("id")]
        names = tuple(name for name in others if others.count(name) == 1)

    def read(name: str) -> tuple[Any, list[Finding]]:
        if table.require(name) == columns.get("id"):
            return as_categorical(read_ids(table, name)), []
        return read_factor(table, name)

    # Arrow releases the interpreter lock, so columns are read side by side.
    with ThreadPoolExecutor(min(pa.cpu_count(), 4)) as threads:
        done = list(threads.map(read, names))
    factors = {name: values for name, (values, _) in zip(names, done, strict=True)}
    findings = [finding for _, found in done for finding in found]
    frame = pd.DataFrame(factors, index=pd.RangeIndex(len(table)), copy=False)
    if table.format.date_order:  # Dates stay text until a formula needs them as numbers.
        frame.attrs["date_order"] = table.format.date_order
    return frame, findings
