"""The compound losses of many policies, which share one set of transforms where they can."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayesrate.arrays import Floats, Mask, Numbers
from bayesrate.exact.predictive.compound.claims import (
    DrawnClaims,
    PolicyClaims,
    are_few,
    counts_in,
    place_values,
    whole_losses,
)
from bayesrate.exact.predictive.compound.loss import HIGHEST, LOWEST, Compound, Shared
from bayesrate.exact.predictive.compound.windows import SharedWindows
from bayesrate.exact.predictive.loss import Predictive
from bayesrate.exact.predictive.many.listed import Listed
from bayesrate.exact.predictive.many.sizes import outcomes_up_to
from bayesrate.premiums.draws import Draws
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.many_losses import ManyTables
from bayesrate.premiums.severity.severities import FixedMoments, Severities

# Policies share windows that go up to so many claims. A policy's own tail picks among these, so its
# price does not depend on which others are priced with it.
_MOST_CLAIMS, _MOST_OUTCOMES = (8, 14, 24, 35, 76, 150, 480, 2500), 3100
# Outcomes rarer than this are left out of what policies share, if together they are this rare.
_RARE, _MOST_MISSING = 1e-14, 1e-10


class Compounder:
    """Turns losses at fixed amounts into losses under `severities`, batch after batch."""

    def __init__(self, severities: Severities) -> None:
        self._severities = severities
        self.amounts = place_values(severities.classes)
        self._windows: dict[int, SharedWindows] = {}

    def losses(
        self, fixed: Callable[[Floats], Iterator[Loss]], moments: FixedMoments, in_book: bool
    ) -> Iterator[Loss]:
        """Each policy's loss. From any fixed amounts, the arguments give its loss and moments."""
        severities, classes = self._severities, self._severities.classes
        means, process, parameter = severities.of_loss(moments)
        claims, *variances = moments(np.ones(classes))
        few = are_few(claims, sum(variances), classes)
        rows = zip(fixed(self.amounts), few, means, process + parameter, strict=True)
        for loss, is_few, mean, variance in rows:
            if isinstance(loss, Draws):
                draws = counts_in(loss.values, classes)
                drawn = DrawnClaims(draws, lambda c, amounts: next(fixed(amounts)).log_mgf(c))
                yield Compound.of_draws(drawn, severities)
                continue
            assert isinstance(loss, Predictive | Listed)
            shared = self._shared(loss) if is_few and (in_book or len(means) > 1) else None
            yield Compound(PolicyClaims(loss, classes, is_few), severities, mean, variance, shared)

    def _shared(self, spelled: Loss) -> Shared | None:
        losses, chances, missing = whole_losses(spelled.table(), _RARE)
        placed = self._placed(losses, chances) if missing < _MOST_MISSING else None
        return placed and Shared(*placed, missing)

    def many_losses(self, tables: ManyTables, means: Floats) -> "ManyCompounds | None":
        """From the policies' `tables` at the `amounts`, which spell their claim counts."""
        placed = self._placed(tables.values, tables.probabilities)
        return placed and ManyCompounds(*placed, means, tables.missing < _MOST_MISSING)

    def _placed(self, losses: Floats, chances: Floats) -> tuple[SharedWindows, Floats] | None:
        """The windows that hold the outcomes that `losses` spell, and their `chances` there."""
        classes = self._severities.classes
        claims = int(counts_in(losses, classes).sum(axis=1).max())
        last = next((last for last in _MOST_CLAIMS if claims <= last), None)
        if last is None or math.comb(last + classes, classes) > _MOST_OUTCOMES:
            return None
        if last not in self._windows:
            self._windows[last] = SharedWindows(outcomes_up_to(last, classes), self._severities)
        spelled = (
            self._windows[last].outcomes[: math.comb(claims + classes, classes)] @ self.amounts
        )
        places = np.minimum(np.rint(losses).searchsorted(spelled), len(losses) - 1)
        is_listed = np.rint(losses[places]) == spelled
        return self._windows[last], chances.take(places, axis=-1) * is_listed


@dataclass(frozen=True, eq=False)
class ManyCompounds:
    """`ManyLosses` that mix the outcomes of `windows` by their `chances`.

    A quantile and TVaR need one window. What needs a whole table is left to each policy alone.
    """

    windows: SharedWindows
    chances: Floats
    means: Floats
    is_whole: Mask

    def mean(self) -> Floats:
        return self.means

    def _quantiles(self, level: float) -> Floats:
        found = np.full((3, len(self.means)), np.nan)
        if LOWEST <= level <= HIGHEST:
            found[:, self.is_whole] = self.windows.quantiles(self.chances[self.is_whole], level)
        return found

    def quantile(self, level: float) -> Floats:
        return self._quantiles(level)[0]

    def tail_mean(self, level: float) -> Floats:
        if np.isinf(self.means).all():
            return self.means
        value, limited_mean, _ = self._quantiles(level)
        return value + np.maximum(self.means - limited_mean, 0) / (1 - level)

    @property
    def _unsettled(self) -> Floats:
        return np.full(len(self.means), np.nan)

    def excess(self, over: Floats, power: int) -> Floats:
        return self._unsettled

    def distorted_mean(self, distortion: Callable[[Floats], Numbers]) -> Floats:
        return self._unsettled

    def log_mgf(self, c: float) -> tuple[Floats, Floats]:
        return self._unsettled, self._unsettled
