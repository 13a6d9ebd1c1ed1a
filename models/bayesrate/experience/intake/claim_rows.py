"""The claims table: valid amounts, and the policy rows that each claim may belong to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.experience.intake.policy_rows import PolicyRows, Screen
from bayesrate.experience.intake.roles import claim_count_column, claim_id_column
from bayesrate.experience.intake.rules import Rules
from bayesrate.tables.cells import Cells, as_text, distinct, flags
from bayesrate.tables.dates import Dates
from bayesrate.tables.findings import Finding, quoted
from bayesrate.tables.labels import read_labels, without_float_spelling
from bayesrate.tables.numbers import read_both_ways
from bayesrate.tables.table import Table


@dataclass(frozen=True, eq=False)
class ClaimRows:
    """One entry per row of `table`.

    A group is a set of policy rows that the claims table cannot tell apart: one period if
    the claims are dated, and otherwise a whole policy.

    Attributes
    ----------
    group
        Each claim's group, or -1 if it has none.
    row_group
        The group of each row of the policy table.
    """

    table: Table
    amount: Floats
    invalid: Mask
    group: Ints
    row_group: Ints


def read_claim_rows(
    table: Table, rows: PolicyRows, columns: dict[str, str], rules: Rules
) -> tuple[ClaimRows, list[Finding]]:
    screen = Screen(table, rules)
    ids = screen.ids(columns.get("claims_id", columns["id"]))
    amount = screen.numbers(columns["amount"])
    policy = _positions(ids, rows.ids)
    group, row_group = policy, rows.policy
    if "claims_period" in columns:
        period, dates = screen.periods(columns["claims_period"], "--claims-period")
        if dates is not None and "start" in columns:
            group, row_group = _covering_row(rows, policy, dates), np.arange(len(rows.policy))
        else:
            group, row_group = _same_period(rows, policy, period)

    def show(position: int) -> str:
        return f"id {quoted(ids[position].as_py())}"

    def unmatched(what: str, mask: Mask, hint: str) -> list[Finding]:
        advice = f"Correct them, or leave them out with --trust claims or --trust policies.{hint}"
        advice = "Left out." if rules.trust else advice
        return table.report(mask & ~screen.invalid, what, advice, show, fatal=not rules.trust)

    findings = screen.findings
    hint = " Ids are text: 007 is not 7."
    findings += unmatched(f"a claim has no policy in {rows.table.name}", policy < 0, hint)
    hint = " --claims-period none matches claims by id alone."
    outside = (policy >= 0) & (group < 0)
    findings += unmatched("a claim falls in no period of its policy", outside, hint)
    return ClaimRows(table, amount, screen.invalid, group, row_group), findings


def repeated_claims(claims: ClaimRows, kept: Mask) -> list[Finding]:
    """A table of payments has several rows per claim, and would count each as a claim."""
    if (column := claim_id_column(claims.table)) is None:
        return []
    text = read_labels(claims.table, column)
    pairs = pd.DataFrame({"group": claims.group, "claim": distinct(text)[1]})
    again = pairs.duplicated().to_numpy() & flags(text.is_valid()) & kept
    advice = "Each row counts as a claim. If they are payments, add them up by claim first."
    what = f"{column!r} repeats within a policy"
    return claims.table.report(again, what, advice, claims.table.shown(column))


def summed_claims(claims: ClaimRows, kept: Mask) -> list[Finding]:
    """A row that sums several claims would be counted as one claim."""
    if (column := claim_count_column(claims.table)) is None:
        return []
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
