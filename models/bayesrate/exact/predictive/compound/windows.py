"""The law of a compound loss from 0 up to some end, which is all that a quantile needs.

Up to that end, the law does not depend on how far the larger claims reach. So a Pareto tail needs
no long lattice, and TVaR follows from the exact mean. The transform has twice the window's length
and is damped, so that only e^−18 of what lies beyond can wrap round.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.exact.predictive.compound.counts import ClaimCounts, mixed_powers, powers
from bayesrate.exact.predictive.compound.lattice import Lattice, tolerated_blur
from bayesrate.exact.predictive.compound.tables import warn_of_blur
from bayesrate.premiums.severity.severities import Severities
from bayesrate.premiums.table import TAILS, ProbabilityTable

_DAMPING, _STRIDE, _MOST_CELLS = 18.0, 64, 2**20
# Rounding leaves a survival probability an error of about a hundredth of this.
_NOISE = 1e-10
# How many cells of a window make one of a table.
_MERGED = 8


class Quantile(NamedTuple):
    """A quantile q, the mean of min(V, q), and the step of the lattice that they came from."""

    value: float
    limited_mean: float
    step: float


@dataclass(frozen=True, eq=False)
class _Window:
    """P(V > each multiple of `step`), by (part, cell), for the parts of a mixture."""

    step: float
    survival: Floats

    @cached_property
    def _strides(self) -> tuple[Floats, Floats]:
        """The survival at the end of each stride of cells, and its sum over those before."""
        sums = self.survival.reshape(len(self.survival), -1, _STRIDE).sum(axis=2)
        return self.survival[:, _STRIDE - 1 :: _STRIDE].copy(), sums.cumsum(axis=1) - sums

    def search(self, chances: Floats, beyond: float) -> Floats:
        """The first value that is exceeded with a chance of at most `beyond`, or NaN if not here.

        `chances` are by (loss, part), for the first parts. The result is by (field of `Quantile`,
        loss).
        """
        ends, sums, survival = (
            each[: chances.shape[1]] for each in (*self._strides, self.survival)
        )
        reached, found = chances @ ends <= beyond, np.full((3, len(chances)), np.nan)
        strides = np.where(reached.any(axis=1), reached.argmax(axis=1), -1)
        for stride in np.unique(strides[strides >= 0]):
            own = chances[rows := strides == stride]
            near = own @ survival[:, stride * _STRIDE : (stride + 1) * _STRIDE]
            cell = np.minimum(np.count_nonzero(near > beyond, axis=1), _STRIDE - 1)
            area = own @ sums[:, stride] + near.sum(
                axis=1, where=np.arange(_STRIDE) < cell[:, None]
            )
            found[:, rows] = stride * _STRIDE + cell, area, np.ones(len(own))
        return found * self.step


@lru_cache(maxsize=4)
def _undamping(cells: int) -> Floats:
    return np.exp(_DAMPING / 2 * np.arange(cells) / cells)


class _Ladder(ABC):
    """Windows whose ends grow by the factor `ratio`. Each is made when it is first needed."""

    def __init__(self, severities: Severities, cells: int, ratio: int) -> None:
        self.severities, self._cells, self._ratio = severities, cells, ratio
        self._windows: dict[int, _Window] = {}
        # A limit is a likely payment, so it lies on every lattice.
        limits = [law.most for law in severities.laws if 0 < law.most < math.inf]
        self._anchor = max(limits, default=1.0)

    @abstractmethod
    def _window(self, end: float) -> _Window: ...

    def _end(self, rung: int) -> float:
        return self._anchor * float(self._ratio) ** rung

    def _rung_of(self, size: Numbers) -> Numbers:
        return np.floor(np.log2(size / self._anchor) / math.log2(self._ratio)).astype(int) + 1

    def _at(self, rung: int) -> _Window:
        if rung not in self._windows:
            self._windows[rung] = self._window(self._end(rung))
        return self._windows[rung]

    def _search(self, chances: Floats, beyond: float, rung: int, lowest: int) -> Floats:
        """From the narrowest window that holds each quantile, starting with that at `rung`."""
        found = self._at(rung).search(chances, beyond)
        is_above = np.isnan(found[0])
        narrowest = np.maximum(
            self._rung_of(np.where(is_above, 1, found[0] + found[2] / 2)), lowest
        )
        for lower in np.unique(narrowest[~is_above & (narrowest < rung)]).tolist():
            rows = ~is_above & (narrowest == lower)
            found[:, rows] = self._search(chances[rows], beyond, lower, lowest)
        if self._end(rung + 1) > 1e140:
            found[:, is_above] = math.inf
        elif is_above.any():
            found[:, is_above] = self._search(chances[is_above], beyond, rung + 1, rung + 1)
        return found

    def _one_quantile(self, chances: Floats, level: float, rung: int) -> Quantile:
        return Quantile(*self._search(chances[None], 1 - level, rung, rung - 59)[:, 0].tolist())

    def _survival(self, damped: Floats) -> Floats:
        return 1 - (damped[: len(damped) // 2] * _undamping(len(damped) // 2)).cumsum()


class OwnWindows(_Ladder):
    """The windows of one loss. Each has `cells` or more, before it is made `coarser`."""

    def __init__(
        self, counts: ClaimCounts, severities: Severities, cells: int, coarser: int = 1
    ) -> None:
        super().__init__(severities, cells, 2)
        self._counts, self._coarser, self._is_scout = counts, coarser, cells <= 4 * _STRIDE

    @cached_property
    def _scout(self) -> "OwnWindows":
        """Coarse windows, which cost next to nothing and show which fine one is needed."""
        return OwnWindows(self._counts, self.severities, 4 * _STRIDE)

    def quantile(self, level: float) -> Quantile:
        amounts, claims = self.severities.typical, self._counts.means
        guess = self._rung_of(8 * float(claims @ amounts) / min(claims.sum(), 1))
        rough = self._scout._one_quantile(np.ones(1), level, int(guess))
        if math.isinf(rough.value):
            return rough
        return self._one_quantile(
            np.ones(1), level, int(self._rung_of(rough.value + rough.step / 2))
        )

    def _window(self, end: float) -> _Window:
        counts, severities, cells = self._counts, self.severities, self._cells
        lattice = Lattice.of(severities, end / cells, end)
        if not self._is_scout:
            blur = lattice.blur(counts, end)
            while blur > tolerated_blur(severities, cells) and cells < _MOST_CELLS:
                cells *= 2
                lattice = Lattice.of(severities, end / cells, end)
                blur = lattice.blur(counts, end)
            warn_of_blur(blur)
        if self._coarser > 1:
            cells //= self._coarser
            lattice = Lattice.of(severities, end / cells, end)
        paying = lattice.transforms(-_DAMPING / (2 * end), 2 * cells)
        transform, log_factor = counts.transform(paying, lattice.leaving, severities)
        damped = fft.irfft(transform) * math.exp(log_factor)
        damped[0] = math.exp(counts.log_pgf(-lattice.leaving, severities)[0])
        return _Window(lattice.step, self._survival(damped)[None])


class SharedWindows(_Ladder):
    """The law of the loss given each of a few `outcomes`: claim counts, by (outcome, class).

    Those laws are the same for every policy of a book. A policy only mixes them, with its own
    `chances` of each outcome, so it needs no transform of its own.
    """

    def __init__(self, outcomes: Ints, severities: Severities) -> None:
        super().__init__(severities, 2**13 if len(outcomes) <= 1000 else 2**12, 4)
        self.outcomes = outcomes
        self._first = int(self._rung_of(severities.typical.max()))
        paying = severities.by_draw([law.sf(0.0) for law in severities.laws])
        self.nothing = ((1 - paying) ** outcomes[:, None]).prod(axis=2) @ severities.mass

    def quantiles(self, chances: Floats, level: float) -> Floats:
        """By (field of `Quantile`, policy), from `chances` by (policy, outcome) of the first ones.

        Every search starts at the same window, so no result depends on those before it.
        """
        found = np.zeros((3, len(chances)))
        if (pays := chances @ self.nothing[: chances.shape[1]] < level).any():
            found[:, pays] = self._search(chances[pays], 1 - level, self._first, self._first - 59)
        return found

    def _window(self, end: float) -> _Window:
        severities, split = self.severities, len(self.severities.lower)
        lattice = Lattice.of(severities, end / self._cells, end)
        units = lattice.transforms(-_DAMPING / (2 * end), 2 * self._cells)
        units += np.maximum(1 - lattice.leaving, 0)[:, None]
        claims = [np.arange(most + 1.0) for most in self.outcomes.max(axis=0)]
        draws = np.tile(severities.mass, (len(claims[-1]), 1))
        factors = [
            *map(powers, units[:split], claims),
            mixed_powers(units[split:], claims[-1], draws),
        ]
        survival = np.empty((len(self.outcomes), self._cells))
        for row, outcome in zip(survival, self.outcomes, strict=True):
            transform = math.prod(each[n] for each, n in zip(factors, outcome, strict=True))
            row[:] = self._survival(fft.irfft(transform))
        return _Window(lattice.step, survival)

    @cached_property
    def _joined(self) -> tuple[Floats, Floats, Numbers]:
        """Rising values, and by (outcome, value) the survival up to the next, and its doubt."""
        severities, outcomes = self.severities, self.outcomes
        paid = [law.reach(0.9 * float(law.sf(0.0))) for law in severities.laws if law.most]
        rung, parts = int(self._rung_of(min(paid))), [self.nothing[:, None]]
        values: list[Numbers] = [np.zeros(1)]
        while len(parts) == 1 or (parts[-1][:, -1].max() > _NOISE and self._end(rung) < 1e140):
            window = self._windows.get(rung) or self._window(self._end(rung))
            first = 0 if len(parts) == 1 else self._cells // self._ratio
            values.append(np.arange(first, self._cells, _MERGED) * window.step)
            parts.append(
                window.survival[:, first:].reshape(len(outcomes), -1, _MERGED).mean(axis=2)
            )
            rung += 1
        # The first piece is cut in two, so that 0 keeps exactly the chance of no payment.
        values[1][0], parts[0] = values[1][1] / 1e3, 1 - parts[0]
        if is_power := severities.tail_indices.min() < 20:
            end = self._end(rung - 1)
            values.append(
                end * np.exp(np.expm1(np.arange(0, math.log(math.log(1e150 / end)), 2e-3)))
            )
            parts.append(np.zeros((len(outcomes), len(values[-1]))))
        sizes, survival = np.concatenate(values), np.concatenate(parts, axis=1)
        # Where rounding takes over, one large claim alone gives the survival. Under a power tail
        # that is all there is to it, and otherwise the rest is in doubt.
        is_lost = np.logical_or.accumulate(survival < _NOISE, axis=1)
        middles = np.append(np.sqrt(sizes[1:] * sizes[:-1]), sizes[-1])
        survival = np.where(
            is_lost, np.minimum(outcomes @ severities.sf(middles), _NOISE), survival
        )
        most = np.minimum(severities.by_draw([law.most for law in severities.laws]).max(0), 1e200)
        in_doubt = is_lost & (sizes < (outcomes @ most)[:, None]) & (not is_power)
        in_doubt &= outcomes.sum(axis=1, keepdims=True) > 1
        return sizes, np.minimum.accumulate(np.minimum(survival, 1), axis=1), _NOISE * in_doubt

    def table(self, chances: Floats, missing: float) -> ProbabilityTable:
        """A coarser table than a loss's own, which ends where rounding starts to matter."""
        sizes, survival, doubt = self._joined
        above = chances @ survival[: len(chances)]
        unsure = above < 10 * (chances @ doubt[: len(chances)])
        last = int(unsure.argmax()) if unsure.any() else len(above) - 1
        masses = -np.diff(above[: last + 1], prepend=1.0)
        table = ProbabilityTable.merged(sizes[: last + 1], masses)
        missing = max(missing, above[last], TAILS[-1])
        return ProbabilityTable(table.values, table.probabilities, missing, float(sizes[2]))
