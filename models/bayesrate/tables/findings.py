"""What the reader noticed: how many rows, the first of them, and what to do."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesrate.tables.problems import Problem, ReadingError, Remedy

SHOWN = 5
# From a row's position to what a message shows of that row.
Show = Callable[[int], str]


@dataclass(frozen=True)
class Finding:
    """One kind of fault or oddity in one table. A fatal one stops the reading.

    `first` holds the number and the text of the first few rows at fault, and `sums` what all of
    them hold. It stays structured until it is shown, so that those of a table's parts add up.
    """

    table: str
    what: str
    advice: str = ""
    fatal: bool = False
    count: int = 0
    unit: tuple[str, str] = ("row", "rows")
    first: tuple[tuple[int, str], ...] = ()
    sums: dict[str, float] = field(default_factory=dict)
    remedy: Remedy | None = None

    @property
    def problem(self) -> Problem:
        text = str(replace(self, advice=""))
        return Problem(text, self.advice, self.remedy, f"{self.table}: {self.what}")

    def __str__(self) -> str:
        text = f"{self.table}: {self.what}"
        if self.count:
            rows = [f"row {row} ({shown})" if shown else f"row {row}" for row, shown in self.first]
            more = f" and {self.count - len(rows):,} more" if self.count > len(rows) else ""
            unit = self.unit[self.count > 1]
            text += f" in {self.count:,} {unit}: {', '.join(rows)}{more}"
        if self.sums:
            sums = ", ".join(f"{name} {_rounded(held)}" for name, held in self.sums.items())
            text += f", holding {sums}"
        return f"{text}. {self.advice}".rstrip()

    def at(self, rows: Any, mask: ArrayLike, show: Show | None = None) -> list["Finding"]:
        """This finding for the `rows` under `mask`, or nothing if there are none."""
        positions = np.flatnonzero(mask)
        first = tuple((int(rows[i]), show(int(i)) if show else "") for i in positions[:SHOWN])
        return [replace(self, count=len(positions), first=first)] if len(positions) else []


def _rounded(value: float) -> str:
    return f"{value:.3g}" if 0 < abs(value) < 1 else f"{round(value, 2) + 0.0:,.15g}"


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """Add up findings of the same kind."""
    kinds: dict[tuple[str, str, str], Finding] = {}
    for new in findings:
        key = (new.table, new.what, new.advice)
        if old := kinds.get(key):
            first = tuple(sorted(old.first + new.first)[:SHOWN])
            sums = {name: held + new.sums[name] for name, held in old.sums.items()}
            new = replace(old, count=old.count + new.count, first=first, sums=sums)
        kinds[key] = new
    return list(kinds.values())


def stop_if_fatal(findings: Iterable[Finding]) -> None:
    """Raise one error for all the fatal findings."""
    if problems := [finding.problem for finding in findings if finding.fatal]:
        raise ReadingError.of(problems)


def quoted(text: str | None) -> str:
    """A cell as a message shows it: short, and with control characters spelled out."""
    if text is None:
        return "empty"
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(names: Iterable[str], most: int = 40) -> str:
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more
