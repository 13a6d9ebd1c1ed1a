"""Find all the problems of a book at once, by trying the remedy of each and reading on."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from bayesrate.errors import InputError
from bayesrate.experience.portfolio import Portfolio
from bayesrate.tables.problems import Problem, ReadingError

# These leave rows out. Until the layout is right, what they would remedy may not be real.
_LAST_RESORTS = ("drop_invalid", "trust")
# What settled a doubt about the fit's files settles the same doubt about later ones.
REUSED = ("date_order", "totals", "sheet", "claims_sheet")


def diagnosed(
    read: Callable[[dict[str, Any]], Portfolio], remembered: Mapping[str, Any], can_repeat: bool
) -> Portfolio:
    """The book, or one error with every problem. `read` takes options to add to the user's."""
    tried: dict[str, Any] = {}
    problems: dict[str, Problem] = {}
    notes: list[str] = []
    supposed: list[str] = []
    while True:
        try:
            book = read(tried)
        except ReadingError as error:
            if not can_repeat:
                raise
            found = list(error.problems)
        except InputError as error:
            if not problems:
                raise
            found = [Problem(str(error))]
        else:
            break
        remedies = [r for r in ReadingError.of(found).remedies if r.option not in tried]
        if first := [r for r in remedies if r.option not in _LAST_RESORTS]:
            remedies, found = (
                first,
                [p for p in found if p.remedy and p.remedy.option not in _LAST_RESORTS],
            )
        reused = [r for r in remedies if r.option in REUSED and remembered.get(r.option)]
        for remedy in reused:
            tried[remedy.option] = value = remembered[remedy.option]
            notes.append(f"{found[0].text} Read with the fit's {replace(remedy, value=value)}.")
        if reused:
            continue
        for problem in found:
            text = f"With {' '.join(supposed)}: {problem.text}" if supposed else problem.text
            problems.setdefault(problem.kind or problem.text, replace(problem, text=text))
        remedies = [r for r in remedies if not (r.is_choice and r.option in _LAST_RESORTS)]
        if not remedies:
            break
        tried |= {remedy.option: remedy.value for remedy in remedies}
        supposed += [str(remedy) for remedy in remedies if remedy.is_choice]
    if problems:
        raise ReadingError.of(problems.values()) from None
    return replace(book, source=replace(book.source, warnings=(*notes, *book.source.warnings)))
