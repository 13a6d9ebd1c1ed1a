"""Put a portfolio together from tables whose columns are chosen."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.errors import InputError
from bayesrate.experience.intake.claim_rows import counted_in_time, read_claim_rows
from bayesrate.experience.intake.factors import FactorReader, factor_frame, read_factors
from bayesrate.experience.intake.histories import check_histories
from bayesrate.experience.intake.layouts.currencies import check_currencies
from bayesrate.experience.intake.layouts.policy_totals import single_claims
from bayesrate.experience.intake.layouts.year_columns import insured_periods
from bayesrate.experience.intake.matching import match_claims
from bayesrate.experience.intake.names import columns_of
from bayesrate.experience.intake.planning import of_policy_table
from bayesrate.experience.intake.policy_rows import PolicyRows, read_policy_rows
from bayesrate.experience.intake.roles import used
from bayesrate.experience.intake.rules import Rules
from bayesrate.experience.intake.screen import Screen
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.experience.selection import with_threshold
from bayesrate.tables.columns.factors import read_factor
from bayesrate.tables.findings import Finding, merged, stop_if_fatal
from bayesrate.tables.labels import read_ids
from bayesrate.tables.table import Table


@dataclass(frozen=True)
class _Claims:
    """Which policy rows are `kept`, each one's `count`, and the claims of known size."""

    kept: Mask
    count: Ints
    amounts: pd.DataFrame | None
    findings: list[Finding]
    figures: dict[str, float]
    dropped_rows: int = 0


def assemble(
    policies: Table,
    claims: Table | None,
    source: Source,
    rules: Rules,
    read: FactorReader = read_factor,
) -> tuple[Portfolio, Ints, list[Finding]]:
    """The valid rows as a portfolio, the number of each in the table, and the findings.

    The portfolio is not to be used until `conclude` has passed the findings.
    """
    columns, own, is_idle = used(source.columns), of_policy_table(source.columns, claims), None
    blanks: list[Finding] = []
    if rules.stacking:
        policies, is_idle, blanks = insured_periods(policies, own)
    screen, key = Screen(policies, rules), columns_of(policies, "id", own.get("id", ""))
    if "amount" in columns:
        tables = [policies] if claims is None else [policies, claims]
        screen.findings += check_currencies(tables, columns["amount"])
    rows = read_policy_rows(screen, columns, claims is not None, is_idle)
    factors = read_factors(screen, key, read)
    found = _counted(rows) if claims is None else _listed(rows, claims, columns, rules)
    kept = found.kept
    period, faults = check_histories(rows, kept, found.count, own)
    findings = screen.findings + found.findings + faults + _row_remarks(rows, found, rules)
    findings += blanks + _left_out(policies, ~kept, exposure=rows.exposure, claims=rows.count)

    policy, ids, first = _renumbered(rows, kept, key)
    count = found.count[kept]
    large = np.zeros_like(count) if rows.large is None else rows.large[kept].astype(np.int64)
    figures = rows.figures | found.figures | {"invalid_exposure": _sum(rows.exposure, ~kept)}
    dropped = found.dropped_rows + int((~kept).sum())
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
        factors=factor_frame(policies, factors, kept),
        amounts=found.amounts,
        source=replace(source, dropped_rows=dropped, figures=figures),
        keys=pd.DataFrame({k: _ids(policies, k, first) for k in key}) if len(key) > 1 else None,
    )
    if found.amounts is not None and rules.threshold is not None:
        portfolio = with_threshold(portfolio, rules.threshold)
    return portfolio, policies.rows[kept], findings


def _counted(rows: PolicyRows) -> _Claims:
    """The claims of a book with no claims table."""
    kept = ~rows.invalid
    stated = np.zeros(len(kept)) if rows.count is None else rows.count
    count = np.where(kept, stated, 0).astype(np.int64)
    figures = {"invalid_claims": _sum(stated, ~kept)}
    if rows.amount is None:
        return _Claims(kept, count, None, [], figures)
    amounts, findings = single_claims(rows.table, rows.amount, count, kept)
    weighted = rows.amount if rows.weight is None else rows.amount * rows.weight
    figures |= {"amount": _sum(weighted, kept), "invalid_amount": _sum(rows.amount, ~kept)}
    return _Claims(kept, count, amounts, findings, figures)


