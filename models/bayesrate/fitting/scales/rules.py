"""The rules of a scale, and the Markov chain that they make of a policy's claims."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayesrate.arrays import Floats, Ints, Mask, Numbers
from bayesrate.errors import InputError, whole

MOST_LEVELS = 200
# Beyond these yearly claim rates the chain is, to double precision, at one end of the scale.
_RATES = 1e-30, 60.0

Penalty = int | str


@dataclass(frozen=True, eq=False)
class Rules:
    """Where a year takes a policy. A claim of each size class adds its `penalties` in points.

    `after` has the next level by (level, outcome). Outcome 0 is a year without claims, and
    outcome 1 + j is a year with claims of j points in all. The last stands for any more as well.
    """

    after: Ints
    penalties: Ints

    @classmethod
    def of_steps(cls, levels: int, down: int, ups: Sequence[Penalty]) -> "Rules":
        if (top := whole("levels", levels, 2) - 1) >= MOST_LEVELS:
            raise InputError(f"A scale can have at most {MOST_LEVELS} levels, not {levels:,}.")
        level = np.arange(top + 1)[:, None]
        bonus = np.maximum(level - min(whole("down", down), top), 0)
        return cls(np.hstack([bonus, np.minimum(level + level.T, top)]), _points(ups, top))

    @classmethod
    def of_table(cls, table: Numbers, ups: Sequence[Penalty]) -> "Rules":
        """From a row per level, with the next level after 0, 1, 2, … claims."""
        try:
            after = np.asarray(table, dtype=float)
        except (TypeError, ValueError):
            after = np.empty(0)
        is_table = after.ndim == 2 and min(after.shape) > 1 and len(after) <= MOST_LEVELS
        if not is_table or not np.isin(after, np.arange(len(after))).all():
            raise InputError(
                "The rules need a row for each level, from 0 up, that gives the next level after "
                f"0, 1, 2, … claims. Each entry must be one of those levels, at most {MOST_LEVELS}."
            )
        stay = np.arange(len(after))
        return cls(np.insert(after, 1, stay, axis=1).astype(int), _points(ups, after.shape[1] - 1))

    @property
    def levels(self) -> int:
        return len(self.after)

    def _outcomes(self, rates: Floats) -> Floats:
        """By (chain, outcome): its chance, from Panjer's recursion for the points."""
        total = rates.sum(axis=1, keepdims=True)
        rates = np.maximum(rates * _RATES[1] / np.maximum(total, _RATES[1]), _RATES[0])
        most, counted = self.after.shape[1] - 2, self.penalties > 0
        free, charged = rates[:, ~counted].sum(axis=1), rates[:, counted].sum(axis=1)
        points = np.zeros((most + 1, len(rates)))
        points[0] = np.exp(-charged)
        for j in range(1, most):
            for rate, penalty in zip(rates.T, self.penalties, strict=True):
                if 0 < penalty <= j:
                    points[j] += rate * penalty / j * points[j - penalty]
        rest = -np.expm1(-charged) - points[1:].sum(axis=0)
        points[most] = np.maximum(rest, 1e-200 * charged)
        points[0] *= -np.expm1(-free)
        return np.column_stack([np.exp(-charged - free), *points])

    def transitions(self, rates: Floats) -> Floats:
        """By (chain, from, to), given yearly claim rates by (chain, size class)."""
        chances = self._outcomes(rates)
        moves = [chances @ (row[:, None] == np.arange(self.levels)) for row in self.after]
        return np.stack(moves, axis=1)

    @cached_property
    def recurrent(self) -> Mask:
        """The levels that policies keep coming back to. It refuses rules with several such sets."""
        possible = self.transitions(np.ones((1, len(self.penalties))))[0] > 0
        count, part = connected_components(possible, connection="strong")
        leaks = (possible & (part[:, None] != part)).any(axis=1)
        closed = np.setdiff1d(np.arange(count), part[leaks])
        if len(closed) > 1:
            first, second = (np.flatnonzero(part == k)[0] for k in closed[:2])
            raise InputError(
                "These rules have no single stationary law: a policy never gets from level "
                f"{first} to level {second}, nor back, so the long run depends on where it "
                "starts. Let claims move it up, and years without claims move it down."
            )
        return part == closed[0]

    def stationary(self, rates: Floats) -> Floats:
        """By (chain, level). Grassmann, Taksar and Heyman's method keeps tiny shares accurate."""
        kept = np.flatnonzero(self.recurrent)
        chain = np.moveaxis(self.transitions(rates), 0, -1)[np.ix_(kept, kept)]
        leaving = np.ones((len(kept), len(rates)))
        for k in range(len(kept) - 1, 0, -1):
            leaving[k] = np.maximum(chain[k, :k].sum(axis=0), 1e-300)
            lowest = int(chain[k, :k].any(axis=1).argmax())
            chain[:k, lowest:k] += chain[:k, k, None] * (chain[k, lowest:k] / leaving[k])
        law = np.zeros_like(leaving)
        law[0] = 1
        for k in range(1, len(kept)):
            law[k] = (law[:k] * chain[:k, k]).sum(axis=0) / leaving[k]
            law[: k + 1] /= law[: k + 1].sum(axis=0)
        whole_law = np.zeros((len(rates), self.levels))
        whole_law[:, kept] = law.T
        return whole_law

    def after_years(self, rates: Floats, start: int, years: int) -> Floats:
        """By (chain, level): the law so many years after a policy entered at `start`."""
        step, law = self.transitions(rates), np.zeros((len(rates), 1, self.levels))
        law[..., start] = 1
        if years > 4 * self.levels:
            return np.linalg.matrix_power(step, years)[:, start]
        for _ in range(years):
            law = law @ step
        return law[:, 0]


def _points(ups: Sequence[Penalty], most: int) -> Ints:
    name = "A claim's penalty, unless it is 'top',"
    return np.array([most if up == "top" else min(whole(name, up), most) for up in ups])
