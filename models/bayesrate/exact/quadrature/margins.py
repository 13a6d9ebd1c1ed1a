"""The marginal posterior of one quantity, read off quadrature nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.priors.grids.span import Span
from bayesrate.priors.law import Support


@dataclass(frozen=True, eq=False)
class Margin:
    """A distribution function, tabulated by log or logit, with its mean and deviation."""

    support: Support
    positions: Floats
    below: Floats
    first: float
    deviation: float

    @classmethod
    def from_rules(
        cls, support: Support, parts: Sequence[tuple[Span, Floats]], zero: float = 0.0
    ) -> "Margin":
        """Sum the sinc interpolants of each rule's masses, which are as accurate as the rule."""
        fractions = np.linspace(0, 1, 2001)
        positions = np.unique(np.concatenate([span.at(fractions) for span, _ in parts]))
        below = np.full(len(positions), zero)
        for span, masses in parts:
            index = np.clip(span.fraction(positions), 0, 1) * (len(masses) - 1)
            sine_integral = special.sici(np.pi * (index[:, None] - np.arange(len(masses))))[0]
            below += (0.5 + sine_integral / np.pi) @ masses
        nodes = [span.rule(len(masses))[0] for span, masses in parts]
        values = np.append(support.constrain(np.concatenate(nodes)), 0.0)
        masses = np.append(np.concatenate([masses for _, masses in parts]), zero)
        below = np.maximum.accumulate(np.clip(below, zero, 1))
        return cls(support, positions, below, *_mean_and_deviation(values, masses))

    @classmethod
    def from_points(cls, support: Support, positions: Floats, masses: Floats) -> "Margin":
        """For scattered nodes. Half of each node's mass is taken to lie below it."""
        distinct, index = np.unique(positions, return_inverse=True)
        merged = np.bincount(index.ravel(), masses.ravel()).astype(float)
        moments = _mean_and_deviation(support.constrain(distinct), merged)
        return cls(support, distinct, np.cumsum(merged) - merged / 2, *moments)

    @classmethod
    def from_atoms(cls, support: Support, positions: Floats, masses: Floats) -> "Margin":
        """For point masses, at each of which the distribution function jumps."""
        smooth = cls.from_points(support, positions, masses)
        reached = np.cumsum(np.bincount(np.searchsorted(smooth.positions, positions), masses))
        below = np.repeat(np.append(0, reached), 2)[1:-1]
        return replace(smooth, positions=np.repeat(smooth.positions, 2), below=below)

    def complement(self) -> "Margin":
        """The law of 1 less a share."""
        positions, below = -self.positions[::-1], 1 - self.below[::-1]
        return Margin(self.support, positions, below, 1 - self.first, self.deviation)

    def mean(self) -> float:
        return self.first

    def std(self) -> float:
        return self.deviation

    def cdf(self, value: Numbers) -> Numbers:
        return np.interp(self.support.unconstrain(value), self.positions, self.below, right=1.0)

    def quantile(self, level: Numbers) -> Numbers:
        position = np.interp(level, self.below, self.positions, left=-np.inf)
        floor = self.positions[0] if self.support is Support.REAL else -np.inf
        return self.support.constrain(np.maximum(position, floor))

    def pdf(self, value: Numbers) -> Numbers:
        values = self.support.constrain(self.positions)
        widths = np.diff(values)
        wide = widths > 1e-9 * np.abs(values[1:])
        heights = np.diff(self.below)[wide] / widths[wide]
        return np.interp(value, (values[:-1] + widths / 2)[wide], heights, left=0, right=0)


def _mean_and_deviation(values: Floats, masses: Floats) -> tuple[float, float]:
    mean = float(masses @ values)
    return mean, float(np.sqrt(masses @ (values - mean) ** 2))
