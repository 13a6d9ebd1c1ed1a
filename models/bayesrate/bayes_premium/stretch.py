"""`Stretch`: any interval as a line, on which tails that follow a power become exponential."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrate.arrays import Numbers

# Values reach e^±150, where a fourth power still fits in a float.
FARTHEST = 150.0


@dataclass(frozen=True)
class Stretch:
    """Values in (low, high) by position: a logit, a log, or asinh((value − centre) / scale)."""

    low: float = -np.inf
    high: float = np.inf
    centre: float = 0.0
    scale: float = 1.0

    @property
    def _bounds(self) -> tuple[bool, bool]:
        return bool(np.isfinite(self.low)), bool(np.isfinite(self.high))

    def value(self, position: Numbers) -> Numbers:
        match self._bounds:
            case True, True:
                gap = (self.high - self.low) * special.expit(-np.abs(position))
                return np.where(position < 0, self.low + gap, self.high - gap)
            case True, False:
                return self.low + np.exp(position)
            case False, True:
                return self.high - np.exp(-position)
        return self.centre + self.scale * np.sinh(position)

    def position(self, value: Numbers) -> Numbers:
        value = np.clip(value, self.low, self.high)
        if not any(self._bounds):
            return np.arcsinh((value - self.centre) / self.scale)
        with np.errstate(all="ignore"):
            above = np.log(value - self.low) if self._bounds[0] else 0.0
            return above - (np.log(self.high - value) if self._bounds[1] else 0.0)

    def log_slope(self, position: Numbers) -> Numbers:
        """log d value / d position."""
        match self._bounds:
            case True, True:
                both = special.log_expit(position) + special.log_expit(-position)
                return np.log(self.high - self.low) + both
            case True, False:
                return position
            case False, True:
                return -position
        return np.log(self.scale * np.cosh(position))

    @property
    def limits(self) -> tuple[float, float]:
        """The outermost positions. Nearer to a bound, a value loses the digits of its distance."""
        ends = []
        for bound, inward in ((self.low, 1), (self.high, -1)):
            gap = min(1e-9 * abs(bound), 1e-4 * (self.high - self.low))
            near = self.position(bound + inward * gap) if np.isfinite(bound) else -inward * np.inf
            ends.append(float(np.clip(near, -FARTHEST, FARTHEST)))
        return ends[0], ends[1]
