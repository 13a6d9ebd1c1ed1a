"""Tables that are already in memory: pandas, xarray, Polars and Arrow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.errors import InputError
from bayesrate.tables.cells import Cells, from_objects, trimmed
from bayesrate.tables.limits import check_shape


def from_memory(name: str, source: Any) -> pa.Table:
    library = type(source).__module__.partition(".")[0]
    if library == "xarray" and hasattr(source, "data_vars"):
        source = _from_dataset(name, source)
    elif library == "polars" and hasattr(source, "collect"):
        source = source.collect()
    elif isinstance(source, Mapping):
        try:
            source = pd.DataFrame(dict(source))
        except ValueError as error:
            raise InputError(f"{name} must have columns of one length: {error}.") from None
    if isinstance(source, pd.DataFrame):
        return from_pandas(source)
    if hasattr(source, "__arrow_c_stream__") and hasattr(source, "schema"):
        return with_plain_types(pa.table(source))
    raise InputError(
        f"{name} must be a path, or a pandas, Polars, Arrow or xarray table, "
        f"not {type(source).__name__}."
    )


def _from_dataset(name: str, dataset: Any) -> pd.DataFrame:
    if not dataset.sizes:
        raise InputError(f"{name} has no dimension. Give it one, such as 'row'.")
    check_shape(name, int(np.prod(list(dataset.sizes.values()), dtype=float)), len(dataset))
    frame = dataset.to_dataframe()
    # A grid of several dimensions is padded with NaN where a combination does not occur.
    full = [key for key, values in dataset.items() if values.ndim == len(dataset.sizes) > 1]
    return frame.dropna(how="all", subset=full) if full else frame


def from_pandas(frame: pd.DataFrame) -> pa.Table:
    """The columns of a data frame, after any named levels of its index."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = [(name, frame.index.get_level_values(name)) for name in named] + list(frame.items())
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n, _ in columns]
    return with_plain_types(pa.table([_from_series(values) for _, values in columns], names))


def _from_series(values: Any) -> Cells:
    if isinstance(values.dtype, pd.PeriodDtype | pd.IntervalDtype):
        values = values.astype(str).where(values.notna())
    elif isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.dtype.categories
        if isinstance(levels.dtype, pd.PeriodDtype | pd.IntervalDtype):
            values = pd.Categorical(values).rename_categories(levels.astype(str))
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        return from_objects(list(values))


def with_plain_types(cells: pa.Table) -> pa.Table:
    """Trim the names, and replace the types that Arrow's own functions do not all take."""
    columns = []
    for column in cells.columns:
        kind = column.type
        if pa.types.is_string_view(kind):
            column = column.cast(pa.large_string())
        elif pa.types.is_float16(kind):
            column = column.cast(pa.float32())
        elif pa.types.is_dictionary(kind):
            levels = pa.string() if pa.types.is_string_view(kind.value_type) else kind.value_type
            column = column.cast(pa.dictionary(pa.int32(), levels, kind.ordered))
        columns.append(column)
    return pa.table(columns, [trimmed(name) for name in cells.column_names])
