"""Checks on the rows of one policy taken together."""

from typing import Any

import numpy as np

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.experience.intake.periods import fractional_year
from bayesrate.experience.intake.policy_rows import POLICIES, PolicyRows
from bayesrate.experience.record import MAX_CLAIMS_PER_POLICY
from bayesrate.tables.findings import Finding


def check_histories(
    rows: PolicyRows, kept: Mask, claims: Ints
) -> tuple[Floats | None, list[Finding]]:
    """Each row's period, made distinct within a policy, and what is wrong with repeated ids."""
    if not rows.repeats:
        return rows.period, []
    time = rows.period if rows.dates is None else rows.dates.astype(np.int64)
    order = np.flatnonzero(kept)
    keys = [rows.policy] if time is None else [time, rows.policy]
    order = order[np.lexsort([key[order] for key in keys])]
    same = rows.policy[order[1:]] == rows.policy[order[:-1]]
    earlier, later = order[:-1][same], order[1:][same]

    def found(what: str, advice: str, positions: Ints, **details: Any) -> list[Finding]:
        mask = np.zeros(len(kept), dtype=bool)
        mask[positions] = True
        return rows.table.report(mask, what, advice, rows.show_id, **details)

    second = later[np.diff(rows.policy[later], prepend=-1) != 0]
    advice = "Those rows are read as periods of one policy"
    advice += ", in row order. --period or --start can order them." if time is None else "."
    findings = found("the id repeats", advice, second, unit=POLICIES)
    if time is not None:
        advice = "Remove the duplicates, give a finer --period or --start, or --period none."
        twice = later[time[later] == time[earlier]]
        findings += found("the same id and period occur twice", advice, twice, fatal=True)
    if rows.weight is not None:
        what = "the weight changes between the periods of one policy"
        advice = "Give every period of a policy the same weight, or use --id none."
        changed = later[rows.weight[later] != rows.weight[earlier]]
        findings += found(what, advice, changed, fatal=True)
    if rows.dates is not None and rows.stop is not None:
        overlap = later[rows.dates[later] < rows.stop[earlier]]
        advice = "The shared days count twice. Check the dates and --end-date."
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
