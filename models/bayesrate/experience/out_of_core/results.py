"""A row of results for each policy of a partitioned book, put back in the order of its table."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.errors import InputError
from bayesrate.experience.out_of_core import buckets
from bayesrate.experience.out_of_core.book import (
    AnyBook,
    Part,
    PartitionedPortfolio,
    require_factors,
)
from bayesrate.experience.out_of_core.scheduler import require_dask
from bayesrate.experience.portfolio import Portfolio
from bayesrate.progress import Progress
from bayesrate.tables.frames import from_pandas

if TYPE_CHECKING:
    import xarray as xr

# It gives a row for each policy, in the order of `ids`, that depends on no other policy.
PerPolicy = Callable[[Portfolio], pd.DataFrame]


@dataclass(frozen=True)
class Results:
    """Results in scratch `files`, each dealt into the same ranges of row numbers.

    `sizes` counts the policies of each range, `sums` are the `weighted_sums` of them all, and
    `attrs` are those of the first part's table.
    """

    files: list[Path]
    sizes: list[int]
    sums: dict[str, float]
    attrs: dict[Any, Any]

    def __iter__(self) -> Iterator[pa.Table]:
        with Progress("Writing", sum(self.sizes)) as progress:
            for index in np.flatnonzero(self.sizes).tolist():
                yield self._range(index)
                progress.advance(self.sizes[index])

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


def table_by_policy(book: AnyBook, function: PerPolicy, factors: Iterable[str] = ()) -> Any:
    """`function` of a book. Of one in parts it is a Dask DataFrame, indexed from 0."""
    if not isinstance(book, PartitionedPortfolio):
        return function(book)
    require_factors(book, factors)
    return _as_dask_frame(book, per_policy(book, function))


def dataset_by_policy(
    book: AnyBook, function: Callable[[Portfolio], "xr.Dataset"], factors: Iterable[str] = ()
) -> "xr.Dataset":
    """`function` of a book. Of one in parts it has Dask arrays, and "policy" is no index."""
    import xarray as xr

    if not isinstance(book, PartitionedPortfolio):
        return function(book)
    require_factors(book, factors)
    results = per_policy(book, partial(_flattened, function))
    frame, like = _as_dask_frame(book, results), results.attrs["like"]
    lengths, variables = [size for size in results.sizes if size], {}
    for name, variable in like.variables.items():
        if "policy" in variable.dims:
            columns = _columns(name, variable)
            values = frame[columns if variable.ndim > 1 else columns[0]].astype(variable.dtype)
            variables[name] = xr.Variable(variable.dims, values.to_dask_array(lengths))
    labels = xr.Coordinates({k: variables.pop(k) for k in like.coords if k in variables}, {})
    return like.drop_dims("policy").assign(variables).assign_coords(labels)


def _columns(name: Any, variable: "xr.Variable") -> list[str]:
    return [f"{k} {name}" for k in range(math.prod(variable.shape[1:]))]


def _flattened(function: Callable[[Portfolio], "xr.Dataset"], part: Portfolio) -> pd.DataFrame:
    """A dataset whose arrays are by policy first, as a table that remembers their layout."""
    dataset = function(part)
    columns: dict[str, Any] = {}
    for name, variable in dataset.variables.items():
        if "policy" in variable.dims:
            values = variable.to_numpy().reshape(len(part), -1).T
            columns |= dict(zip(_columns(name, variable), values, strict=True))
    frame = pd.DataFrame(columns, copy=False)
    frame.attrs["like"] = dataset.isel(policy=[])
    return frame


def _as_dask_frame(book: PartitionedPortfolio, results: Results) -> Any:
    dask, _ = require_dask("Pricing a partitioned book in Python")
    import dask.dataframe as dd

    book.parts.workplace.keep_until_exit()  # Nothing tells when the last use of the frame is.
    filled, starts = np.flatnonzero(results.sizes).tolist(), np.cumsum([0, *results.sizes])
    divisions = (*starts[filled].tolist(), int(starts[-1]) - 1)
    meta = results.frame(filled[0]).iloc[:0].copy()
    with dask.config.set({"dataframe.convert-string": False}):  # Ids keep the type they have.
        return dd.from_map(results.frame, filled, meta=meta, divisions=divisions)


def per_policy(book: PartitionedPortfolio, function: PerPolicy) -> Results:
    stem, ranges = book.parts.workplace.new_path("result"), -(-book.last_row // book.part_rows)
    done = book.parts.gather(_apply, function, stem, book.part_rows, ranges, label="Pricing")
    files, sizes, sums, attrs = zip(*done, strict=True)
    totals = {name: sum(part[name] for part in sums) for name in sums[0]}
    return Results(list(files), np.sum(sizes, axis=0).tolist(), totals, attrs[0])


def _apply(
    part: Part, function: PerPolicy, stem: Path, part_rows: int, ranges: int
) -> tuple[Path, Any, dict[str, float], dict[Any, Any]]:
    result, rows = function(part), part.first_rows
    attrs, result.attrs = result.attrs, {}  # pandas would copy them with every column.
    path, place = stem.with_name(f"{stem.name}-{rows[0]}"), (rows - 1) // part_rows
    buckets.write_buckets(from_pandas(result), rows, place, ranges, path)
    return path, np.bincount(place, minlength=ranges), weighted_sums(part, result), attrs


def weighted_sums(portfolio: Portfolio, result: pd.DataFrame) -> dict[str, float]:
    """Each numeric column of a per-policy result but "id", summed with the policies' weights."""
    counted = portfolio.weight > 0
    numeric = result.drop(columns="id", errors="ignore").select_dtypes("number")
    weight = portfolio.weight[counted]
    return {name: float(weight @ values.to_numpy()[counted]) for name, values in numeric.items()}
