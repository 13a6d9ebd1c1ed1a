"""What the caller has said about how to read a portfolio."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pyarrow as pa

from bayesrate.errors import InputError, positive
from bayesrate.experience.portfolio import Source
from bayesrate.tables.columns.stacking import Stacking
from bayesrate.tables.dates import read_every_way
from bayesrate.tables.format import TableFormat, one_of

POLICY_ROLES = ("id", "count", "large", "exposure", "period", "weight", "start", "end", "cancelled")
CLAIM_ROLES = ("claims_id", "amount", "claims_period", "claim_number")


@dataclass(frozen=True)
class Rules:
    """The options of `read_portfolio`, checked.

    Attributes
    ----------
    named
        The columns that the caller named, by role.
    known, remembered, known_files
        An earlier fit's columns, which are used where the table has them; its other choices;
        and its files' checksums. The threshold is then the fit's, and these tables need not
        give sizes.
    needed, quantities
        The factors that every row must have, and those of them that may not be stray words.
    with_amounts
        Whether the caller needs claim amounts even without a threshold.
    is_inspection
        Whether nothing will be fitted, so that counts that look like money need only a warning.
    stacking
        How a column per period becomes a row per period.
    """

    threshold: float | None = None
    named: Mapping[str, str] = field(default_factory=dict)
    known: Mapping[str, str] = field(default_factory=dict)
    remembered: Mapping[str, Any] = field(default_factory=dict)
    known_files: tuple[str, ...] = ()
    factors: tuple[str, ...] | None = None
    needed: tuple[str, ...] = ()
    quantities: tuple[str, ...] = ()
    drop_invalid: bool = False
    trust: str | None = None
    end_date: str | None = None
    exposure_unit: str | None = None
    as_of: np.datetime64 | None = None
    spellings: str | None = None
    format: TableFormat = field(default_factory=TableFormat)
    claims_sheet: str | None = None
    with_amounts: bool = False
    is_inspection: bool = False
    stacking: Stacking | None = None

    @classmethod
    def of(
        cls,
        threshold: float | None = None,
        factors: Iterable[str] | None = None,
        known_columns: Mapping[str, str] | None = None,
        like: Source | None = None,
        **options: Any,
    ) -> "Rules":
        """Sort the flat keyword options into columns, file format and the rest."""
        like = like or Source()
        known, remembered = dict(known_columns or like.columns), like.choices
        # A fit that records nothing of spellings may have a level for each.
        given: dict[str, Any] = {
            "spellings": remembered.get("spellings", "keep" if known else None)
        }
        given |= {f"fallback_{name}": remembered.get(name) for name in ("decimal", "encoding")}
        given |= {key: value for key, value in options.items() if value is not None}
        roles = [role for role in POLICY_ROLES + CLAIM_ROLES if role in given]
        named = {role: _as_text(role, given.pop(role)) for role in roles}
        form = {f.name: given.pop(f.name) for f in fields(TableFormat) if f.name in given}
        one_of("--trust", given.get("trust"), "claims", "policies")
        one_of("--end-date", given.get("end_date"), "inclusive", "exclusive")
        one_of("--exposure-unit", given.get("exposure_unit"), "days", "months", "years")
        one_of("--spellings", given["spellings"], "merge", "keep")
        if "as_of" in given:
            given["as_of"] = _day(given["as_of"], form.get("date_order"))
        if factors is not None:
            # The columns of a formula say which of them it computes with.
            quantities = getattr(factors, "quantities", None)
            factors = (factors,) if isinstance(factors, str) else tuple(dict.fromkeys(factors))
            if quantities is not None or given.get("drop_invalid"):
                given["needed"] = factors
                given["quantities"] = factors if quantities is None else tuple(quantities)
        return cls(
            threshold=_threshold(threshold, like.threshold),
            named=named,
            known=known,
            remembered=remembered,
            known_files=tuple(like.checksums.values()),
            factors=factors,
            format=TableFormat(**form),
            **given,
        )

    @property
    def claims_format(self) -> TableFormat:
        """A sheet and a header row belong to one table. The rest holds for both."""
        return replace(
            self.format, sheet=self.claims_sheet, header_row=None, sheet_option="--claims-sheet"
        )

    def advice_on_invalid(self, hint: str = "") -> str:
        """Invalid rows stop the reading, unless the caller asked to go on without them."""
        advice = f"Correct them, or leave them out with --drop-invalid. {hint}".rstrip()
        return "Left out." if self.drop_invalid else advice

    def check_without_claims(self) -> None:
        for role in ("claims_id", "claims_period", "claim_number"):
            if self.named.get(role, "none").lower() != "none":
                raise InputError(
                    f"{option(role)} names a column of the claims table, which has a row per "
                    "claim. Give that table with --claims."
                )
        if self.trust or self.claims_sheet:
            name = "--trust" if self.trust else "--claims-sheet"
            raise InputError(f"{name} needs a claims table. Give it with --claims.")


def _as_text(role: str, columns: Any) -> str:
    """In Python, a list of columns is a key or a sum."""
    if isinstance(columns, list | tuple):
        return ("," if role.endswith("id") else "+").join(map(str, columns))
    return str(columns)


def _threshold(given: float | None, fitted: float | None) -> float | None:
    if given is None:
        return fitted
    if (given := positive("threshold", given)) != fitted and fitted is not None:
        raise InputError(
            f"--threshold {given:g} differs from the fit's {fitted:g}. "
            "Leave it out, or fit again with the new threshold."
        )
    return given


def _day(value: Any, order: str | None) -> np.datetime64:
    text = value.isoformat() if isinstance(value, datetime.date) else str(value)
    readings = read_every_way(pa.array([text]))
    days = {dates[0] for way, dates in readings.items() if order in (None, way)}
    if len(days := {day for day in days if not np.isnat(day)}) != 1:
        raise InputError(f"--as-of must be a date written as 2024-12-31, not {text!r}.")
    return np.datetime64(days.pop(), "D")


def option(role: str) -> str:
    return "--" + role.replace("_", "-")
