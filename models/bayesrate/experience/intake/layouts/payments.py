"""A claim's cost in pieces: paid, outstanding and recovered, in columns or in several rows."""

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.errors import InputError
from bayesrate.experience.intake.names import USUAL, called, columns_of, has_word
from bayesrate.experience.intake.screen import Screen
from bayesrate.tables import cells as cell
from bayesrate.tables.findings import Finding, listed
from bayesrate.tables.labels import read_labels
from bayesrate.tables.numbers import is_missing, read_both_ways
from bayesrate.tables.problems import Remedy, refusal
from bayesrate.tables.table import Table

_PAID = "paid payment payments paye regle reglements zahlung zahlungen 已决赔款"
_OUTSTANDING = "outstanding reserve reserves os osr rbns unpaid provision caseestimate 未决赔款"
_RECOVERED = "recovery recoveries recovered salvage subrogation recours regress"
_WHOLE = "incurred ultimate"
_NOT_MONEY = "date flag type status id year indicator code currency premium"
_VALUATIONS = """valuation valuationdate valuationyear evaluationdate asat asatdate asof asofdate
    snapshot snapshotdate dev devyear devperiod development developmentyear developmentperiod"""
_ROW_KINDS = "type kind transaction transactiontype paymenttype movement movementtype"


def _pieces(table: Table, columns: list[str], kind: str) -> list[str]:
    """Those of the columns that are named for this kind of money, and hold no mere words."""

    def holds_numbers(name: str) -> bool:
        text = cell.as_text(table.column(name).drop_null()[:1000])
        return bool(read_both_ways(text).readable.any() or is_missing(text).all())

    named = [name for name in columns if has_word(name, kind)]
    named = [k for k in named if not has_word(k, _NOT_MONEY) or cell.name_key(k).endswith("todate")]
    return list(filter(holds_numbers, named))


def numbering_columns(table: Table, free: list[str]) -> list[str]:
    """A column called just "claim", if it holds numbers of claims and not flags or kinds."""

    def holds_numbers(name: str) -> bool:
        text = cell.as_text(table.column(name)[:1000]).drop_null()
        return bool(cell.matches(text, r"\d").all() and not cell.matches(text, "^[01]$").all())

    return [name for name in called(free, "claim") if "#" in name or holds_numbers(name)]


def whole_cost(table: Table, free: list[str]) -> Remedy | None:
    """The amount to suggest, if the table splits a cost into paid and other pieces."""
    outstanding, recovered = _pieces(table, free, _OUTSTANDING), _pieces(table, free, _RECOVERED)
    paid = [name for name in _pieces(table, free, _PAID) if name not in outstanding + recovered]
    if whole := _pieces(table, free, _WHOLE):
        return Remedy("amount", whole[0], is_choice=len(whole) > 1) if paid else None
    if not paid or not outstanding + recovered:
        return None
    text = "+".join(paid + outstanding) + "".join(_signed(table, name) for name in recovered)
    return Remedy("amount", text, is_choice=len(paid) > 1 or len(outstanding) > 1)


def _signed(table: Table, name: str) -> str:
    return ("+" if (table.lenient_numbers(name) < 0).any() else "-") + name


def refuse_a_piece(table: Table, free: list[str]) -> None:
    """No guess is made between the pieces of a cost: paid alone would miss the large claims."""
    usual = called(free, USUAL["amount"])
    if len(usual) == 1 and not has_word(usual[0], _PAID):
        return
    if remedy := whole_cost(table, free):
        kinds = " ".join([_PAID, _OUTSTANDING, _RECOVERED, _WHOLE])
        names = listed(dict.fromkeys(usual + _pieces(table, free, kinds)))
        advice = f"Give {remedy} for a claim's whole cost"
        advice += ", or name just the columns that make it up." if remedy.is_choice else "."
        raise refusal(f"{table.name} has the cost of a claim in pieces: {names}.", advice, remedy)


