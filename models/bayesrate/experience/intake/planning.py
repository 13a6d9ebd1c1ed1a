"""What is decided once for a whole book, however many parts it is then read in."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesrate.errors import InputError
from bayesrate.experience.intake.diagnosis import REUSED
from bayesrate.experience.intake.layouts import currencies, year_columns
from bayesrate.experience.intake.layouts.exposure_units import settle_unit
from bayesrate.experience.intake.meaning import meaning
from bayesrate.experience.intake.policy_rows import settle_end_date
from bayesrate.experience.intake.roles import choose_columns, used
from bayesrate.experience.intake.rules import POLICY_ROLES, Rules
from bayesrate.experience.portfolio import Source
from bayesrate.tables.findings import Finding
from bayesrate.tables.table import Table


def plan(
    policies: Table, claims: Table | None, rules: Rules
) -> tuple[Source, Rules, list[Finding]]:
    """Choose the columns, the unit of exposure and the meaning of the end date."""
    if not len(policies):
        raise InputError(f"{policies.name} has no rows below its header.")
    tables = [policies] if claims is None else [policies, claims]
    findings = [finding for table in tables for finding in table.findings]
    checksums: dict[str, str] = {}
    for table in tables:
        if table.checksum and checksums.setdefault(table.name, table.checksum) != table.checksum:
            checksums[f"{table.name} (claims)"] = table.checksum
    rules, of_date = _with_date_of_fit(policies, rules)
    chosen, of_columns = choose_columns(policies, claims, rules)
    columns, own = used(chosen), of_policy_table(chosen, claims)
    findings += of_date + of_columns
    if rules.stacking:
        findings += year_columns.check_roles(policies, own, rules.stacking)
    else:
        findings += year_columns.unread_years(policies, own)
    if "exposure" in (rules.factors or ()) and not policies.find("exposure"):
        # In offset(log(exposure)) it means the book's exposure, whatever that column is called.
        rules = replace(rules, factors=tuple(k for k in rules.factors or () if k != "exposure"))
    for name in rules.factors or ():
        policies.require(name)
    findings += _check_sizes(policies, claims, columns, rules)
    findings += _check_as_of(policies, claims, columns, rules)
    unit, of_unit = settle_unit(policies, columns, rules)
    rules, of_end = settle_end_date(policies, columns, replace(rules, exposure_unit=unit))
    choices = _choices(claims, columns, rules)
    if "amount" in columns:
        choices["currency"] = currencies.single_currency(tables, rules.remembered.get("currency"))
    sentence = meaning(policies, claims, columns, rules)
    source = Source(chosen, rules.threshold, checksums=checksums, choices=choices, meaning=sentence)
    return source, rules, findings + of_unit + of_end


def of_policy_table(columns: dict[str, str], claims: Table | None) -> dict[str, str]:
    """The roles whose columns are in the policy table."""
    roles = [*POLICY_ROLES, "amount"] if claims is None else POLICY_ROLES
    return {role: text for role, text in used(columns).items() if role in roles}


def _choices(claims: Table | None, columns: dict[str, str], rules: Rules) -> dict[str, Any]:
    given = vars(rules.format) | vars(rules)
    names = ("exposure_unit", "end_date", "spellings", "decimal", "encoding", *REUSED)
    amounts = "claims" if claims is not None else "totals" if "amount" in columns else None
    as_of = None if rules.as_of is None else str(rules.as_of)
    return {name: given[name] for name in names} | {"amounts": amounts, "as_of": as_of}


def _with_date_of_fit(policies: Table, rules: Rules) -> tuple[Rules, list[Finding]]:
    """The date of the fit's extract holds for the same file, and for no other."""
    if rules.as_of is not None or not (day := rules.remembered.get("as_of")):
        return rules, []
    if policies.checksum in rules.known_files:
        return replace(rules, as_of=np.datetime64(day)), []
    what = f"the fit's extract was read as of {day}, and this one has no date"
    return rules, [Finding(policies.name, what, "Give its own with --as-of.")]


def _check_as_of(
    policies: Table, claims: Table | None, columns: dict[str, str], rules: Rules
) -> list[Finding]:
    if rules.as_of is None:
        return []
    if not columns.keys() & {"start", "period", "claim_date"}:
        raise InputError(
            f"--as-of needs dates, and {policies.name} has none that are known. Name the dates "
            "of cover with --start and --end."
        )
    findings = []
    if "start" not in columns:
        what = f"with no dates of cover, the exposure is taken to be earned by {rules.as_of}"
        findings.append(Finding(policies.name, what, "If it is not, give --start and --end."))
    if claims is not None and "claim_date" not in columns:
        what = f"with no dates, every claim is taken to have happened by {rules.as_of}"
        findings.append(Finding(claims.name, what, "--claims-period names a column of dates."))
    return findings


def _check_sizes(
    policies: Table, claims: Table | None, columns: dict[str, str], rules: Rules
) -> list[Finding]:
    """Refuse a threshold that the tables cannot serve, and say where claims have no size."""
    findings = []
    if rules.with_amounts and "amount" not in columns and not rules.known:
        raise InputError(
            f"Claim amounts are needed, but {policies.name} has none. Give a claims table with "
            "--claims, or name a column of each row's total amount with --amount."
        )
    if not columns.keys() & {"amount", "large"} and rules.threshold is not None:
        if not rules.known:
            raise InputError(
                f"A threshold was given, but {policies.name} says nothing of claim sizes. Give a "
                "claims table with --claims, each row's total with --amount, or counts of large "
                "claims with --large. Without --threshold, only the frequency is modelled."
            )
        if "count" in columns:
            advice = "Give --claims or --large for a policy's own large claims to count."
            findings.append(Finding(policies.name, "every claim is of unknown size", advice))
    is_unsplit = "large" not in columns and rules.threshold is None
    if "amount" in columns and is_unsplit and not rules.with_amounts:
        advice = "Give --threshold to tell large claims from small."
        what = "with no threshold, every claim is of unknown size"
        findings.append(Finding((policies if claims is None else claims).name, what, advice))
    if claims is None and "count" not in columns:
        advice = "Each is a new policy, with no past exposure."
        findings.append(Finding(policies.name, "with --count none, no row has a history", advice))
    return findings
