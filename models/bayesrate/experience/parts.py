"""A book in parts: whatever is a sum over policies is worked out on each part, wherever it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

T = TypeVar("T")
U = TypeVar("U")
Held = TypeVar("Held", covariant=True)


class Parts(Protocol[Held]):
    """Values that are reached only through functions, which must not change them."""

    def __len__(self) -> int: ...

    def map(self, function: Callable[..., U], *args: Any) -> "Parts[U]":
        """`function(part, *args)` for each part, kept where the part is."""

    def gather(self, function: Callable[..., U], *args: Any) -> list[U]:
        """`function(part, *args)` for each part, brought here in order."""


@dataclass(frozen=True, eq=False)
class LocalParts(Generic[T]):
    """Parts in this process. A book in memory is one part."""

    values: Sequence[T]

    def __len__(self) -> int:
        return len(self.values)

    def map(self, function: Callable[..., U], *args: Any) -> "LocalParts[U]":
        return LocalParts(self.gather(function, *args))

    def gather(self, function: Callable[..., U], *args: Any) -> list[U]:
        return [function(part, *args) for part in self.values]