def unused_pieces(table: Table, amount: str, free: list[str]) -> list[Finding]:
    """Warn of a reserve or a recovery that the amount may leave out."""
    is_whole = has_word(amount, f"{_OUTSTANDING} {_WHOLE}")
    is_paid = not is_whole and (has_word(amount, _PAID) or not _pieces(table, free, _PAID))
    outstanding, recovered = (
        _pieces(table, free, _OUTSTANDING) * is_paid,
        _pieces(table, free, _RECOVERED),
    )
    if not outstanding + recovered:
        return []
    try:
        text = "+".join([amount, *outstanding]) + "".join(_signed(table, k) for k in recovered)
    except InputError:
        return []
    what = f"the amount leaves out {listed(outstanding + recovered)}"
    advice = f"Give {Remedy('amount', text)} unless it allows for that already."
    return [Finding(table.name, what, advice)]


def by_claim(
    screen: Screen, columns: dict[str, str], policy: Ints, amount: Floats, time: Floats | None
) -> tuple[Mask, Floats]:
    """The earliest row of each claim, and for each row the total of its claim's rows.

    A claim with an invalid row is invalid, since its total is not known.
    """
    table, name = screen.table, columns["claim_number"]
    claim = _claims(table, name, policy, time)
    order = np.lexsort([claim] if time is None else [time, claim])
    is_first = np.zeros(len(table), dtype=bool)
    is_first[order[np.diff(claim[order], prepend=-1) != 0]] = True
    total = amount
    if not is_first.all():
        _check_rows(screen, columns, claim, ~is_first, amount)
        total = (np.bincount(claim, amount).round(9)[claim] + 0.0).astype(float)
        screen.invalid |= (np.bincount(claim, screen.invalid) > 0)[claim]
        advice = "The rows of a claim are added up, and count as one claim."
        what = f"{name!r} repeats within a policy"
        screen.findings += table.report(~is_first, what, advice, table.shown(name))
    return is_first, total


def _claims(table: Table, name: str, policy: Ints, time: Floats | None) -> Ints:
    """A number from 0 for each row's claim. A row with no claim number is a claim by itself."""
    text = read_labels(table, name)
    number = cell.distinct(text)[1]
    is_alone = cell.flags(text.is_null())
    rows = pd.DataFrame({"policy": policy, "number": number})[~is_alone]
    counts = np.bincount(policy)[policy]
    if np.array_equal(text.to_numpy(zero_copy_only=False)[:1000], counts[:1000].astype(str)):
        return np.arange(len(table))  # The column counts each policy's claims.
    # Where policies share claim numbers, the numbers may also start again in each period.
    if time is not None and rows.drop_duplicates()["number"].duplicated().any():
        rows["time"] = time[~is_alone]
    claim = np.empty(len(table), dtype=np.int64)
    claim[~is_alone] = rows.groupby(list(rows), sort=False, dropna=False).ngroup()
    claim[is_alone] = claim[~is_alone].max(initial=-1) + 1 + np.arange(is_alone.sum())
    return claim


def _check_rows(
    screen: Screen, columns: dict[str, str], claim: Ints, is_further: Mask, amount: Floats
) -> None:
    """Payments add up. Valuations of one claim at several dates do not."""
    table = screen.table
    terms = columns_of(table, "amount", columns["amount"])
    running = [name for name in terms if has_word(name, "cumulative cum")]
    for name in called(table.columns, _VALUATIONS):
        moment = cell.distinct(cell.as_text(table.column(name)))[1]
        if len(pd.unique(claim * len(table) + moment)) > claim.max() + 1:
            running.append(name)
    if running:
        what = f"by {running[0]!r}, a claim is valued more than once"
        advice = "Keep only each claim's latest row. If the rows are payments, rename that column."
        screen.findings += table.report(is_further, what, advice, fatal=True)
    for name in _pieces(table, terms, f"{_OUTSTANDING} {_WHOLE}"):
        is_filled = np.nan_to_num(table.lenient_numbers(name)) != 0
        is_repeated = is_filled & (np.bincount(claim, is_filled) > 1)[claim]
        advice = "They are added up. If each is a balance, keep only the latest."
        screen.note(is_repeated, f"one claim has several amounts in {name!r}", advice)
    for name in called(table.columns, _ROW_KINDS):
        is_recovery = cell.matches(cell.as_text(table.column(name)), "(?i)recover|salvage|subrog")
        what, advice = (
            "a recovery is positive",
            "Give recoveries a minus sign, so that they add up.",
        )
        found = is_recovery & (amount > 0)
        screen.findings += table.report(found, what, advice, table.shown(name), fatal=True)
