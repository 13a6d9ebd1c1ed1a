"""Patterns that carry rating factors."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import caution
from bayesrate.experience.formulas.cells import same_sequences
from bayesrate.experience.formulas.design import Design, distinct_rows
from bayesrate.experience.formulas.own_columns import rating_part
from bayesrate.experience.formulas.spellings import other_spellings, under_names, with_columns_named
from bayesrate.experience.formulas.terms import formula_columns
from bayesrate.experience.formulas.timing import TimedDesign
from bayesrate.experience.patterns import Patterns, Rating, group_rows
from bayesrate.experience.portfolio import Portfolio
from bayesrate.tables.columns.spellings import in_words


@dataclass(frozen=True)
class Tariff:
    """The designs of the frequency and share formulas. Without a formula there is none.

    `remarks` are for the warnings of the fit that learns the tariff.
    """

    frequency: Design | None = None
    share: Design | None = None
    remarks: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def learn(cls, book: Portfolio, formula: str | None, share_formula: str | None) -> "Tariff":
        designs, remarks = {}, []
        book = with_columns_named(book, formula_columns(formula, share_formula))
        for side, written in (("frequency", formula), ("share", share_formula)):
            text, found = rating_part(book, side, written) if written else (None, [])
            remarks += found
            if text:
                policies = book.weight[book.policy]
                designs[side] = Design.learn(text, book.factors, policies * book.exposure, policies)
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

    def past_rows(self, book: Portfolio) -> Floats:
        """The frequency's design row for each row of a book, at its own exposure and period."""
        assert self.frequency
        cells, cell = self._cells(book)
        rows = self.frequency.matrix(cells)[cell]
        return self.timed.dated(rows, book.exposure, book.period) if self.timed else rows

    def _cells(self, book: Portfolio) -> tuple[pd.DataFrame, Ints]:
        """The distinct rows of rating factors, and each row's position among them."""
        if not (columns := self.columns):
            return pd.DataFrame(index=[0]), np.zeros(len(book.policy), dtype=np.int64)
        factors = under_names(book.factors, columns)
        member, cell = distinct_rows(factors, columns)
        return factors.iloc[member], cell

    @property
    def columns(self) -> list[str]:
        columns = formula_columns(*(design.formula for design in self.formulas.values()))
        columns.quantities -= {k for design in self.designs.values() for k in design.known_levels}
        return columns

    def recentred(self, patterns: Patterns, shifts: dict[str, Floats]) -> tuple["Tariff", Patterns]:
        """This tariff and its patterns, with each side's centre moved by so much."""
        matrices = {
            "frequency": ("spell_factors", "next_factors"),
            "share": ("share_factors", "next_share_factors"),
        }
        designs, rating = self.designs, patterns.rating
        for side, shift in shifts.items():
            assert rating
            designs[side] = replace(designs[side], centre=(designs[side].centre + shift).tolist())
            rating = replace(rating, **{k: getattr(rating, k) - shift for k in matrices[side]})
        tariff = replace(self, frequency=designs.get("frequency"), share=designs.get("share"))
        return tariff, replace(patterns, rating=rating)

    def of_records(self, records: Patterns, factors: pd.DataFrame | None = None) -> Patterns:
        """Records without dates, at one row of rating factors or else at the average ones.

        Each is so many full periods and a part of one, at the last calendar level of the fit.
        """
        if not self.designs:
            return records
        if factors is not None:
            self._warn_of_new_levels(factors, np.zeros(1, dtype=np.int64))

        def rows(design: Design | None) -> Floats:
            row = np.zeros(len(design.terms) if design else 0)  # The matrices are centred.
            if design and factors is not None:
                row = design.matrix(factors)[0]
            elif isinstance(design, TimedDesign):
                row = design.upcoming
            return np.tile(row, (len(records), 1))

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

    def _warn_of_new_levels(self, cells: pd.DataFrame, cell: Ints) -> None:
        """A misspelt level would otherwise be priced in silence."""
        known = {k: v for d in self.designs.values() for k, v in d.known_levels.items()}
        for name, spellings in other_spellings(cells, known).items():
            caution(f"'{name}' is spelled otherwise in the fit, which reads {in_words(spellings)}.")
        groups = {k: v for d in self.designs.values() for k, v in d.unseen_levels(cells).items()}
        for group, levels in groups.items():
            if rows := levels.notna().to_numpy()[cell].sum():
                caution(
                    f"'{group}' has levels that the fit did not see, in {rows:,} of the rows: "
                    f"{', '.join(levels.dropna().unique()[:5])}. Each is priced as a draw from "
                    "the group's law."
                )

    def patterns(self, book: Portfolio) -> tuple[Patterns, Ints]:
        """The distinct records and factors, and each policy's position among them."""
        if not self.designs:
            return book.collapsed
        if (timed := self.timed) and timed.calendar:
            book = timed.calendar.as_weighed(book)
        cells, cell = self._cells(book)
        frequency, share = (
            design.matrix(cells) if design else np.zeros((len(cells), 0))
            for design in (self.frequency, self.share)
        )
        self._warn_of_new_levels(cells, cell)
        has_periods = len(book.policy) > len(book)
        keys = [cell, *(timed.row_keys(book) if timed else [])]
        first_row, spell = group_rows([book.policy, *keys] if has_periods else [book.policy])
        spell_exposure = np.bincount(spell, book.exposure).astype(float)
        spell_claims = np.bincount(spell, book.claims).astype(np.int64)
        spell_policy, spell_cell = book.policy[first_row], cell[first_row]
        latest = np.empty(len(book), dtype=np.int64)
        in_time = slice(None) if book.period is None else np.argsort(book.period, kind="stable")
        latest[book.policy[in_time]] = cell[in_time]

        totals = book.totals
        if timed:  # Nearly every policy has several spells, so equal histories are merged.
            spells = [*(key[first_row] for key in keys), spell_exposure, spell_claims]
            own = same_sequences(spell_policy, group_rows(spells)[1])
        else:  # A policy whose factors changed is a pattern of its own.
            own = np.where(np.bincount(spell_policy) > 1, np.arange(len(book)), -1)
        example, pattern = group_rows(
            [totals.claims, *totals.by_class.T[::-1], totals.exposure, latest, own]
        )
        kept = np.flatnonzero(example[pattern[spell_policy]] == spell_policy)
        kept = kept[np.argsort(pattern[spell_policy[kept]], kind="stable")]
        owner = pattern[spell_policy[kept]]
        exposure, past = spell_exposure[kept], frequency[spell_cell[kept]]
        if timed:
            rows = first_row[kept]
            period = None if book.period is None else book.period[rows]
            past = timed.dated(past, book.exposure[rows], period)
        rating = Rating(
            owner,
            exposure,
            spell_claims[kept],
            past,
            frequency[latest[example]],
            _average(share[spell_cell[kept]], owner, exposure),
            share[latest[example]],
        )
        arrays = {name: column[example] for name, column in totals.arrays().items()}
        weight = np.bincount(pattern, book.weight).astype(float)
        return replace(Patterns(**arrays), weight=weight, rating=rating), pattern


def _average(rows: Floats, owner: Ints, exposure: Floats) -> Floats:
    if len(owner) == owner[-1] + 1:
        return rows
    weight, starts = exposure[:, None] + 1e-300, np.flatnonzero(np.diff(owner, prepend=-1))
    return np.add.reduceat(rows * weight, starts) / np.add.reduceat(weight, starts)
