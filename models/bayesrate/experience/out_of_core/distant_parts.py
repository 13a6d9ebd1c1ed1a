"""`Parts` that stay where they were made: on a cluster's workers, or in scratch files."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from bayesrate.experience.out_of_core.workplace import Workplace
from bayesrate.experience.parts import Parts

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True, eq=False)
class DistantParts(Parts[T]):
    """The parts that a workplace has kept. Errors and warnings reach the caller."""

    workplace: Workplace
    kept: Sequence[Any]

    def __len__(self) -> int:
        return len(self.kept)

    def map(self, function: Callable[..., U], *args: Any, label: str = "") -> "DistantParts[U]":
        """`function(part, *args)` for each part, kept where the part is."""
        task = partial(_of_value, function, args)
        return DistantParts(self.workplace, self.workplace.keep(task, self.kept, label))

    def gather(self, function: Callable[..., U], *args: Any, label: str = "") -> list[U]:
        """`function(part, *args)` for each part, brought here in order."""
        return self.workplace.run(partial(_of_value, function, args), self.kept, label)

    def take(self, positions: Sequence[int]) -> "DistantParts[T]":
        return DistantParts(self.workplace, [self.kept[k] for k in positions])


def _of_value(function: Callable[..., U], args: tuple[Any, ...], kept: Any) -> U:
    return function(kept.value, *args)
