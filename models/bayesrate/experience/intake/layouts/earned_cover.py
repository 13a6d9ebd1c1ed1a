"""Cover that was cancelled, or that runs past the date of the extract: only time earned counts."""

import datetime
from dataclasses import dataclass

import numpy as np

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.errors import InputError
from bayesrate.experience.intake.names import USUAL, called, has_word
from bayesrate.experience.intake.periods import fractional_year, years_between
from bayesrate.experience.intake.screen import Screen
from bayesrate.tables.cells import as_text, matches
from bayesrate.tables.dates import DAY, Dates
from bayesrate.tables.findings import Finding
from bayesrate.tables.numbers import is_missing
from bayesrate.tables.table import Table

# How far an exposure column may be from its dates through rounding, in years.
_ROUNDING = 0.011
_CANCELLED = """cancel cancelled canceled cancellation cancelation canx lapse lapsed terminated
    termination canceldate cancellationdate lapsedate resiliation storno stornodatum 退保日期"""
_ABOUT_CANCELLING = "reason code type fee premium refund amount rate cover count prior previous"
_TO_COME = "Give the date of the extract with --as-of, and only the cover up to then counts."


@dataclass(frozen=True)
class Cover:
    """Per row: its first day, the first day after it, and its length in years."""

    start: Dates
    stop: Dates | None
    written: Floats | None


def read_cover(screen: Screen, columns: dict[str, str]) -> Cover:
    """The dates of cover. The stop allows for a cancellation, and the written length does not."""
    table, rules = screen.table, screen.rules
    names = {role: columns[role] for role in ("start", "end", "cancelled") if role in columns}
    dates = dict(zip(names, table.lenient_dates(list(names.values())), strict=True))
    start, last_day = dates["start"], DAY * int(rules.end_date != "exclusive")
    for role, name in names.items():
        faults = table.unread(name, np.isnat(dates[role]), "a date")
        is_blank = faults.pop(what := f"{name!r} is missing")
        if role == "start":
            screen.reject({what: is_blank}, name)
        elif role == "end" and rules.as_of is None:
            is_open = is_blank & np.isnat(dates.get("cancelled", dates["end"]))
            hint = "If that cover is still in force, give --as-of instead."
            screen.reject({what: is_open}, name, hint, is_doubtful=True)
        screen.reject(faults, name)
    stop = written = None
    if "end" in dates:
        is_reversed = dates["end"] < start
        screen.reject({f"{names['end']!r} is before {names['start']!r}": is_reversed}, names["end"])
        stop = dates["end"] + last_day
        written = np.where(is_reversed, np.nan, years_between(start, stop))
    if "cancelled" in dates:
        cancelled = dates["cancelled"]
        # A date such as 1900-01-01 stands for none, and must not wipe out the cover.
        what = f"{names['cancelled']!r} is more than a year before {names['start']!r}"
        screen.reject({what: cancelled < start - 366 * DAY}, names["cancelled"])
        ended = np.where(cancelled <= start, start, cancelled + last_day)
        stop = ended if stop is None else np.fmin(stop, ended)
    return Cover(start, stop, written)


def earned_exposure(
    screen: Screen, columns: dict[str, str], cover: Cover, given: Floats | None
) -> tuple[Floats, Floats]:
    """Each row's earned exposure, and what it leaves out of the `given` one or of its dates."""
    as_of, before = screen.rules.as_of, cover.written if given is None else given
    assert before is not None
    exposure = before
    if "cancelled" in columns and cover.stop is not None:
        exposure = _cut(screen, cover, cover.stop, exposure, given is not None)
        what = f"{columns['cancelled']!r} ends the cover early"
        advice = "That time is left out."
        screen.note(exposure < before, what, advice, exposure=before - exposure)
    if as_of is not None:
        until = np.full(len(before), as_of + DAY)
        until = until if cover.stop is None else np.fmin(until, cover.stop)
        whole, exposure = exposure, _cut(screen, cover, until, exposure, given is not None)
        what = f"the cover runs past {as_of}"
        screen.note(exposure < whole, what, "That time is left out.", exposure=whole - exposure)
    elif cover.stop is not None and columns.keys() & {"count", "amount"}:
        to_come = _to_come(cover.start, cover.stop, exposure)
        screen.note(to_come > 0, "cover after today counts as earned", _TO_COME, exposure=to_come)
    return exposure, np.nan_to_num(before - exposure)


