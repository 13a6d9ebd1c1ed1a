"""A book in parts: whatever is a sum over policies is worked out on each part, wherever it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

T = TypeVar("T")
U = TypeVar("U")


class Parts(ABC, Generic[T]):
    """Values that are reached only through functions, which must not change them."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def map(self, function: Callable[..., U], *args: Any) -> "Parts[U]":
        """`function(part, *args)` for each part, kept where the part is."""

    @abstractmethod
    def gather(self, function: Callable[..., U], *args: Any) -> list[U]:
        """`function(part, *args)` for each part, brought here in order."""

    @abstractmethod
    def take(self, positions: Sequence[int]) -> "Parts[T]":
        """Only the parts at these positions."""

    def view(self, function: Callable[..., U], *args: Any) -> "Parts[U]":
        """As `map`, for a function so quick that it may be repeated at each use to save room."""
        return self.map(function, *args)


@dataclass(frozen=True, eq=False)
class LocalParts(Parts[T]):
    """Parts in this process. A book in memory is one part."""

    values: Sequence[T]

    def __len__(self) -> int:
        return len(self.values)

    def map(self, function: Callable[..., U], *args: Any) -> "LocalParts[U]":
        return LocalParts(self.gather(function, *args))

    def gather(self, function: Callable[..., U], *args: Any) -> list[U]:
        return [function(part, *args) for part in self.values]

    def take(self, positions: Sequence[int]) -> "LocalParts[T]":
        return LocalParts([self.values[k] for k in positions])


def as_parts(whole: T | Parts[T]) -> Parts[T]:
    return whole if isinstance(whole, Parts) else LocalParts([whole])
