"""Checks on the rows of one policy taken together."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.experience.intake.layouts import keys
from bayesrate.experience.intake.names import USUAL, called, columns_of
from bayesrate.experience.intake.periods import fractional_year
from bayesrate.experience.intake.policy_rows import POLICIES, PolicyRows
from bayesrate.experience.record import MAX_CLAIMS_PER_POLICY
from bayesrate.tables.cells import as_text, distinct
from bayesrate.tables.findings import Finding
from bayesrate.tables.problems import Remedy

_NO_REMEDY = (
    " Distinct risks need a column that tells them apart, and parts of one period need dates."
)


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

    second = later[np.diff(rows.policy[later], prepend=-1) != 0]
    advice = "Those rows are read as periods of one policy"
    advice += ", in row order. --period or --start can order them." if time is None else "."
    if time is None:
        advice += _advice_on(_parting(rows, kept, columns, second, None))
    is_wide = rows.table.label_column is not None
    findings = [] if is_wide else found("the id repeats", advice, second, unit=POLICIES)
    if time is not None:
        twice = later[time[later] == time[earlier]]
        remedy = _parting(rows, kept, columns, twice, time)
        advice = "Remove any duplicates." + (_advice_on(remedy) or _NO_REMEDY)
        what = "the same id and period occur twice"
        findings += found(what, advice, twice, fatal=True, remedy=remedy)
    if rows.weight is not None:
        what = "the weight changes between the periods of one policy"
        advice = "Give every period of a policy the same weight, or use --id none."
        changed = later[rows.weight[later] != rows.weight[earlier]]
        findings += found(what, advice, changed, fatal=True)
    if rows.dates is not None and rows.stop is not None:
        overlap = later[rows.dates[later] < rows.stop[earlier]]
        advice = "The shared days count twice. Check the dates and --end-date."
        advice += _advice_on(_parting(rows, kept, columns, overlap, None))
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


def _parting(
    rows: PolicyRows, kept: Mask, columns: dict[str, str], clashes: Ints, time: Floats | None
) -> Remedy | None:
    """A longer key, or else dates of cover, under which these rows would no longer clash."""
    if not len(clashes) or "id" not in columns:
        return None
    table = rows.table
    taken = {name for role, text in columns.items() for name in columns_of(table, role, text)}
    free = [name for name in table.columns if name not in taken]
    concerned = kept & np.isin(rows.policy, rows.policy[clashes])
    more = keys.completing_columns(table, free, rows.policy, time, concerned)
    starts = called(free, USUAL["start"])
    if time is not None and starts and called(free, USUAL["end"]) and not keys.naming_columns(more):
        # A factor that changed in mid-term tells the rows apart too, but they are one risk.
        # Were they two, their dates would overlap, and that is warned of.
        day = distinct(as_text(table.column(starts[0])))[1]
        if pd.MultiIndex.from_arrays([rows.policy[concerned], day[concerned]]).is_unique:
            return Remedy("start", starts[0])
    return Remedy("id", ",".join([columns["id"], *more])) if more else None


def _advice_on(remedy: Remedy | None) -> str:
    if remedy is None:
        return ""
    rows = "distinct risks" if remedy.option == "id" else "parts of one period"
    return f" If those rows are {rows}, give {remedy} to tell them apart."
