"""Parquet: one file, or a folder of them, read as one table a piece at a time."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from bayesrate.errors import InputError
from bayesrate.tables.cells import trimmed
from bayesrate.tables.findings import Finding, listed
from bayesrate.tables.format import TableFormat
from bayesrate.tables.frames import with_plain_types
from bayesrate.tables.limits import check_bytes, check_shape
from bayesrate.tables.table import Table


def is_parquet(path: Path) -> bool:
    if not path.is_file():
        return path.is_dir()
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


@dataclass(frozen=True)
class ParquetFiles:
    """The row groups of one or more files, in order, under one schema."""

    files: list[Path]
    schema: pa.Schema
    groups: list[Any]
    sizes: list[int]
    findings: tuple[Finding, ...]

    def checksum(self) -> str:
        """A file's SHA-256. For a folder, that of its files' digests in order."""
        digests = []
        for path in self.files:
            with path.open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
        joined = "".join(digests)
        return joined if len(digests) == 1 else hashlib.sha256(joined.encode()).hexdigest()


def open_parquet(path: Path) -> ParquetFiles:
    """Read the footers only. Folders named like year=2020 become a column."""
    import pyarrow.dataset as ds

    files, findings = _files(path.resolve()) if path.is_dir() else ([path.resolve()], ())
    options: dict[str, Any] = {"format": "parquet"}
    if path.is_dir():
        options |= {"partitioning": "hive", "partition_base_dir": str(path.resolve())}
    names = [str(file) for file in files]
    dataset = ds.dataset(names, **options)
    folders = [part for file in files for part in file.parts[len(path.resolve().parts) : -1]]
    if codes := {part.partition("=")[0] for part in folders if re.search(r"=0\d", part)}:
        # Arrow would read the folder id=007 as the number 7.
        keys = dataset.partitioning.schema
        fields = [key.with_type(pa.string()) if key.name in codes else key for key in keys]
        options["partitioning"] = ds.partitioning(pa.schema(fields), flavor="hive")
        dataset = ds.dataset(names, **options)
    schemas = [dataset.schema, *(file.physical_schema for file in dataset.get_fragments())]
    try:
        schema = pa.unify_schemas(schemas, promote_options="permissive").remove_metadata()
    except (pa.ArrowTypeError, pa.ArrowInvalid) as error:
        raise InputError(
            f"The columns of {path.name} do not make one table: {error}. "
            "Write every file with the same column types."
        ) from None
    whole_files = ds.dataset(names, schema=schema, **options).get_fragments()
    groups = [group for file in whole_files for group in file.split_by_row_group()]
    return ParquetFiles(files, schema, groups, [g.row_groups[0].num_rows for g in groups], findings)


def _files(folder: Path) -> tuple[list[Path], tuple[Finding, ...]]:
    def natural(path: Path) -> list[Any]:
        return [
            int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", str(path)))
        ]

    visible = [
        path
        for path in sorted(folder.rglob("*"), key=natural)
        if path.is_file()
        and not any(p.startswith((".", "_")) for p in path.relative_to(folder).parts)
    ]
    files = [path for path in visible if path.suffix in (".parquet", ".pq") or is_parquet(path)]
    if not files:
        raise InputError(f"{folder.name} is a folder with no Parquet file. Give the table's file.")
    others = listed((path.name for path in sorted(set(visible) - set(files))), most=5)
    return files, (Finding(folder.name, f"not Parquet, so not read: {others}"),) if others else ()


def read_batches(
    groups: Sequence[Any], schema: pa.Schema, columns: Sequence[str] | None = None
) -> Iterator[pa.Table]:
    """The rows of some row groups in order, a few thousand at a time."""
    names = [name for name in schema.names if columns is None or trimmed(name) in columns]
    for group in groups:
        for batch in group.to_batches(
            schema=schema, columns=names, batch_size=65_536, batch_readahead=0, use_threads=False
        ):
            yield with_plain_types(pa.Table.from_batches([batch]))


def as_table(name: str, stored: ParquetFiles, batches: list[pa.Table], form: TableFormat) -> Table:
    """The first batches of `stored`, or all of them, as one table."""
    cells = pa.concat_tables([with_plain_types(stored.schema.empty_table()), *batches])
    rows = np.arange(len(cells)) + 1
    return Table(name, cells, rows, "typed", form, stored.findings, stored.checksum())


def read_parquet(name: str, path: Path, form: TableFormat) -> Table:
    stored, batches, size = open_parquet(path), [], 0
    check_shape(name, sum(stored.sizes), len(stored.schema))
    for batch in read_batches(stored.groups, stored.schema):
        batches.append(batch)
        check_bytes(name, size := size + batch.nbytes)
    return as_table(name, stored, batches, form)
