"""`OwnDensity`: a user's density as a function of its parameters, with its tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.errors import InputError
from bayesrate.pickling import PicklesWithoutCaches
from bayesrate.priors.grids.span import Span
from bayesrate.priors.law import Support
from bayesrate.priors.own.search import REACH, RowDensity, as_span, find_span
from bayesrate.priors.own.tables import Tables

_REMEMBERED = 12
# The tables that were made lately from each piece of code.
_RECENT: "WeakKeyDictionary[Code, list[Tables]]" = WeakKeyDictionary()


class Code(Protocol):
    """A user's function from parameters to a distribution, made to work on NumPy arrays."""

    @property
    def build(self) -> Callable[..., Any]: ...

    @property
    def is_pymc(self) -> bool:
        """True if NUTS can differentiate the distribution."""

    def log_density(self, value: Numbers, parameters: Sequence[Numbers]) -> Floats:
        """That of θ itself. The arguments broadcast."""

    def inner_value(self, parameters: Sequence[Floats]) -> Numbers:
        """A θ inside the support, or NaN. A very short support might otherwise not be found."""


@dataclass(frozen=True, eq=False)
class OwnDensity(PicklesWithoutCaches):
    """The density behind a user's family or prior.

    While it is being fitted, its `code` is evaluated. Afterwards it is read from tables: those of
    the parameter values in `fitted_at`, which a saved fit holds as `saved` in place of the code.
    """

    name: str
    parameter_names: tuple[str, ...]
    support: Support
    code: Code | None = None
    fitted_at: tuple[Floats, ...] = ()
    saved: tuple[Tables, ...] = field(default=(), repr=False)

    def __repr__(self) -> str:
        return self.name

    def for_pricing(self, *parameters: Floats) -> "OwnDensity":
        """The same, read from tables at these sets of values, each by (row, parameter)."""
        return replace(self, fitted_at=tuple(np.unique(rows, axis=0) for rows in parameters))

    @property
    def is_tabulated(self) -> bool:
        return bool(self.fitted_at or self.saved)

    @cached_property
    def _made(self) -> dict[int, Tables]:
        return dict(enumerate(self.saved))

    @property
    def _recent(self) -> list[Tables]:
        return _RECENT.setdefault(self.code, []) if self.code else []

    def fitted_tables(self, k: int) -> Tables:
        if k not in self._made:
            same = (t for t in self._recent if np.array_equal(t.parameters, self.fitted_at[k]))
            self._made[k] = next(same, None) or self._tabulate(self.fitted_at[k])
        return self._made[k]

    def all_tables(self) -> list[Tables]:
        return [self.fitted_tables(k) for k in range(len(self.saved or self.fitted_at))]

    def tables_for(self, parameters: Sequence[Numbers]) -> tuple[Tables, Ints]:
        """Tables that have these values, and the row of each."""
        columns = np.broadcast_arrays(*parameters, 0.0)
        wanted = np.column_stack([column.ravel() for column in columns])[:, :-1]
        fitted = self.fitted_at or [tables.parameters for tables in self.saved]
        for k, known in enumerate([*fitted, *(tables.parameters for tables in self._recent)]):
            if (rows := _rows_in(known, wanted)) is not None:
                found = self.fitted_tables(k) if k < len(fitted) else self._recent[k - len(fitted)]
                return found, rows.reshape(columns[0].shape)
        distinct, rows = np.unique(wanted, axis=0, return_inverse=True)
        return self._tabulate(distinct), rows.reshape(columns[0].shape)

    def require_code(self) -> Code:
        if self.code is None:
            raise InputError(
                f"The family {self.name} is code, which a saved fit does not hold. The fit has its "
                "density at the fitted parameters, which serves for prices and checks. For "
                "anything else, fit again with the family itself."
            )
        return self.code

    def evaluate(self, position: Numbers, parameters: Sequence[Numbers]) -> Floats:
        """The log density of log θ or logit θ, from the code."""
        inside = np.clip(position, *REACH[self.support])
        height = self._within_reach(inside, parameters)
        if np.any(beyond := position - inside):
            is_far = np.broadcast_to(beyond != 0, height.shape)
            edge, gap, *own = (
                np.broadcast_to(v, height.shape)[is_far] for v in (inside, beyond, *parameters)
            )
            with np.errstate(invalid="ignore"):
                slope = height[is_far] - self._within_reach(edge - 0.1 * np.sign(gap), own)
                height[is_far] = np.fmax(
                    height[is_far] + 10 * np.minimum(slope, 0) * np.abs(gap), -np.inf
                )
        return height

    def _within_reach(self, position: Numbers, parameters: Sequence[Numbers]) -> Floats:
        log_slope = {Support.POSITIVE: position, Support.REAL: 0.0}.get(self.support)
        if log_slope is None:
            log_slope = special.log_expit(position) + special.log_expit(-position)
        with np.errstate(all="ignore"):
            height = self.require_code().log_density(self.support.constrain(position), parameters)
            return np.where(height < np.inf, height + log_slope, -np.inf)

    def _by_row(self, rows: Floats) -> tuple[RowDensity, Floats]:
        """The density at these rows of parameters, and a hint of where each lies."""
        with np.errstate(all="ignore"):
            inner = self.support.unconstrain(self.require_code().inner_value(list(rows.T)))
        density = partial(self._within_reach, parameters=list(rows.T[:, :, None]))
        return density, np.broadcast_to(inner, len(rows))

    def span_for(self, parameters: Sequence[Floats]) -> Span:
        """Where the mass lies, for columns of values. That is less work than a table."""
        rows = np.hstack(np.broadcast_arrays(*parameters))
        columns, is_bound = find_span(*self._by_row(rows), REACH[self.support])
        return as_span(columns, is_bound.any())

    def _tables_at(self, rows: Floats) -> Tables:
        return Tables.of(rows, *self._by_row(rows), self.support)

    def _tabulate(self, rows: Floats) -> Tables:
        with np.errstate(all="ignore"):
            tables = self._tables_at(rows)
        # The largest took longest to make, so they are the last to be forgotten.
        older = sorted(self._recent, key=lambda each: -len(each.parameters))
        self._recent[:] = [tables, *older[: _REMEMBERED - 1]]
        return tables


def _rows_in(known: Floats, wanted: Floats) -> Ints | None:
    """Where each wanted row is among the known ones, or None unless all are there."""
    if not known.shape[1]:
        return np.zeros(len(wanted), dtype=np.int64)
    if not (known == wanted[0]).all(axis=1).any():
        return None
    ours, theirs = (
        np.ascontiguousarray(a).view(f"V{8 * a.shape[1]}")[:, 0] for a in (known, wanted)
    )
    order = np.argsort(ours)
    rows = order[np.minimum(np.searchsorted(ours, theirs, sorter=order), len(order) - 1)]
    return rows if (known[rows] == wanted).all() else None
