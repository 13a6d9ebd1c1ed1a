"""Reading a table's columns while collecting the rows that cannot be used."""

import numpy as np

from bayesrate.arrays import Floats, Mask
from bayesrate.experience.intake import periods
from bayesrate.experience.intake.rules import Rules
from bayesrate.tables.cells import Cells, flags
from bayesrate.tables.columns.combinations import joined_ids, key_columns, sum_terms
from bayesrate.tables.dates import Dates
from bayesrate.tables.findings import Finding, Show
from bayesrate.tables.labels import read_ids
from bayesrate.tables.problems import Remedy
from bayesrate.tables.table import Table


class Screen:
    """Reads a table's columns, and collects the invalid rows with the reason for each."""

    def __init__(self, table: Table, rules: Rules) -> None:
        self.table, self.rules = table, rules
        self.invalid = np.zeros(len(table), dtype=bool)
        self.findings: list[Finding] = []

    def reject(
        self,
        faults: dict[str, Mask],
        shown: str | Floats,
        hint: str = "",
        is_doubtful: bool = False,
    ) -> None:
        """Mark the rows with each fault. Messages quote `shown`: a column, or numbers.

        Where it `is_doubtful` that the rows are wrong, no command is offered that drops them.
        """
        advice, fatal = self.rules.advice_on_invalid(hint), not self.rules.drop_invalid
        show: Show = (
            self.table.shown(shown) if isinstance(shown, str) else lambda i: f"{shown[i]:g}"
        )
        for what, mask in faults.items():
            if mask.any():
                # Where most rows are at fault, the column is more likely wrong than they are.
                remedy = Remedy(
                    "drop_invalid", is_choice=is_doubtful or bool(2 * mask.sum() > len(mask))
                )
                found = self.table.report(mask, what, advice, show, fatal=fatal, remedy=remedy)
                self.findings += found
                self.invalid |= mask

    def note(self, mask: Mask, what: str, advice: str, **sums: Floats) -> None:
        """Warn of the rows under `mask`, with what they hold of each of `sums`."""
        held = {name: float(np.nansum(values[mask])) for name, values in sums.items()}
        self.findings += self.table.report(mask, what, advice, sums=held)

    def numbers(
        self,
        text: str,
        *,
        whole: bool = False,
        signed: bool = False,
        may_be_blank: Mask | None = None,
    ) -> Floats:
        """A column or a sum of columns, NaN where it is invalid.

        A blank is 0 in the rows that `may_be_blank`, and in a sum that has another term there.
        """
        terms = sum_terms(self.table, text)
        read = {name: self.table.lenient_numbers(name) for _, name in terms}
        total = np.zeros(len(self.table))
        for sign, name in terms:
            values = read[name]
            # A recovery may be written with a minus sign, and added.
            is_signed = signed or (len(terms) > 1 and not whole)
            faults = self.table.number_faults(name, values, whole=whole, signed=is_signed)
            missing = faults[f"{name!r} is missing"]
            if missing.any():
                allowed = np.zeros_like(missing) if may_be_blank is None else may_be_blank
                beside = missing & ~np.isnan(list(read.values())).all(axis=0) & ~allowed
                self.note(beside, f"{name!r} is blank", f"It counts as 0 in {text!r}.")
                values = np.where(missing & (allowed | beside), 0, values)
                missing &= np.isnan(values)
            if sign == "-":
                what = f"{name!r} is subtracted, but is negative already"
                self.table.refuse({what: values < 0}, "Add it with + instead.", name)
            self.reject(faults, name)
            for mask in filter(np.any, faults.values()):
                values = np.where(mask, np.nan, values)
            total += -values if sign == "-" else values
        if whole or len(terms) > 1:
            # Rounding keeps 0.1 + 0.2 - 0.3 from being negative. Adding zero turns -0.0 into 0.0.
            total = total.round(0 if whole else 9) + 0.0
        if len(terms) > 1 and not signed:
            self.reject({f"{text!r} is negative": total < 0}, total)
            total[total < 0] = np.nan
        return total

    def ids(self, text: str) -> Cells:
        parts = {name: read_ids(self.table, name) for name in key_columns(self.table, text)}
        for name, ids in parts.items():
            self.reject({f"the id {name!r} is missing": flags(ids.is_null())}, name)
        return joined_ids(list(parts.values()))

    def periods(self, column: str, option: str) -> tuple[Floats, Dates | None]:
        period, dates = periods.read_periods(self.table, column)
        faults = self.table.unread(column, np.isnan(period), "a period or a date")
        self.reject(faults, column, f"If that is the wrong column, name another with {option}.")
        return period, dates
