"""The claims table: valid amounts, and the policy rows that each claim may belong to."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.experience.intake.layouts import earned_cover, payments
from bayesrate.experience.intake.names import USUAL, called
from bayesrate.experience.intake.policy_rows import PolicyRows
from bayesrate.experience.intake.rules import Rules
from bayesrate.experience.intake.screen import Screen
from bayesrate.tables.cells import Cells, as_text, distinct
from bayesrate.tables.dates import Dates
from bayesrate.tables.findings import Finding, quoted
from bayesrate.tables.labels import without_float_spelling
from bayesrate.tables.numbers import read_both_ways
from bayesrate.tables.problems import Remedy
from bayesrate.tables.table import Table


@dataclass(frozen=True, eq=False)
class ClaimRows:
    """One entry per claim. `table` has each claim's first row.

    A group is a set of policy rows that the claims table cannot tell apart: one period if
    the claims are dated, and otherwise a whole policy.

    Attributes
    ----------
    group
        Each claim's group, or -1 if it has none.
    row_group
        The group of each row of the policy table.
    later, figures
        The groups of the claims after the date of the extract, which are not among the
        entries, and their number and amount as in `Source.figures`.
    """

    table: Table
    amount: Floats
    invalid: Mask
    group: Ints
    row_group: Ints
    later: Ints
    figures: dict[str, float]


def read_claim_rows(
    table: Table, rows: PolicyRows, columns: dict[str, str], rules: Rules
) -> tuple[ClaimRows, list[Finding]]:
    screen = Screen(table, rules)
    ids = screen.ids(columns.get("claims_id", columns["id"]))
    stated = screen.numbers(columns["amount"], signed=True)
    policy = _positions(ids, rows.ids)
    group, row_group, time = policy, rows.policy, None
    if "claims_period" in columns:
        period, dates = screen.periods(columns["claims_period"], "--claims-period")
        if "start" in columns:
            _refuse_day_numbers(table, columns["claims_period"], period)
        time = period if dates is None else dates.astype(np.float64)
        if dates is not None and "start" in columns:
            group, row_group = _covering_row(rows, policy, dates), np.arange(len(rows.policy))
        else:
            group, row_group = _same_period(rows, policy, period)
    is_first, amount = np.ones(len(table), dtype=bool), stated
    if "claim_number" in columns:
        is_first, amount = payments.by_claim(screen, columns, distinct(ids)[1], stated, time)
    shown = columns["amount"] if is_first.all() and columns["amount"] in table.columns else amount
    hint = "Under a --claim-number, a recovery is set against its claim's other rows."
    faults = {f"{columns['amount']!r} is negative": is_first & (amount < 0)}
    screen.reject(faults, shown, hint * ("claim_number" not in columns))
    is_later = is_first & _is_later(screen, columns)
    what = f"the claim is after {rules.as_of}"
    screen.note(is_later, what, "Left out.", claims=np.ones(len(table)), amount=amount)
    figures = {
        "later_claims": float(is_later.sum()),
        "later_amount": float(np.nansum(amount[is_later])),
    }
    kept = is_first & ~is_later

    def show(position: int) -> str:
        return f"id {quoted(ids[position].as_py())}"

    def unmatched(what: str, mask: Mask, hint: str) -> list[Finding]:
        mask = mask & kept & ~screen.invalid
        advice = f"Correct them, or leave them out with --trust claims or --trust policies.{hint}"
        advice = "Left out." if rules.trust else advice
        # Where many claims find no policy, the ids or the dates are more likely wrong.
        remedy = Remedy("trust", "claims", is_choice=bool(mask.sum() > max(1, len(mask) / 10)))
        return table.report(mask, what, advice, show, fatal=not rules.trust, remedy=remedy)

    findings = screen.findings
    hint = " Ids are text: 007 is not 7."
    findings += unmatched(f"a claim has no policy in {rows.table.name}", policy < 0, hint)
    hint = " --claims-period none matches claims by id alone."
    outside = (policy >= 0) & (group < 0)
    findings += unmatched("a claim falls in no period of its policy", outside, hint)
    table = table if kept.all() else table.where(kept)
    later = group[is_later & (group >= 0)]
    claims = ClaimRows(
        table, amount[kept], screen.invalid[kept], group[kept], row_group, later, figures
    )
    return claims, findings


def _is_later(screen: Screen, columns: dict[str, str]) -> Mask:
    """Which rows are dated after the extract."""
    if screen.rules.as_of is None or "claim_date" not in columns:
        return np.zeros(len(screen.table), dtype=bool)
    is_checked = columns["claim_date"] == columns.get("claims_period")
    reader = Screen(screen.table, screen.rules) if is_checked else screen
    period, dates = reader.periods(columns["claim_date"], "--claims-period")
    _refuse_day_numbers(screen.table, columns["claim_date"], period)
    is_later = earned_cover.starts_later(screen.rules.as_of, period, dates)
    assert is_later is not None
    return is_later


def _refuse_day_numbers(table: Table, name: str, period: Floats) -> None:
    """A date stored as 44211 passes for a period's number. Reading it as a date explains that."""
    if ((period > 10_000) & (period < 100_000)).any():
        table.dates(name)


