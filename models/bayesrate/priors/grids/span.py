"""`Span`: a stretch of the unconstrained scale, and the quadrature nodes along it.

The nodes are centre + scale × sinh(x) for evenly spaced x. The trapezoid rule in x converges
exponentially, and reaches both a fleet's narrow peak and the very long tail of a vague prior.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers

# Crowded nodes come within 1e-13 of each end, and are this many times sparser in the middle.
_CROWDING = 3.4


def ripple(count: int) -> Floats:
    """By (node, phase): a wave nearly as short as the nodes can show.

    A sum that the nodes resolve has almost none of it, and its error is below the square of what it
    has. The gap between the even and the odd nodes has one phase, and so can vanish by chance.
    """
    angles = 0.85 * np.pi * np.arange(count)
    return np.column_stack([np.cos(angles), np.sin(angles)])


@dataclass(frozen=True)
class Span:
    """Where an integrand lives. The first four fields are numbers, or have a row per integrand.

    Attributes
    ----------
    is_cut
        The integrand stops abruptly at an end. The nodes then crowd there (Takahasi and Mori 1974).
    detail
        How many times more nodes it needs than an integrand with one smooth peak.
    """

    centre: Numbers
    scale: Numbers
    low: Numbers
    high: Numbers
    is_cut: bool = False
    detail: float = 1.0

    @classmethod
    def around(cls, centre: Numbers, low: Numbers, high: Numbers) -> "Span":
        nearer = np.minimum(centre - low, high - centre)
        return cls(centre, np.minimum(nearer / 4, 1.5), low, high)

    @cached_property
    def _ends(self) -> tuple[Numbers, Numbers]:
        low, high = ((end - self.centre) / self.scale for end in (self.low, self.high))
        return np.arcsinh(low), np.arcsinh(high)

    def count(self, step: float) -> int:
        first, last = self._ends
        length = np.max(last - first) * self.detail
        return int(np.ceil((_CROWDING * max(length, 2) if self.is_cut else length) / step)) + 1

    def at(self, fraction: Numbers) -> Numbers:
        """The position a given fraction of the way from the first node to the last."""
        first, last = self._ends
        if self.is_cut:
            fraction = special.expit(2 * np.sinh(_CROWDING * (2 * fraction - 1)))
        return self.centre + self.scale * np.sinh(first + (last - first) * fraction)

    def fraction(self, position: Numbers) -> Numbers:
        first, last = self._ends
        fraction = (np.arcsinh((position - self.centre) / self.scale) - first) / (last - first)
        if self.is_cut:
            crowded = np.arcsinh(special.logit(np.clip(fraction, 0, 1)) / 2) / _CROWDING
            return np.clip((crowded + 1) / 2, 0, 1)
        return fraction

    def log_slope(self, fraction: Numbers) -> Numbers:
        """The log of the derivative of `at`."""
        first, last = self._ends
        slope = np.hypot(self.scale, self.at(fraction) - self.centre) * (last - first)
        if self.is_cut:
            x = _CROWDING * (2 * fraction - 1)
            slope = slope * _CROWDING * np.cosh(x) / np.cosh(np.sinh(x)) ** 2
        return np.log(slope)

    def rule(self, count: int) -> tuple[Floats, Floats]:
        """Positions, and the log of the width that each stands for."""
        first, last = self._ends
        positions = self.at(fractions := np.linspace(0, 1, count))
        if self.is_cut:
            return positions, self.log_slope(fractions) - np.log(count - 1)
        widths = np.hypot(self.scale, positions - self.centre) * (last - first) / (count - 1)
        return positions, np.log(widths)

    def union(self) -> "Span":
        """One span that covers every row."""
        if self.is_cut and np.size(self.low) > 1:
            return Runs(self.centre, self.scale, self.low, self.high, rows=self)
        middle = np.size(self.centre) // 2
        centre, scale = (np.sort(part, axis=None)[middle] for part in (self.centre, self.scale))
        ends = {"low": np.min(self.low), "high": np.max(self.high)}
        return replace(self, centre=centre, scale=scale, **ends)


@dataclass(frozen=True)
class Atom(Span):
    """The one node of a point mass."""

    def count(self, step: float) -> int:
        return 1

    def rule(self, count: int) -> tuple[Floats, Floats]:
        position = self.centre + np.zeros(1)
        return position, np.zeros_like(position)

    def union(self) -> Span:
        return Runs(self.centre, self.scale, self.low, self.high, rows=self)


@dataclass(frozen=True, kw_only=True)
class Runs(Span):
    """Integrands that cannot share nodes, as their ends differ. Each gets a run of its own."""

    rows: Span

    def count(self, step: float) -> int:
        return self.rows.count(step)

    def rule(self, count: int) -> tuple[Floats, Floats]:
        positions, log_widths = np.atleast_2d(*self.rows.rule(count))
        is_own = np.eye(len(positions), dtype=bool)[:, :, None]
        return positions.ravel(), np.where(is_own, log_widths, -np.inf).reshape(len(positions), -1)
