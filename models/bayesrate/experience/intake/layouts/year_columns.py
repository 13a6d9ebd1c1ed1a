"""A row per policy and a column per year, such as NbClaim1999 and Expo1999.

The columns whose names differ only in the period are a family, which is named with a star in
its place: NbClaim*. The table is stacked, and then read like any other with a row per period.
"""

import re
import shlex
from dataclasses import replace

import numpy as np

from bayesrate.arrays import Mask
from bayesrate.errors import InputError
from bayesrate.experience.intake.layouts.covers import cover_columns, is_total
from bayesrate.experience.intake.names import NONE, SECOND_BEST, USUAL, called, columns_of, terms_of
from bayesrate.experience.intake.periods import period_number
from bayesrate.experience.intake.rules import Rules, option
from bayesrate.tables.cells import name_key
from bayesrate.tables.columns.combinations import written
from bayesrate.tables.columns.stacking import Stacking
from bayesrate.tables.findings import Finding, listed
from bayesrate.tables.numbers import is_missing
from bayesrate.tables.problems import Remedy, refusal
from bayesrate.tables.table import Table

# For each family, its column in each period.
Families = dict[str, dict[str, str]]

_PREFIX = r"(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))(?:[fauc]?y|yr|year)[-_ .]?"
_YEAR = rf"(?i)(?:{_PREFIX})?(?<!\d)((?:19|20)\d\d(?:[-_ ]?[qh][1-4]|[-/_]\d\d(?:\d\d)?)?)(?!\d)"
_NUMBERED_YEAR = rf"(?i){_PREFIX}(\d\d?)(?!\d)"
# A bare number may as well be that of a cover, so it is a period only if exposure has it too.
_NUMBER = r"(?<!\d)(\d\d?)$"
_EXPOSURES = f"{USUAL['exposure']} {SECOND_BEST['exposure']}"
_SUMMED = ("count", "large", "exposure", "amount")


def with_stacking(table: Table, rules: Rules, has_claims: bool) -> Rules:
    """The rules for the stacked table, if this one has a column per period."""
    for period in (_YEAR, _NUMBERED_YEAR, _NUMBER):
        families = _families(table.columns, period)
        exposures = _in_role(table, rules, "exposure", families) if families else []
        if not families or (period == _NUMBER and not exposures):
            continue
        counts = _in_role(table, rules, "count", families)
        is_declined = (rules.named.get("count") or "").lower() == NONE
        is_guess = "count" not in rules.named
        has_plain_count = bool(called(table.columns, USUAL["count"]))
        if is_guess and not exposures and (has_claims or has_plain_count):
            continue  # They are past years' claims, kept as rating factors.
        if counts or (exposures and (is_declined or (has_claims and is_guess))):
            return _stacked_by(table, rules, families, counts + exposures, has_claims)
    return rules


def _families(columns: list[str], period: str) -> Families:
    families: Families = {}
    for name in columns:
        if len(found := list(re.finditer(period, name))) == 1:
            label = re.sub(r"[-_ ](?=[QH])", "", found[0][1].upper()).replace("_", "/")
            family = f"{name[: found[0].start()]}*{name[found[0].end() :]}"
            alike = (other for other in families if other.casefold() == family.casefold())
            families.setdefault(next(alike, family), {})[label.lstrip("0") or "0"] = name
    return families


def _in_role(table: Table, rules: Rules, role: str, families: Families) -> list[str]:
    """The families that the user, the fit or their own names give to a role."""
    text = rules.named.get(role) or rules.known.get(role, "")
    if names := columns_of(table, role, text):
        inside = [k for k, members in families.items() if set(names) & set(members.values())]
        return inside if "*" in text else []
    alike = [name for name in families if text and name_key(name) == name_key(text)]
    if alike or role in rules.named:
        return alike
    if role == "exposure":
        return [] if called(table.columns, USUAL[role]) else called(families, _EXPOSURES)
    return called(families, USUAL[role]) or cover_columns(families, role)


def _stacked_by(
    table: Table, rules: Rules, families: Families, leading: list[str], has_claims: bool
) -> Rules:
    labels = sorted({label for name in leading for label in families[name]}, key=period_number)
    for name in leading:
        if absent := [label for label in labels if label not in families[name]]:
            raise InputError(
                f"{table.name} has a column per period, but {name!r} has none for "
                f"{listed(absent)}. Add it, or remove that period's other columns."
            )
    whole = {
        name: [members[label] for label in labels]
        for name, members in families.items()
        if set(labels) <= set(members)
    }
    if rules.named.get("period", NONE).lower() not in (NONE, "year", "period"):
        raise InputError(f"{table.name} has its periods in its column names. Leave out --period.")
    titles = ["year"] * all(re.fullmatch(r"\d{4}", label) for label in labels) + ["period"]
    title = next((name for name in titles if not table.find(name)), "period of the column")
    named = dict(rules.named) | {"period": title}
    for role in _SUMMED[: 3 if has_claims else 4]:
        if "*" in named.get(role, ""):
            named[role] = _as_families(table, role, named[role], whole)
    return replace(rules, named=named, stacking=Stacking(title, labels, whole))


