"""Patterns that carry rating factors."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import caution
from bayesrate.experience.formulas.design import Design, distinct_rows
from bayesrate.experience.formulas.own_columns import rating_part
from bayesrate.experience.formulas.spellings import other_spellings, under_names, with_columns_named
from bayesrate.experience.formulas.terms import formula_columns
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
    def columns(self) -> list[str]:
        columns = formula_columns(*(design.formula for design in self.designs.values()))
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
        factors = under_names(book.factors, columns := self.columns)
        member, cell = distinct_rows(factors, columns)
        cells = factors.iloc[member]
        frequency, share = (
            design.matrix(cells) if design else np.zeros((len(cells), 0))
            for design in (self.frequency, self.share)
        )
        self._warn_of_new_levels(cells, cell)
        has_periods = len(book.policy) > len(book)
        first_row, spell = group_rows([book.policy, cell] if has_periods else [book.policy])
        spell_policy, spell_cell = book.policy[first_row], cell[first_row]
        latest = np.empty(len(book), dtype=np.int64)
        in_time = slice(None) if book.period is None else np.argsort(book.period, kind="stable")
        latest[book.policy[in_time]] = cell[in_time]

        # A policy whose factors changed is a pattern of its own.
        totals, changed = book.totals, np.bincount(spell_policy) > 1
        own = np.where(changed, np.arange(len(book)), -1)
        example, pattern = group_rows(
            [totals.claims, *totals.by_class.T[::-1], totals.exposure, latest, own]
        )
        kept = np.flatnonzero(example[pattern[spell_policy]] == spell_policy)
        kept = kept[np.argsort(pattern[spell_policy[kept]], kind="stable")]
        owner = pattern[spell_policy[kept]]
        exposure = np.bincount(spell, book.exposure)[kept].astype(float)
        rating = Rating(
            owner,
            exposure,
            np.bincount(spell, book.claims)[kept].astype(np.int64),
            frequency[spell_cell[kept]],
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
