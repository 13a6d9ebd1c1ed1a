"""Checks on the rows of one policy taken together."""

from typing import Any

import numpy as np

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.experience.intake.layouts import keys
from bayesrate.experience.intake.names import columns_of
from bayesrate.experience.intake.periods import fractional_year
from bayesrate.experience.intake.policy_rows import POLICIES, PolicyRows
from bayesrate.experience.record import MAX_CLAIMS_PER_POLICY
from bayesrate.tables.findings import Finding
from bayesrate.tables.problems import Remedy


def check_histories(
    rows: PolicyRows, kept: Mask, claims: Ints, columns: dict[str, str]
) -> tuple[Floats | None, list[Finding]]:
    """Each row's period, made distinct within a policy, and what is wrong with repeated ids."""
    if not rows.repeats:
        return rows.period, []
    time = rows.period if rows.dates is None else rows.dates.astype(np.int64).astype(np.float64)
    order = np.flatnonzero(kept)
    by = [rows.policy] if time is None else [time, rows.policy]
    order = order[np.lexsort([values[order] for values in by])]
    same = rows.policy[order[1:]] == rows.policy[order[:-1]]
    earlier, later = order[:-1][same], order[1:][same]

    def found(what: str, advice: str, positions: Ints, **details: Any) -> list[Finding]:
        mask = np.zeros(len(kept), dtype=bool)
        mask[positions] = True
        return rows.table.report(mask, what, advice, rows.show_id, **details)

    def key_for(clashes: Ints, time: Floats | None) -> str | None:
        """A longer key under which these rows would no longer clash."""
        if not len(clashes) or "id" not in columns:
            return None
        taken = {name for role, text in columns.items() for name in columns_of(table, role, text)}
        free = [name for name in table.columns if name not in taken]
        concerned = kept & np.isin(rows.policy, rows.policy[clashes])
        more = keys.completing_columns(table, free, rows.policy, time, concerned)
        return ",".join([columns["id"], *more]) if more else None

    table = rows.table
    second = later[np.diff(rows.policy[later], prepend=-1) != 0]
    advice = "Those rows are read as periods of one policy"
    advice += ", in row order. --period or --start can order them." if time is None else "."
    if time is None and (key := key_for(second, None)):
        advice += f" {keys.key_advice(key)}"
    findings = [] if table.label_column else found("the id repeats", advice, second, unit=POLICIES)
    if time is not None:
        twice = later[time[later] == time[earlier]]
        advice = "Remove any duplicates. Parts of one period need their dates, with --start."
        if key := key_for(twice, time):
            advice += f" {keys.key_advice(key)}"
        else:
            advice += " Distinct risks need a key of several columns."
        remedy = Remedy("id", key) if key else None
        findings += found(
            "the same id and period occur twice", advice, twice, fatal=True, remedy=remedy
        )
    if rows.weight is not None:
        what = "the weight changes between the periods of one policy"
        advice = "Give every period of a policy the same weight, or use --id none."
        changed = later[rows.weight[later] != rows.weight[earlier]]
        findings += found(what, advice, changed, fatal=True)
    if rows.dates is not None and rows.stop is not None:
        overlap = later[rows.dates[later] < rows.stop[earlier]]
        advice = "The shared days count twice. Check the dates and --end-date."
        if key := key_for(overlap, None):
            advice += f" {keys.key_advice(key)}"
        findings += found("the cover overlaps the period before", advice, overlap)
    by_policy = np.bincount(rows.policy, np.where(kept, claims, 0))
    what = f"the periods add up to more than the limit of {MAX_CLAIMS_PER_POLICY:,} claims"
    too_many = second[by_policy[rows.policy[second]] > MAX_CLAIMS_PER_POLICY]
    advice = "Check that --count is not an amount."
    findings += found(what, advice, too_many, fatal=True, unit=POLICIES)

    period = rows.period
    if rows.dates is not None and period is not None and (period[later] == period[earlier]).any():
        period = fractional_year(rows.dates)
    return period, findings
