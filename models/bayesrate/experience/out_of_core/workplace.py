"""Where the parts of a book are worked on: a Dask cluster, or this machine's threads."""

import atexit
import pickle
import shutil
import sys
import tempfile
import time
import uuid
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from bayesrate.errors import InputError, caution, whole
from bayesrate.experience.out_of_core.relay import with_warnings
from bayesrate.experience.out_of_core.scheduler import connected, require_dask
from bayesrate.experience.remarks import joined_remarks
from bayesrate.processors import usable_cores
from bayesrate.progress import Progress

PART_ROWS = 500_000
# Each thread holds a part, so more of them would take more memory than a small machine has.
_MOST_THREADS = 4


@dataclass(frozen=True)
class Cluster:
    """Where the user wants the parts of a book to be worked on.

    Attributes
    ----------
    scheduler
        A Dask client or its scheduler's address, or None for this machine's threads.
    scratch
        A folder for temporary files, which every worker must see at the same path.
    part_rows
        About how many rows a worker holds at a time.
    """

    scheduler: Any = None
    scratch: str | Path | None = None
    part_rows: int = PART_ROWS

    def __post_init__(self) -> None:
        object.__setattr__(self, "part_rows", whole("--part-rows", self.part_rows, 1))
        if not isinstance(self.scheduler, str | None) and not hasattr(self.scheduler, "nthreads"):
            raise InputError(
                "scheduler must be a Dask Client or a scheduler's address, not a "
                f"{type(self.scheduler).__name__}."
            )


def chosen_cluster(
    out_of_core: bool, scheduler: Any, scratch: str | Path | None, part_rows: int | None
) -> Cluster | None:
    """What the options of a reading ask for. None is for a book in memory."""
    if out_of_core or scheduler:
        return Cluster(scheduler, scratch, PART_ROWS if part_rows is None else part_rows)
    if scratch or part_rows is not None:
        name = "--scratch" if scratch else "--part-rows"
        raise InputError(f"{name} is used only with --out-of-core.")
    return None


