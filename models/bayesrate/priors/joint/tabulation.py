"""`Tabulator`: from a user's joint density to a table that is wide enough and fine enough."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.priors.joint.forms import GridCode
from bayesrate.priors.joint.rulers import FEWEST, MOST, End, Ruler
from bayesrate.priors.joint.table import FLOOR, JointTable, log_total
from bayesrate.priors.law import Support
from bayesrate.priors.own.densities import OwnDensity
from bayesrate.priors.own.search import REACH

_TOLERANCE = 1e-6
# A large grid that one odd law needed serves only so many others, before a smaller one is sought.
_REUSES = 50


@dataclass
class _Habit:
    """The grid that served last, its error, and how many more times it may be tried."""

    rulers: tuple[Ruler, Ruler] | None = None
    error: float = 0.0
    uses: float = 0.0


@dataclass(frozen=True, eq=False)
class Tabulator:
    """Nearby parameters share a grid, which saves a search and keeps a likelihood smooth.

    Attributes
    ----------
    margin
        For a pair, the frequency's own density. `code` is then the share's, given the frequency.
    log_logit
        True where the code's coordinates are log θ1 and logit θ2.
    """

    code: GridCode
    margin: OwnDensity | None
    log_logit: bool
    _habit: _Habit = field(default_factory=_Habit)

    @property
    def _reaches(self) -> list[tuple[float, float]]:
        low, high = REACH[Support.UNIT]
        return [REACH[Support.POSITIVE], (low, -low if self.log_logit else high)]

    def _heights(self, values: Sequence[float], first: Floats, second: Floats) -> Floats:
        """The code's log density, as one of log θ1 and logit θ2."""
        with np.errstate(all="ignore"):
            try:
                if self.log_logit:
                    heights = self.code.on_grid(first, second, values)
                else:
                    heights = self.code.on_grid(np.exp(first), special.expit(second), values)
                    heights = heights + (special.log_expit(second) + special.log_expit(-second))
                    heights += 0 if self.margin else first[:, None]
            except InputError:
                raise
            except (ArithmeticError, ValueError):  # A search can try values that no law has.
                return np.full((len(first), len(second)), -np.inf)
            return np.where(heights < np.inf, heights, -np.inf)

    def _margin(self, values: Sequence[float], share: Ruler, first: Floats) -> Floats:
        if self.margin:
            return self.margin.evaluate(first, values)
        return log_total(share.log_masses(self._heights(values, first, share.positions)))

    def _on(self, values: Sequence[float], frequency: Ruler, share: Ruler) -> JointTable:
        heights = self._heights(values, frequency.positions, share.positions)
        if self.margin:
            margin = self._margin(values, share, frequency.positions)
        else:
            margin = log_total(share.log_masses(heights))
            heights = heights - np.maximum(margin, -1e300)[:, None]
        # A law that is far narrower than the nodes' spacing must not be lost under the floor.
        margin = margin - min(np.nan_to_num(margin.max(), neginf=0) - FLOOR / 2, 0)
        heights -= np.minimum(np.nan_to_num(heights.max(axis=1), neginf=0) - FLOOR / 2, 0)[:, None]
        if 0 < len(valid := np.flatnonzero(heights.max(axis=1) > -np.inf)) < len(heights):
            # Far out the share's parameters may overflow. It keeps its last law there, under which
            # the total shows as missing.
            nearest = valid[np.abs(np.arange(len(heights))[:, None] - valid).argmin(axis=1)]
            heights = heights[nearest] - 50.0 * (nearest != np.arange(len(heights)))[:, None]
        elif not len(valid):
            margin = np.full_like(margin, FLOOR)
        return JointTable(frequency, share, np.maximum(margin, FLOOR), np.maximum(heights, FLOOR))

    def table(self, values: Sequence[float]) -> JointTable:
        habit = self._habit
        if habit.rulers and habit.uses > 0:
            habit.uses -= 1
            table = self._on(values, *habit.rulers)
            if (
                table.is_law
                and _is_covered(table)
                and table.error < max(_TOLERANCE, 3 * habit.error)
            ):
                return table
        if (table := self._located(values)).is_law:
            table = self._refined(values, table)
            habit.rulers, habit.error = (table.frequency, table.share), min(table.error, 1e-4)
            habit.uses = np.inf if table.conditional.size < 1.5 * FEWEST**2 else _REUSES
        return table

    def _located(self, values: Sequence[float]) -> JointTable:
        """Move both rulers to where the last table showed the mass, until they stay."""
        rulers = [*map(Ruler.across, self._reaches)]
        if self.margin and not self._margin(values, rulers[1], rulers[0].positions).max() > FLOOR:
            # The frequency's law lies between the nodes, and its own search can find it.
            span = self.margin.span_for([np.full((1, 1), value) for value in values])
            centre, scale, low, high = (
                np.asarray(each).item() for each in (span.centre, span.scale, span.low, span.high)
            )
            rulers[0] = Ruler(centre, scale, low - scale, high + scale, (End.FADED, End.FADED))
        for turn in range(15):
            if not (table := self._on(values, *rulers)).is_law:
                break
            probes = partial(self._margin, values, rulers[1]), partial(self._across, values, table)
            sides = zip(rulers, table.profiles, table.bulks, self._reaches, probes, strict=True)
            moved = [Ruler.moved(*side) for side in sides]
            if turn and _is_covered(table) and all(map(Ruler.is_like, rulers, moved)):
                break
            rulers = moved
        return table

    def _across(self, values: Sequence[float], table: JointTable, second: Floats) -> Floats:
        """About the log density of logit θ2."""
        heights = self._heights(values, table.frequency.positions, second)
        return log_total(heights.T + (table.log_masses if self.margin else 0))

    def _refined(self, values: Sequence[float], table: JointTable) -> JointTable:
        while True:
            rulers = table.frequency, table.share
            # A new grid gets room to spare, so that it serves the next laws too.
            finer = [
                ruler.finer(min(1.26, (MOST - 1) / (ruler.count - 1)))
                if error > _TOLERANCE / 8
                else ruler
                for ruler, error in zip(rulers, table.errors, strict=True)
            ]
            if tuple(finer) == rulers:
                return table
            table = self._on(values, *finer)


def _is_covered(table: JointTable) -> bool:
    return all(map(Ruler.covers, (table.frequency, table.share), table.profiles))
