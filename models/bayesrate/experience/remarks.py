"""Warnings whose figures add up, so that a book in parts is warned of once, as a whole."""

import operator
from collections.abc import Callable, Iterable
from typing import Any, Self

_SHOWN = 5
_JOINS: dict[str, Callable[[Any, Any], Any]] = {
    "rows": operator.add,
    "least": min,
    "most": max,
    "examples": lambda ours, theirs: [*ours, *theirs],
}


class Remark(str):
    """A template filled in with facts.

    Between parts, `rows` are summed, `least` and `most` are a range, and `examples` are pooled.
    Remarks that differ in any other fact are about different things.
    """

    template: str
    facts: dict[str, Any]

    def __new__(cls, template: str, **facts: Any) -> Self:
        shown = {}
        if "examples" in facts:
            facts["examples"] = sorted(set(facts["examples"]))[:_SHOWN]
            shown["examples"] = ", ".join(facts["examples"])
        remark = super().__new__(cls, template.format(**facts | shown))
        remark.template, remark.facts = template, facts
        return remark

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        return (self.template,), self.facts

    @property
    def subject(self) -> tuple[Any, ...]:
        return self.template, *(v for k, v in self.facts.items() if k not in _JOINS)


def joined_remarks(by_part: Iterable[Iterable[str]]) -> list[str]:
    """Each thing that the parts said, once. A part that repeats itself is not counted twice."""
    said: dict[Any, str] = {}
    for message in (message for part in by_part for message in dict.fromkeys(part)):
        subject = message.subject if isinstance(message, Remark) else message
        if isinstance(earlier := said.get(subject), Remark) and isinstance(message, Remark):
            both = _JOINS.keys() & message.facts.keys()
            sums = {k: _JOINS[k](earlier.facts[k], message.facts[k]) for k in both}
            message = Remark(message.template, **message.facts | sums)
        said[subject] = message
    return list(said.values())
