"""Quadrature rules in log θ or logit θ, centred and scaled on each integrand.

The nodes are centre + scale × sinh(x) for evenly spaced x. The trapezoid rule in x converges
exponentially, and reaches both a fleet's narrow peak and the very long tail of a vague prior.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.quadrature.kernels import Kernel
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

    @cached_property
    def _ends(self) -> tuple[Numbers, Numbers]:
        low, high = ((end - self.centre) / self.scale for end in (self.low, self.high))
        return np.arcsinh(low), np.arcsinh(high)

    def count(self, step: float) -> int:
        first, last = self._ends
        return int(np.ceil(np.max(last - first) / step)) + 1

    def at(self, fraction: Numbers) -> Numbers:
        """The position a given fraction of the way from the first node to the last."""
        first, last = self._ends
        return self.centre + self.scale * np.sinh(first + (last - first) * fraction)

    def fraction(self, position: Numbers) -> Numbers:
        first, last = self._ends
        return (np.arcsinh((position - self.centre) / self.scale) - first) / (last - first)

    def rule(self, count: int) -> tuple[Floats, Floats]:
        """Positions, and the log of the width that each stands for."""
        first, last = self._ends
        positions = self.at(np.linspace(0, 1, count))
        widths = np.hypot(self.scale, positions - self.centre) * (last - first) / (count - 1)
        return positions, np.log(widths)

    def union(self) -> "Span":
        """One span that covers every row."""
        middle = np.size(self.centre) // 2
        centre, scale = (np.sort(part, axis=None)[middle] for part in (self.centre, self.scale))
        return Span(centre, scale, np.min(self.low), np.max(self.high))


def locate(law: Law, kernel: Kernel, depth: float, order: int, centre: Numbers = None) -> Span:
    """The span of prior × likelihood, with room for moments up to `order`.

    Every family is log-concave on the line, so there is one peak and one crossing on each side.
    An earlier span's `centre` saves the search for the peak.
    """

    def height(position: Numbers) -> Numbers:
        return law.unconstrained_log_density(position) + kernel.log(position)

    def reach(position: Numbers) -> Numbers:
        return height(position) + order * kernel.log_value(position)

    shape = np.broadcast(*law.parameters(), *kernel).shape
    if centre is None:
        # One more claim moves the peak of a very skewed prior to the bend where nodes are needed.
        nudged = kernel.nudged()
        centre = peak(
            lambda position: law.unconstrained_log_density(position) + nudged.log(position), shape
        )
    low, high = _fall(height, centre, -1, depth), _fall(reach, centre, 1, depth)
    return Span.around(centre, low, high)


def _probes(shape: tuple[int, ...], most: int) -> Floats:
    """Fractions along a new first axis. Few integrands get many, since a call costs the same."""
    count = max(1, min(1000 // max(math.prod(shape), 1), most))
    return (np.arange(1, count + 1) / (count + 1)).reshape(-1, *[1] * len(shape))


def peak(function: Callable[[Numbers], Numbers], shape: tuple[int, ...] = ()) -> Numbers:
    """Close in on the tops of concave functions, until the nearest probes are almost as high."""
    fractions = _probes(shape, 12)
    offsets = np.concatenate([fractions, -fractions])
    best, reach = np.zeros(shape), 100.0
    top = function(best)
    while reach > 4e-6:
        values = function(best + reach * offsets)
        highest = values.max(axis=0)
        best = best + reach * offsets.ravel()[values.argmax(axis=0)] * (highest > top)
        top, reach = np.maximum(top, highest), reach * fractions.flat[0]
        if (top - values.min(axis=0)).max() < 0.03 * len(fractions) ** 2:
            break
    return best


def _fall(
    function: Callable[[Numbers], Numbers], centre: Numbers, side: int, depth: float
) -> Numbers:
    """Where `function` is `depth` below its value at `centre`, at most 4% too far out."""
    floor = function(centre) - depth
    fractions = _probes(np.shape(floor), 31)
    near, width = -14.0, 42.0
    while width > 0.042:
        inside = function(centre + side * np.exp(near + width * fractions)) > floor
        width *= fractions.flat[0]
        near = near + width * inside.sum(axis=0)
    return centre + side * np.exp(near + width)
