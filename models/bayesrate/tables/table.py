"""A table whose columns can be asked for as checked numbers, dates or text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.errors import InputError
from bayesrate.tables import cells as cell
from bayesrate.tables import dates as date
from bayesrate.tables import numbers as number
from bayesrate.tables.findings import Finding, Show, listed, quoted, stop_if_fatal
from bayesrate.tables.format import TableFormat
from bayesrate.tables.problems import ReadingError, Remedy

# Whole numbers are exact in float64 well beyond this, and their sums stay finite.
LARGEST = 1e15
_SAMPLE = 1000


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of cells. Get one from `read_table`.

    Attributes
    ----------
    name
        What messages call it.
    rows
        Each row's number, as a spreadsheet would show it.
    kind
        "text" or "sheet" if the types of its columns must be worked out; "typed" or, for a
        table passed in from Python, "memory" if they are declared.
    findings
        What was noticed in reading it.
    codes
        For each column of value labels, the number that each label stands for.
    label_column
        In a table stacked from a wide one, the column that tells a row's copies apart.
    """

    name: str
    cells: pa.Table
    rows: Ints
    kind: str
    format: TableFormat = field(default_factory=TableFormat)
    findings: tuple[Finding, ...] = ()
    checksum: str | None = None
    codes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    label_column: str | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> list[str]:
        return list(self.cells.column_names)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(map(str, self.findings))

    def find(self, name: str) -> str | None:
        """The column called `name`, whatever its case and spacing, or None."""
        key = cell.name_key(name)
        alike = [column for column in self.columns if key and cell.name_key(column) == key]
        found = [column for column in self.columns if column == name] or alike
        if len(found) > 1:
            raise InputError(
                f"{self.name} has {len(found)} columns that could be {name!r}: {listed(found)}. "
                "Rename or remove all but one."
            )
        return found[0] if found else None

    def require(self, name: str) -> str:
        if (found := self.find(name)) is None:
            raise InputError(
                f"{self.name} has no column {name!r}. Its columns are {listed(self.columns)}."
            )
        return found

    def column(self, name: str) -> cell.Cells:
        return cell.plain(self.cells.column(self.require(name)))

    def where(self, keep: Mask) -> "Table":
        return replace(self, cells=self.cells.filter(keep), rows=self.rows[keep])

    def head(self, size: int) -> "Table":
        return replace(self, cells=self.cells.slice(0, size), rows=self.rows[:size])

    def sample(self, size: int, columns: Sequence[str] | None = None) -> "Table":
        """At most `size` rows, spread evenly over the table. Only `columns` need be there."""
        if len(self) <= size:
            return self
        chosen = np.arange(size) * len(self) // size
        cells = self.cells if columns is None else self.cells.select(list(columns))
        return replace(self, cells=cells.take(chosen), rows=self.rows[chosen])

    def with_findings(self, findings: Sequence[Finding]) -> "Table":
        return replace(self, findings=(*self.findings, *findings))

    def shown(self, name: str) -> Show:
        """A function from a position to that cell of the column, as a message shows it."""
        column = self.cells.column(self.require(name))
        return lambda position: quoted(cell.as_text(column.slice(position, 1))[0].as_py())

    def numbers(
        self, name: str, *, whole: bool = False, signed: bool = False, optional: bool = False
    ) -> Floats:
        """A column as finite numbers, or an error that gives the count and the first bad rows.

        `whole` refuses fractions, `signed` allows negative numbers, and `optional` lets a
        missing value through as NaN.
        """
        values = self.lenient_numbers(name)
        faults = self.number_faults(name, values, whole=whole, signed=signed)
        if optional:
            del faults[f"{name!r} is missing"]
        self.refuse(faults, column=name)
        return values.round() if whole else values

    def dates(self, name: str) -> date.Dates:
        """A column as days, or an error that gives the count and the first bad rows."""
        (values,) = self.lenient_dates([name])
        self.refuse(self.unread(name, np.isnat(values), "a date"), column=name)
        return values

    def report(
        self, mask: Mask, what: str, advice: str = "", show: Show | None = None, **details: Any
    ) -> list[Finding]:
        """A `Finding` for the rows under `mask`, or nothing if there are none."""
        finding = Finding(self.name, what, advice, **details)
        if self.label_column not in self.columns:
            return finding.at(self.rows, mask, show)
        label = self.shown(self.label_column)
        return finding.at(self.rows, mask, lambda i: f"{label(i)}: {show(i)}" if show else label(i))

    def refuse(
        self,
        faults: dict[str, Mask],
        advice: str = "Correct or remove them.",
        column: str = "",
        remedy: Remedy | None = None,
    ) -> None:
        """Raise one error for all the faults that some row has, quoting any `column`."""
        show = self.shown(column) if column else None
        found = (
            self.report(mask, what, advice, show, fatal=True, remedy=remedy)
            for what, mask in faults.items()
        )
        stop_if_fatal(chain.from_iterable(found))

    def unread(self, name: str, mask: Mask, wanted: str) -> dict[str, Mask]:
        """Split the cells under `mask` into the missing ones and those that are not `wanted`."""
        missing = mask.copy()
        if mask.any():
            missing[mask] = number.is_missing(self.column(name).filter(mask))
        return {f"{name!r} is missing": missing, f"{name!r} is not {wanted}": mask & ~missing}

    def number_faults(
        self, name: str, values: Floats, *, whole: bool = False, signed: bool = False
    ) -> dict[str, Mask]:
        """Each way in which `values` can be invalid, with a mask of the rows that are."""
        faults = self.unread(name, np.isnan(values), "a number")
        finite = values if np.isfinite(values).all() else np.where(np.isfinite(values), values, 0)
        faults[f"{name!r} is infinite"] = np.isinf(values)
        faults[f"{name!r} is above the limit of {LARGEST:g}"] = abs(finite) > LARGEST
        if not signed:
            faults[f"{name!r} is negative"] = finite < 0
        if whole:
            faults[f"{name!r} is not a whole number"] = abs(finite - finite.round()) > 1e-9
        return faults

    def lenient_numbers(self, name: str) -> Floats:
        """A column as numbers, NaN where there is none. Ambiguity is still an error."""
        cells = self.column(name)
        if cell.is_number(cells) or pa.types.is_boolean(cells.type):
            return number.stored_numbers(cells)
        if codes := self.codes.get(self.require(name)):
            position = pc.index_in(cell.as_text(cells), pa.array(list(codes))).fill_null(-1)
            coded = np.array([*codes.values(), np.nan])[position.to_numpy()]
            if np.isnan(coded).sum() == cells.null_count:
                return np.asarray(coded)
        if cells.type != cell.MIXED:
            return self._from_text(name, cell.as_text(cells))
        stored = number.stored_numbers(cells.field("number"))
        typed = cell.blanked(cell.as_text(cells), cells.field("number").is_valid())
        return np.where(np.isnan(stored), self._from_text(name, typed), stored)

    def _from_text(self, name: str, text: cell.Cells) -> Floats:
        given = self.format.decimal
        values = number.read_plainly(text)
        if values is not None and given != ",":
            has_point = cell.holds_any(text, b".")
            if given or not has_point or number.read_both_ways(text[:_SAMPLE]).marks():
                return values
        readings = number.read_both_ways(text)
        self._check_currency(name, readings)
        marks, ambiguous = readings.marks(), readings.ambiguous
        if len(marks) < 2 and not ambiguous.any():
            return np.fmax(readings.point, readings.comma)
        if given:
            marks = {given}
        elif not marks:
            marks = self._marks_elsewhere() or self._usual_mark(text, ambiguous)
        if len(marks) == 1:
            return readings.point if marks == {"."} else readings.comma
        what = "could have a decimal mark or a thousands separator"
        if len(readings.marks()) == 2:
            what = "mixes decimal points and decimal commas; the rarer is"
            ambiguous = min(readings.only_comma, readings.only_point, key=np.sum)
        advice = "Say which is the decimal mark with --decimal . or --decimal ,"
        likelier = "," if readings.only_comma.sum() > readings.only_point.sum() else "."
        remedy = Remedy("decimal", likelier, is_choice=True)
        (found,) = self.report(
            ambiguous, f"{name!r} {what}", advice, self.shown(name), remedy=remedy
        )
        raise ReadingError.of([found.problem])

    def _marks_elsewhere(self) -> set[str]:
        """The decimal marks proved by the first rows of the columns that hold only numbers."""
        marks: set[str] = set()
        for cells in filter(cell.is_text, self.cells.slice(0, _SAMPLE).columns):
            readings = number.read_both_ways(cell.as_text(cells))
            if (readings.readable | number.is_missing(cells)).all():
                marks |= readings.marks()
        return marks

    def _usual_mark(self, text: cell.Cells, ambiguous: Mask) -> set[str]:
        """Between commas 1.234 is a fraction, unless it is money or 950 stands beside 12.500."""
        if self.format.fallback_decimal:
            return {self.format.fallback_decimal}
        doubtful = text.filter(ambiguous)
        if self.format.delimiter != "," or cell.matches(doubtful, r"[,\p{Sc}\pL]").any():
            return set()
        grouped = cell.matches(doubtful, r"0\D*$").any() and cell.matches(text, r"^\d\d\d?$").any()
        return set() if grouped else {"."}

    def _check_currency(self, name: str, readings: number.Readings) -> None:
        if readings.currency is None:
            return
        signs = readings.currency.filter(readings.readable).drop_null().unique().to_pylist()
        if len({number.SAME_CURRENCY.get(sign, sign) for sign in signs}) > 1:
            other = cell.flags(pc.not_equal(readings.currency, signs[0])) & readings.readable
            what = f"{name!r} starts in {signs[0]} but has another currency"
            self.refuse({what: other}, "Convert the amounts to one currency.", name)

    def lenient_dates(self, names: Sequence[str]) -> list[date.Dates]:
        """Columns that share one date order, NaT where there is no date."""
        readings = [self._date_readings(name) for name in names]
        if self.format.date_order:
            return [reading[self.format.date_order] for reading in readings]
        read = {o: np.array([~np.isnat(reading[o]) for reading in readings]) for o in date.ORDERS}
        readable = np.any(list(read.values()), axis=0)
        fitting = [order for order in date.ORDERS if (read[order] == readable).all()]
        best = max(date.ORDERS, key=lambda order: read[order].sum())
        for index, (name, reading) in enumerate(zip(names, readings, strict=True)):
            if fitting:
                what = "could be read with the day, month and year in more than one order"
                differs = np.any([reading[order] != reading[best] for order in fitting], axis=0)
            else:
                what = f"is mostly in the order {best}, but in another"
                differs = ~read[best][index]
            advice = "Give the order with --date-order dmy, mdy or ymd."
            self.refuse(
                {f"{name!r} {what}": differs & readable[index]},
                advice,
                name,
                Remedy("date_order", best, is_choice=True),
            )
        return [reading[best] for reading in readings]

    def _date_readings(self, name: str) -> dict[str, date.Dates]:
        cells = self.column(name)
        if cell.is_date(cells):
            return dict.fromkeys(date.ORDERS, date.stored_dates(cells))
        text = cell.as_text(cells)
        sample = text.drop_null()[:_SAMPLE]
        if len(sample) and cell.matches(sample, r"^[1-9]\d{4}([.,]\d+)?$").all():
            raise InputError(
                f"{self.name}: {name!r} holds day numbers such as {sample[0]}, which Excel, R and "
                "SAS each count from another day. Format the column as dates, and save it again."
            )
        return date.read_every_way(text)
