"""A row of results for each policy of a partitioned book, put back in the order of its table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.errors import InputError
from bayesrate.experience.out_of_core import buckets
from bayesrate.experience.out_of_core.book import Part, PartitionedPortfolio
from bayesrate.experience.out_of_core.scheduler import require_dask
from bayesrate.experience.portfolio import Portfolio
from bayesrate.tables.frames import from_pandas

# It gives a row for each policy, in the order of `ids`, that depends on no other policy.
PerPolicy = Callable[[Portfolio], pd.DataFrame]


@dataclass(frozen=True)
class Results:
    """Results in scratch `files`, each dealt into the same ranges of row numbers.

    `sizes` counts the policies of each range, and `sums` are the `weighted_sums` of them all.
    """

    files: list[Path]
    sizes: list[int]
    sums: dict[str, float]

    def __iter__(self) -> Iterator[pa.Table]:
        return (self._range(index) for index, size in enumerate(self.sizes) if size)

    def _range(self, index: int) -> pa.Table:
        try:
            cells, rows = buckets.read_bucket(self.files, index)
        except FileNotFoundError:
            raise InputError(
                "These results were removed when their book was closed. Compute or write them "
                "before that."
            ) from None
        return cells.take(np.argsort(rows))

    def frame(self, index: int) -> pd.DataFrame:
        start = sum(self.sizes[:index])
        return self._range(index).to_pandas().set_axis(range(start, start + self.sizes[index]))


def as_dask_frame(book: PartitionedPortfolio, results: Results) -> Any:
    """A Dask DataFrame that reads the results' files, and whose index counts the policies."""
    dask, _ = require_dask("A table of a partitioned book")
    import dask.dataframe as dd

    book.parts.workplace.keep_until_exit()  # Nothing tells when the last use of the frame is.
    filled, starts = np.flatnonzero(results.sizes).tolist(), np.cumsum([0, *results.sizes])
    divisions = (*starts[filled].tolist(), int(starts[-1]) - 1)
    meta = results.frame(filled[0]).iloc[:0].copy()
    with dask.config.set({"dataframe.convert-string": False}):  # Ids keep the type they have.
        return dd.from_map(results.frame, filled, meta=meta, divisions=divisions)


def per_policy(book: PartitionedPortfolio, function: PerPolicy, label: str) -> Results:
    """Apply `function` to every part. `label` names the work while it shows its progress."""
    stem, ranges = book.parts.workplace.new_path("result"), -(-book.last_row // book.part_rows)
    done = book.parts.gather(_apply, function, stem, book.part_rows, ranges, label=label)
    files, sizes, sums = zip(*done, strict=True)
    totals = {name: sum(part[name] for part in sums) for name in sums[0]}
    return Results(list(files), np.sum(sizes, axis=0).tolist(), totals)


def _apply(
    part: Part, function: PerPolicy, stem: Path, part_rows: int, ranges: int
) -> tuple[Path, Any, dict[str, float]]:
    result, rows = function(part), part.first_rows
    path, place = stem.with_name(f"{stem.name}-{rows[0]}"), (rows - 1) // part_rows
    buckets.write_buckets(from_pandas(result), rows, place, ranges, path)
    return path, np.bincount(place, minlength=ranges), weighted_sums(part, result)


def weighted_sums(portfolio: Portfolio, result: pd.DataFrame) -> dict[str, float]:
    """Each numeric column of a per-policy result but "id", summed with the policies' weights."""
    counted = portfolio.weight > 0
    numeric = result.drop(columns="id", errors="ignore").select_dtypes("number")
    weight = portfolio.weight[counted]
    return {name: float(weight @ values.to_numpy()[counted]) for name, values in numeric.items()}
