"""Quadrature rules on the line, centred and scaled on each integrand.

The nodes are centre + scale × sinh(x) for evenly spaced x. The trapezoid rule in x converges
exponentially, and reaches both a fleet's narrow peak and the very long tail of a vague prior.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.evidence import Kernel
from bayesrate.priors.law import Law

# An integrand is cut where its logarithm has fallen by DEPTH. STEP is the coarsest spacing in x.
DEPTH, STEP = 32.0, 0.2


@dataclass(frozen=True)
class Span:
    """Where an integrand lives. The fields are numbers, or columns with a row per integrand."""

    centre: Numbers
    scale: Numbers
    low: Numbers
    high: Numbers

    @classmethod
    def around(cls, centre: Numbers, low: Numbers, high: Numbers) -> "Span":
        nearer = np.minimum(centre - low, high - centre)
        return cls(centre, np.minimum(nearer / 4, 1.5), low, high)

    def _ends(self) -> tuple[Numbers, Numbers]:
        low, high = ((end - self.centre) / self.scale for end in (self.low, self.high))
        return np.arcsinh(low), np.arcsinh(high)

    def count(self, step: float) -> int:
        first, last = self._ends()
        return int(np.ceil(np.max(last - first) / step)) + 1

    def at(self, fraction: Numbers) -> Numbers:
        """The position a given fraction of the way from the first node to the last."""
        first, last = self._ends()
        return self.centre + self.scale * np.sinh(first + (last - first) * fraction)

    def fraction(self, position: Numbers) -> Numbers:
        first, last = self._ends()
        return (np.arcsinh((position - self.centre) / self.scale) - first) / (last - first)

    def rule(self, count: int) -> tuple[Floats, Floats]:
        """Positions, and the log of the width that each stands for."""
        first, last = self._ends()
        positions = self.at(np.linspace(0, 1, count))
        widths = np.hypot(self.scale, positions - self.centre) * (last - first) / (count - 1)
        return positions, np.log(widths)

    def union(self) -> "Span":
        """One span that covers every row."""
        centre, scale = np.median(self.centre), np.median(self.scale)
        return Span(centre, scale, np.min(self.low), np.max(self.high))


def locate(law: Law, kernel: Kernel, depth: float, order: int) -> Span:
    """The span of prior × likelihood, with room for moments up to `order`.

    Every family is log-concave on the line, so there is one peak and one crossing on each side.
    """

    def height(position: Numbers) -> Numbers:
        return law.line_log_density(position) + kernel.log(position)

    def reach(position: Numbers) -> Numbers:
        return height(position) + order * kernel.log_value(position)

    # One more claim moves the peak of a very skewed prior to the bend where nodes are needed.
    nudged = kernel.nudged()
    centre = _peak(lambda position: law.line_log_density(position) + nudged.log(position))
    low, high = _fall(height, centre, -1, depth), _fall(reach, centre, 1, depth)
    return Span.around(centre, low, high)


def _peak(function: Callable[[Numbers], Numbers]) -> Numbers:
    """Golden-section search. `inner` always lies in the larger part, between `best` and `far`."""
    best, reach = np.asarray(-50.0), np.asarray(140.0)
    top = function(best)
    for _ in range(36):
        inner = best + 0.381966 * reach
        value = function(inner)
        better = value > top
        best, top = np.where(better, inner, best), np.where(better, value, top)
        reach = np.where(better, 0.618034, -0.618034) * reach
    return best


def _fall(
    function: Callable[[Numbers], Numbers], centre: Numbers, side: int, depth: float
) -> Numbers:
    floor = function(centre) - depth
    near, far = np.asarray(-14.0), np.asarray(28.0)
    for _ in range(10):
        middle = (near + far) / 2
        inside = function(centre + side * np.exp(middle)) > floor
        near, far = np.where(inside, middle, near), np.where(inside, far, middle)
    return centre + side * np.exp(far)
