"""A search for the posterior's modes, by climbing from draws of the prior."""

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.mcmc.engine.compiled import CompiledModel
from bayesrate.mcmc.engine.laplace import Peak, climb, laplace
from bayesrate.mcmc.engine.starts import feasible, within_reach

# Beyond this many coordinates a dense change of coordinates costs more than it saves, unless the
# observations are so many that it costs little beside them.
_MOST_DENSE = 150
# Laplace's estimate of a mode's mass can be far out, so one is ignored only e^20 below the best.
_NEGLIGIBLE = 20
# NUTS must visit every mode that has this share of the mass.
_LEAST_SHARE = 1e-3
# Two points are in separate modes if the log density dips this far between them.
_VALLEY = 0.05
_PATH = special.expit(np.linspace(-7, 7, 41))[:, None]


def log_densities(compiled: CompiledModel, points: Floats) -> Floats:
    """−∞ wherever the model gives no finite number."""
    parts = np.array_split(points, len(points) // 1000 + 1)
    values = np.concatenate([compiled.evaluate(part)[0] for part in parts])
    return np.where(np.isfinite(values), values, -np.inf)


def _heaviest(peaks: list[Peak]) -> list[Peak]:
    return [peak for peak in peaks if peak.log_mass >= peaks[0].log_mass + np.log(_LEAST_SHARE)]


class Survey:
    """The modes of a posterior, found before sampling, and where the chains should start.

    The search is `thorough` where the density is cheap, as it is for one risk.

    Attributes
    ----------
    peaks
        Those found that are not negligible, the heaviest first.
    is_split
        There are several, or there is one that NUTS could not be started in.
    main
        The proper peaks that NUTS starts in.
    centre, factor
        NUTS samples z, where the model's point is centre + factor @ z.
    """

    def __init__(
        self, compiled: CompiledModel, draws: Floats, thorough: bool, observations: int = 0
    ) -> None:
        self._compiled, self._draws, self._thorough = compiled, draws, thorough
        self._start = feasible(self._height, compiled.start, draws)
        with np.errstate(all="ignore"):
            is_dense = len(self._start) <= max(_MOST_DENSE, np.sqrt(observations) / 2)
            found = self._search() if is_dense else []
        if len(found) > 1:
            found = sorted(map(self._measured, found), key=lambda peak: -peak.log_mass)
        self.peaks = [p for p in found if p.log_mass >= found[0].log_mass - _NEGLIGIBLE]
        self.is_split = len(self.peaks) > 1 or (len(found) > 1 and not found[0].is_proper)
        self.main = _heaviest([peak for peak in self.peaks if peak.is_proper])
        self.centre = self.main[0].centre if self.main else self._start
        self.factor = self.main[0].factor if self.main else None

    def start(self, seed: int) -> Floats:
        """A chain's first point. They lie wider than the posterior, for R-hat to see a fault."""
        rng = np.random.default_rng(seed)
        jitter = rng.uniform(-2, 2, len(self._start))
        if self.main:
            peak = self.main[rng.integers(len(self.main))]
            return within_reach(self._height, peak.centre, peak.centre + peak.factor @ jitter)
        return within_reach(self._height, self._start, rng.choice(self._draws) + jitter / 10)

    def missed(self, points: Floats) -> int:
        """How many of the peaks that matter have none of these draws."""
        if len(peaks := _heaviest(self.peaks)) < 2:
            return 0
        nearness = [
            peak.height - (np.linalg.solve(peak.factor, (points - peak.centre).T) ** 2).sum(0) / 2
            for peak in peaks
        ]
        return len(peaks) - len(np.unique(np.argmax(nearness, axis=0)))

    def _height(self, point: Floats) -> float:
        return self._compiled.density(point)[0]

    def _search(self) -> list[Peak]:
        density, peaks = self._compiled.density, [laplace(self._compiled.density, self._start)]
        if not (peaks[0].is_proper or self._thorough):
            return peaks
        climbs = 16 if self._thorough else 4
        waiting = [*self._along_axes(peaks[0]), *self._draws[:climbs]]
        for _ in range(4 * climbs):
            if not waiting:
                break
            top = climb(density, waiting.pop(0), peaks[0].factor, 100, 0.01)
            least = max(peak.height for peak in peaks) - 2 * _NEGLIGIBLE - 2 * len(top)
            if not least < self._height(top) < np.inf or self._is_known(top, peaks):
                continue
            if not self._is_known((peak := laplace(density, top)).centre, peaks):
                peaks.append(peak)
                waiting = self._along_axes(peak) + waiting
        return peaks

    def _measured(self, peak: Peak) -> Peak:
        """Where curvature misleads, take the widths from how soon the density falls."""
        if peak.is_proper:
            return peak
        steps, widths = np.geomspace(1e-7, 10, 60), []
        for column in peak.factor.T:
            points = peak.centre + np.outer([steps, -steps], column)
            is_high = log_densities(self._compiled, points).reshape(2, -1) > peak.height - 0.5
            widths.append(steps[np.cumprod(is_high[:, 1:], axis=1).sum(axis=1).max()])
        return peak._replace(factor=peak.factor * widths)

    def _is_known(self, point: Floats, peaks: list[Peak]) -> bool:
        """Whether the way from here to some peak crosses no valley."""
        height = self._height(point)
        for peak in peaks:
            if (
                peak.is_proper
                and np.abs(np.linalg.solve(peak.factor, point - peak.centre)).max() < 0.1
            ):
                return True
            path = log_densities(self._compiled, point + _PATH * (peak.centre - point))
            if path.min() > min(height, peak.height) - _VALLEY:
                return True
        return False

    def _along_axes(self, peak: Peak) -> list[Floats]:
        """The other local maxima that are met by moving one coordinate of a peak at a time."""
        summits = []
        for axis, (middle, row) in enumerate(zip(peak.centre, peak.factor, strict=True)):
            offsets = self._draws[:, axis] - middle
            if self._thorough:
                # This finds a mode that the prior seldom draws and the data favour.
                spread = float(np.linalg.norm(row))
                steps = np.geomspace(spread / 4, 300 * max(spread, 0.1), 400)
                offsets = np.concatenate([offsets, steps, -steps])
            offsets = np.unique(np.append(offsets, 0))
            points = peak.centre + np.outer(offsets, np.arange(len(row)) == axis)
            profile = np.pad(log_densities(self._compiled, points), 1, constant_values=-np.inf)
            tops = (profile[1:-1] > profile[:-2]) & (profile[1:-1] >= profile[2:]) & (offsets != 0)
            highest = np.flatnonzero(tops)[np.argsort(-profile[1:-1][tops])]
            summits += list(points[highest[:8]])
        return summits
