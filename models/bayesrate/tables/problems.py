"""What stops a reading, with the options that would let it go on."""

import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bayesrate.errors import InputError


@dataclass(frozen=True)
class Remedy:
    """A value for an option, by its Python name.

    With `is_choice` only the user knows the right value, and this one is merely an example.
    """

    option: str
    value: str | bool = True
    is_choice: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.option.replace("_", "-")

    @property
    def words(self) -> list[str]:
        return [self.flag] if self.value is True else [self.flag, str(self.value)]

    def __str__(self) -> str:
        return shlex.join(self.words)


@dataclass(frozen=True)
class Problem:
    """One reason to stop. `kind` tells it from others, however many rows have it."""

    text: str
    advice: str = ""
    remedy: Remedy | None = None
    kind: str = ""


class ReadingError(InputError):
    """One or more problems of a table, which are kept so that their remedies can be tried."""

    problems: Sequence[Problem] = ()

    @classmethod
    def of(cls, problems: Iterable[Problem]) -> "ReadingError":
        """One error that lists every problem, and gives each piece of advice once."""
        first, *others = problems = list(problems)
        lines = [f"{first.text} {first.advice}".rstrip()]
        if others:
            lines = [f"The data has {len(problems)} faults.", *(f"  {p.text}" for p in problems)]
            lines += filter(None, dict.fromkeys(problem.advice for problem in problems))
        error = cls("\n".join(lines))
        error.problems = problems
        return error

    @property
    def remedies(self) -> list[Remedy]:
        """A remedy for each option: the first, unless another says that there is a choice."""
        found = [problem.remedy for problem in self.problems if problem.remedy]
        chosen: dict[str, Remedy] = {}
        for remedy in found:
            if remedy.is_choice > chosen.setdefault(remedy.option, remedy).is_choice:
                chosen[remedy.option] = remedy
        return list(chosen.values())


def refusal(text: str, advice: str, remedy: Remedy | None) -> ReadingError:
    return ReadingError.of([Problem(text, advice, remedy)])
