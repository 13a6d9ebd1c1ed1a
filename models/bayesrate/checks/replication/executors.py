"""Where replicates run: on this machine's processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any, TypeAlias

from bayesrate.errors import whole
from bayesrate.experience.out_of_core.scheduler import connected
from bayesrate.processors import usable_cores

# An executor, a Dask scheduler's address, a number of local processes, or None for one per core.
Workers: TypeAlias = Executor | str | int | None

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def open_executor(workers: Workers = None) -> Iterator[Executor]:
    """The executor that `workers` stands for. One that is passed in is left running.

    With one worker nothing is started: the work is done in this process.
    """
    if isinstance(workers, Executor):
        yield workers
    elif isinstance(workers, str):
        with connected(workers) as client:
            cluster = _OnDask(client)
            try:
                yield cluster
            finally:
                # Closing the client ends the waits that are under way.
                cluster.shutdown(wait=False, cancel_futures=True)
    elif (count := usable_cores() if workers is None else whole("executor", workers, 1)) == 1:
        with ThreadPoolExecutor(1) as thread:
            yield thread
    else:
        context = _Context()
        with ProcessPoolExecutor(count, context, initializer=_follow_parent) as pool:
            try:
                yield pool
            except BaseException:
                for process in context.started:
                    process.terminate()
                raise


class _OnDask(ThreadPoolExecutor):
    """Threads that wait for Dask's futures.

    Dask's own executor fails a task whose worker dies just as its result is fetched.
    """

    def __init__(self, client: Any) -> None:
        super().__init__(64)
        self._client = client

    def submit(self, function: Any, /, *arguments: Any, **options: Any) -> Future[Any]:
        task = self._client.submit(partial(function, **options), *arguments, pure=False)
        return super().submit(task.result)


class _Process(SpawnProcess):
    def start(self) -> None:
        # Tasks travel whole, so a worker need not run the user's script again, as it would to
        # find them. A script then works without `if __name__ == "__main__"`.
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        limits = {name: "1" for name in _THREAD_LIMITS if name not in os.environ}
        os.environ.update(limits)
        try:
            super().start()
        finally:
            sys.modules["__main__"] = main
            for name in limits:
                del os.environ[name]


class _Context(SpawnContext):
    """Fresh processes: a forked one would inherit the sampler's threads in any state."""

    def __init__(self) -> None:
        self.started: list[_Process] = []

    def Process(self, **options: object) -> _Process:  # type: ignore[override]
        self.started.append(_Process(**options))  # type: ignore[arg-type]
        return self.started[-1]


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it ends, even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
