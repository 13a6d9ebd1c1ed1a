"""What is known in one place of the patterns of a book that stays in parts."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from bayesrate.errors import InputError
from bayesrate.experience.grouping import group_rows
from bayesrate.experience.patterns import Patterns

NO_PATTERNS = (
    "This needs each policy's exposure and rating factors, which a fit of a book in parts does "
    "not keep. Fit a sample of the book in memory, or raise --part-rows to half the book's rows."
)


class Tally(Patterns):
    """How many policies had each number of claims by class, standing for `size` patterns.

    `cells` has those numbers, each with its policies' mean exposure. A mean serves totals alone,
    so whatever asks a tally for exposures or rating factors is refused. `pro_rata` is that of
    the fit, which could not be worked out later.
    """

    cells: Patterns
    size: int
    pro_rata: float | None

    def __init__(self, cells: Patterns, size: int, pro_rata: float | None = None) -> None:
        counts = {name: getattr(cells, name) for name in ("claims", "by_class", "weight")}
        vars(self).update(counts, cells=cells, size=size, pro_rata=pro_rata)

    @classmethod
    def of_patterns(cls, patterns: Patterns) -> "Tally":
        member, cell = group_rows([patterns.claims, *patterns.by_class.T[::-1]])
        weight = np.bincount(cell, patterns.weight).astype(float)
        exposure = np.bincount(cell, patterns.weight * patterns.exposure) / (weight + 1e-300)
        cells = Patterns(exposure, patterns.claims[member], patterns.by_class[member], weight)
        return cls(cells, len(patterns))

    @classmethod
    def joined(cls, parts: Sequence["Tally"], size: int | None = None) -> "Tally":
        """Without a `size`, no pattern of one part is taken to be another's."""
        arrays = [part.cells.arrays() for part in parts]
        columns: dict[str, Any] = {k: np.concatenate([a[k] for a in arrays]) for k in arrays[0]}
        cells = cls.of_patterns(Patterns(**columns)).cells
        return cls(cells, sum(part.size for part in parts) if size is None else size)

    def summary(self) -> dict[str, Any]:
        return self.cells.summary() | {"patterns": self.size}

    def _refuse(self) -> NoReturn:
        raise InputError(NO_PATTERNS)

    exposure = rating = property(_refuse)  # type: ignore[assignment]

    def __repr__(self) -> str:
        return f"Tally of {self.describe()}"
