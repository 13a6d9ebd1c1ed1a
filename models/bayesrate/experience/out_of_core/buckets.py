"""Deal the rows of a large table into buckets on disk, so that a policy lies in just one."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from bayesrate.arrays import Ints
from bayesrate.experience.patterns import Patterns
from bayesrate.tables.columns.combinations import joined_ids, key_columns
from bayesrate.tables.findings import Finding
from bayesrate.tables.labels import read_ids, without_float_spelling
from bayesrate.tables.table import Table


def deal(
    tables: Iterable[Table], id_column: str | None, buckets: int, stem: Path
) -> tuple[list[Path], list[Finding]]:
    """Write each table to a file of buckets, by a hash of its ids."""
    files: list[Path] = []
    findings: list[Finding] = []
    for table in tables:
        bucket = table.rows % buckets
        if id_column is not None:
            parts = [read_ids(table, name) for name in key_columns(table, id_column)]
            ids = joined_ids(list(map(without_float_spelling, parts))).fill_null("")
            hashes = pd.util.hash_array(ids.to_numpy(zero_copy_only=False), categorize=False)
            bucket = (hashes % np.uint64(buckets)).astype(np.int64)
        files.append(stem.with_name(f"{stem.name}-{len(files)}"))
        write_buckets(table.cells, table.rows, bucket, buckets, files[-1])
        findings += table.findings
    return files, findings


def write_buckets(cells: pa.Table, rows: Ints, bucket: Ints, buckets: int, path: Path) -> None:
    """One Arrow batch per bucket, which can be read alone. The last column is the row number."""
    order = np.argsort(bucket, kind="stable")
    edges = np.searchsorted(bucket[order], np.arange(buckets + 1))
    numbered = cells.append_column("", pa.array(rows, pa.int64())).combine_chunks().take(order)
    batch = pa.record_batch([c.combine_chunks() for c in numbered.columns], schema=numbered.schema)
    with pa.ipc.new_file(str(path), batch.schema) as file:
        for index in range(buckets):
            file.write_batch(batch[edges[index] : edges[index + 1]])


def read_bucket(files: Sequence[Path], index: int) -> tuple[pa.Table, Ints]:
    """One bucket of every file, and its row numbers."""
    parts = []
    for path in files:
        with pa.OSFile(str(path)) as file:
            parts.append(pa.Table.from_batches([pa.ipc.open_file(file).get_batch(index)]))
    cells = pa.concat_tables(parts, promote_options="permissive")
    last = cells.num_columns - 1
    return cells.remove_column(last), cells.column(last).to_numpy()


def deal_records(records: Patterns, buckets: int, path: Path) -> None:
    """Write the records so that equal ones, in this file or another, are in the same bucket."""
    columns = [records.exposure + 0.0, records.claims, *records.by_class.T]  # -0.0 becomes 0.0.
    frame = pd.DataFrame({str(k): column for k, column in enumerate(columns)})
    hashes = pd.util.hash_pandas_object(frame, index=False, categorize=False).to_numpy()
    bucket = (hashes % np.uint64(buckets)).astype(np.int64)
    write_buckets(pa.table(frame), np.arange(len(frame)), bucket, buckets, path)


def count_distinct(files: Sequence[Path], index: int) -> int:
    """How many different rows one bucket of the files has."""
    return len(read_bucket(files, index)[0].to_pandas().drop_duplicates())
