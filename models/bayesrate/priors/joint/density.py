"""`JointDensity`: a user's joint law as a function of its parameters, and its two margins."""

from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.errors import InputError
from bayesrate.pickling import PicklesWithoutCaches
from bayesrate.priors.grids.span import Span
from bayesrate.priors.joint.rulers import End, Ruler
from bayesrate.priors.joint.table import FLOOR, JointTable, as_arrays, from_arrays
from bayesrate.priors.joint.tabulation import Tabulator
from bayesrate.priors.law import Support
from bayesrate.priors.own.densities import OwnDensity
from bayesrate.priors.own.search import as_span
from bayesrate.priors.own.tables import Tables

Row = tuple[float, ...]
# The tables that are remembered may have so many cells in all, and so many margins are.
_REMEMBERED_CELLS, _REMEMBERED_MARGINS = 4_000_000, 30_000
_MARGIN_NODES = 129


class Margin(NamedTuple):
    """One side's log density at its nodes, and its decay beyond each end."""

    ruler: Ruler
    heights: Floats
    decay: Sequence[float]


@dataclass(frozen=True, eq=False)
class JointSource(PicklesWithoutCaches):
    """A family's function, with the tables that were made from it lately."""

    build: Callable[..., Any]
    tabulator: Tabulator

    @property
    def is_pymc(self) -> bool:
        margin = self.tabulator.margin
        return self.tabulator.code.is_pymc and (not margin or margin.require_code().is_pymc)

    @cached_property
    def _tables(self) -> OrderedDict[Row, JointTable]:
        return OrderedDict()

    @cached_property
    def _margins(self) -> OrderedDict[Row, tuple[Margin, Margin]]:
        return OrderedDict()

    def table(self, row: Row) -> JointTable:
        if row not in self._tables:
            self._tables[row] = table = self.tabulator.table(row)
            self._keep_margins(row, table)
            while len(self._tables) > max(_REMEMBERED_CELLS // table.conditional.size, 1):
                self._tables.popitem(last=False)
        return self._tables[row]

    def margins(self, row: Row) -> tuple[Margin, Margin]:
        if row not in self._margins:
            self._keep_margins(row, self.table(row))
        return self._margins[row]

    def _keep_margins(self, row: Row, table: JointTable) -> None:
        """They are small, and a fit reports its levels at each draw, long after its table."""
        own = table.margin - np.log(table.totals[0]) if table.is_law else table.margin
        decay = [float(table.frequency.decay(own, end)) for end in (0, -1)]
        first = Margin(table.frequency, own, decay)
        self._margins[row] = first, Margin(table.share, *table.share_margin())
        if len(self._margins) > _REMEMBERED_MARGINS:
            self._margins.popitem(last=False)


@dataclass(frozen=True, eq=False)
class JointDensity(PicklesWithoutCaches):
    """The dependence in a user's joint family.

    While it is being fitted, tables come from its `source`. Afterwards those at the values
    `fitted_at` and `drawn_at` stay fixed, and a saved fit holds them as `saved` in place of the
    code. Prices come from the first. The second are many and serve for checks, so they are coarser.
    """

    name: str
    parameter_names: tuple[str, ...]
    source: JointSource | None = None
    fitted_at: Floats | None = None
    drawn_at: Floats | None = None
    saved: Sequence[JointTable] = field(default=(), repr=False)

    def __repr__(self) -> str:
        return self.name

    def require_source(self) -> JointSource:
        if self.source is None:
            raise InputError(
                f"The family {self.name} is code, which a saved fit does not hold. The fit has its "
                "density at the fitted parameters, which serves for prices and checks. For "
                "anything else, fit again with the family itself."
            )
        return self.source

    def for_pricing(self, fitted: Floats, drawn: Floats | None = None) -> "JointDensity":
        """The same, with fixed tables at these values, each by (row, parameter)."""
        return replace(self, fitted_at=fitted, drawn_at=drawn, saved=())

    @cached_property
    def _fitted(self) -> dict[Row, JointTable | None]:
        rows = [*_as_rows(self.fitted_at), *_as_rows(self.drawn_at)]
        return dict(zip(rows, self.saved, strict=True)) if self.saved else dict.fromkeys(rows)

    def table(self, row: Row) -> JointTable:
        if row not in self._fitted:
            return self.require_source().table(row)
        if (table := self._fitted[row]) is None:
            table = self.require_source().table(row).rounded()
            is_priced = (np.array(row) == self.fitted_at).all(axis=1).any()
            table = self._fitted[row] = table if is_priced else table.halved()
        return table

    def arrays(self) -> dict[str, Any]:
        """The fitted tables as numbers, which a file can hold."""
        return as_arrays(np.array([*self._fitted]), [*map(self.table, self._fitted)])

    @classmethod
    def from_arrays(
        cls, name: str, parameter_names: Sequence[str], arrays: Mapping[str, Any]
    ) -> "JointDensity":
        return cls(
            name, tuple(parameter_names), fitted_at=arrays["parameters"], saved=from_arrays(arrays)
        )

    def margins(self) -> dict[str, OwnDensity]:
        """The density of each side alone."""
        source = self.require_source()
        first, second = (
            MarginDensity(self.name, self.parameter_names, support, _MarginCode(source))
            for support in (Support.POSITIVE, Support.UNIT)
        )
        return {"frequency": source.tabulator.margin or first, "share": second}


def _as_rows(values: Floats | None) -> list[Row]:
    return [] if values is None else [*map(tuple, values.tolist())]


def distinct_rows(values: Sequence[Numbers]) -> tuple[list[Row], Ints]:
    """The distinct sets of parameters among arrays that broadcast, and the place of each entry."""
    columns = np.broadcast_arrays(*values)
    rows = np.column_stack([column.ravel() for column in columns]).astype(float)
    distinct, index = np.unique(rows, axis=0, return_inverse=True)
    return _as_rows(distinct), index.reshape(columns[0].shape)


@dataclass(frozen=True, eq=False)
class _MarginCode:
    """The `Code` of a margin, which has no formula: it is known only through tables."""

    source: JointSource

    @property
    def build(self) -> Callable[..., Any]:
        return self.source.build

    @property
    def is_pymc(self) -> bool:
        return self.source.is_pymc

    def log_density(self, value: Numbers, parameters: Sequence[Numbers]) -> Floats:
        raise NotImplementedError("A margin is read from its tables.")

    def inner_value(self, parameters: Sequence[Floats]) -> Numbers:
        return np.nan


class MarginDensity(OwnDensity):
    """One side of a joint law, summed from its tables."""

    @property
    def is_tabulated(self) -> bool:
        return True

    def _tables_at(self, rows: Floats) -> Tables:
        source, side = self.require_code().source, int(self.support is Support.UNIT)  # type: ignore[attr-defined]
        margins: list[Margin] = [source.margins(tuple(row))[side] for row in rows.tolist()]
        spans = np.array([margin.ruler.numbers()[:4] for margin in margins])
        is_bound = np.array([margin.ruler.ends for margin in margins]) == End.BOUND
        common: Span = as_span(spans, is_bound.any())
        nodes = common.rule(max(_MARGIN_NODES, *(margin.ruler.count for margin in margins)))[0]
        heights = np.array(
            [m.ruler.read(m.heights, at) for m, at in zip(margins, nodes, strict=True)]
        )
        heights[heights.max(axis=1) < FLOOR + 3] = -np.inf
        # No sum can tell how fast a tail falls in the end, unless it stops.
        rate = np.where(is_bound[:, 1] & (side == 0), np.inf, np.nan)
        decay = np.array([margin.decay for margin in margins])
        return Tables(rows, spans, is_bound, heights, rate, decay)
