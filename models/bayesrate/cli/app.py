"""The `bayesrate` command as a process: how it starts, and how it ends."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
from typing import NoReturn

from bayesrate.errors import InputError

_INTERRUPTED = 130
_interrupted = threading.Event()


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input ends with one message and status 2, and Ctrl-C with 130."""
    if is_own_process := arguments is None:
        _collect_seldom()
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, _interrupt)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console that cannot show θ or € must not end the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from bayesrate.cli.dispatch import dispatch  # It is slow enough to be interrupted.

        dispatch(sys.argv[1:] if arguments is None else arguments)
    except BaseException as error:
        # Typer turns Ctrl-C into an exit, and compiled libraries into errors of their own.
        status = error.code if isinstance(error, SystemExit) else None
        if isinstance(error, KeyboardInterrupt) or status == _INTERRUPTED or _interrupted.is_set():
            _end_interrupted(is_own_process)
        if not isinstance(error, InputError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def _collect_seldom() -> None:
    """Scanning PyMC's modules for garbage, as they load and at exit, takes a sixth of a fit."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def _interrupt(*_: object) -> None:
    _interrupted.set()
    sys.unraisablehook = lambda _: None  # Objects that were left half made complain as they go.
    raise KeyboardInterrupt


def _end_interrupted(is_own_process: bool) -> NoReturn:
    print("Interrupted.", file=sys.stderr, flush=True)
    others = [t for t in threading.enumerate() if not t.daemon and t is not threading.main_thread()]
    if is_own_process and others:  # An ordinary exit would wait for them to finish their work.
        sys.stdout.flush()
        os._exit(_INTERRUPTED)
    sys.exit(_INTERRUPTED)
