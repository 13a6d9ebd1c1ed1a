"""The rating factors of a policy table."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.arrays import Mask
from bayesrate.experience.intake.rules import Rules
from bayesrate.experience.intake.screen import Screen
from bayesrate.tables.columns.factors import Factor, whole_if_possible
from bayesrate.tables.labels import as_categorical, read_ids
from bayesrate.tables.table import Table

# It is called as `read_factor` is. A part of a book has one that knows the other parts.
FactorReader = Callable[..., Factor]


def factor_names(table: Table, key: list[str], rules: Rules) -> tuple[str, ...]:
    """The factors that were asked for, or else every column but the id."""
    if rules.factors is not None:
        return rules.factors
    others = [name for name in table.columns if [name] != key]
    return tuple(name for name in others if others.count(name) == 1)


def read_factors(screen: Screen, key: list[str], reader: FactorReader) -> dict[str, Factor]:
    """Every row's factors. A row is invalid if a formula needs a value that it lacks."""
    table, rules = screen.table, screen.rules
    names = factor_names(table, key, rules)

    def read(name: str) -> Factor:
        if table.require(name) in key:
            return Factor(as_categorical(read_ids(table, name)))
        return reader(table, name, merge_spellings=rules.spellings != "keep")

    # Arrow releases the interpreter lock, so columns are read side by side.
    with ThreadPoolExecutor(min(pa.cpu_count(), 4)) as threads:
        factors = dict(zip(names, threads.map(read, names), strict=True))
    for name, factor in factors.items():
        if name in rules.needed:
            factors[name] = factor = _screened(screen, name, factor)
        screen.findings += factor.findings
    return factors


def _screened(screen: Screen, name: str, factor: Factor) -> Factor:
    missing = np.asarray(pd.isna(factor.values))
    hint = "A factor of levels can have one such as 'unknown'."
    is_text = isinstance(factor.values, pd.Categorical) and factor.strays is None
    screen.reject({f"the rating factor {name!r} is missing": missing}, name, hint * is_text)
    if factor.strays is None or name not in screen.rules.quantities:
        others = [finding for finding in factor.findings if finding.advice != "Read as missing."]
        return replace(factor, findings=others, strays=None)
    assert factor.numbers is not None
    hint = f"For a level for each value, write factor({name}) in the formula."
    faults = {f"the rating factor {name!r} is not a number": np.isnan(factor.numbers) & ~missing}
    screen.reject(faults, name, hint)
    return Factor(factor.numbers)


def factor_frame(table: Table, factors: dict[str, Factor], kept: Mask) -> pd.DataFrame:
    """The factors of the kept rows."""
    values = {name: _of_rows(factor.values, kept) for name, factor in factors.items()}
    frame = pd.DataFrame(values, index=pd.RangeIndex(int(kept.sum())), copy=False)
    if table.format.date_order:  # Dates stay text until a formula needs them as numbers.
        frame.attrs["date_order"] = table.format.date_order
    for name, factor in factors.items():
        if factor.strays is not None and (strays := factor.strays & kept).any():
            # Only a formula can tell whether such a column was meant as numbers.
            what = f"the rating factor {name!r} is not a number"
            (found,) = table.report(strays, what, show=table.shown(name))
            frame.attrs.setdefault("strays", {})[name] = str(found)
    return frame


def _of_rows(values: Any, kept: Mask) -> Any:
    if kept.all():
        return values
    if isinstance(values, pd.Categorical):
        return values[kept].remove_unused_categories()
    if isinstance(values, pd.Series):
        return values[kept].reset_index(drop=True)
    return whole_if_possible(values[kept]) if values.dtype.kind == "f" else values[kept]