def current_client() -> Any:
    """The Dask client that this process has made its default, or None."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            return distributed.default_client()
    return None


class Workplace:
    """Workers and a scratch folder. The folder is removed by `close`, or with this object."""

    def __init__(self, cluster: Cluster) -> None:
        cleanup = ExitStack()
        self._finalizer = weakref.finalize(self, cleanup.close)
        self.client: Any = cluster.scheduler or None
        with self._explained():
            scratch = cluster.scratch and Path(cluster.scratch).expanduser()
            self.folder = Path(tempfile.mkdtemp(prefix="bayesrate-", dir=scratch)).resolve()
        cleanup.callback(_remove, self.folder)
        try:
            if isinstance(self.client, str):
                self.client = cleanup.enter_context(connected(self.client))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._finalizer()

    def keep_until_exit(self) -> None:
        """Let the folder outlast every reference to this object, unless it is closed."""
        atexit.register(self.close)

    def new_path(self, kind: str) -> Path:
        return self.folder / f"{kind}-{uuid.uuid4().hex}"

    def run(self, function: Callable[[Any], Any], items: Sequence[Any], label: str = "") -> list:
        """`function` of each item, in order. With a `label`, long work shows its progress."""
        results, messages = [], []
        with self._explained(), ExitStack() as stack:
            done = stack.enter_context(self._started(partial(with_warnings, function), items))
            progress = stack.enter_context(Progress(label, len(items), bool(label)))
            for result, warned in done:
                results.append(result)
                messages.append(warned)
                progress.advance()
        caution(*joined_remarks(messages))
        return results

    def keep(self, function: Callable[[Any], Any], items: Sequence[Any], label: str = "") -> list:
        """As `run`, but each result stays where it was made, as the `value` of a later item.

        On a cluster it is in a worker's memory, from which Dask spills it to disk when that is
        short, and Dask computes it again if the worker dies. Otherwise it is in a scratch file.
        """
        if self.client is None:
            files = [_OnDisk(self.new_path("part")) for _ in items]
            self.run(partial(_store, function), list(zip(files, items, strict=True)), label)
            return files
        with self._explained():
            held = self.client.map(partial(_hold, function), items, pure=False)
        try:
            warned = self.run(_warnings_of, held, label)
        except BaseException:
            self._cancel(held)
            raise
        caution(*joined_remarks(warned))
        return list(held)

    def compute(self, functions: Sequence[Callable[[Any], Any]], delayed: Sequence[Any]) -> list:
        """Each function of what one of Dask's delayed objects comes to."""
        dask, _ = require_dask("A Dask DataFrame")
        tasks = [
            dask.delayed(f, pure=False)(each) for f, each in zip(functions, delayed, strict=True)
        ]
        local = {"scheduler": "threads", "num_workers": min(usable_cores(), _MOST_THREADS)}
        with self._explained():
            return list(
                dask.compute(*tasks, **{"scheduler": self.client} if self.client else local)
            )

    @contextmanager
    def _started(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Iterable]:
        """The results as they come, in order. Leaving the block cancels what has not begun."""
        if self.client is None:
            threads = ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS))
            try:
                yield threads.map(function, items)
            except Exception:
                threads.shutdown(cancel_futures=True)
                raise
            finally:  # Ctrl-C does not wait for the parts that are under way.
                threads.shutdown(wait=False, cancel_futures=True)
            return
        futures = self.client.map(function, items, pure=False)
        step = -(-len(futures) // 50) or 1  # Each request is a round trip to the scheduler.
        batches = (futures[start : start + step] for start in range(0, len(futures), step))
        try:
            yield (result for batch in batches for result in self._results(batch))
        except BaseException:
            self._cancel(futures)
            raise

    def _results(self, futures: Sequence[Any]) -> list:
        # Dask's own waiting, if Ctrl-C cuts it short, goes on behind and logs a traceback per task.
        for future in futures:
            while not future.done() and self.client.status == "running":
                time.sleep(0.002)
        return list(self.client.gather(futures))

    def _cancel(self, futures: Sequence[Any]) -> None:
        for future in futures:
            future.release()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        if not self._finalizer.alive:
            raise InputError("This partitioned book has been closed. Read it again.")
        try:
            yield
        except Exception as error:
            is_lost = isinstance(error, CancelledError)
            if type(error).__name__ == "KilledWorker":
                raise InputError(
                    "Every worker that took one part of the book has died, most likely for want "
                    "of memory. Give the workers more, or make smaller parts with --part-rows."
                ) from error
            if is_lost or (self.client and getattr(self.client, "status", "running") != "running"):
                raise InputError(
                    "The Dask scheduler is gone, and the book's parts with it. Read the book again."
                ) from error
            if not isinstance(error, OSError):
                raise
            raise InputError(
                f"Cannot work out of core: {error}. --scratch must name a folder with room for "
                "the book, and every worker must see it and the input at the same paths."
            ) from error


def _remove(folder: Path) -> None:
    """Once the folder has another name, a task that is still running can add no file to it."""
    with suppress(OSError):
        folder = folder.rename(folder.with_name(f"{folder.name}-closed"))
    shutil.rmtree(folder, ignore_errors=True)


class _OnDisk:
    """A result in a scratch file, which lasts as long as this object."""

    def __init__(self, path: Path) -> None:
        self.path = path
        weakref.finalize(self, path.unlink, missing_ok=True)

    @property
    def value(self) -> Any:
        with self.path.open("rb") as file:
            return pickle.load(file)


def _store(function: Callable[[Any], Any], task: tuple[_OnDisk, Any]) -> None:
    stored, item = task
    result = function(item)
    with stored.path.open("wb") as file:
        pickle.dump(result, file, protocol=5)


@dataclass(frozen=True)
class _InMemory:
    """A result on a worker. Dask goes by its size in deciding what to spill."""

    value: Any
    warnings: list[str]
    size: int

    def __sizeof__(self) -> int:
        return self.size


def _hold(function: Callable[[Any], Any], item: Any) -> _InMemory:
    import cloudpickle

    value, warned = with_warnings(function, item)
    # Arrays are handed over as views, so this measures them without copying them.
    arrays: list[pickle.PickleBuffer] = []
    rest = cloudpickle.dumps(value, protocol=5, buffer_callback=arrays.append)
    return _InMemory(value, warned, len(rest) + sum(memoryview(each).nbytes for each in arrays))


def _warnings_of(held: _InMemory) -> list[str]:
    return held.warnings
