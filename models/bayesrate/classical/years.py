"""A book's experience with a row per year: policies, claims and their mean amount."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.errors import InputError
from bayesrate.experience.intake.periods import fractional_year, read_periods
from bayesrate.experience.intake.rules import option
from bayesrate.tables.findings import Finding, listed, stop_if_fatal
from bayesrate.tables.labels import read_labels, without_float_spelling
from bayesrate.tables.reader import read_table
from bayesrate.tables.table import Table

# The names that each column is looked for under, in order.
_USUAL = {
    "year": "year period policy_year accident_year underwriting_year 年度 年份",
    "policies": "policies exposure policy_count n_policies number_of_policies policy_years 保单数",
    "claims": "claims claim_count n_claims number_of_claims claim_nb 索赔次数",
    "mean_claim": "mean_claim average_claim avg_claim mean_claim_size severity 平均索赔额",
}


@dataclass(frozen=True, eq=False)
class Years:
    """Checked experience in order of time. `mean_claim` is 0 in a year without claims."""

    labels: list[Any]
    policies: Floats
    claims: Floats
    mean_claim: Floats
    columns: dict[str, str]
    warnings: tuple[str, ...]

    def so_far(self) -> tuple[Floats, Floats, Floats]:
        """Policies, claims and mean claim of each year together with those before it."""
        claims = self.claims.cumsum()
        paid = np.cumsum(self.claims * self.mean_claim)
        return self.policies.cumsum(), claims, paid / np.maximum(claims, 1)


def read_years(
    source: Any, columns: Mapping[str, str | None] | None = None, **options: Any
) -> Years:
    """Read a book's yearly experience, for `revise`.

    Parameters
    ----------
    source
        A file or table with the columns year, policies, claims and mean_claim. Policies may be
        fractional, as policy-years. Without a year column the rows are numbered.
    columns
        The table's own name for any of those four.
    options
        How the file is written, as in `read_portfolio`: sheet, decimal and so on.

    Returns
    -------
    Years
        The checked rows in order of time, and `warnings`, which `revise` issues.

    Examples
    --------
    >>> table = {"year": [2020, 2021], "cars": [90, 110], "claims": [9, 12], "mean_claim": [5, 6]}
    >>> read_years(table, {"policies": "cars"}).policies.tolist()
    [90.0, 110.0]
    """
    told = {role: name for role, name in (columns or {}).items() if name}
    if unknown := set(told) - set(_USUAL):
        raise InputError(f"Unknown column role {listed(unknown)}. Choose from {listed(_USUAL)}.")
    table = read_table(
        source, expected=[*" ".join(_USUAL.values()).split(), *told.values()], **options
    )
    names = _choose(table, told)
    policies, claims = table.numbers(names["policies"]), table.numbers(names["claims"], whole=True)
    means = table.numbers(names["mean_claim"], optional=True)
    labels, order, findings = _order(table, names.get("year"))

    def note(mask: Mask, what: str, advice: str, fatal: bool = False) -> None:
        found = table.report(mask, what, advice, lambda row: f"year {labels[row]}", fatal=fatal)
        findings.extend(found)

    some, mean = claims > 0, repr(names["mean_claim"])
    note(some & (policies == 0), "claims but no policies", "Give the policies in force.", True)
    note(some & np.isnan(means), f"claims but no {mean}", "Give their mean amount.", True)
    note(~some & (policies == 0), "no policies", "Such a year changes nothing.")
    note(
        ~some & (policies > 0), "no claims", "That lowers the frequency and leaves the mean claim."
    )
    note(~some & (means > 0), f"a {mean} without claims", "It is not used.")
    stop_if_fatal(findings)
    values = policies[order], claims[order], np.where(some, means, 0.0)[order]
    cautions = (*table.warnings, *map(str, findings))
    return Years([labels[row] for row in order], *values, names, cautions)


def _choose(table: Table, told: dict[str, str]) -> dict[str, str]:
    names = {role: table.require(name) for role, name in told.items()}
    if len(set(names.values())) < len(names):
        raise InputError(f"One column is named for two roles: {listed(names.values())}.")
    for role, usual in _USUAL.items():
        named = [] if role in names else map(table.find, usual.split())
        free = [name for name in dict.fromkeys(named) if name and name not in names.values()]
        if len(free) > 1 and role != "year":
            raise InputError(
                f"{table.name} has {len(free)} columns that could be {role!r}: {listed(free)}. "
                f"Choose one with {option(role)}."
            )
        if found := names.get(role) or next(iter(free), None):
            names[role] = found
        elif role != "year":
            raise InputError(
                f"{table.name} has no column {role!r}. Its columns are {listed(table.columns)}. "
                f"Name it with {option(role)}."
            )
    return {role: names[role] for role in _USUAL if role in names}


def _order(table: Table, name: str | None) -> tuple[list[Any], Ints, list[Finding]]:
    """Each row's label, and the rows in order of time. Labels that tell no time keep theirs."""
    rows = np.arange(len(table))
    if name is None:
        return (rows + 1).tolist(), rows, []
    text = without_float_spelling(read_labels(table, name)).to_pylist()
    labels = [int(label) if label and label.isdecimal() else label for label in text]
    missing, show = pd.isna(text), table.shown(name)
    repeated = pd.Series(labels).duplicated().to_numpy() & ~missing
    advice = "Give every row its year."
    faults = table.report(missing, f"{name!r} is missing", advice, show, fatal=True)
    advice = "Combine each year's rows into one."
    faults += table.report(repeated, f"{name!r} is repeated", advice, show, fatal=True)
    stop_if_fatal(faults)
    periods, dates = read_periods(table, name)
    times = periods if dates is None else fractional_year(dates)
    if np.isnan(times).any() or (np.diff(times) >= 0).all():
        return labels, rows, []
    advice = "They are taken from first to last."
    finding = Finding(table.name, "the years are not in order", advice)
    return labels, np.argsort(times, kind="stable"), [finding]
