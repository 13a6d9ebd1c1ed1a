"""`Parts` that stay where they were made: on a cluster's workers, or in scratch files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from bayesrate.experience.out_of_core.workplace import Workplace
from bayesrate.experience.parts import Parts

T = TypeVar("T")
U = TypeVar("U")


Step = tuple[Callable[..., Any], tuple[Any, ...]]


@dataclass(frozen=True, eq=False)
class DistantParts(Parts[T]):
    """The parts that a workplace has kept, as seen through some `views`.

    Errors and warnings reach the caller. Long work shows its progress under the `label` of
    the call, or else that of the parts.
    """

    workplace: Workplace
    kept: Sequence[Any]
    views: tuple[Step, ...] = ()
    label: str = ""

    def __len__(self) -> int:
        return len(self.kept)

    def map(self, function: Callable[..., U], *args: Any, label: str = "") -> "DistantParts[U]":
        task = partial(_of_value, (*self.views, (function, args)))
        return DistantParts(self.workplace, self.workplace.keep(task, self.kept, label))

    def gather(self, function: Callable[..., U], *args: Any, label: str = "") -> list[U]:
        task = partial(_of_value, (*self.views, (function, args)))
        return self.workplace.run(task, self.kept, label or self.label)

    def view(self, function: Callable[..., U], *args: Any) -> "DistantParts[U]":
        return DistantParts(self.workplace, self.kept, (*self.views, (function, args)), self.label)

    def take(self, positions: Sequence[int]) -> "DistantParts[T]":
        return replace(self, kept=[self.kept[k] for k in positions])


def _of_value(steps: Sequence[Step], kept: Any) -> Any:
    value = kept.value
    for function, args in steps:
        value = function(value, *args)
    return value
