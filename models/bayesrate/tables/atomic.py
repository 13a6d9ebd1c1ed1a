"""Write a file whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesrate.errors import InputError

_TABLES = (".csv", ".tsv", ".txt", ".gz", ".zip", ".xls", ".xlsx", ".parquet", ".rda", ".rds")


def check_output_as(
    suffix: str, path: str | Path, inputs: Iterable[str | Path | None] = ()
) -> Path:
    """As `check_output`, for a file of one format. A slip must not replace a file of another."""
    target = check_output(path, inputs)
    if target.suffix.lower() in {*_TABLES, ".nc", ".html"} - {suffix}:
        raise InputError(
            f"The output {target} would not be a {target.suffix} file. End its name in {suffix}."
        )
    return target


def check_output(path: str | Path, inputs: Iterable[str | Path | None] = ()) -> Path:
    """Refuse an output path that cannot be written or would replace an input.

    Call this before long work, so that the work is not wasted.
    """
    target = Path(path)
    if target.is_dir():
        raise InputError(f"The output {target} is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    for source in (Path(name) for name in inputs if name is not None):
        if target.exists() and source.exists() and target.samefile(source):
            raise InputError(f"The output {target} is also an input. Choose another name.")
        if source.is_dir() and source.resolve() in target.resolve().parents:
            raise InputError(f"The output {target} is inside the input {source}. Put it elsewhere.")
    return target


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block succeeds."""
    target = check_output(path).resolve()
    # The name ends as the target's does, because writers choose a format by extension.
    draft = target.with_name(f".{uuid.uuid4().hex[:8]}.{target.name}")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Any earlier file is unchanged."
        ) from error
    finally:
        draft.unlink(missing_ok=True)
