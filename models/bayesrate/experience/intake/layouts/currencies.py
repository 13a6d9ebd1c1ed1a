"""Amounts in several currencies, which cannot be held to one threshold."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow.compute as pc

from bayesrate.arrays import Ints
from bayesrate.errors import InputError
from bayesrate.experience.intake.names import columns_of, has_word, words
from bayesrate.tables import cells as cell
from bayesrate.tables.findings import Finding, listed
from bayesrate.tables.labels import read_labels
from bayesrate.tables.numbers import CURRENCY_CODES, SAME_CURRENCY
from bayesrate.tables.table import Table

_NAMES = (
    "currency currencycode ccy cur curr devise monnaie wahrung waehrung moneda valuta 币种 货币"
)
_CODES = CURRENCY_CODES.split("|")


def currency_columns(table: Table) -> list[str]:
    """The columns that are named as currencies, or whose first cells are all their codes."""
    top, repeats = table.head(20).cells, Counter(table.columns)
    return [
        name
        for name, cells in zip(table.columns, top.columns, strict=True)
        if repeats[name] == 1 and (_is_named(name) or _holds_codes(cell.plain(cells)))
    ]


def _is_named(name: str) -> bool:
    return has_word(name, _NAMES) and words(name)[-1] in [*_NAMES.split(), "code"]


def _holds_codes(cells: cell.Cells) -> bool:
    found = set(cells.to_pylist()) - {None, ""} if cell.is_text(cells) else set()
    return bool(found) and found <= {*_CODES, *SAME_CURRENCY}


def named_currencies(names: Iterable[str]) -> set[str]:
    """The currencies in names such as amount_EUR."""
    return {word.upper() for name in names for word in words(name)} & set(_CODES)


def require_one(amounts: list[str]) -> set[str]:
    """The currency that these columns are named for, if any. They may not be named for two."""
    if len(own := named_currencies(amounts)) > 1:
        raise InputError(
            f"{listed(amounts)} are in different currencies, and cannot be added up. Convert them."
        )
    return own


def check_currencies(tables: Sequence[Table], amount: str) -> list[Finding]:
    """Stop at a second currency, unless the amounts are named for a single one.

    The amounts are in the last of the `tables`.
    """
    amounts = columns_of(tables[-1], "amount", amount)
    own = require_one(amounts)
    advice = (
        "Convert the amounts to one currency. Then remove that column, or put the currency in "
        "the name of the amounts, as in amount_EUR."
    )
    if own:
        advice = f"The amounts are taken to be in {min(own)}, as their name says."
    findings = []
    for table, name, currencies, position in _currencies(tables):
        if len(seen := list(filter(None, dict.fromkeys(currencies)))) > 1:
            what = f"{name!r} starts in {seen[0]} but has another currency"
            is_other = ~np.isin(currencies, [seen[0], ""])[position]
            findings += table.report(is_other, what, advice, table.shown(name), fatal=not own)
    return findings


def single_currency(tables: Sequence[Table], fitted: str | None) -> str | None:
    """The one currency that the tables state, which must be that of any earlier fit."""
    for table, name, currencies, _ in _currencies(tables):
        if len(seen := set(currencies) - {""}) == 1:
            if fitted and seen != {fitted}:
                raise InputError(
                    f"{table.name}: {name!r} says {min(seen)}, but the fit's amounts were in "
                    f"{fitted}. Convert them."
                )
            return min(seen)
    return None


def _currencies(tables: Sequence[Table]) -> Iterator[tuple[Table, str, list[str], Ints]]:
    """Each currency column's values, and each row's. A claim's own overrule its policy's."""
    for table in reversed(tables):
        for name in (names := currency_columns(table)):
            labels, position = cell.distinct(pc.utf8_upper(read_labels(table, name)))
            yield table, name, [SAME_CURRENCY.get(k, k) or "" for k in labels.to_pylist()], position
        if names:
            return
