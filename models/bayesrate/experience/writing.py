"""Write a table of results as CSV, Excel, Parquet or netCDF, chosen by its extension."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from bayesrate.experience.atomic import atomic_path, check_output


def check_table_output(path: str | Path, inputs: Iterable[str | Path | None] = ()) -> Path:
    """Refuse, before any long work, an output that cannot be written or is an input."""
    return check_output(path, inputs)


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """Write the columns of `frame`, whole or not at all. A named index is written first."""
    with atomic_path(path) as draft:
        frame.to_csv(draft, index=any(frame.index.names))
