"""R's serialization format, as far as data frames use it (R Internals, section 1.8).

The rdata package reads every kind of R object, but builds several Python objects for each
string, which makes a portfolio with text columns slow to load. It remains the fallback.
"""

import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesrate.tables.limits import check_shape

_SYMBOL, _PAIRS, _STRING, _LOGICAL, _INTEGER, _REAL, _STRINGS, _LIST = 1, 2, 9, 10, 13, 14, 16, 19
_POINTER, _COMPACT, _NULL, _REFERENCE = 22, 238, 254, 255
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
MISSING_INTEGER = -(2**31)


@dataclass
class RVector:
    """An R vector: a NumPy array, or a list of bytes (None for NA), or a list of objects."""

    values: Any
    attributes: dict[Any, Any] = field(default_factory=dict)
    logical: bool = False


class RStream:
    """A cursor over R's binary format. Raises NotImplementedError at functions and the like."""

    def __init__(self, name: str, data: bytes) -> None:
        self.name, self.data, self.references = name, data, list[Any]()
        self.position = 5 if data.startswith(b"RD") else 0
        if self._take(2) != b"X\n":
            raise NotImplementedError
        version, _, _ = self._integer(), self._integer(), self._integer()
        if version == 3:
            self._take(self._integer())

    def _take(self, size: int) -> bytes:
        if not 0 <= size <= len(self.data) - self.position:
            raise EOFError("the file ends too soon")
        self.position += size
        return self.data[self.position - size : self.position]

    def _integer(self) -> int:
        return int.from_bytes(self._take(4), "big", signed=True)

    def read(self) -> Any:
        """The next object. A pair list comes back as a list of (tag, object)."""
        flags = self._integer()
        kind = flags & 255
        if kind == _NULL:
            return None
        if kind == _REFERENCE:
            return self.references[(flags >> 8 or self._integer()) - 1]
        if kind == _STRING:
            return self._take(self._integer())
        if kind == _SYMBOL:
            self.references.append(self.read().decode(errors="replace"))
            return self.references[-1]
        if kind == _PAIRS:
            return self._pairs(flags)
        if kind == _COMPACT:
            return self._expanded(self.read()[0][1], self.read(), dict(self.read() or ()))
        if kind == _POINTER:  # data.table keeps one among its attributes.
            self.references.append(None)
            vector = RVector([self.read(), self.read()])
        else:
            vector = RVector(self._values(kind), logical=kind == _LOGICAL)
        if flags & _HAS_ATTRIBUTES:
            vector.attributes = dict(self.read())
        return vector

    def _pairs(self, flags: int) -> list[tuple[Any, Any]]:
        pairs = []
        while flags & 255 == _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.read()
            pairs.append((self.read() if flags & _HAS_TAG else None, self.read()))
            flags = self._integer()
        self.position -= 4
        last = self.read()
        return pairs if last is None else [*pairs, (None, last)]

    def _values(self, kind: int) -> Any:
        if kind not in (_LOGICAL, _INTEGER, _REAL, _STRINGS, _LIST):
            raise NotImplementedError
        size = self._integer()
        check_shape(self.name, size % 2**32, 1)
        if kind == _LIST:
            return [self.read() for _ in range(size)]
        if kind == _STRINGS:
            return self._strings(size)
        stored = np.dtype(">f8" if kind == _REAL else ">i4")
        values = np.frombuffer(self._take(size * stored.itemsize), stored)
        return values.astype(stored.newbyteorder("="))

    def _strings(self, size: int) -> list[bytes | None]:
        data, position, length_at = self.data, self.position, struct.Struct(">4xi").unpack_from
        strings: list[bytes | None] = []
        for _ in range(size):
            (length,) = length_at(data, position)
            position += 8
            if length < 0:
                strings.append(None)
            else:
                strings.append(data[position : position + length])
                position += length
        self._take(position - self.position)
        return strings

    def _expanded(self, form: str, state: Any, attributes: dict[Any, Any]) -> RVector:
        """R stores 1:n, and vectors that it has not yet converted, in a short form."""
        if form in ("compact_intseq", "compact_realseq"):
            size, start, step = map(int, state.values)
            check_shape(self.name, size, 1)
            values = start + step * np.arange(size)
            return RVector(values.astype(np.int32 if "int" in form else np.float64), attributes)
        if form.startswith("wrap_"):
            inner = state.values[0] if isinstance(state, RVector) else state[0][1]
            return RVector(inner.values, attributes, inner.logical)
        if form == "deferred_string":
            numbers = state[0][1].values.tolist()
            text = [None if n != n or n == MISSING_INTEGER else b"%.15g" % n for n in numbers]
            return RVector(text, attributes)
        raise NotImplementedError