def _cut(screen: Screen, cover: Cover, until: Dates, exposure: Floats, is_given: bool) -> Floats:
    """The exposure up to a day. A column of exposure may be earned already, or be the term's."""
    elapsed = years_between(cover.start, np.maximum(until, cover.start))
    if not is_given:
        return np.where(screen.invalid, exposure, np.fmin(exposure, elapsed))
    is_too_long = exposure > elapsed + _ROUNDING * (elapsed > 0)
    if cover.written is not None:
        is_cut = elapsed < cover.written
        is_too_long &= is_cut | np.isnan(cover.written)
        what = "the exposure is longer than the cover, so its earned part is unknown,"
        advice = "Give --exposure none with --start and --end to take it from the dates."
        screen.reject({what: is_cut & (exposure > cover.written + _ROUNDING)}, exposure, advice)
    return np.where(is_too_long, elapsed, exposure)


def _to_come(start: Dates, stop: Dates, exposure: Floats) -> Floats:
    """How much of each row's exposure cannot have been earned by today."""
    tomorrow = np.datetime64(datetime.date.today()) + DAY
    later = np.flatnonzero(stop > tomorrow)
    beyond = np.zeros(len(start))
    beyond[later] = exposure[later] - years_between(
        start[later], np.maximum(start[later], tomorrow)
    )
    return np.where(beyond > _ROUNDING, beyond, 0)


def starts_later(as_of: np.datetime64, period: Floats | None, dates: Dates | None) -> Mask | None:
    """The rows that had not begun on the day of the extract, if they say when they begin."""
    if dates is not None:
        return dates > as_of
    if period is None:
        return None
    return (period > fractional_year(np.array([as_of]))[0]) & (period < 3000)


def without_later_claims(counts: Floats, group: Ints, listed: Ints, later: Ints) -> Floats:
    """The rows' counts less those of their group's `later` claims that they include.

    `listed` and `later` count the claims table's rows by group. A group's last rows give first.
    """
    known = np.nan_to_num(counts)
    surplus = np.clip(np.bincount(group, known, len(listed)) - listed, 0, later)
    order = np.argsort(group, kind="stable")
    running = np.cumsum(known[order])
    after = running[np.searchsorted(group[order], group[order], "right") - 1] - running
    taken = np.empty(len(counts))
    taken[order] = np.clip(surplus[group[order]] - after, 0, known[order])
    return counts - taken


def cancellation_columns(columns: list[str]) -> list[str]:
    return [k for k in columns if has_word(k, _CANCELLED) and not has_word(k, _ABOUT_CANCELLING)]


def holds_dates(table: Table, name: str) -> bool:
    """A column called "cancelled" may only say yes or no, and is then warned of as unused."""
    text = as_text(table.column(name).drop_null()[:1000])
    return bool(is_missing(text).all() or matches(text, r"\d.*\d.*\d").any())


def unused_dates(table: Table, columns: dict[str, str], free: list[str]) -> list[Finding]:
    """Beside an exposure column dates are not read, so warn of what they would have shown."""
    findings = []
    if "cancelled" not in columns and (found := cancellation_columns(free)):
        advice = (
            "If the exposure is not net of cancellations, name a column of their dates with "
            "--cancelled. --cancelled none says that it is."
        )
        findings.append(Finding(table.name, f"{found[0]!r} is not used", advice))
    elif "cancelled" not in columns and "end" in columns and "exposure" not in columns:
        for name in called(free, "status policystatus"):
            if matches(as_text(table.column(name)), "(?i)cancel|lapse|terminat").any():
                what = f"{name!r} shows cancellations, but cover runs to {columns['end']!r}"
                advice = "If it ended earlier, name a column of those dates with --cancelled."
                findings.append(Finding(table.name, what, advice))
    names = [name for role in ("start", "end") for name in called(free, USUAL[role])[:1]]
    if len(names) == 2 and columns.get("exposure") in table.columns:
        sample = table.sample(10_000, [*names, columns["exposure"]])
        try:
            start, end = sample.lenient_dates(names)
            exposure = np.minimum(sample.lenient_numbers(columns["exposure"]), 1)
        except InputError:
            return findings  # Columns that are not used need not be readable.
        if _to_come(start, end, exposure).any():
            what = f"by {names[1]!r}, the exposure includes cover after today"
            findings.append(Finding(table.name, what, _TO_COME))
    return findings
