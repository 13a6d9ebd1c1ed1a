"""Reconcile the claims table with the policy table, and give each claim a row."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrate.arrays import Ints, Mask
from bayesrate.experience.intake.claim_rows import ClaimRows, summed_claims
from bayesrate.experience.intake.policy_rows import POLICIES, PolicyRows
from bayesrate.experience.intake.rules import Rules
from bayesrate.tables.findings import Finding, Show
from bayesrate.tables.problems import Remedy


@dataclass(frozen=True, eq=False)
class Matched:
    """Per policy row, whether it is `kept` and its `claims`. Per claim, its `row` or -1."""

    kept: Mask
    claims: Ints
    row: Ints


def match_claims(
    rows: PolicyRows, claims: ClaimRows, rules: Rules
) -> tuple[Matched, list[Finding]]:
    groups = _Groups(rows, claims)
    recount = rows.count is None or rules.trust == "claims"
    stated: Any = np.zeros(len(rows.policy)) if rows.count is None else rows.count
    usable = ~claims.invalid & (claims.group >= 0)
    listed = groups.count_claims(usable)

    # If an invalid row may own some of its group's claims, nobody knows which are left.
    spoiled = (groups.sum_rows(rows.invalid & (recount | (stated != 0))) > 0) & (listed > 0)
    kept, findings = ~rows.invalid, []
    if recount:
        uninsured = (groups.sum_rows(rows.exposure != 0) == 0) & (listed > 0)
        mask, what = uninsured[groups.of_row], "there are claims on zero exposure"
        advice, fatal = rules.advice_on_invalid(), not rules.drop_invalid
        findings += rows.table.report(
            mask, what, advice, rows.show_id, fatal=fatal, remedy=Remedy("drop_invalid")
        )
        kept &= ~mask
    what = "another period of the policy is invalid, and their claims cannot be told apart,"
    findings += rows.table.report(kept & spoiled[groups.of_row], what, "Left out.", rows.show_id)
    kept &= ~spoiled[groups.of_row]
    alive = groups.sum_rows(kept) > 0
    gone = usable & ~alive[claims.group]
    findings += claims.table.report(gone, "a claim belongs to a row that is left out", "Left out.")
    usable &= ~gone

    stated = np.where(kept, stated, 0).astype(np.int64)
    if rows.count is not None:
        counted = groups.sum_rows(stated)
        # An invalid claim, such as a recovery, may or may not be in the policy's count.
        unusable = groups.count_claims(claims.invalid & (claims.group >= 0))
        differs = alive & ((counted < listed) | (counted > listed + unusable))
        findings += _disagreements(groups, differs, counted, listed, rules)
        if not recount:
            surplus = usable & (counted < listed)[claims.group]
            if rules.trust:
                what = "a policy has more claims listed than counted"
                advice = "Their amounts are left out, and its counted claims are of unknown size."
                findings += claims.table.report(surplus, what, advice)
            usable &= ~surplus
            what = "a counted claim has no valid amount"
            advice = "It stays, as a claim of unknown size."
            findings += groups.report(alive & ~differs & (counted > listed), what, advice)

    row = _allocate(groups, usable, np.where(rows.exposure > 0, stated, 0), kept)
    findings += _claim_remarks(groups, usable, kept, stated)
    counts = np.bincount(row[usable], minlength=len(kept)) if recount else stated
    return Matched(kept, counts.astype(np.int64, copy=False), row), findings


class _Groups:
    """Sums over the sets of policy rows that the claims table cannot tell apart."""

    def __init__(self, rows: PolicyRows, claims: ClaimRows) -> None:
        self.rows, self.claims, self.of_row = rows, claims, claims.row_group
        # One group more, with no rows, is where a claim's group of -1 points.
        self.size = int(self.of_row.max(initial=-1)) + 2

    def sum_rows(self, per_row: Any) -> Ints:
        return np.bincount(self.of_row, per_row, self.size).astype(np.int64)

    def count_claims(self, mask: Mask) -> Ints:
        return np.bincount(self.claims.group[mask], minlength=self.size)

    def report(
        self, chosen: Mask, what: str, advice: str, show: Show | None = None, **details: Any
    ) -> list[Finding]:
        """A finding at the first row of each policy that has a chosen group."""
        positions = np.flatnonzero(chosen[self.of_row])
        first = np.zeros(len(self.of_row), dtype=bool)
        first[positions[np.unique(self.rows.policy[positions], return_index=True)[1]]] = True
        return self.rows.table.report(first, what, advice, show or self.rows.show_id, **details)


def _disagreements(
    groups: _Groups, differs: Mask, counted: Ints, listed: Ints, rules: Rules
) -> list[Finding]:
    advice = {
        None: "--trust claims recounts from the claims table. --trust policies keeps the counts, "
        "and treats unlisted claims as of unknown size.",
        "claims": "Recounted from the claims table.",
        "policies": "The counts are kept, and unlisted claims are of unknown size.",
    }[rules.trust]

    def show(position: int) -> str:
        group = groups.of_row[position]
        return f"{groups.rows.show_id(position)}: {counted[group]} counted, {listed[group]} listed"

    remedy = Remedy("trust", "claims", is_choice=True)
    what = f"the claim count disagrees with {groups.claims.table.name}"
    return groups.report(
        differs, what, advice, show, fatal=not rules.trust, unit=POLICIES, remedy=remedy
    )


def _allocate(groups: _Groups, usable: Mask, counts: Ints, kept: Mask) -> Ints:
    """Each claim's row. A group's rows take their counts in turn, and the longest any surplus."""
    row = np.full(len(usable), -1, dtype=np.int64)
    claim = np.flatnonzero(usable)
    claim = claim[np.argsort(groups.claims.group[claim], kind="stable")]
    group = groups.claims.group[claim]
    rank = np.arange(len(claim)) - np.searchsorted(group, group)

    owners = np.flatnonzero(kept & (groups.count_claims(usable) > 0)[groups.of_row])
    owners = owners[np.argsort(groups.of_row[owners], kind="stable")]
    first, after = (
        np.searchsorted(groups.of_row[owners], group, side) for side in ("left", "right")
    )
    filled = np.concatenate([[0], np.cumsum(counts[owners])])
    turn = np.searchsorted(filled, filled[first] + rank, "right") - 1
    longest = np.lexsort([groups.rows.exposure[owners], groups.of_row[owners]])[after - 1]
    row[claim] = owners[np.where(turn < after, turn, longest)]
    return row


def _claim_remarks(groups: _Groups, usable: Mask, kept: Mask, stated: Ints) -> list[Finding]:
    rows, claims = groups.rows, groups.claims
    is_zero = usable & (claims.amount == 0)
    findings = claims.table.report(is_zero, "the amount is zero", "Kept, as small claims.")
    findings += summed_claims(claims, usable)
    if rows.repeats:
        listed = groups.count_claims(usable)
        is_clear = (groups.sum_rows(stated > 0) == 1) & (groups.sum_rows(stated) >= listed)
        unsure = (listed > 0) & (groups.sum_rows(kept) > 1) & ~is_clear
        what = f"{claims.table.name} does not say which period a claim is in"
        advice = (
            "Totals per policy are right, but a backtest or a rating factor that changes over "
            "time needs --claims-period."
        )
        findings += groups.report(unsure, what, advice, unit=POLICIES)
    return findings
