"""Printing: tables for people, one JSON object for programs, warnings on standard error."""

import json
import math
import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Annotated, Any

import numpy as np
import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]


@dataclass
class Invocation:
    """The command being run, the warnings that it has printed, and others that say the same."""

    arguments: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    repeats: tuple[str, ...] = ()

    @property
    def command(self) -> str:
        return shlex.join(["bayesrate", *self.arguments])


invocation = Invocation()


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(_plain(result), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    """JSON has no infinity or NaN: spell the first "inf" and the second null."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(float(value))
    return value


def number(value: Any) -> str:
    """A number as a table shows it: five significant digits, and no exponent for money."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return "-" if value is None else str(value)
    if isinstance(value, Integral):
        return f"{value:,}"
    if math.isnan(value):
        return "-"
    return f"{value:,.1f}" if 1e4 <= abs(float(value)) < 1e15 else f"{value:.5g}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a titled table. Text is aligned left and numbers right, and nothing is cut."""
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, name in enumerate(header):
        cells = (row[position] for row in rows)
        is_text = all(isinstance(c, str) and not re.match(r"[-\d]|inf$", c) for c in cells)
        is_text |= position == 0 and all(isinstance(row[0], str) for row in rows)
        table.add_column(Text(name), justify="left" if is_text else "right")
    for row in rows:
        table.add_row(*(Text(number(cell)) for cell in row))
    console = Console(width=1000, highlight=False)
    if title:
        console.print(Text(title, style="bold"))
    console.print(table)
    console.print()


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        if message not in (*invocation.warnings, *invocation.repeats):
            invocation.warnings.append(message)
            print(f"Warning: {message}", file=sys.stderr)
