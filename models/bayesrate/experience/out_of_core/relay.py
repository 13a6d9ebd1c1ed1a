"""Collect the warnings of a task, so that the user sees them and not only a worker's log."""

import threading
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from bayesrate.errors import BayesrateWarning

# Python's warning filters belong to the whole process, so its tasks share one change to them.
_lock, _change = threading.Lock(), ExitStack()
_by_thread: dict[int, list[str]] = {}


def with_warnings(function: Callable[[Any], Any], item: Any) -> tuple[Any, list[str]]:
    """`function` of the item, and the text of each `BayesrateWarning` that it issued."""
    with _lock:
        if not _by_thread:
            _divert()
        messages = _by_thread[threading.get_ident()] = []
    try:
        return function(item), messages
    finally:
        with _lock:
            del _by_thread[threading.get_ident()]
            if not _by_thread:
                _change.close()


def _divert() -> None:
    _change.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", BayesrateWarning)
    show_as_usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        # A thread that is no task's was started by one of them.
        own = _by_thread.get(threading.get_ident(), next(iter(_by_thread.copy().values()), None))
        if own is not None and issubclass(category, BayesrateWarning):
            own.append(said if isinstance(said := message.args[0], str) else str(message))
        else:
            show_as_usual(message, category, *place, **more)

    warnings.showwarning = show
