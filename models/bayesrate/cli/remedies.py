"""The command line that deals with every problem of a table."""

import shlex
from collections.abc import Sequence

from bayesrate.tables.problems import ReadingError


def with_command(error: ReadingError, arguments: Sequence[str]) -> str:
    """The error's message, and then the user's own command with the remedies added.

    Where only the user knows the right value, the command does not choose one.
    """
    certain = [remedy for remedy in error.remedies if not remedy.is_choice]
    if not certain or not arguments:
        return str(error)
    words = list(arguments)
    for remedy in certain:
        words = [*_without(words, remedy.flag, remedy.value is not True), *remedy.words]
    steps = ["Correct the rest"] * any(problem.remedy is None for problem in error.problems)
    if choices := [remedy.flag for remedy in error.remedies if remedy.is_choice]:
        steps.append(f"add your choice of {' and '.join(choices)}")
    lead = f"{', '.join(steps)}, and run".capitalize() if steps else "Run"
    gap = "\n" if len(error.problems) > 1 else " "
    return f"{error}{gap}{lead}: {shlex.join(['bayesrate', *words])}"


def _without(words: list[str], flag: str, has_value: bool) -> list[str]:
    return [
        word
        for before, word in zip(["", *words], words, strict=False)
        if word.partition("=")[0] != flag and not (has_value and before == flag)
    ]
