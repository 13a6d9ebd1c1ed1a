"""Weighted patterns: policies with the same record, counted once."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.experience.grouping import group_rows, runs
from bayesrate.experience.parts import LocalParts, Parts, as_parts
from bayesrate.experience.record import ClassExperience, Experience, describe_claims


@dataclass(frozen=True, eq=False)
class Rating:
    """The rating factors of a set of patterns, as design matrices without an intercept.

    A spell is the part of a pattern's history with one set of frequency factors.

    Attributes
    ----------
    spell_pattern, spell_exposure, spell_claims, spell_factors
        Per spell, in pattern order: its pattern, exposure, claims and design row.
    next_factors
        Per pattern: the frequency design row of the period to be priced.
    share_factors, next_share_factors
        Per pattern: the large-share design row, averaged over its history by exposure, and
        that of the period to be priced.
    """

    spell_pattern: Ints
    spell_exposure: Floats
    spell_claims: Ints
    spell_factors: DesignMatrix
    next_factors: DesignMatrix
    share_factors: DesignMatrix
    next_share_factors: DesignMatrix

    def arrays(self) -> dict[str, np.ndarray]:
        """Everything as plain arrays, for a saved fit."""
        found: dict[str, np.ndarray] = {}
        for name, value in vars(self).items():
            found |= value.arrays(name) if isinstance(value, DesignMatrix) else {name: value}
        return found

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "Rating":
        names = [f.name for f in fields(cls)]
        spells, matrices = (arrays[name] for name in names[:3]), names[3:]
        return cls(*spells, *(DesignMatrix.from_arrays(arrays, name) for name in matrices))

    def rows(self, start: int, stop: int) -> "Rating":
        first, last = np.searchsorted(self.spell_pattern, [start, stop])
        return Rating(
            self.spell_pattern[first:last] - start,
            self.spell_exposure[first:last],
            self.spell_claims[first:last],
            self.spell_factors[first:last],
            self.next_factors[start:stop],
            self.share_factors[start:stop],
            self.next_share_factors[start:stop],
        )

    def take(self, chosen: Ints) -> "Rating":
        spells, owner = chosen, np.arange(len(chosen))
        if len(self.spell_pattern) > len(self.next_factors):
            spells = np.flatnonzero(np.isin(self.spell_pattern, chosen))
            owner = np.searchsorted(chosen, self.spell_pattern[spells])
        return Rating(
            owner,
            self.spell_exposure[spells],
            self.spell_claims[spells],
            self.spell_factors[spells],
            self.next_factors[chosen],
            self.share_factors[chosen],
            self.next_share_factors[chosen],
        )


@dataclass(frozen=True, eq=False)
class Patterns:
    """Records as parallel arrays. `weight` counts the policies that share each one.

    `by_class` has the claims of known size by (record, class), from the smallest to the largest.
    """

    exposure: Floats
    claims: Ints
    by_class: Ints
    weight: Floats
    rating: Rating | None = None
    # Under a model that a user wrote: the position of each record's policy in that model.
    fitted_as: Ints | None = None

    @classmethod
    def of(cls, *records: Experience | ClassExperience) -> "Patterns":
        exposure = np.array([record.exposure for record in records], dtype=float)
        claims, by_class = (
            np.array([getattr(r, k) for r in records]) for k in ("claims", "by_class")
        )
        return cls(exposure, claims, by_class, np.ones(len(records)))

    @property
    def large(self) -> Ints:
        """The claims of the top class."""
        return self.by_class[:, -1]

    @cached_property
    def small(self) -> Ints:
        """The claims of known size below the top class."""
        return self.by_class[:, :-1].sum(axis=1)

    @property
    def leaning(self) -> tuple[Floats, Floats]:
        """How far the claims lean to the top class and to the first: X and Z, for two classes.

        They are all that a record says of its share's rating factors.
        """
        upward = np.linspace(0, 1, self.by_class.shape[1])
        return self.by_class @ upward, self.by_class @ upward[::-1]

    def __len__(self) -> int:
        return len(self.exposure)

    @property
    def has_sizes(self) -> bool:
        """False when there are claims and none has a known size: counts alone."""
        return bool((self.large + self.small).any() or not self.claims.any())

    def arrays(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.default is not None}

    def rows(self, start: int, stop: int) -> "Patterns":
        rating = self.rating.rows(start, stop) if self.rating else None
        fitted_as = None if self.fitted_as is None else self.fitted_as[start:stop]
        arrays = {name: column[start:stop] for name, column in self.arrays().items()}
        return Patterns(**arrays, rating=rating, fitted_as=fitted_as)

    def take(self, chosen: Ints) -> "Patterns":
        """The patterns at these rising positions."""
        arrays = {
            name: column[chosen] for name, column in self.arrays().items() if column.ndim == 1
        }
        # A class's counts stay side by side, since most sums are over one class.
        arrays["by_class"] = self.by_class.T.take(chosen, axis=1).T
        return Patterns(**arrays, rating=self.rating and self.rating.take(chosen))

    @property
    def spells(self) -> Rating:
        """The rating, or else one spell for each pattern, with designs that have no columns."""
        none = [DesignMatrix([], len(self))] * 4
        return self.rating or Rating(np.arange(len(self)), self.exposure, self.claims, *none)

    @property
    def share_factors(self) -> DesignMatrix:
        return self.spells.share_factors

    def without_history(self) -> "Patterns":
        """New policies with the same rating factors."""
        rating = self.rating and replace(
            self.rating,
            spell_exposure=0 * self.rating.spell_exposure,
            spell_claims=0 * self.rating.spell_claims,
        )
        return Patterns(0 * self.exposure, 0 * self.claims, 0 * self.by_class, self.weight, rating)

    def count_table(self) -> pd.DataFrame:
        """How many policies had each number of claims and of large claims."""
        cells = pd.DataFrame({"claims": self.claims, "large": self.large, "policies": self.weight})
        table = cells.groupby(["claims", "large"], as_index=False)["policies"].sum()
        return table.astype({"policies": np.int64})

    def summary(self) -> dict[str, Any]:
        unknown = self.claims - self.large - self.small
        return {
            "policies": round(self.weight.sum()),
            "exposure": float(self.weight @ self.exposure),
            "claims": round(float(self.weight @ self.claims)),
            "large_claims": round(float(self.weight @ self.large)),
            "unknown_size_claims": round(float(self.weight @ unknown)),
            "patterns": len(self),
        }

    def describe(self) -> str:
        totals = self.summary()
        sizes = describe_claims(
            totals["claims"], totals["large_claims"], totals["unknown_size_claims"]
        )
        counts = "{policies:,} policies in {patterns:,} patterns: exposure {exposure:,.1f}, "
        return counts.format(**totals) + sizes

    def fingerprint(self) -> str:
        """A hash of the records that ignores row order and rating factors."""
        digest = hashlib.sha256()
        merged = collapse(self)[0]
        for column in (merged.exposure, merged.claims, *merged.by_class.T[::-1], merged.weight):
            digest.update(np.asarray(column, dtype="<f8").tobytes())
        return digest.hexdigest()


def in_runs(book: Patterns | Parts[Patterns]) -> Parts[Patterns]:
    """The book as parts. Millions of patterns in memory are quicker to work on a run at a time."""
    if not isinstance(parts := as_parts(book), LocalParts):
        return parts
    cut = [(each, runs(len(each))) for each in parts.values]
    return LocalParts(
        [each if len(own) == 1 else each.rows(r.start, r.stop) for each, own in cut for r in own]
    )


def collapse(records: Patterns) -> tuple[Patterns, Ints]:
    """Merge equal records, ignoring rating factors. Also return each record's pattern."""
    member, group = group_rows([records.claims, *records.by_class.T[::-1], records.exposure])
    merged = Patterns(
        records.exposure[member],
        records.claims[member],
        records.by_class[member],
        np.bincount(group, records.weight, len(member)).astype(np.float64),
    )
    return merged, group
