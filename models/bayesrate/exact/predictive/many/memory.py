"""`Memory`: what one batch of a book has worked out for the next."""

from collections.abc import Callable
from typing import Any

from bayesrate.arrays import Floats

_MOST_NUMBERS = 20_000_000


class Memory:
    """Threads may share it: at worst a thing is worked out twice. It is pickled empty."""

    def __init__(self) -> None:
        self._known: dict[tuple, Any] = {}
        self._large: dict[tuple, tuple[int, list[Floats]]] = {}

    def __reduce__(self) -> tuple:
        return type(self), ()

    def once(self, key: tuple, compute: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def recent(self, key: tuple, compute: Callable[[], list[Floats]]) -> list[Floats]:
        """For large arrays. Those that were used longest ago are forgotten when room is short."""
        if (found := self._large.pop(key, None)) is None:
            arrays = compute()
            found = sum(array.size for array in arrays), arrays
            room = _MOST_NUMBERS - found[0]
            for other, (size, _) in reversed(self._large.copy().items()):
                if (room := room - size) < 0:
                    self._large.pop(other, None)
        self._large[key] = found
        return found[1]
