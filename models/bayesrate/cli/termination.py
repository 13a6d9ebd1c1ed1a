"""Let a command clear up before it obeys a batch system's request to end."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _Terminated(BaseException):
    """SIGTERM, as an exception that unwinds the command."""


def _unwind(*_: object) -> None:
    raise _Terminated


@contextmanager
def unwound_if_terminated() -> Iterator[None]:
    """On SIGTERM, leave the inner blocks as an error would, and then end by that signal."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _unwind)
    try:
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
    except _Terminated:
        signal.raise_signal(signal.SIGTERM)
