"""Record array arithmetic as instructions, then the instructions for its gradient.

A value is a NumPy array if it depends on the data alone. Otherwise it is `Slots`: an array of
positions in the machine's memory. So indexing, joining and reshaping cost nothing on the tape.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError
from bayesrate.mcmc.engine.tape.instructions import WIDTH, Do

MAX_SLOTS = 250_000_000
_CHOICES = Do.SWITCH, Do.MAXIMUM, Do.MINIMUM

Value = Any


@dataclass(frozen=True, eq=False)
class Slots:
    """Positions in memory. `live` is false where no gradient flows back."""

    tape: "Tape"
    at: Any
    live: bool
    # NumPy then leaves `array + slots` to the operators below.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.at)

    def moved(self, move: Callable[[Any], Any]) -> "Slots":
        return Slots(self.tape, np.asarray(move(self.at)), self.live)

    def __getitem__(self, key: Any) -> "Slots":
        return self.moved(lambda at: at[key])

    def __add__(self, other: Value) -> "Slots":
        return self.tape.apply(Do.ADD, [self, other], lambda *_: [1.0, 1.0])

    def __sub__(self, other: Value) -> "Slots":
        return self.tape.apply(Do.SUB, [self, other], lambda *_: [1.0, -1.0])

    def __rsub__(self, other: Value) -> "Slots":
        return self.tape.slots(other) - self

    def __mul__(self, other: Value) -> "Slots":
        return self.tape.apply(Do.MUL, [self, other], lambda out, a, b: [b, a])

    def __truediv__(self, other: Value) -> "Slots":
        return self.tape.apply(Do.DIV, [self, other], _quotient_slopes)

    def __rtruediv__(self, other: Value) -> "Slots":
        return self.tape.slots(other) / self

    def __neg__(self) -> "Slots":
        return self * -1.0

    __radd__, __rmul__ = __add__, __mul__


def _quotient_slopes(out: Slots, a: Slots, b: Slots) -> list[Any]:
    return [lambda: 1 / b, lambda: -(out / b)]


class Strided(NamedTuple):
    """Positions in memory that are evenly spaced along an inner and an outer loop."""

    start: int
    stride: int = 1
    outer: int = 0

    def shifted(self, by: int) -> "Strided":
        return self._replace(start=self.start + by)

    def turned(self) -> "Strided":
        return Strided(self.start, self.outer, self.stride)


def _evenly(at: Ints) -> Strided | None:
    """A matrix of positions as `Strided`, or None if they are not evenly spaced."""
    if at.size <= 1:
        return Strided(int(at.sum()), 0)
    start, (rows, columns) = int(at[0, 0]), at.shape
    outer, stride = int(at[min(1, rows - 1), 0]) - start, int(at[0, min(1, columns - 1)]) - start
    even = at == start + outer * np.arange(rows)[:, None] + stride * np.arange(columns)
    return Strided(start, stride, outer) if even.all() else None


# Given the offset of the adjoints in memory, it records one step of the backward pass.
Backward = Callable[[int], None]


class Tape:
    """The first `inputs` positions of memory hold the point."""

    def __init__(self, inputs: int) -> None:
        self.size = inputs
        self.point = Slots(self, np.arange(inputs), True)
        self._rows: list[list[int]] = []
        self._indices: list[Ints] = [np.zeros(1, dtype=np.int64)]
        self._index_size = 1
        self._constants: list[tuple[int, Floats]] = []
        self._known: dict[Any, Any] = {}
        # For each live result: its positions, and what records its slopes and gives its step.
        self._steps: list[tuple[int, int, Callable[[], Backward]]] = []
        # What the code holds the addresses of. Whoever runs the code must keep this.
        self.held: list[Any] = []

    def _allocate(self, count: int) -> int:
        start, self.size = self.size, self.size + count
        if self.size > MAX_SLOTS:
            raise InputError(
                f"The model needs more than {MAX_SLOTS:,} numbers for one evaluation. Use gamma "
                "and beta families, round the rating factors so that more policies are alike, or "
                "use --method importance."
            )
        return start

    def _emit(self, do: Do, loops: Any, *spaced: Sequence[int], extra: Sequence[int] = ()) -> None:
        """`loops` is a length, or an (outer, inner) pair of them."""
        rows, count = loops if isinstance(loops, tuple) else (1, loops)
        row = [do, count, rows, *(number for strided in spaced for number in strided)]
        row += [0] * (WIDTH - 2 - len(row)) + list(extra)
        self._rows.append(row + [0] * (WIDTH - len(row)))

    def _index(self, positions: Ints) -> Strided:
        self._indices.append(positions.astype(np.int64))
        self._index_size += len(positions)
        return Strided(self._index_size - len(positions))

    def slots(self, value: Value) -> Slots:
        if isinstance(value, Slots):
            return value
        numbers = np.asarray(value, dtype=float)
        # By their bits, because 0 and −0 are equal but divide differently.
        if numbers.size > 1 and ((bits := numbers.view(np.int64)) == bits.flat[0]).all():
            return self.slots(numbers.flat[0]).moved(lambda at: np.broadcast_to(at, numbers.shape))
        if (key := ("constant", _digest(numbers))) not in self._known:
            self._known[key] = self._allocate(numbers.size)
            self._constants.append((self._known[key], numbers.ravel()))
        return self._block(self._known[key], numbers.shape, False)

    def _block(self, start: int, shape: tuple[int, ...], live: bool) -> Slots:
        return Slots(self, np.arange(start, start + np.prod(shape, dtype=int)).reshape(shape), live)

    def _strided(self, value: Slots, loops: tuple[int, int] | None = None) -> Strided:
        """The value laid out along two loops, and copied together first if need be."""
        loops = loops or (1, value.at.size)
        if strided := _evenly(value.at.reshape(loops)):
            return strided
        at = value.at.ravel()
        if (key := ("gather", _digest(at), value.live)) not in self._known:
            self._known[key] = out = Strided(self._allocate(count := len(at)))
            index = self._index(at)
            self._emit(Do.GATHER, count, out, Strided(0), index)

            def step(by: int) -> None:
                self._emit(Do.SCATTER_ADD, count, Strided(by), out.shifted(by), index)

            self._differentiable(value.live, out, count, lambda: step)
        return self._known[key]._replace(outer=loops[1])

    def _differentiable(self, live: bool, out: Strided, count: int, prepare: Any) -> None:
        if live:
            self._steps.append((out.start, count, prepare))

    def apply(
        self, do: Do, operands: Sequence[Value], slopes: Any = None, extra: Sequence[int] = ()
    ) -> Slots:
        """Record an elementwise operation.

        slopes(out, *operands) gives its derivative by each operand: a value, a function that
        records one, or None. Without `slopes` no gradient flows.
        """
        given = [self.slots(operand) for operand in operands]
        shape = np.broadcast_shapes(*(operand.shape for operand in given))
        count, live = int(np.prod(shape)), bool(slopes) and any(x.live for x in given)

        def spread(value: Value) -> Slots:
            return self.slots(value).moved(lambda at: np.broadcast_to(at, shape))

        # A row or a column that is broadcast needs two loops, and then no copy.
        loops = 1, count
        if len(shape) > 1 and shape[-1] >= 8 and any(1 < x.at.size < count for x in given):
            loops = count // shape[-1], shape[-1]
        spaced = [self._strided(spread(x), loops) for x in given]
        key = do, loops, *spaced, *extra, live and tuple(x.live for x in given)
        if key in self._known:
            return self._block(self._known[key], shape, live)
        out = Strided(self._allocate(count), 1, loops[1])
        self._known[key] = out.start
        self._emit(do, loops, out, *spaced, extra=extra)

        def prepare() -> Backward:
            held = [Slots(self, x.at, False) for x in given]
            found = slopes(self._block(out.start, shape, False), *held)
            pairs = [
                (strided, self._strided(spread(slope() if callable(slope) else slope), loops))
                for x, strided, slope in zip(given, spaced, found, strict=True)
                if x.live and slope is not None
            ]

            def step(by: int) -> None:
                for strided, slope in pairs:
                    # A branch not taken gets nothing, even from an adjoint that is not finite.
                    factors = (
                        (slope, out.shifted(by)) if do in _CHOICES else (out.shifted(by), slope)
                    )
                    self._emit(Do.ADD_PRODUCT, loops, strided.shifted(by), *factors)

            return step

        self._differentiable(live, out, count, prepare)
        return self._block(out.start, shape, live)

    def scatter(self, value: Slots, index: Ints, size: int) -> Slots:
        """Zeros, to which each entry of `value` is added at its index."""
        source, table, count = self._strided(value), self._index(index.ravel()), index.size
        out = Strided(self._allocate(size))
        self._emit(Do.ZERO, size, out)
        self._emit(Do.SCATTER_ADD, count, out, source, table)

        def step(by: int) -> None:
            self._emit(Do.GATHER_ADD, count, source.shifted(by), out.shifted(by), table)

        self._differentiable(value.live, out, size, lambda: step)
        return self._block(out.start, (size,), value.live)

    def routine(self, function: Any, vector: Slots, data: Sequence[Any], scratch: int) -> Slots:
        """A scalar from a compiled function that works out its own gradient.

        The function is given `data` as a row of integers, in which an array is its address.
        """
        row = np.array([d.ctypes.data if isinstance(d, np.ndarray) else d for d in data], np.int64)
        self.held += [function, data, row]
        count = vector.at.size
        # Adding 0 lays the vector out in one piece.
        given = self._strided(vector + 0.0)
        out, slopes, spare = (Strided(self._allocate(size)) for size in (1, count, int(scratch)))
        addresses = function.address, row.ctypes.data
        self._emit(Do.ROUTINE, 1, out, given, slopes, spare, extra=addresses)

        def step(by: int) -> None:
            self._emit(Do.ADD_PRODUCT, count, given.shifted(by), Strided(out.start + by, 0), slopes)

        self._differentiable(vector.live, out, 1, lambda: step)
        return self._block(out.start, (), vector.live)

    def matmul(self, left: Slots, right: Slots) -> Slots:
        sizes = left.shape[0], left.shape[1], right.shape[1]
        if 0 in sizes:
            return self.slots(np.zeros(sizes[::2]))
        a, b = self._strided(left, sizes[:2]), self._strided(right, sizes[1:])
        out = Strided(self._allocate(count := sizes[0] * sizes[2]), 1, sizes[2])
        self._emit(Do.ZERO, count, out)
        self._product(sizes, out, a, b, keeps_nan=True)
        rows, depth, columns = sizes

        def step(by: int) -> None:
            if left.live:
                self._product((rows, columns, depth), a.shifted(by), out.shifted(by), b.turned())
            if right.live:
                turned = b.shifted(by).turned(), out.shifted(by).turned()
                self._product((columns, rows, depth), *turned, a)

        self._differentiable(live := left.live or right.live, out, count, lambda: step)
        return self._block(out.start, sizes[::2], live)

    def _product(
        self,
        sizes: tuple[int, int, int],
        out: Strided,
        a: Strided,
        b: Strided,
        keeps_nan: bool = False,
    ) -> None:
        """out += a @ b. A value needs 0 × ∞ to be NaN, and a gradient is better without."""
        if min(sizes) > 1:
            self._emit(Do.MATRIX_PRODUCT, sizes[::2], out, a, b, extra=[sizes[1]])
            return
        # Two loops are enough. The inner one is best long, and over adjacent numbers.
        strides = [(out.outer, 0, out.stride), (a.outer, a.stride, 0), (0, b.outer, b.stride)]
        inner, outer = sorted(
            (k for k in range(3) if k != sizes.index(1)),
            key=lambda k: (1 if all(s[k] in (0, 1) for s in strides) else 4) + 30 / sizes[k],
        )
        spaced = [
            Strided(r.start, s[inner], s[outer]) for r, s in zip((out, a, b), strides, strict=True)
        ]
        self._emit(Do.ADD_PRODUCT, (sizes[outer], sizes[inner]), *spaced, extra=[keeps_nan])

    def code(self) -> Ints:
        """The instructions so far."""
        return np.array(self._rows, dtype=np.int64).reshape(-1, WIDTH)

    def backward(self, result: Slots, steps: int, rows: int) -> tuple[Ints, int]:
        """The code for a scalar and its gradient, and where in memory the gradient ends up.

        `steps` and `rows` are `mark()` from when the scalar was complete. Record nothing after.
        """
        later, self._rows = self._rows[rows:], self._rows[:rows]
        # What was recorded after the mark is not in this code, so it must not be reused.
        self._known = {key: at for key, at in self._known.items() if key[0] == "constant"}
        prepared = [prepare() for _, _, prepare in self._steps[:steps]]
        one = self._strided(self.slots(1.0))
        by = self._allocate(self.size)
        spans = [[0, len(self.point.at)]]
        for start, count, _ in self._steps[:steps]:
            if start - spans[-1][1] < 64:
                spans[-1][1] = start + count
            else:
                spans.append([start, start + count])
        for start, stop in spans:
            self._emit(Do.ZERO, stop - start, Strided(by + start))
        self._emit(Do.ADD_PRODUCT, 1, Strided(by + int(result.at)), one, one)
        for step in reversed(prepared):
            step(by)
        code, self._rows = self.code(), self._rows[:rows] + later
        return code, by

    def mark(self) -> tuple[int, int]:
        return len(self._steps), len(self._rows)

    def indices(self) -> Ints:
        return np.concatenate(self._indices)

    def memory(self, copies: int) -> Floats:
        memory = np.zeros((copies, self.size))
        for start, numbers in self._constants:
            memory[:, start : start + len(numbers)] = numbers
        return memory


def _digest(array: Any) -> bytes:
    return hashlib.sha1(np.ascontiguousarray(array).data, usedforsecurity=False).digest()
