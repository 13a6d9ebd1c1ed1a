"""Patterns that carry rating factors."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError, caution
from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.experience.formulas.cells import same_sequences
from bayesrate.experience.formulas.design import Design
from bayesrate.experience.formulas.factor_values import distinct_inputs, refuse_stray_words
from bayesrate.experience.formulas.learning import Rows, learn_design
from bayesrate.experience.formulas.own_columns import rating_part
from bayesrate.experience.formulas.spellings import other_spellings, under_names, with_columns_named
from bayesrate.experience.formulas.terms import Terms, formula_columns
from bayesrate.experience.formulas.timing import TimedDesign
from bayesrate.experience.grouping import are_nearly_distinct, group_rows
from bayesrate.experience.parts import LocalParts, Parts, as_parts
from bayesrate.experience.patterns import Patterns, Rating
from bayesrate.experience.portfolio import Portfolio
from bayesrate.experience.remarks import Remark
from bayesrate.tables.columns.spellings import in_words

_UNSEEN = (
    "'{group}' has levels that the fit did not see, in {rows:,} of the rows: {examples}. Each is "
    "priced as a draw from the group's law."
)

# A fit makes its patterns from the book that it has just learned from, so by side the design and
# its uncentred matrix are left here. They serve once, as the book's factors may be edited later.
_JUST_LEARNED: WeakKeyDictionary[Portfolio, dict[str, tuple[Design, DesignMatrix]]] = (
    WeakKeyDictionary()
)


@dataclass(frozen=True)
class Tariff:
    """The designs of the frequency and share formulas. Without a formula there is none.

    `remarks` are for the warnings of the fit that learns the tariff.
    """

    frequency: Design | None = None
    share: Design | None = None
    remarks: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def learn(
        cls, book: Portfolio | Parts[Portfolio], formula: str | None, share_formula: str | None
    ) -> "Tariff":
        designs, remarks = {}, []
        parts = as_parts(book).view(with_columns_named, formula_columns(formula, share_formula))
        for side, written in (("frequency", formula), ("share", share_formula)):
            found = parts.gather(rating_part, side, written) if written else [(None, [])]
            remarks += [remark for _, own in found for remark in own]
            if len({text for text, _ in found}) > 1:
                raise InputError(
                    f"An offset in the formula '{written}' is the log of the exposure in some "
                    "parts of the book only. Leave it out: the model counts the exposure already."
                )
            if text := found[0][0]:
                designs[side], matrices = learn_design(text, parts.map(_rows_to_learn_from, text))
                if isinstance(book, LocalParts | Portfolio):
                    for part, matrix in zip(
                        as_parts(book).gather(_itself), matrices.gather(_itself), strict=True
                    ):
                        _JUST_LEARNED.setdefault(part, {})[side] = designs[side], matrix
                remarks += designs[side].remarks()
        return cls(designs.get("frequency"), designs.get("share"), tuple(dict.fromkeys(remarks)))

    @property
    def designs(self) -> dict[str, Design]:
        sides = {"frequency": self.frequency, "share": self.share}
        return {side: design for side, design in sides.items() if design}

    @property
    def timed(self) -> TimedDesign | None:
        """The frequency's design, if it has an exposure power or a calendar."""
        return self.frequency if isinstance(self.frequency, TimedDesign) else None

    @property
    def formulas(self) -> dict[str, Design]:
        """The designs of the rating factors alone, for each side that has a formula."""
        sides = {
            "frequency": self.timed.plain if self.timed else self.frequency,
            "share": self.share,
        }
        return {side: design for side, design in sides.items() if design}

    def time_columns(self, side: str) -> list[int]:
        """Which columns of a side's design are not rating factors."""
        return self.timed.time_columns if self.timed and side == "frequency" else []

    def past_rows(self, book: Portfolio) -> DesignMatrix:
        """The frequency's design row for each row of a book, at its own exposure and period."""
        rows = _rows(self.frequency, _factors(book))
        return self.timed.dated(rows, book.exposure, book.period) if self.timed else rows

    @property
    def columns(self) -> list[str]:
        columns = formula_columns(*(design.formula for design in self.formulas.values()))
        columns.quantities -= {k for design in self.designs.values() for k in design.known_levels}
        return columns

    def recentred(self, shifts: dict[str, Floats]) -> "Tariff":
        """This tariff with each side's centre moved by so much. `shifted` gives its patterns."""
        designs = self.designs
        for side, shift in shifts.items():
            designs[side] = replace(designs[side], centre=(designs[side].centre + shift).tolist())
        return replace(self, frequency=designs.get("frequency"), share=designs.get("share"))

    def of_records(self, records: Patterns, factors: pd.DataFrame | None = None) -> Patterns:
        """Records without dates, at one row of rating factors or else at the average ones.

        Each is so many full periods and a part of one, at the last calendar level of the fit.
        """
        if not self.designs:
            return records
        if factors is not None:
            self._warn_of_new_levels(factors)

        def rows(design: Design | None) -> DesignMatrix:
            if not design:
                return DesignMatrix([], len(records))
            if factors is None:
                return design.average_rows(len(records))
            return design.rows(factors)[np.zeros(len(records), dtype=np.int64)]

        frequency, share = rows(self.frequency), rows(self.share)
        owner, exposure, claims = np.arange(len(records)), records.exposure, records.claims
        past = frequency
        if timed := self.timed:
            if timed.has_power:
                owner, exposure = owner.repeat(2), np.column_stack(np.divmod(exposure, 1)).ravel()
                is_whole = records.exposure >= 1
                claims = np.column_stack([claims * is_whole, claims * ~is_whole]).ravel()
            past = timed.dated(frequency[owner], np.minimum(exposure, 1), None)
        rating = Rating(owner, exposure, claims, past, frequency, share, share)
        return replace(records, rating=rating)

    def _warn_of_new_levels(self, factors: pd.DataFrame) -> None:
        """A misspelt level would otherwise be priced in silence."""
        known = {k: v for d in self.designs.values() for k, v in d.known_levels.items()}
        for name, spellings in other_spellings(under_names(factors, self.columns), known).items():
            caution(f"'{name}' is spelled otherwise in the fit, which reads {in_words(spellings)}.")
        groups = {k: v for d in self.designs.values() for k, v in d.unseen_levels(factors).items()}
        for group, levels in groups.items():
            if rows := levels.notna().sum():
                caution(Remark(_UNSEEN, group=group, rows=rows, examples=levels.dropna().unique()))

    def _rows_of_side(self, side: str, book: Portfolio) -> DesignMatrix:
        design = self.designs.get(side)
        learned, matrix = _JUST_LEARNED.get(book, {}).pop(side, (None, None))
        if design and design is learned and matrix is not None:
            return matrix - design.centre
        return _rows(design, _factors(book))

    def patterns(self, book: Portfolio) -> tuple[Patterns, Ints]:
        """The distinct records and factors, and each policy's position among them.

        In a large book where hardly any policies are alike, each is its own pattern.
        """
        if not self.designs:
            return book.collapsed
        if (timed := self.timed) and timed.calendar:
            book = timed.calendar.as_weighed(book)
        frequency, share = (self._rows_of_side(side, book) for side in ("frequency", "share"))
        self._warn_of_new_levels(book.factors)
        totals, keys = book.totals, [*frequency.keys(), *share.keys()]
        record = [totals.claims, *totals.by_class.T[::-1], totals.exposure]
        if not timed and len(book.policy) == len(book) and are_nearly_distinct([*record, *keys]):
            own = np.arange(len(book))
            rating = Rating(own, totals.exposure, totals.claims, frequency, frequency, share, share)
            return replace(totals, rating=rating), own
        cell = group_rows(keys)[1]
        spells = _Spells.of(book, cell, timed)
        example, pattern = group_rows([*record, cell[spells.latest], *spells.history])
        kept, owner = spells.of_examples(example, pattern)
        rows, latest = spells.row[kept], spells.latest[example]
        exposure, past = spells.exposure[kept], frequency[rows]
        upcoming = past if np.array_equal(rows, latest) else frequency[latest]
        if timed:
            period = None if book.period is None else book.period[rows]
            past = timed.dated(past, book.exposure[rows], period)
        rating = Rating(
            owner,
            exposure,
            spells.claims[kept],
            past,
            upcoming,
            _averaged(share[rows], owner, exposure),
            share[latest],
        )
        weight = np.bincount(pattern, book.weight).astype(float)
        return replace(totals.take(example), weight=weight, rating=rating), pattern


