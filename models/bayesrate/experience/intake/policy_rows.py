"""The policy table as arrays, with every invalid row marked and named."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.experience.intake import periods
from bayesrate.experience.intake.layouts import earned_cover
from bayesrate.experience.intake.layouts.exposure_units import PER_YEAR
from bayesrate.experience.intake.layouts.money_counts import (
    is_huge_for_a_policy,
    share_of_odd_zeros,
)
from bayesrate.experience.intake.names import columns_of
from bayesrate.experience.intake.rules import Rules
from bayesrate.experience.intake.screen import Screen
from bayesrate.experience.record import MAX_CLAIMS_PER_POLICY
from bayesrate.tables.cells import Cells, distinct, flags, name_key
from bayesrate.tables.dates import Dates, year_of
from bayesrate.tables.findings import Finding, quoted, stop_if_fatal
from bayesrate.tables.problems import Remedy
from bayesrate.tables.table import Table

# The unit of a finding that counts policies, not rows.
POLICIES = ("policy", "policies")


@dataclass(frozen=True, eq=False)
class PolicyRows:
    """One entry per row of `table`. A value that cannot be used is NaN, and its row `invalid`.

    Attributes
    ----------
    ids, policy
        The distinct ids, or None without an id column, and each row's position among them.
    dates, stop
        The row's date or first day of cover, and the first day after its cover.
    amount
        The total of the row's claims, where this table gives it. NaN does not make it invalid.
    figures
        What lies beyond a cancellation or the date of the extract, as in `Source.figures`.
    """

    table: Table
    ids: Cells
    policy: Ints
    exposure: Floats
    count: Floats | None
    large: Floats | None
    weight: Floats | None
    invalid: Mask
    period: Floats | None = None
    dates: Dates | None = None
    stop: Dates | None = None
    amount: Floats | None = None
    figures: dict[str, float] = field(default_factory=dict)

    @property
    def repeats(self) -> bool:
        policies = self.policy.max(initial=-1) + 1 if self.ids is None else len(self.ids)
        return bool(policies < len(self.policy))

    def show_id(self, position: int) -> str:
        if self.ids is None:
            return ""
        return f"id {quoted(self.ids[self.policy[position]].as_py())}"


def settle_end_date(
    table: Table, columns: dict[str, str], rules: Rules
) -> tuple[Rules, list[Finding]]:
    """Decide from the first rows whether the end date is a day of cover."""
    if rules.end_date or "end" not in columns:
        return rules, []
    is_as_fitted = name_key(rules.known.get("end", "")) == name_key(columns["end"])
    if is_as_fitted and (convention := rules.remembered.get("end_date")):
        return replace(rules, end_date=convention), []
    start, end = table.lenient_dates([columns["start"], columns["end"]])
    size = periods.END_DATE_SAMPLE
    if convention := periods.end_date_convention(start[:size], end[:size]):
        return replace(rules, end_date=convention), []
    what = f"{columns['end']!r} is taken as the last day of cover"
    advice = "If it is the first day without cover, give --end-date exclusive."
    return replace(rules, end_date="inclusive"), [Finding(table.name, what, advice)]


def read_policy_rows(
    screen: Screen, columns: dict[str, str], has_claims: bool, is_idle: Mask | None
) -> PolicyRows:
    """Read the rows, and leave the findings in `screen`. A row that `is_idle` may be blank."""
    table, rules = screen.table, screen.rules
    ids, policy = None, np.arange(len(table))
    if "id" in columns:
        ids = screen.ids(columns["id"])
        if not _ascending(ids):
            ids, policy = distinct(ids)
    elif table.label_column:
        policy = np.cumsum(np.diff(table.rows, prepend=0) != 0) - 1
    count, large, weight = (
        screen.numbers(columns[role], whole=True, may_be_blank=is_idle) if role in columns else None
        for role in ("count", "large", "weight")
    )
    rows = PolicyRows(
        table,
        ids,
        policy.astype(np.int64),
        np.ones(len(table)),
        count,
        large,
        weight,
        screen.invalid,
    )
    rows = _with_time(rows, screen, columns, is_idle)
    if count is not None:
        _check_money(rows, screen, columns["count"], bool(columns.keys() & {"exposure", "end"}))
        if "amount" in columns and not has_claims:
            rows = replace(rows, amount=_read_total(screen, columns["amount"], count))
    if rules.as_of is not None:
        rows = _without_later_rows(rows, screen, has_claims)
    if rows.count is not None:
        name = columns["count"]
        what = f"{name!r} is above the limit of {MAX_CLAIMS_PER_POLICY:,} claims for one policy"
        faults = {what: rows.count > MAX_CLAIMS_PER_POLICY}
        if rules.trust != "claims":
            faults["there are claims on zero exposure"] = (rows.count > 0) & (rows.exposure == 0)
        screen.reject(faults, name if name in table.columns else rows.count)
        if rows.large is not None:
            what = f"there are more large claims ({columns['large']!r}) than claims ({name!r})"
            shown = columns["large"] if columns["large"] in table.columns else rows.large
            screen.reject({what: rows.large > rows.count}, shown)
    return rows


def _check_money(rows: PolicyRows, screen: Screen, text: str, has_exposure: bool) -> None:
    table, rules, counts = screen.table, screen.rules, rows.count
    assert counts is not None
    if has_unread := np.isnan(counts).any():
        counts = np.sum(
            [table.lenient_numbers(k) for k in columns_of(table, "count", text)], axis=0
        )
    if (zeros := share_of_odd_zeros(counts, rows.exposure)) < 0.2:
        if has_exposure and is_huge_for_a_policy(counts, rows.exposure):
            what = f"the counts in {text!r} are so large that they may be money"
            screen.note(counts >= 100, what, "If so, name their number with --count.")
        return
    is_vouched = "count" in rules.named or name_key(rules.known.get("count", "")) == name_key(text)
    has_cents = has_unread and (np.nan_to_num(counts, posinf=0, neginf=0) % 1 > 0).any()
    advice = "If it is the cost of claims, name it with --amount, and their number with --count."
    # With few zeros the rows may be fleets that differ greatly, and a warning will do.
    is_vouched |= zeros < 0.5
    if not is_vouched and not has_cents:
        advice += f" If it does count claims, a fit needs {Remedy('count', text)} to say so."
    fatal = bool(has_cents or not (is_vouched or rules.is_inspection))
    what = f"the counts in {text!r} look like money"
    found = table.report(counts >= 30, what, advice, lambda i: f"{counts[i]:g}", fatal=fatal)
    stop_if_fatal(found)
    screen.findings += found


def _read_total(screen: Screen, text: str, count: Floats) -> Floats:
    """An unusable amount leaves its claims of unknown size: dropping them would lower the rate."""
    amounts = Screen(screen.table, screen.rules)
    total = amounts.numbers(text, may_be_blank=~(count > 0))
    advice = "The amount is left out, and the row's claims are of unknown size."
    screen.findings += [
        replace(found, advice=advice) if found.advice == "Left out." else found
        for found in amounts.findings
    ]
    what, unclaimed = f"{text!r} is above 0 with no claim", (total > 0) & (count == 0)
    hint = "If that column is not the cost of claims, name the right one with --amount."
    if unclaimed.sum() > max(1, (count == 0).sum() / 2):
        # It may be a sum insured. Dropping those rows would leave only the rows with claims.
        screen.table.refuse({what: unclaimed}, hint)
    screen.reject({what: unclaimed}, total, hint)
    return total


def _without_later_rows(rows: PolicyRows, screen: Screen, has_claims: bool) -> PolicyRows:
    """A row that begins after the date of the extract has earned nothing, and has no claims yet."""
    as_of = screen.rules.as_of
    assert as_of is not None
    is_later = earned_cover.starts_later(as_of, rows.period, rows.dates)
    if is_later is None or not is_later.any():
        return rows
    what = f"the period begins after {as_of}"
    screen.note(is_later & (rows.exposure > 0), what, "Left out.", exposure=rows.exposure)
    held = {"claims": rows.count, "amount": rows.amount}
    sums = {name: values for name, values in held.items() if values is not None and not has_claims}
    if sums:
        screen.note(
            is_later & (sums["claims"] > 0), f"claims are after {as_of}", "Left out.", **sums
        )
    figures = {f"later_{name}": float(np.nansum(values[is_later])) for name, values in sums.items()}
    figures["unearned_exposure"] = rows.figures.get("unearned_exposure", 0) + float(
        np.nansum(rows.exposure[is_later])
    )
    columns = {name: getattr(rows, name) for name in ("exposure", "count", "large", "amount")}
    cleared: dict[str, Any] = {
        k: np.where(is_later, 0, v) for k, v in columns.items() if v is not None
    }
    return replace(rows, figures=figures, **cleared)


def _ascending(ids: Cells) -> bool:
    """Most books are sorted by id, and then no id repeats: that spares a large hash table."""
    if ids.null_count or len(ids) < 2:
        return False
    rises = flags(pc.less(ids[:-1], ids[1:]))
    longer = np.diff(pc.binary_length(ids).cast(pa.int64()).to_numpy())
    return bool(rises.all() or ((longer > 0) | ((longer == 0) & rises)).all())


def _with_time(
    rows: PolicyRows, screen: Screen, columns: dict[str, str], is_idle: Mask | None
) -> PolicyRows:
    """The rows with their exposure in years, their periods and their dates."""
    exposure = None
    if "exposure" in columns:
        exposure = screen.numbers(columns["exposure"], may_be_blank=is_idle)
        exposure /= PER_YEAR[screen.rules.exposure_unit or "years"]
    if "start" in columns:
        cover = earned_cover.read_cover(screen, columns)
        exposure, unearned = earned_cover.earned_exposure(screen, columns, cover, exposure)
        figures = {"unearned_exposure": float(unearned[~screen.invalid].sum())}
        period = year_of(cover.start)
        rows = replace(rows, period=period, dates=cover.start, stop=cover.stop, figures=figures)
    if "period" in columns:
        period, dates = screen.periods(columns["period"], "--period")
        rows = replace(rows, period=period, dates=dates if rows.dates is None else rows.dates)
    exposure = rows.exposure if exposure is None else exposure
    return replace(rows, exposure=exposure if is_idle is None else np.where(is_idle, 0, exposure))
