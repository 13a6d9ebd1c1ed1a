"""A book whose checked parts stay on the workers, and never come together."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from bayesrate.arrays import Ints
from bayesrate.display import Displayed
from bayesrate.errors import InputError
from bayesrate.experience.formulas.factor_values import require_complete
from bayesrate.experience.out_of_core.distant_parts import DistantParts
from bayesrate.experience.out_of_core.reduction import joined, reduced
from bayesrate.experience.out_of_core.tally import Tally
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.progress import Progress
from bayesrate.tables.cells import name_key
from bayesrate.tables.limits import MAX_ROWS

_IN_PARTS = (
    "This needs a book in memory, and yours is in parts. Use book.merged(factors), which has its "
    "distinct histories without ids, or read some of its rows alone."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Part(Portfolio):
    """Some whole policies of a book. `rows` has the number of each row in the book's table."""

    rows: Ints

    @property
    def first_rows(self) -> Ints:
        """Per policy: the number of its first row."""
        return self.rows[np.unique(self.policy, return_index=True)[1]]


class _NotInMemory(InputError, AttributeError):
    """A book in parts was asked for what only a book in memory has."""


@dataclass(frozen=True, eq=False, repr=False)
class PartitionedPortfolio(Displayed):
    """A book too large for one process, as checked parts that each hold whole policies.

    `read_portfolio` makes one from a Dask DataFrame, or from Parquet with `out_of_core`. Give it
    to `fit` and to a fit's `price` or `price_table`. Its scratch files are removed by `close`, at
    the end of a `with` block, or when Python ends.

    Attributes
    ----------
    parts
        The parts, each a `Portfolio`, on a Dask cluster's workers or in scratch files.
    source
        Where the book came from, and how it was read.
    tally
        How many policies had each number of claims.
    size, last_row, part_rows
        The number of policies that are listed, of rows in the table, and of rows in a part.
    columns, unusable
        The names of the other columns; and the reason why any cannot be a rating factor.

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
    tally: Tally
    size: int
    last_row: int
    part_rows: int
    columns: tuple[str, ...]
    unusable: Mapping[str, str]

    def __len__(self) -> int:
        return self.size

    def __getattr__(self, name: str) -> NoReturn:
        if name not in {*dir(Portfolio), *(field.name for field in fields(Portfolio))}:
            raise AttributeError(f"'PartitionedPortfolio' object has no attribute '{name}'")
        raise _NotInMemory(_IN_PARTS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove the scratch files, on which the book and any table of its prices rest."""
        self.parts.workplace.close()

    def summary(self) -> dict[str, Any]:
        """Totals of policies, exposure, claims, large claims, patterns and dropped rows."""
        return self.tally.summary() | {"dropped_rows": self.source.dropped_rows}

    def merged(self, factors: Iterable[str] = ()) -> Portfolio:
        """The book in this process, as one weighted policy for each history of these factors.

        Ids are let go. It serves what cannot work in parts, such as `PortfolioFit.total`.
        """
        names = [factors] if isinstance(factors, str) else factors
        return brought_together(self, names, by_row=True, with_amounts=True)

    def _headline(self) -> str:
        return f"Portfolio in {len(self.parts):,} parts, of {self.tally.describe()}"

    def _table(self) -> pd.DataFrame:
        return self.tally.count_table().set_index(["claims", "large"]).head(15)


AnyBook = Portfolio | PartitionedPortfolio


def require_memory(book: object) -> None:
    if isinstance(book, PartitionedPortfolio):
        raise InputError(_IN_PARTS)


def require_factors(book: PartitionedPortfolio, names: Iterable[str]) -> None:
    """Refuse an unusable rating factor here, where the whole book's rows can be counted."""
    known = {*map(name_key, book.columns), "exposure"}  # A formula may name the book's exposure.
    for name in names:
        if name_key(name) not in known:
            require_complete(pd.DataFrame(columns=book.columns), [name])
        for column, reason in book.unusable.items():
            if name_key(column) == name_key(name):
                raise InputError(reason)


def brought_together(
    book: PartitionedPortfolio,
    factors: Iterable[str] | None = None,
    *,
    by_row: bool = False,
    with_amounts: bool = False,
) -> Portfolio:
    """A weighted portfolio, in this process, of the book's distinct histories of these factors.

    `by_row` and `with_amounts` are those of `reduced`.
    """
    merge = _merging(book, factors, by_row, with_amounts)
    if book.last_row > MAX_ROWS and sum(book.parts.gather(_merged_rows, merge)) > MAX_ROWS:
        raise InputError(
            f"The book has over {MAX_ROWS:,} distinct rows, too many for one process. Only prices, "
            "and the methods ml and importance, work on a book that stays in parts."
        )
    return merge(joined(book.parts.gather(merge, label="Merging equal policies")))


def together_if_few(
    book: PartitionedPortfolio, factors: Iterable[str], *, by_row: bool, with_amounts: bool
) -> Portfolio | None:
    """As `brought_together`, if the distinct histories take no more rows than two parts have."""
    merge, most = _merging(book, factors, by_row, with_amounts), 2 * book.part_rows
    if book.last_row <= most:
        return merge(joined(book.parts.gather(merge)))
    first = book.parts.take([0]).gather(_merged_rows, merge)[0]
    if 2 * first * len(book.parts) > book.last_row:
        return None  # Hardly any policies are alike.
    whole: list[Portfolio] = []
    step = max(1, book.part_rows // first)
    with Progress("Merging equal policies", len(book.parts)) as progress:
        for start in range(0, len(book.parts), step):
            some = book.parts.take(range(start, min(start + step, len(book.parts))))
            whole = [merge(joined(whole + some.gather(merge)))]
            if len(whole[0].policy) > most:
                return None
            progress.advance(len(some))
    return whole[0]


def _merging(
    book: PartitionedPortfolio, factors: Iterable[str] | None, by_row: bool, with_amounts: bool
) -> Callable[[Portfolio], Portfolio]:
    require_factors(book, book.columns if factors is None else factors)
    return partial(_merged, None if factors is None else list(factors), by_row, with_amounts)


def _merged(
    names: list[str] | None, by_row: bool, with_amounts: bool, part: Portfolio
) -> Portfolio:
    return reduced(part if names is None else with_factors(part, names), by_row, with_amounts)


def _merged_rows(part: Portfolio, merge: Callable[[Portfolio], Portfolio]) -> int:
    return len(merge(part).policy)


def with_factors(part: Portfolio, names: Iterable[str]) -> Portfolio:
    """The part with only the columns that could be those of a formula."""
    keys = set(map(name_key, names))
    return replace(part, factors=part.factors[[k for k in part.factors if name_key(k) in keys]])