def shifted(patterns: Patterns, shifts: dict[str, Floats]) -> Patterns:
    """The patterns under a tariff that is `recentred` by so much."""
    matrices = {
        "frequency": ("spell_factors", "next_factors"),
        "share": ("share_factors", "next_share_factors"),
    }
    rating = patterns.rating
    for side, shift in shifts.items():
        assert rating
        rating = replace(rating, **{k: getattr(rating, k) - shift for k in matrices[side]})
    return replace(patterns, rating=rating) if shifts else patterns


class _Spells(NamedTuple):
    """A book's rows, summed where they are of one policy and have one design row.

    Per spell: its `policy`, one `row` of the book, its `exposure` and its `claims`. Per policy: its
    `latest` row, and in `history` what must be equal, beside the totals, in one pattern.
    """

    policy: Ints
    row: Ints
    exposure: Floats
    claims: Ints
    latest: Ints
    history: list[Ints]

    @classmethod
    def of(cls, book: Portfolio, cell: Ints, timed: TimedDesign | None) -> "_Spells":
        keys = [cell, *(timed.row_keys(book) if timed else [])]
        if len(book.policy) == len(book):
            row = np.arange(len(book))
            return cls(row, row, book.exposure, book.claims, row, keys[1:])
        row, spell = group_rows([book.policy, *keys])
        exposure = np.bincount(spell, book.exposure).astype(float)
        claims, policy = np.bincount(spell, book.claims).astype(np.int64), book.policy[row]
        latest = np.empty(len(book), dtype=np.int64)
        in_time = (
            np.arange(len(cell)) if book.period is None else book.period.argsort(kind="stable")
        )
        latest[book.policy[in_time]] = in_time
        if timed:  # Nearly every policy has several spells, so equal histories are merged.
            kinds = group_rows([*(key[row] for key in keys), exposure, claims])[1]
            history = same_sequences(policy, kinds)
        else:  # A policy whose factors changed is a pattern of its own.
            history = np.where(np.bincount(policy) > 1, np.arange(len(book)), -1)
        return cls(policy, row, exposure, claims, latest, [history])

    def of_examples(self, example: Ints, pattern: Ints) -> tuple[Ints, Ints]:
        """The spells of each pattern's example policy, in the order of patterns, and their own."""
        if len(self.policy) == len(pattern):
            return example, np.arange(len(example))
        kept = np.flatnonzero(example[pattern[self.policy]] == self.policy)
        kept = kept[np.argsort(pattern[self.policy[kept]], kind="stable")]
        return kept, pattern[self.policy[kept]]


def _itself(value: Any) -> Any:
    return value


def _factors(book: Portfolio) -> pd.DataFrame:
    """A book without factors has an empty table, which needs a row for each of the book's."""
    return (
        book.factors if len(book.factors.columns) else pd.DataFrame(index=range(len(book.policy)))
    )


def _rows(design: Design | None, factors: pd.DataFrame) -> DesignMatrix:
    return design.rows(factors) if design else DesignMatrix([], len(factors))


def _rows_to_learn_from(book: Portfolio, formula: str) -> Rows:
    terms, policies = Terms(formula), book.weight[book.policy]
    inputs = distinct_inputs(terms, book.factors)
    refuse_stray_words(book.factors, terms.quantities)
    return Rows(inputs, policies * book.exposure, policies)


def _averaged(rows: DesignMatrix, owner: Ints, exposure: Floats) -> DesignMatrix:
    if len(owner) == owner[-1] + 1:
        return rows
    weight = exposure + 1e-300
    return rows.averaged(owner, weight / np.bincount(owner, weight)[owner])