def counted_in_time(rows: PolicyRows, claims: ClaimRows) -> PolicyRows:
    """The policy rows, whose counts no longer include the claims after the extract."""
    if rows.count is None or not len(claims.later):
        return rows
    size = int(claims.row_group.max()) + 1
    listed, later = (np.bincount(g[g >= 0], minlength=size) for g in (claims.group, claims.later))
    count = earned_cover.without_later_claims(rows.count, claims.row_group, listed, later)
    return replace(rows, count=count)


def summed_claims(claims: ClaimRows, kept: Mask) -> list[Finding]:
    """A row that sums several claims would be counted as one claim."""
    if not (found := called(claims.table.columns, USUAL["count"])):
        return []
    column = found[0]
    counts = read_both_ways(as_text(claims.table.column(column))).point
    # A count copied from the policy table is no more than the policy's rows.
    listed = np.bincount(claims.group + 1)[claims.group + 1]
    advice = "Each row counts as one claim. If the amounts are totals, list the claims one by one."
    what = f"{column!r} counts more claims than are listed"
    return claims.table.report((counts > listed) & kept, what, advice, claims.table.shown(column))


def _positions(wanted: Cells, ids: Cells) -> Ints:
    """Where each of `wanted` is among the distinct `ids`, or -1."""
    position = _lookup(wanted, ids)
    if (lost := position < 0).any():
        # One table may have kept 12.0 as a label where the other read it as 12.
        position[lost] = _lookup(
            without_float_spelling(wanted.filter(lost)), without_float_spelling(ids)
        )
    return position


def _lookup(wanted: Cells, ids: Cells) -> Ints:
    # Hash the claims' ids, which are few, and not the policies', which are many.
    few, which = distinct(wanted)
    found = pc.index_in(ids, few, skip_nulls=True).fill_null(-1).to_numpy()
    position = np.full(len(few), -1, dtype=np.int64)
    position[found[found >= 0]] = np.flatnonzero(found >= 0)
    return np.asarray(position[which])


def _same_period(rows: PolicyRows, policy: Ints, period: Floats) -> tuple[Ints, Ints]:
    assert rows.period is not None
    codes, seen = pd.factorize(np.concatenate([rows.period, period]), use_na_sentinel=False)
    keys = np.concatenate([rows.policy, policy]) * len(seen) + codes
    row_group, groups = pd.factorize(keys[: len(rows.policy)])
    return pd.Index(groups).get_indexer(keys[len(rows.policy) :]), row_group


def _covering_row(rows: PolicyRows, policy: Ints, dates: Dates) -> Ints:
    """The latest row of each claim's policy that starts by its date and has not ended."""
    assert rows.dates is not None
    dated = np.flatnonzero(~np.isnat(rows.dates))
    if not len(dated):
        return np.full(len(policy), -1)

    def key(policy: Ints, dates: Dates) -> Ints:
        return policy * 2**32 + np.clip(dates.astype(np.int64), -(2**30), 2**30)

    # Of two rows that start together, one was cancelled at once: the longer comes last.
    starts = key(rows.policy[dated], rows.dates[dated])
    order = np.lexsort([rows.exposure[dated], starts])
    before = np.searchsorted(starts[order], key(policy, dates), side="right") - 1
    row = dated[order[before]]
    covered = (before >= 0) & (rows.policy[row] == policy) & ~np.isnat(dates)
    if rows.stop is not None:
        # A row whose own end is unreadable keeps its claims, which leave with it.
        covered &= (dates < rows.stop[row]) | rows.invalid[row]
    return np.where(covered, row, -1)
