"""Run seeded replicates on any executor, and resume them after an interruption."""

import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import as_completed
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import cloudpickle
import numpy as np
from numpy.typing import NDArray

from bayesrate.checks.replication.executors import Workers, open_executor
from bayesrate.checks.replication.task_digest import digest
from bayesrate.errors import InputError, caution, whole
from bayesrate.progress import Progress
from bayesrate.tables.atomic import atomic_path
from bayesrate.version import __version__

Task: TypeAlias = Callable[[Any, np.random.Generator], Mapping[str, Any]]
Results: TypeAlias = dict[str, NDArray[Any]]

_INDEX = "__replicate__"
_BATCHES = 100


def replicate(
    task: Task,
    cases: int | Iterable[Any],
    *,
    seed: int,
    executor: Workers = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
) -> Results:
    """Call ``task(case, rng)`` once for each case, and stack what it returns.

    Parameters
    ----------
    task
        Returns a dict of numbers or arrays, with the same names and shapes every time. It may
        be a lambda or a closure. It must take all its randomness from `rng`.
    cases
        The points of a grid, or a number n for the cases 0 to n − 1.
    seed
        A case's `rng` depends on this and on the case's position alone, so the results are the
        same on any number of workers.
    executor
        Any `concurrent.futures` executor, a Dask scheduler's address, or a number of local
        processes. The default is one process per core.
    checkpoint
        A folder that keeps finished replicates, so that the same call goes on where it stopped.
        Another task, seed or grid gets a subfolder of its own.
    progress
        Show a progress bar.

    Returns
    -------
    dict
        For each name, an array whose first axis runs over the cases.

    Examples
    --------
    >>> def claims(frequency, rng):
    ...     return {"mean": rng.poisson(frequency, 100_000).mean()}
    >>> replicate(claims, [0.1, 2.0], seed=1, executor=1)["mean"].round(1)
    array([0.1, 2. ])
    """
    if not callable(task):
        raise InputError(f"task must be a function of (case, rng), not {task!r}.")
    seed = whole("seed", seed) if not isinstance(seed, int) or seed < 0 else seed
    grid = None if isinstance(cases, Real) else list(cases)  # type: ignore[arg-type]
    listed: Sequence[Any] = range(whole("replicates", cases, 1)) if grid is None else grid
    if not listed:
        raise InputError("There are no cases to run.")
    # A number of replicates is no part of the study's identity, so a study can be extended.
    folder = checkpoint and _folder(Path(checkpoint), digest(__version__, task, grid, seed))
    done = _saved(folder) if folder else []
    missing = np.setdiff1d(range(len(listed)), list(chain(*(part[_INDEX] for part in done))))
    if len(missing):
        size = -(-len(listed) // _BATCHES)
        batches = [missing[at : at + size].tolist() for at in range(0, len(missing), size)]
        packed = _packed(task)
        with open_executor(executor) as pool, Progress("Replicates", len(missing), progress) as bar:
            futures = [
                pool.submit(_run_batch, packed, _packed({i: listed[i] for i in batch}), seed)
                for batch in batches
            ]
            try:
                for future in as_completed(futures):
                    done.append(part := future.result())
                    if folder:
                        _save(part, folder)
                    bar.advance(len(part[_INDEX]))
            finally:
                for future in futures:
                    future.cancel()
    results = _joined(done)
    _, first = np.unique(results.pop(_INDEX), return_index=True)
    return {name: values[first[: len(listed)]] for name, values in results.items()}


def _packed(value: Any) -> bytes:
    """Every executor gets a copy, so a task that keeps state behaves alike on all of them."""
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"The task or a case cannot be sent to a worker ({error}). Open files and "
            "connections inside the task."
        ) from error


def _run_batch(packed_task: bytes, packed_cases: bytes, seed: int) -> Results:
    task, rows = cloudpickle.loads(packed_task), []
    for index, case in cloudpickle.loads(packed_cases).items():
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
        try:
            rows.append(_row(task(case, rng)) | {_INDEX: np.array([index])})
        except Exception as error:
            error.add_note(f"This was replicate {index} of seed {seed}.")
            raise
    return _joined(rows)


def _row(result: Any) -> Results:
    if not isinstance(result, Mapping) or not all(isinstance(name, str) for name in result):
        raise InputError(f"A task must return a dict from names to numbers, not {result!r}.")
    row = {name: np.array([value]) for name, value in result.items()}
    for name, values in row.items():
        if values.dtype.hasobject:
            raise InputError(f"The task's '{name}' must hold numbers, not {result[name]!r}.")
    return row


def _joined(parts: list[Results]) -> Results:
    shapes = [{k: v.shape[1:] for k, v in part.items() if k != _INDEX} for part in parts]
    for part, shape in zip(parts, shapes, strict=True):
        if shape != shapes[0]:
            raise InputError(
                f"A task must always return the same names and shapes, but replicate "
                f"{parts[0][_INDEX][0]} has {shapes[0]} and replicate {part[_INDEX][0]} {shape}."
            )
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _folder(checkpoint: Path, study: str) -> Path:
    try:
        (checkpoint / study).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot keep checkpoints in {checkpoint}: {error.strerror}. Name a folder that "
            "can be written."
        ) from error
    return checkpoint / study


def _save(part: Results, folder: Path) -> None:
    with atomic_path(folder / f"from-{part[_INDEX][0]}.npz") as draft:
        np.savez(draft, np.array(list(part)), *part.values())


def _saved(folder: Path) -> list[Results]:
    parts = []
    for path in sorted(folder.glob("from-*.npz")):
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                names, *arrays = stored.values()
            part = dict(zip(names.tolist(), arrays, strict=True))
            if any(len(values) != len(part[_INDEX]) for values in arrays):
                raise ValueError("its arrays differ in length")
            parts.append(part)
        except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
            caution(f"The checkpoint {path} is damaged. Its replicates are run again.")
    return parts
