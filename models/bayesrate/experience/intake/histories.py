"""Checks on the rows of one policy taken together."""

from typing import Any

import numpy as np

from bayesrate.arrays import Floats, Ints
from bayesrate.experience.intake.periods import fractional_year
from bayesrate.experience.intake.policy_rows import PolicyRows
from bayesrate.experience.record import MAX_CLAIMS_PER_POLICY
from bayesrate.tables.findings import Finding


def check_histories(
    rows: PolicyRows, kept: Any, claims: Ints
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

    def found(
        what: str, advice: str, positions: Any, fatal: bool, unit: str = "row"
    ) -> list[Finding]:
        mask = np.zeros(len(kept), dtype=bool)
        mask[positions] = True
        finding = Finding(rows.table.name, what, advice, fatal, unit=unit)
        return finding.at(rows.table.rows, mask, rows.show_id)

    second = later[np.diff(rows.policy[later], prepend=-1) != 0]
    advice = "Those rows are read as periods of one policy"
    advice += ", in row order. --period or --start can order them." if time is None else "."
    findings = found("the id repeats", advice, second, False, "policy")
    if time is not None:
        advice = "Remove the duplicates, give a finer --period or --start, or --period none."
        twice = later[time[later] == time[earlier]]
        findings += found("the same id and period occur twice", advice, twice, True)
    if rows.weight is not None:
        what = "the weight changes between the periods of one policy"
        advice = "Give every period of a policy the same weight, or use --id none."
        findings += found(what, advice, later[rows.weight[later] != rows.weight[earlier]], True)
    if rows.dates is not None and rows.stop is not None:
        overlap = later[rows.dates[later] < rows.stop[earlier]]
        advice = "The shared days count twice. Check the dates and --end-date."
        findings += found("the cover overlaps the period before", advice, overlap, False)
    total = np.bincount(rows.policy, np.where(kept, claims, 0))
    what = f"the periods add up to more than the limit of {MAX_CLAIMS_PER_POLICY:,} claims"
    too_many = second[total[rows.policy[second]] > MAX_CLAIMS_PER_POLICY]
    findings += found(what, "Check that --count is not an amount.", too_many, True, "policy")

    period = rows.period
    if rows.dates is not None and period is not None and (period[later] == period[earlier]).any():
        period = fractional_year(rows.dates)
    return period, findings
