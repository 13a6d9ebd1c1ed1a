"""An option that is given twice must have one value: otherwise the last would win unseen."""

from collections.abc import Sequence
from typing import Any

import typer

from bayesrate.errors import InputError


def refuse_repeats(app: typer.Typer, arguments: Sequence[str]) -> None:
    """Stop if the command line gives two values to an option that takes one."""
    commands: Any = getattr(typer.main.get_command(app), "commands", {})
    if not arguments or arguments[0] not in commands:
        return
    options = {
        name: option
        for option in commands[arguments[0]].params
        for name in option.opts
        if name.startswith("-") and not option.is_flag
    }
    seen: dict[str, str] = {}
    words = iter(arguments[1:])
    for word in words:
        name, equals, value = word.partition("=")
        if name not in options:
            continue
        value = value if equals else next(words, "")
        first = seen.setdefault(options[name].name, value)
        if first != value and not options[name].multiple:
            raise InputError(
                f"{name} is given twice, as {first!r} and as {value!r}. Give it once."
                + _both(name, first, value)
            )


def _both(name: str, first: str, second: str) -> str:
    if name in ("--id", "--claims-id"):
        return f" A key of several columns is {name} {first},{second}"
    if name in ("--count", "--large", "--amount") and not first.isdigit():
        return f" To add the columns up, write {name} {first}+{second}"
    return ""
