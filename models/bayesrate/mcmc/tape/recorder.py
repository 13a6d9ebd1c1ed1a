"""Record array arithmetic as instructions, then the instructions for its gradient.

A value is a NumPy array if it depends on the data alone. Otherwise it is `Slots`: an array of
positions in the machine's memory. So indexing, joining and reshaping cost nothing on the tape.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError
from bayesrate.mcmc.tape.instructions import WIDTH, Do

MAX_SLOTS = 250_000_000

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


class Run(NamedTuple):
    """Evenly spaced positions."""

    start: int
    stride: int = 1

    def shifted(self, by: int) -> "Run":
        return Run(self.start + by, self.stride)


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

    def _allocate(self, count: int) -> int:
        start, self.size = self.size, self.size + count
        if self.size > MAX_SLOTS:
            raise InputError(
                f"The model needs more than {MAX_SLOTS:,} numbers for one evaluation. Use gamma "
                "and beta families, or round the rating factors so that more policies are alike."
            )
        return start

    def _emit(self, do: Do, count: int, *runs: Sequence[int], extra: Sequence[int] = ()) -> None:
        row = [do, count, *(number for run in runs for number in run)]
        row += [0] * (10 - len(row)) + list(extra)
        self._rows.append(row + [0] * (WIDTH - len(row)))

    def _index(self, positions: Ints) -> Run:
        self._indices.append(positions.astype(np.int64))
        self._index_size += len(positions)
        return Run(self._index_size - len(positions))

    def slots(self, value: Value) -> Slots:
        if isinstance(value, Slots):
            return value
        numbers = np.asarray(value, dtype=float)
        if numbers.size > 1 and (numbers == numbers.flat[0]).all():
            return self.slots(numbers.flat[0]).moved(lambda at: np.broadcast_to(at, numbers.shape))
        if (key := ("constant", _digest(numbers))) not in self._known:
            self._known[key] = self._allocate(numbers.size)
            self._constants.append((self._known[key], numbers.ravel()))
        return self._block(self._known[key], numbers.shape, False)

    def _block(self, start: int, shape: tuple[int, ...], live: bool) -> Slots:
        return Slots(self, np.arange(start, start + np.prod(shape, dtype=int)).reshape(shape), live)

    def _run(self, value: Slots) -> Run:
        """The value as evenly spaced positions, copied together first if need be."""
        at = value.at.ravel()
        stride = int(at[1] - at[0]) if len(at) > 1 else 0
        if len(at) <= 2 or (np.diff(at) == stride).all():
            return Run(int(at[0]) if len(at) else 0, stride)
        if (key := ("gather", _digest(at), value.live)) not in self._known:
            self._known[key] = out = Run(self._allocate(count := len(at)))
            index = self._index(at)
            self._emit(Do.GATHER, count, out, Run(0), index)

            def step(by: int) -> None:
                self._emit(Do.SCATTER_ADD, count, Run(by), out.shifted(by), index)

            self._differentiable(value.live, out, count, lambda: step)
        return self._known[key]

    def _differentiable(self, live: bool, out: Run, count: int, prepare: Any) -> None:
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
        runs = [self._run(x.moved(lambda at: np.broadcast_to(at, shape))) for x in given]
        if (
            key := (do, count, *runs, *extra, live and tuple(x.live for x in given))
        ) in self._known:
            return self._block(self._known[key], shape, live)
        out = Run(self._allocate(count))
        self._known[key] = out.start
        self._emit(do, count, out, *runs, extra=extra)

        def prepare() -> Backward:
            flat = [Slots(self, run.start + run.stride * np.arange(count), False) for run in runs]
            # An operand that is one number stays one, so that its slope is worked out once.
            flat = [x[:1] if run.stride == 0 else x for x, run in zip(flat, runs, strict=True)]
            pairs = [
                (run, self._run(self.slots(slope() if callable(slope) else slope)))
                for x, run, slope in zip(
                    given, runs, slopes(self._block(out.start, (count,), False), *flat), strict=True
                )
                if x.live and slope is not None
            ]

            def step(by: int) -> None:
                for run, slope in pairs:
                    self._emit(Do.ADD_PRODUCT, count, run.shifted(by), out.shifted(by), slope)

            return step

        self._differentiable(live, out, count, prepare)
        return self._block(out.start, shape, live)

    def scatter(self, value: Slots, index: Ints, size: int) -> Slots:
        """Zeros, to which each entry of `value` is added at its index."""
        source, table, count = self._run(value), self._index(index.ravel()), index.size
        out = Run(self._allocate(size))
        self._emit(Do.ZERO, size, out)
        self._emit(Do.SCATTER_ADD, count, out, source, table)

        def step(by: int) -> None:
            self._emit(Do.GATHER_ADD, count, source.shifted(by), out.shifted(by), table)

        self._differentiable(value.live, out, size, lambda: step)
        return self._block(out.start, (size,), value.live)

    def _matrix(self, value: Slots) -> tuple[int, int, int]:
        """A start, and the strides of rows and of columns."""
        at = value.at
        start, (rows, columns) = int(at[0, 0]), at.shape
        down, along = int(at[min(1, rows - 1), 0]) - start, int(at[0, min(1, columns - 1)]) - start
        if (at == start + down * np.arange(rows)[:, None] + along * np.arange(columns)).all():
            return start, down, along
        return self._run(value).start, columns, 1

    def matmul(self, left: Slots, right: Slots) -> Slots:
        sizes = (*left.shape, right.shape[1])
        if 0 in sizes:
            return self.slots(np.zeros(sizes[::2]))
        (a, ai, ak), (b, bk, bj) = self._matrix(left), self._matrix(right)
        out = Run(self._allocate(count := sizes[0] * sizes[2]))
        # Each matrix is a start, and its strides along the three loops.
        first, second, result = (a, ai, ak, 0), (b, 0, bk, bj), (out.start, sizes[2], 0, 1)
        self._emit(Do.ZERO, count, out)
        self._product(sizes, result, first, second)

        def step(by: int) -> None:
            adjoint = (result[0] + by, *result[1:])
            for value, own, other in ((left, first, second), (right, second, first)):
                if value.live:
                    self._product(sizes, (own[0] + by, *own[1:]), adjoint, other)

        self._differentiable(live := left.live or right.live, out, count, lambda: step)
        return self._block(out.start, sizes[::2], live)

    def _product(self, sizes: Sequence[int], *matrices: Sequence[int]) -> None:
        def cost(order: tuple[int, ...]) -> float:
            """Best is a long inner loop over adjacent numbers."""
            adjacent = all(matrix[1 + order[0]] in (0, 1) for matrix in matrices)
            return (1 if adjacent else 4) + 30 / sizes[order[0]]

        inner, j, k = min(permutations(range(3)), key=cost)
        runs = [(matrix[0], matrix[1 + inner]) for matrix in matrices]
        self._emit(Do.MATRIX_PRODUCT, sizes[inner], *runs, (sizes[j], sizes[k]))
        self._emit(Do.ZERO, 0, *((matrix[1 + j], matrix[1 + k]) for matrix in matrices))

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
        one = self._run(self.slots(1.0))
        by = self._allocate(self.size)
        spans = [[0, len(self.point.at)]]
        for start, count, _ in self._steps[:steps]:
            if start - spans[-1][1] < 64:
                spans[-1][1] = start + count
            else:
                spans.append([start, start + count])
        for start, stop in spans:
            self._emit(Do.ZERO, stop - start, Run(by + start))
        self._emit(Do.ADD_PRODUCT, 1, Run(by + int(result.at)), one, one)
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
