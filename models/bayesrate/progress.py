"""The progress of long work, with the time left, on standard error."""

import sys
import time
from datetime import timedelta
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    import rich.progress

_SECONDS_BEFORE_A_BAR, _SECONDS_BETWEEN_LINES = 2.0, 20.0


class Progress:
    """A context that counts `total` steps. Work that ends within two seconds shows nothing.

    A terminal or a notebook gets a bar that is erased at the end. A log gets a line now and then.
    """

    def __init__(self, label: str, total: float, shown: bool = True) -> None:
        self._label, self._total, self._shown, self._done = label, total, shown, 0.0
        self._began = self._last_line = time.monotonic()
        self._bar: rich.progress.Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def advance(self, steps: float = 1, total: float | None = None) -> None:
        """Count more steps as done. `total` revises how many there are."""
        self._done += steps
        self._total = self._total if total is None else total
        now = time.monotonic()
        if not (self._shown and self._done and now - self._began >= _SECONDS_BEFORE_A_BAR):
            return
        share = self._done / max(self._total, self._done)
        left = timedelta(seconds=round((now - self._began) * (1 - share) / share))
        text = f"{self._label}: {share:.0%} done, about {left} left"
        self._bar = self._new_bar() if self._bar is None else self._bar
        if not self._bar.disable:
            self._bar.update(self._bar.task_ids[0], completed=share, description=text)
        elif share < 1 and now - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = now
            print(text, file=sys.stderr, flush=True)

    def _new_bar(self) -> "rich.progress.Progress":
        from rich import progress
        from rich.console import Console

        console = Console(stderr=True)
        bar = progress.Progress(
            progress.BarColumn(),
            progress.TextColumn("{task.description}", markup=False),
            console=console,
            transient=True,
            disable=not (console.is_terminal or console.is_jupyter),
            redirect_stdout=False,
        )
        bar.add_task(self._label, total=1)
        bar.start()
        return bar
