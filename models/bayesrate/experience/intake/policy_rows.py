"""The policy table as arrays, with every invalid row marked and named."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.experience.intake import periods
from bayesrate.experience.intake.rules import Rules
from bayesrate.experience.record import MAX_CLAIMS_PER_POLICY
from bayesrate.tables.cells import Cells, distinct, flags
from bayesrate.tables.dates import DAY, Dates, year_of
from bayesrate.tables.findings import Finding, quoted
from bayesrate.tables.labels import read_ids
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
    """

    table: Table
    ids: Cells
    policy: Ints
    exposure: Floats
    count: Floats | None
    large: Floats | None
    weight: Floats | None
    period: Floats | None
    dates: Dates | None
    stop: Dates | None
    invalid: Mask
    amount: Floats | None = None

    @property
    def repeats(self) -> bool:
        return self.ids is not None and len(self.ids) < len(self.policy)

    def show_id(self, position: int) -> str:
        return f"id {quoted(self.ids[self.policy[position]].as_py())}"


class Screen:
    """Reads a table's columns, and collects the invalid rows with the reason for each."""

    def __init__(self, table: Table, rules: Rules) -> None:
        self.table, self.rules = table, rules
        self.invalid = np.zeros(len(table), dtype=bool)
        self.findings: list[Finding] = []

    def reject(self, faults: dict[str, Mask], column: str, hint: str = "") -> None:
        advice, fatal = self.rules.advice_on_invalid(hint), not self.rules.drop_invalid
        show = self.table.shown(column)
        for what, mask in faults.items():
            self.findings += self.table.report(mask, what, advice, show, fatal=fatal)
            self.invalid |= mask

    def numbers(self, column: str, *, whole: bool = False) -> Floats:
        values = self.table.lenient_numbers(column)
        faults = self.table.number_faults(column, values, whole=whole)
        self.reject(faults, column)
        values[np.any(list(faults.values()), axis=0)] = np.nan
        # Adding zero turns -0.0 into 0.0.
        return (values.round() if whole else values) + 0.0

    def ids(self, column: str) -> Cells:
        text = read_ids(self.table, column)
        self.reject({f"the id {column!r} is missing": flags(text.is_null())}, column)
        return text

    def periods(self, column: str, option: str) -> tuple[Floats, Dates | None]:
        period, dates = periods.read_periods(self.table, column)
        faults = self.table.unread(column, np.isnan(period), "a period or a date")
        self.reject(faults, column, f"{option} none ignores that column.")
        return period, dates


def settle_end_date(
    table: Table, columns: dict[str, str], rules: Rules
) -> tuple[Rules, list[Finding]]:
    """Decide from the first rows whether the end date is a day of cover."""
    if rules.end_date or "end" not in columns:
        return rules, []
    start, end = table.lenient_dates([columns["start"], columns["end"]])
    size = periods.END_DATE_SAMPLE
    if convention := periods.end_date_convention(start[:size], end[:size]):
        return replace(rules, end_date=convention), []
    what = f"{columns['end']!r} is taken as the last day of cover"
    advice = "If it is the first day without cover, give --end-date exclusive."
    return replace(rules, end_date="inclusive"), [Finding(table.name, what, advice)]


def read_policy_rows(
    table: Table, columns: dict[str, str], rules: Rules, total: str | None = None
) -> tuple[PolicyRows, list[Finding]]:
    """`total` is the column of each row's total amount, if the amounts are in this table."""
    screen = Screen(table, rules)
    ids, policy = None, np.arange(len(table))
    if "id" in columns:
        ids = screen.ids(columns["id"])
        if not _ascending(ids):
            ids, policy = distinct(ids)
    policy = policy.astype(np.int64)
    count, large, weight = (
        screen.numbers(columns[role], whole=True) if role in columns else None
        for role in ("count", "large", "weight")
    )
    exposure, period, dates, stop = _read_time(screen, columns)
    if count is not None:
        name = columns["count"]
        what = f"{name!r} is above the limit of {MAX_CLAIMS_PER_POLICY:,} claims for one policy"
        faults = {what: count > MAX_CLAIMS_PER_POLICY}
        if rules.trust != "claims":
            faults["there are claims on zero exposure"] = (count > 0) & (exposure == 0)
        screen.reject(faults, name)
        if large is not None:
            what = f"there are more large claims ({columns['large']!r}) than claims ({name!r})"
            screen.reject({what: large > count}, columns["large"])
    rows = PolicyRows(
        table, ids, policy, exposure, count, large, weight, period, dates, stop, screen.invalid
    )
    if total and count is not None:
        rows = replace(rows, amount=_read_total(screen, total, count))
    return rows, screen.findings


def _read_total(screen: Screen, name: str, count: Floats) -> Floats:
    """An unusable amount leaves its claims of unknown size: dropping them would lower the rate."""
    table = screen.table
    total = table.lenient_numbers(name)
    faults = table.number_faults(name, total)
    faults[f"{name!r} is missing"] &= count > 0
    amounts = Screen(table, screen.rules)
    amounts.reject(faults, name)
    advice = "The amount is left out, and the row's claims are of unknown size."
    screen.findings += [f if f.fatal else replace(f, advice=advice) for f in amounts.findings]
    total[amounts.invalid] = np.nan
    hint = "If that column is not the cost of claims, name the right one with --amount."
    screen.reject({f"{name!r} is above 0 with no claim": (total > 0) & (count == 0)}, name, hint)
    return total


def _ascending(ids: Cells) -> bool:
    """Most books are sorted by id, and then no id repeats: that spares a large hash table."""
    if ids.null_count or len(ids) < 2:
        return False
    rises = flags(pc.less(ids[:-1], ids[1:]))
    longer = np.diff(pc.binary_length(ids).cast(pa.int64()).to_numpy())
    return bool(rises.all() or ((longer > 0) | ((longer == 0) & rises)).all())


def _read_time(
    screen: Screen, columns: dict[str, str]
) -> tuple[Floats, Floats | None, Dates | None, Dates | None]:
    table = screen.table
    exposure = np.ones(len(table))
    period = dates = stop = None
    if "start" in columns:
        names = [columns[role] for role in ("start", "end") if role in columns]
        read = table.lenient_dates(names)
        for name, days in zip(names, read, strict=True):
            screen.reject(table.unread(name, np.isnat(days), "a date"), name)
        dates, period = read[0], year_of(read[0])
        if "end" in columns:
            screen.reject({f"{names[1]!r} is before {names[0]!r}": read[1] < dates}, names[1])
            stop = read[1] + DAY * int(screen.rules.end_date == "inclusive")
            exposure = np.where(read[1] < dates, np.nan, periods.years_between(dates, stop))
    if "exposure" in columns:
        exposure = screen.numbers(columns["exposure"])
    if "period" in columns:
        period, dated = screen.periods(columns["period"], "--period")
        dates = dated if dates is None else dates
    return exposure, period, dates, stop
