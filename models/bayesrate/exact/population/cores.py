"""Sharing work out among the processor's cores."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from bayesrate.priors.population import Population
from bayesrate.processors import usable_cores

T = TypeVar("T")
U = TypeVar("U")

THREADS = min(usable_cores(), 4)
_USER_CODE = threading.RLock()


def in_threads(function: Callable[[T], U], items: Iterable[T]) -> list[U]:
    """NumPy's loops run side by side. Its linear algebra must not start threads on top of that."""
    with _libraries().limit(limits=1, user_api="blas"):
        pool = ThreadPoolExecutor(THREADS)
        try:
            return list(pool.map(function, items))
        finally:  # After Ctrl-C, the items that wait are dropped.
            pool.shutdown(cancel_futures=True)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def one_at_a_time(population: Population) -> AbstractContextManager[Any]:
    """A user's code is not called from two threads at once."""
    return _USER_CODE if population.own_densities() else nullcontext()
