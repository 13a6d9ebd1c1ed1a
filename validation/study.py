"""What a study is given, and how it records claims, tables and figures.

A study is a module with a docstring, whose first line is its title, and a function
``run(study: Study) -> None``. Name it in `STUDIES` in ``__main__.py``.
"""

import math
import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from bayesrate.checks.replication.runner import Results, Task, replicate
from bayesrate.tables.atomic import atomic_path

T = TypeVar("T")


@dataclass(frozen=True)
class Claim:
    statement: str
    holds: bool
    evidence: str


@dataclass
class Study:
    """One run of one study. Its page lists what it records, in the order recorded."""

    name: str
    folder: Path
    quick: bool = False
    executor: Executor | int = 1
    checkpoint: Path | None = None
    claims: list[Claim] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    blocks: list[str] = field(default_factory=list)

    def size(self, full: T, quick: T) -> T:
        """A setting of the full run, or of the quick one."""
        return quick if self.quick else full

    @property
    def spread(self) -> dict[str, Any]:
        """The keywords that put a replicated computation on this run's workers and checkpoints."""
        return {"executor": self.executor, "checkpoint": self.checkpoint}

    def replicate(self, task: Task, cases: int | Iterable[Any], seed: int) -> Results:
        """``task(case, rng)`` for every case: see `bayesrate.replicate`."""
        return replicate(task, cases, seed=seed, **self.spread)

    def has_data(self, purpose: str) -> bool:
        """Whether the real portfolios are at hand. If not, says that `purpose` is skipped."""
        if os.environ.get("BAYESRATE_DATA"):
            return True
        self.skip(f"{purpose}: set BAYESRATE_DATA to the folder of public portfolios")
        return False

    def skip(self, reason: str) -> None:
        self.skipped.append(reason)
        self.blocks.append(f"**Skipped.** {reason}.")
        print(f"  SKIPPED {reason}", file=sys.stderr, flush=True)

    def claim(self, statement: str, holds: Any, evidence: str = "") -> None:
        """Record something that we assert. The run fails if it does not hold.

        A paper's misprint is no failure: our claim is then that the printed figure is wrong.
        """
        self.claims.append(claim := Claim(statement, bool(holds), evidence))
        detail = f" ({evidence})" if evidence else ""
        print(f"  {'ok    ' if claim.holds else 'FAILED'} {statement}{detail}", flush=True)

    def section(self, title: str, text: str = "") -> None:
        self.blocks.append(f"## {title}")
        if text:
            self.text(text)

    def text(self, markdown: str) -> None:
        self.blocks.append(markdown.strip())

    def table(self, name: str, frame: pd.DataFrame, caption: str = "", digits: int = 5) -> None:
        """Write NAME.csv, and show the table on the page. A named index becomes columns."""
        frame = frame.reset_index() if any(frame.index.names) else frame
        with atomic_path(self._path(f"{name}.csv")) as draft:
            frame.to_csv(draft, index=False, float_format="%.10g", lineterminator="\n")
        self.text(f"{caption} ([{name}.csv]({name}.csv))")
        self.text(markdown_table(frame, digits))

    @contextmanager
    def figure(
        self, name: str, caption: str, size: tuple[float, float] = (7, 3.5)
    ) -> Iterator[Any]:
        """Yield an empty matplotlib figure, and then save it as NAME.png."""
        from matplotlib.figure import Figure

        yield (figure := Figure(figsize=size, layout="constrained"))
        self.save_figure(name, figure, caption)

    def save_figure(self, name: str, figure: Any, caption: str) -> None:
        with atomic_path(self._path(f"{name}.png")) as draft:
            figure.savefig(draft, dpi=90, metadata={"Software": None})
        self.text(f"![{caption}]({name}.png)\n\n{caption}")

    def write_page(self, title: str, footer: str) -> None:
        verdicts = pd.DataFrame(
            [(c.statement, "holds" if c.holds else "**FAILS**", c.evidence) for c in self.claims],
            columns=["Claim", "Verdict", "Evidence"],
        )
        blocks = [f"# {title}", markdown_table(verdicts), *self.blocks, "---", footer]
        with atomic_path(self._path("README.md")) as draft:
            draft.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")

    def forget_checkpoints(self) -> None:
        """A finished study starts afresh next time, so that it tests the code as it then is."""
        if self.checkpoint and self.checkpoint.exists():
            shutil.rmtree(self.checkpoint)

    def _path(self, file: str) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / file


def agrees(printed: str, recomputed: float) -> bool:
    """Whether a figure, given as printed, is the recomputed one rounded to its digits.

    >>> agrees("0.0392", 0.039163), agrees("0.03920", 0.039163)
    (True, False)
    """
    decimals = len(printed.partition(".")[2])
    return abs(float(printed) - recomputed) <= 0.5 * 10**-decimals * (1 + 1e-9)


def printed_table(rows: Iterable[tuple[str, str, float]]) -> pd.DataFrame:
    """From (figure, printed digits, recomputed value), a table with a verdict for each."""
    table = pd.DataFrame(list(rows), columns=["figure", "printed", "recomputed"])
    same = map(agrees, table["printed"], table["recomputed"])
    return table.assign(verdict=["agrees" if agreed else "differs" for agreed in same])


def markdown_table(frame: pd.DataFrame, digits: int = 5) -> str:
    def cell(value: Any) -> str:
        if not isinstance(value, float):
            return str(value).replace("|", "\\|")
        if math.isnan(value):
            return ""
        return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value + 0:.{digits}g}"

    rule = ["--:" if pd.api.types.is_numeric_dtype(kind) else "---" for kind in frame.dtypes]
    rows = [frame.columns, rule, *frame.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)
