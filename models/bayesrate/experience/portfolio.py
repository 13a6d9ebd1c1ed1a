"""A book of policies, held as checked arrays with one entry per row."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.display import Displayed
from bayesrate.experience.patterns import Patterns, collapse


@dataclass(frozen=True)
class Source:
    """Where a portfolio came from and how it was read. A saved fit keeps this.

    Attributes
    ----------
    columns
        The column chosen for each role, such as id, count or exposure. A key of several columns
        is written A,B and a sum A+B.
    checksums
        SHA-256 of each input file, by file name.
    warnings
        What the reader noticed. These may quote policy ids, so they are never saved.
    mean_amounts
        The mean claim of each class, once the claims are split at several thresholds.
    choices
        What else settled the reading, such as `exposure_unit`, so that a later extract can be
        read in the same way.
    meaning
        A sentence on what a policy, a period and a claim were taken to be.
    figures
        Totals to reconcile with the files: the `amount` of the claims that were read; the
        `invalid_exposure`, `invalid_claims` and `invalid_amount` that were left out; and the
        `unearned_exposure`, `later_claims` and `later_amount` beyond a cancellation or the date
        of the extract.
    """

    columns: dict[str, str] = field(default_factory=dict)
    threshold: float | None = None
    mean_large_amount: float | None = None
    mean_small_amount: float | None = None
    dropped_rows: int = 0
    checksums: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    mean_amounts: Sequence[float] = ()
    choices: dict[str, Any] = field(default_factory=dict)
    meaning: str = ""
    figures: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # JSON gives tuples back as lists.
        for name in ("warnings", "mean_amounts"):
            object.__setattr__(self, name, tuple(getattr(self, name)))


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio(Displayed):
    """Policies and their claims. Build one with `read_portfolio`, which checks every row.

    A row is one period of one policy. A policy's periods share one θ.

    Attributes
    ----------
    ids
        One label per policy, in order of first appearance.
    weight
        Per policy: how many identical policies it stands for.
    policy
        Per row: the position of its policy in `ids`.
    exposure, claims, large, small
        Per row. Claims of unknown size are in `claims` alone.
    period
        Per row: a number that grows with time, or None when row order is time order.
    factors
        Per row: the other columns, from which a formula takes rating factors.
    amounts
        Per claim of known size: its `row` and its `amount`. None if the book has no amounts.
    source
        Where the book came from, and how it was read.
    class_counts
        By (row, class), once `fit` has split the claims at several thresholds.
    keys
        Per policy: the columns of a key of several, which `ids` joins with "|". Otherwise None.

    Examples
    --------
    >>> import bayesrate as br
    >>> book = br.read_portfolio({"exposure": [1, 1, 0.5], "claims": [0, 0, 2]})
    >>> len(book), len(book.patterns)
    (3, 2)
    """

    ids: pd.Index
    weight: Floats
    policy: Ints
    exposure: Floats
    claims: Ints
    large: Ints
    small: Ints
    period: Floats | None = None
    factors: pd.DataFrame = field(default_factory=pd.DataFrame)
    amounts: pd.DataFrame | None = None
    source: Source = field(default_factory=Source)
    class_counts: Ints | None = None
    keys: pd.DataFrame | None = None

    @classmethod
    def of_records(cls, records: Patterns, **others: Any) -> "Portfolio":
        """A book with one row and one numbered policy for each record."""
        counts = records.exposure, records.claims, records.large, records.small
        several = records.by_class if records.by_class.shape[1] > 2 else None
        rows = np.arange(len(records))
        return cls(
            pd.RangeIndex(len(rows)), records.weight, rows, *counts, class_counts=several, **others
        )

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def totals(self) -> Patterns:
        """Each policy's periods summed, one entry per policy."""
        by_class = [self.small, self.large] if self.class_counts is None else self.class_counts.T
        columns: list[Any] = [self.exposure, self.claims, *by_class]
        if len(self.policy) > len(self):
            sums = [np.bincount(self.policy, column, len(self)) for column in columns]
            # Rounding lets 0.1 + 0.2 and 0.3 be one pattern.
            exposure = np.where(sums[0] > 1e-3, sums[0].round(12), sums[0])
            columns = [exposure, *(total.astype(np.int64) for total in sums[1:])]
        return Patterns(columns[0], columns[1], np.array(columns[2:]).T, self.weight)

    @cached_property
    def collapsed(self) -> tuple[Patterns, Ints]:
        """The distinct records with their weights, and each policy's position among them."""
        return collapse(self.totals)

    @property
    def patterns(self) -> Patterns:
        """The distinct (exposure, claims, large, small) records, each with its weight."""
        return self.collapsed[0]

    def summary(self) -> dict[str, Any]:
        """Totals of policies, exposure, claims, large claims, patterns and dropped rows."""
        return self.patterns.summary() | {"dropped_rows": self.source.dropped_rows}

    def with_keys(self, result: pd.DataFrame) -> pd.DataFrame:
        """A table of results by policy, with the columns of a key of several after its id.

        Parameters
        ----------
        result
            A row for each policy, in the order of `ids`.

        Returns
        -------
        pandas.DataFrame
            A table that can be joined to the policies' own.

        Examples
        --------
        >>> import bayesrate as br
        >>> cars = {"client": ["A", "A"], "car": [1, 2], "exposure": [1, 1], "claims": [0, 2]}
        >>> book = br.read_portfolio(cars, id="client,car")
        >>> book.with_keys(pd.DataFrame({"id": book.ids})).to_numpy().tolist()
        [['A|1', 'A', 1], ['A|2', 'A', 2]]
        """
        if self.keys is None:
            return result
        result, taken = result.copy(), {*result.columns, *result.index.names}
        for place, (name, values) in enumerate(self.keys.items(), int("id" in result)):
            result.insert(place, f"{name} (key)" if name in taken else name, values.to_numpy())
        return result

    def _headline(self) -> str:
        return f"Portfolio of {self.patterns.describe()}"

    def _table(self) -> pd.DataFrame:
        return self.patterns.count_table().set_index(["claims", "large"]).head(15)