def _as_families(table: Table, role: str, text: str, families: dict[str, list[str]]) -> str:
    """A pattern in terms of the stacked table's columns."""
    terms = terms_of(table, role, text)
    family_of = {name: family for family, members in families.items() for name in members}
    chosen = list(dict.fromkeys((sign, family_of[k]) for sign, k in terms if k in family_of))
    wanted = {name for _, family in chosen for name in families[family]}
    given = {name for _, name in terms if name in family_of or not is_total(name)}
    if odd := sorted(wanted ^ given):
        raise InputError(
            f"{table.name}: {option(role)} {shlex.quote(text)} must stand for a column in every "
            f"period and for no other, but it goes wrong at {listed(odd)}."
        )
    return written(chosen)


def stacked(table: Table, rules: Rules) -> Table:
    """The table with a row per period, and without the totals over all periods."""
    if rules.stacking is None:
        return table
    usual = " ".join(USUAL[role] for role in _SUMMED)
    summed = set(map(name_key, called(rules.stacking.families, usual)))
    kept = [k for k, name in enumerate(table.columns) if name_key(name) not in summed]
    return rules.stacking(replace(table, cells=table.cells.select(kept)))


def check_roles(table: Table, columns: dict[str, str], stacking: Stacking) -> list[Finding]:
    """A column that is not by period would be counted once in every period."""
    for role in (*_SUMMED, "start", "end"):
        names = columns_of(table, role, columns.get(role, ""))
        if single := [name for name in names if name not in stacking.families]:
            text = f"{table.name} has a column per period, but only one {single[0]!r}."
            if role != "exposure" or "count" not in columns:
                declined = option("exposure" if role in ("start", "end") else role)
                raise InputError(f"{text} Give it a column per period, or give {declined} none.")
            counts = columns_of(table, "count", columns["count"])
            total = "+".join(name for family in counts for name in stacking.families[family])
            remedy = Remedy("count", total, is_choice=True)
            advice = (
                f"Give {remedy} if it spans all the periods. If every period with a "
                "count is a whole one, give --exposure none."
            )
            raise refusal(text, advice, remedy)
    first, last = stacking.labels[0], stacking.labels[-1]
    what = f"there is a column per period, from {first} to {last}"
    return [Finding(table.name, what, "Each is read as one period of its row's policy.")]


def unread_years(table: Table, columns: dict[str, str]) -> list[Finding]:
    """Warn where the claims are those of some years among several."""
    counted = set(columns_of(table, "count", columns.get("count", "")))
    for family, members in _families(table.columns, _YEAR).items():
        if counted & set(members.values()) and (rest := set(members.values()) - counted):
            advice = f"Give {Remedy('count', family)} to read every year"
            advice += ", with a like pattern for any exposure."
            return [
                Finding(table.name, f"the claims in {listed(sorted(rest))} are not read", advice)
            ]
    return []


def insured_periods(table: Table, columns: dict[str, str]) -> tuple[Table, Mask, list[Finding]]:
    """Drop the periods in which a policy was not in the book, which are blank or zero.

    A policy that never was keeps one row, as new business. The mask marks those rows.
    """
    is_idle, blank = np.ones(len(table), dtype=bool), {}
    for role in _SUMMED:
        for name in columns_of(table, role, columns.get(role, "")):
            values = table.lenient_numbers(name)
            blank[role] = is_blank = np.isnan(values)
            if is_blank.any():
                is_blank[is_blank.copy()] = is_missing(table.column(name).filter(is_blank))
            # Without exposure, a count of 0 is a period without claims.
            is_idle &= is_blank | ((values == 0) & ("exposure" in columns or role != "count"))
    findings = []
    if blank.keys() >= {"count", "exposure"}:
        what, advice = "the exposure is blank beside a count of 0", "Read as not insured."
        findings = table.report(is_idle & blank["exposure"] & ~blank["count"], what, advice)
    policy = np.cumsum(np.diff(table.rows, prepend=0) != 0) - 1
    is_last = np.diff(policy, append=-1) != 0
    kept = ~is_idle | (is_last & (np.bincount(policy, ~is_idle) == 0)[policy])
    return table.where(kept), is_idle[kept], findings