def _listed(rows: PolicyRows, table: Table, columns: dict[str, str], rules: Rules) -> _Claims:
    claims, findings = read_claim_rows(table, rows, columns, rules)
    rows = counted_in_time(rows, claims)
    matched, remarks = match_claims(rows, claims, rules)
    kept, has_row = matched.kept, matched.row >= 0
    row, amount = matched.row[has_row], claims.amount[has_row]
    amounts = pd.DataFrame({"row": (np.cumsum(kept) - 1)[row], "amount": amount})
    findings += remarks + _left_out(claims.table, ~has_row, amount=claims.amount)
    dropped = int((~has_row).sum())
    lost = dropped
    if rows.count is not None and rules.trust != "claims":
        lost = round(_sum(rows.count, ~kept)) + int((claims.group < 0).sum())
    figures = claims.figures | {
        "amount": float(amount.sum() if rows.weight is None else amount @ rows.weight[row]),
        "invalid_claims": float(lost),
        "invalid_amount": _sum(claims.amount, ~has_row),
    }
    return _Claims(kept, matched.claims, amounts, findings, figures, dropped)


def conclude(name: str, policies: float, findings: Iterable[Finding]) -> tuple[str, ...]:
    """Stop at any fault, and return the rest as warnings. `policies` is how many are left."""
    findings = merged(findings)
    stop_if_fatal(findings)
    if not policies:
        why = " ".join(str(finding) for finding in findings if finding.advice == "Left out.")
        raise InputError(f"{name} has no valid policy left. {why or 'Every weight is zero.'}")
    return tuple(map(str, findings))


def _left_out(table: Table, mask: Mask, **columns: Floats | None) -> list[Finding]:
    sums = {name: _sum(v, mask) for name, v in columns.items() if v is not None}
    return table.report(mask, "all told, data is left out", sums=sums)


def _sum(values: Floats, mask: Mask) -> float:
    return float(np.nansum(values[mask]))


def _row_remarks(rows: PolicyRows, found: _Claims, rules: Rules) -> list[Finding]:
    table, kept, count = rows.table, found.kept, found.count
    advice = "Kept. Check that it is in years, or in the period that you price."
    if rules.exposure_unit is None:
        advice += " --exposure-unit converts days or months."
    if rows.weight is not None:
        advice = (
            "Kept. With --weight, exposure and claims must be those of each policy, not totals."
        )
    year = 366 / 365 if rules.exposure_unit == "days" else 1 + 1e-9
    what, is_long = "exposure is above 1 for one period", kept & (rows.exposure > year)
    findings = table.report(is_long, what, advice, lambda i: f"{rows.exposure[i]:g}")
    if rows.large is not None:
        what = "there are more large claims than the claims table lists"
        advice = "Give --threshold to count large claims from their amounts."
        findings += table.report(kept & (rows.large > count), what, advice, fatal=True)
    return findings


def _renumbered(rows: PolicyRows, kept: Mask, key: list[str]) -> tuple[Ints, pd.Index, Ints]:
    """For the kept rows: each one's policy, the policies' ids, and each policy's first row."""
    first = np.flatnonzero(kept)
    policy = np.arange(len(first))
    if rows.repeats:
        policy = pd.factorize(rows.policy[kept])[0].astype(np.int64, copy=False)
        first = first[np.diff(np.maximum.accumulate(policy), prepend=-1) > 0]
    if rows.ids is None:
        # A typed table may be one part of a book. Its row numbers count data rows alone.
        numbers = rows.table.rows[first] if rows.table.kind == "typed" else rows.policy[first] + 1
        return policy, pd.Index(numbers), first
    if len(key) == 1 and _is_callers_integer(rows.table, key[0]):
        return policy, _ids(rows.table, key[0], first), first
    is_whole = len(first) == len(kept) and not rows.repeats
    ids = rows.ids if is_whole else rows.ids.take(rows.policy[first])
    return policy, pd.Index(ids.to_pandas()), first


def _is_callers_integer(table: Table, name: str) -> bool:
    """Such ids stay numbers: the caller will want to join results to the table that they hold."""
    return table.kind == "memory" and bool(pa.types.is_integer(table.cells.column(name).type))


def _ids(table: Table, name: str, positions: Ints) -> pd.Index:
    cells = table.column(name) if _is_callers_integer(table, name) else read_ids(table, name)
    return pd.Index(cells.take(positions).to_pandas().rename(None))
