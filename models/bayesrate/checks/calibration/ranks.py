"""The result of a calibration: ranks, their ECDFs and a verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.arrays import Floats, Ints
from bayesrate.checks.calibration import rank_bands
from bayesrate.display import Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Displayed):
    """Whether true values rank uniformly among posterior draws. It is true if they do.

    Attributes
    ----------
    quantities
        The names of what was ranked.
    ranks, draws
        By (replicate, quantity): how many of `draws` posterior draws lay below the true value.
    false_alarm_rate
        The most often that a right model leaves the band, anywhere and for any quantity.
    divergences, ess
        By replicate: the divergent transitions, and the least bulk ESS. No replicate is dropped.

    Examples
    --------
    Here the true value always lies above all 99 draws.

    >>> ranks = np.full((50, 1), 99)
    >>> Calibration(["frequency"], ranks, 99, np.zeros(50), np.full(50, 400)).failing
    ['frequency']
    """

    quantities: Sequence[str]
    ranks: Ints
    draws: int
    divergences: Ints
    ess: Floats
    false_alarm_rate: float = 0.01

    @property
    def replicates(self) -> int:
        """The number of data sets that were simulated and fitted."""
        return len(self.ranks)

    @property
    def levels(self) -> Floats:
        """The points from 0 to 1 at which the ranks' distribution function is read."""
        return np.linspace(0, 1, self.draws + 2)

    @cached_property
    def ecdf(self) -> Floats:
        """That function, by (quantity, level). For uniform ranks it is `levels` on average."""
        counts = [rank_bands.counts_below(column, self.draws) for column in self.ranks.T]
        return np.array(counts) / self.replicates

    @cached_property
    def _band(self) -> tuple[Ints, Ints]:
        rate = self.false_alarm_rate / len(self.quantities)
        return rank_bands.band(self.replicates, self.draws, rate)

    @property
    def lower(self) -> Floats:
        """By level: the bottom of the band."""
        return self._band[0] / self.replicates

    @property
    def upper(self) -> Floats:
        """By level: the top of the band."""
        return self._band[1] / self.replicates

    @cached_property
    def table(self) -> pd.DataFrame:
        """By quantity: the ECDF's largest gap from uniform, its p-value, and what is amiss."""
        outside = ((self.ecdf < self.lower) | (self.ecdf > self.upper)).any(axis=1)
        columns = {
            "largest_gap": np.abs(self.ecdf - self.levels).max(axis=1),
            "p_value": [rank_bands.p_value(column, self.draws) for column in self.ranks.T],
            "posterior": np.where(outside, self._faults(), "calibrated"),
        }
        return pd.DataFrame(columns, pd.Index(self.quantities, name="quantity"))

    def _faults(self) -> Any:
        """Whichever stands out more in the ranks' normal scores: their mean or their spread."""
        scores = special.ndtri((self.ranks + 0.5) / (self.draws + 1))
        shift, stretch = scores.mean(axis=0), np.sqrt(2) * np.log(scores.std(axis=0) + 1e-9)
        return np.where(
            np.abs(shift) > np.minimum(np.abs(stretch), 1),
            np.where(shift > 0, "too low", "too high"),
            np.where(stretch > 0, "too narrow", "too wide"),
        )

    @property
    def failing(self) -> list[str]:
        """The quantities whose ranks leave the band."""
        return list(self.table.index[self.table["posterior"] != "calibrated"])

    @property
    def passed(self) -> bool:
        """True if no quantity leaves the band."""
        return not self.failing

    def __bool__(self) -> bool:
        return self.passed

    def _headline(self) -> str:
        if self.passed:
            verdict = "passed: the ranks of every quantity stay inside the band"
        else:
            verdict = f"FAILED: the ranks of {', '.join(self.failing)} leave the band"
        width, rarity = np.max(self.upper - self.levels), 1 / self.false_alarm_rate
        lines = [
            f"Calibration {verdict}.",
            f"With {self.replicates:,} replicates the band is ±{width:.2f} at its widest. A right "
            f"model fails at most once in {rarity:,.0f}.",
        ]
        if diverged := np.count_nonzero(self.divergences):
            lines.append(f"{diverged:,} of the fits had divergences. Raise target_accept.")
        if slow := np.count_nonzero(self.ess < self.draws):
            lines.append(
                f"{slow:,} of the fits had fewer than {self.draws} effective draws, which makes a "
                "posterior look too narrow. Raise draws."
            )
        return "\n".join(lines)

    def _table(self) -> pd.DataFrame:
        return self.table
