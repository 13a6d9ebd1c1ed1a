"""What the caller has said about how to read a portfolio."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from bayesrate.errors import InputError, positive
from bayesrate.tables.format import TableFormat, one_of

POLICY_ROLES = ("id", "count", "large", "exposure", "period", "weight", "start", "end")
CLAIM_ROLES = ("claims_id", "amount", "claims_period")


@dataclass(frozen=True)
class Rules:
    """The options of `read_portfolio`, checked.

    Attributes
    ----------
    named
        The columns that the caller named, by role.
    known
        The columns of an earlier fit, which are used where the table has them. The
        threshold is then the fit's, and these tables need not give sizes.
    with_amounts
        Whether the caller needs claim amounts even without a threshold.
    """

    threshold: float | None = None
    named: Mapping[str, str] = field(default_factory=dict)
    known: Mapping[str, str] = field(default_factory=dict)
    factors: tuple[str, ...] | None = None
    drop_invalid: bool = False
    trust: str | None = None
    end_date: str | None = None
    format: TableFormat = field(default_factory=TableFormat)
    claims_sheet: str | None = None
    with_amounts: bool = False

    @classmethod
    def of(
        cls,
        threshold: float | None = None,
        factors: Iterable[str] | None = None,
        known_columns: Mapping[str, str] | None = None,
        **options: Any,
    ) -> "Rules":
        """Sort the flat keyword options into columns, file format and the rest."""
        given = {key: value for key, value in options.items() if value is not None}
        named = {role: str(given.pop(role)) for role in POLICY_ROLES + CLAIM_ROLES if role in given}
        form = {f.name: given.pop(f.name) for f in fields(TableFormat) if f.name in given}
        one_of("--trust", given.get("trust"), "claims", "policies")
        one_of("--end-date", given.get("end_date"), "inclusive", "exclusive")
        if factors is not None:
            factors = (factors,) if isinstance(factors, str) else tuple(dict.fromkeys(factors))
        return cls(
            threshold=None if threshold is None else positive("threshold", threshold),
            named=named,
            known=dict(known_columns or {}),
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
        for role in ("claims_id", "claims_period"):
            if role in self.named:
                raise InputError(
                    f"{option(role)} names a column of the claims table, which has a row per "
                    "claim. Give that table with --claims."
                )
        if self.trust or self.claims_sheet:
            name = "--trust" if self.trust else "--claims-sheet"
            raise InputError(f"{name} needs a claims table. Give it with --claims.")


def option(role: str) -> str:
    return "--" + role.replace("_", "-")
