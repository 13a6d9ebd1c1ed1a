"""Finding the distinct rows of some columns."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Ints

# Arrays of so many rows are reused by the allocator. Longer ones are fresh, and slow, memory.
RUN = 2**19
_FEW_ROWS, _ODD_MULTIPLIER = 50_000, np.uint64(0x9E3779B97F4A7C15)


def runs(rows: int) -> list[slice]:
    """Slices of about equal length, and of at most one and a half `RUN`."""
    size = -(-rows // max(round(rows / RUN), 1)) or 1
    return [slice(start, min(start + size, rows)) for start in range(0, rows or 1, size)]


def group_rows(columns: Sequence[Any]) -> tuple[Ints, Ints]:
    """Number the distinct rows in sorted order: one row of each group, and each row's group."""
    group, count = _ranks(columns[0])
    if len(columns) > 1:
        group = group.copy()
        for column in columns[1:]:
            codes, more = _codes(column)
            if count * more >= 2**62:
                group, count = _ranks(group)
            if more > 1:
                group *= more
                group += codes
                count *= more
        group, count = _ranks(group)
    member = np.empty(count, dtype=np.int64)
    for rows in runs(len(group)):
        member[group[rows]] = np.arange(rows.start, rows.stop)
    return member, group


def are_nearly_distinct(columns: Sequence[np.ndarray]) -> bool:
    """Whether these are many rows of 8-byte numbers, of which under one in a hundred repeats."""

    def distinct_share(rows: int) -> float:
        hashes = np.zeros(rows, dtype=np.uint64)
        for run, column in product(runs(rows), columns):
            hashes[run] ^= (hashes[run] >> np.uint64(29)) ^ column[run].view(np.uint64)
            hashes[run] *= _ODD_MULTIPLIER
        hashes.sort()
        return float(np.mean(hashes[1:] != hashes[:-1]))

    rows = len(columns[0])
    return (
        rows >= 2 * _FEW_ROWS and distinct_share(_FEW_ROWS) > 0.99 and distinct_share(rows) > 0.99
    )


def _codes(column: Any) -> tuple[Ints, int]:
    """Whole numbers from 0 in the order of the values, perhaps with gaps, and a bound on them."""
    if _is_whole(column) and (span := int(column.max()) - (low := int(column.min()))) < len(column):
        return column - low if low else column, span + 1
    return _ranks(column)


def _ranks(column: Any) -> tuple[Ints, int]:
    """Each value's place among the distinct values, and how many those are."""
    if isinstance(column, pd.Series):
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.codes.to_numpy(np.int64)
        elif column.dtype in (np.int64, np.int32):
            column = column.to_numpy(np.int64)
    if not _is_whole(column):
        codes, values = pd.factorize(column, sort=True)
        return codes.astype(np.int64, copy=False), len(values)
    low, bits = int(column.min()), len(column).bit_length()
    if (span := int(column.max()) - low) <= 2 * len(column):
        # Counting is several times faster than hashing or sorting.
        is_used = np.bincount(shifted := column - low if low else column) > 0
        ranks = np.cumsum(is_used) - 1
        return shifted if is_used.all() else ranks[shifted], int(ranks[-1]) + 1
    if span.bit_length() + bits < 63:
        # A sort with the row's number in the last bits is five times as fast as an argsort.
        packed = np.sort((column - low) << bits | np.arange(len(column)))
        order, rising = packed & (2**bits - 1), packed >> bits
    else:
        rising = column[order := np.argsort(column)]
    ranks = np.zeros(len(column), dtype=np.int64)
    ranks[order[1:]] = np.cumsum(rising[1:] != rising[:-1])
    return ranks, int(ranks[order[-1]]) + 1


def _is_whole(column: Any) -> bool:
    return isinstance(column, np.ndarray) and column.dtype == np.int64 and len(column) > 0
