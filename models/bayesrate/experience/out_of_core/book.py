"""A book whose checked parts stay on the workers, and never come together."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrate.arrays import Ints
from bayesrate.display import Displayed
from bayesrate.errors import InputError
from bayesrate.experience.out_of_core.distant_parts import DistantParts
from bayesrate.experience.out_of_core.reduction import joined, reduced
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.tables.cells import name_key


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Part(Portfolio):
    """Some whole policies of a book. `rows` has the number of each row in the book's table."""

    rows: Ints

    @property
    def first_rows(self) -> Ints:
        """Per policy: the number of its first row."""
        return self.rows[np.unique(self.policy, return_index=True)[1]]


@dataclass(frozen=True, eq=False, repr=False)
class PartitionedPortfolio(Displayed):
    """A book too large for one process, as checked parts that each hold whole policies.

    `read_portfolio` makes one from a Dask DataFrame, or from Parquet with `out_of_core`. Give it
    to `fit` and to `PortfolioFit.price_table`. Its scratch files are removed by `close`, at the
    end of a `with` block, or when Python ends.

    Attributes
    ----------
    parts
        The parts, each a `Portfolio`, on a Dask cluster's workers or in scratch files.
    source
        Where the book came from, and how it was read.
    patterns
        The distinct records without rating factors. Past 100,000, exposures within 1% are merged.
    size, last_row, part_rows
        The number of policies that are listed, of rows in the table, and of rows in a part.
    unusable
        For each column that cannot be a rating factor, the reason.

    Examples
    --------
    >>> import bayesrate as br
    >>> table = {"exposure": [1, 1, 0.5], "claims": [0, 0, 2]}
    >>> with br.read_portfolio(table, out_of_core=True, part_rows=2) as book:
    ...     len(book), len(book.parts), book.summary()["claims"]
    (3, 2, 2)
    """

    parts: DistantParts[Part]
    source: Source
    patterns: Patterns
    size: int
    last_row: int
    part_rows: int
    unusable: Mapping[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.size

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove the scratch files, on which the book and any table of its prices rest."""
        self.parts.workplace.close()

    def summary(self) -> dict[str, Any]:
        """Totals of policies, exposure, claims, large claims, patterns and dropped rows."""
        return self.patterns.summary() | {"dropped_rows": self.source.dropped_rows}

    def _headline(self) -> str:
        return f"Portfolio in {len(self.parts):,} parts, of {self.patterns.describe()}"

    def _table(self) -> pd.DataFrame:
        return self.patterns.count_table().set_index(["claims", "large"]).head(15)


def require_factors(book: PartitionedPortfolio, names: Iterable[str]) -> None:
    """Refuse an unusable rating factor here, where the rows at fault can be counted."""
    for name in names:
        for column, reason in book.unusable.items():
            if name_key(column) == name_key(name):
                raise InputError(reason)


def brought_together(book: PartitionedPortfolio) -> Portfolio:
    """A weighted portfolio, in this process, of the book's distinct histories."""
    return reduced(joined(book.parts.gather(reduced, label="Merging equal policies")))
