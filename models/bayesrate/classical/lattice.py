"""The distribution of a compound Poisson total, by fast Fourier transform.

One plain transform has no digits below 1e-16 and one step size, which is too little for a
principle that weighs the tail, or for a Pareto claim. So:

- the far tail comes from Esscher transforms, the law times e^(hx), each accurate near its mean;
- a heavy tail is split off where it gives one claim in ten million periods, and added back as
  a single large claim;
- where the step is coarse beside the bulk of the law, narrower windows replace that part.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from bayesrate.arrays import Floats
from bayesrate.classical.claim_sizes import ClaimSize
from bayesrate.errors import caution
from bayesrate.premiums.table import ProbabilityTable

_CELLS, _MOST_CELLS = 2**17, 2**21
_MOST_WINDOWS = 6
_RARE = 1e-7
# An Esscher transform is trusted for this many standard deviations around its mean.
_STRIDE = 3.0


def compound_table(rate: float, claim: ClaimSize, tail: float) -> ProbabilityTable:
    """The law of the total, leaving out about `tail` of probability at the top."""
    rare = _RARE if claim.is_heavy else 1e-6 * tail
    top = claim.reach(rare * min(float(claim.sf(0.0)), 1 / rate))
    bounds = _Chernoff(rate, *claim.atoms(top, top / 4096))
    depth = math.sqrt(-2 * math.log(tail * min(rate, 1)))
    low = max(bounds.size_at(-11.5), 0)
    width = max(bounds.size_at(depth + 6) - low, 2 * top)
    lattice = _lattice(rate, claim, low, width, top)
    esschers = [bounds.esscher_at(score) for score in np.arange(_STRIDE, depth, _STRIDE)]
    values, chances = lattice.values, lattice.chances([0, *esschers])
    chances /= chances.sum()
    if claim.is_heavy:
        values, chances = _with_large_claim(values, chances, rate, claim, top, tail)
    for _ in range(_MOST_WINDOWS):
        if lattice.step == claim.unit or not _is_coarse(values, chances, low, width):
            break
        width /= 16
        lattice = _lattice(rate, claim, low, width, min(top, width))
        values, chances = _spliced(lattice, rate * float(claim.sf(lattice.top)), values, chances)
    if (excess := lattice.excess_variance) > 2e-3:
        caution(
            f"The lattice is coarse for so many claims, and adds {excess:.1%} to the variance. "
            "Quantiles and distortions are a little high; premiums from moments are exact.",
        )
    if lattice.step != claim.unit and values[0] == 0:
        # The lattice rounds some small claims to 0. Only a period with no claim belongs there.
        none = min(math.exp(-rate * float(claim.sf(0.0))), chances[0])
        values = np.append([0, lattice.step / 4], values[1:])
        chances = np.append([none, chances[0] - none], chances[1:])
    table = ProbabilityTable.merged(values, chances).without_tail(tail * min(rate, 1))
    resolution = 0.0 if lattice.step == claim.unit else lattice.step
    # Only a tail that outlasts the range of floating point leaves out more than was asked.
    missing = max(tail, rate * float(claim.sf(claim.reach(tail / rate))))
    return ProbabilityTable(table.values, table.probabilities, missing, resolution)


@dataclass(frozen=True)
class _Chernoff:
    """Where the total's tail bound is e^(−score²/2), and the Esscher h whose mean is there."""

    rate: float
    sizes: Floats
    chances: Floats

    def _weights(self, h: float) -> Floats:
        return self.rate * np.exp(np.minimum(np.log(self.chances) + h * self.sizes, 300))

    def esscher_at(self, score: float) -> float:
        low, high = -40.0, 40.0
        for _ in range(32):
            middle = (low + high) / 2
            h = math.copysign(math.exp(middle), score) / self.sizes[-1]
            exponent = self._weights(h) @ (h * self.sizes - 1) + self.rate * self.chances.sum()
            low, high = (middle, high) if exponent < score**2 / 2 else (low, middle)
        return h

    def size_at(self, score: float) -> float:
        if score < 0 and self.rate * self.chances[self.sizes > 0].sum() <= score**2 / 2:
            return 0.0
        return float(self._weights(self.esscher_at(score)) @ self.sizes)


@dataclass(frozen=True)
class _Lattice:
    """A window of totals from `first` × `step` on, and the yearly rate of claims of each size."""

    step: float
    first: int
    rates: Floats
    top: float
    excess_variance: float

    @property
    def values(self) -> Floats:
        return np.arange(self.first, self.first + len(self.rates), dtype=np.float64) * self.step

    def chances(self, esschers: list[float]) -> Floats:
        """Each cell is taken from the Esscher h under which rounding disturbs it least."""
        cells = len(self.rates)
        best, least_noise = np.zeros(cells), np.full(cells, np.inf)
        some = np.flatnonzero(self.rates[1:]) + 1
        for h in esschers:
            weighted = np.zeros(cells)
            weighted[some] = np.exp(np.log(self.rates[some]) + h * self.step * some)
            transform, rate = fft.rfft(weighted), weighted.sum()
            # Periods with no claim are added afterwards, or their mass would drown the rest.
            some_claim = (
                np.expm1(transform) * math.exp(-rate) if rate < 100 else np.exp(transform - rate)
            )
            masses = np.roll(fft.irfft(some_claim, cells), -self.first)
            # What is left at the window's end bounds what has wrapped round to its start.
            wrapped = masses[-cells // 64 :].max()
            floor = max(-4 * masses.min(), 4 * wrapped, 1e-16 * (1 + rate) * masses.max(), 1e-300)
            log_scale = rate - self.rates[1:].sum() - h * self.values
            better = (noise := log_scale + math.log(floor)) < least_noise
            kept = np.where(masses > floor, masses, 0)[better]
            best[better], least_noise[better] = kept * np.exp(log_scale[better]), noise[better]
        if self.first == 0:
            best[0] = math.exp(-self.rates[1:].sum())
        return best


def _lattice(rate: float, claim: ClaimSize, low: float, width: float, top: float) -> _Lattice:
    """Split each claim between its two neighbouring cells, keeping its mean."""
    cells, is_exact = _CELLS, width < claim.unit * (_MOST_CELLS - 2)
    while True:
        step = claim.unit if is_exact else width / (cells - 2)
        cells = fft.next_fast_len(int(width / step) + 3, real=True) if is_exact else cells
        sizes, chances = claim.atoms(top, step)
        cell, share = np.divmod(np.round(sizes / step) if is_exact else sizes / step, 1)
        rates = np.bincount(cell.astype(int), rate * chances * (1 - share), cells).astype(float)
        rates += np.bincount(cell.astype(int) + 1, rate * chances * share, cells)
        # A window far wider than the law's deviation serves only its tail, where blur is harmless.
        variance = max(rate * chances @ sizes**2, (width / 100) ** 2)
        excess = rate * step**2 * (chances @ (share * (1 - share))) / variance
        if excess < 1e-4 or cells >= _MOST_CELLS:
            return _Lattice(step, int(low / step), rates, top, excess)
        cells *= 4


def _with_large_claim(
    values: Floats, chances: Floats, rate: float, claim: ClaimSize, top: float, tail: float
) -> tuple[Floats, Floats]:
    """Mix in the periods that have a claim above `top`, on a grid that widens with the size."""
    end = claim.reach(1e-3 * tail * min(1, 1 / rate))
    others = ProbabilityTable.merged(values, chances)
    # The other claims' total, in groups that narrow towards its tail.
    depth = -np.log(np.maximum(others.survival, 1e-300))
    group = np.floor(12 * np.sqrt(depth)).astype(int)
    weights = np.bincount(group, others.probabilities)
    sums = np.bincount(group, others.probabilities * others.values)[weights > 0]
    weights = weights[weights > 0]
    means = sums / weights
    sizes = top * np.exp(np.expm1(np.arange(0, math.log(math.log(end / top) + 2), 5e-4)))
    edges = means[0] + sizes
    log_sf = np.log(np.maximum(claim.sf(sizes), 1e-320))
    above = sum(
        weight * np.exp(np.interp(np.log(np.maximum(edges - mean, top)), np.log(sizes), log_sf))
        for weight, mean in zip(weights, means, strict=True)
    )
    large = -np.diff(rate * above)
    mixed = ProbabilityTable.merged(
        np.append(values, (edges[1:] + edges[:-1]) / 2),
        np.append(chances * (1 - large.sum()), large),
    )
    return mixed.values, mixed.probabilities


def _is_coarse(values: Floats, chances: Floats, low: float, width: float) -> bool:
    """Whether most of the law above 0 lies in the part that a narrower window would replace."""
    bulk = chances[(values > 0) & (values < low + width / 48)].sum()
    return bool(bulk > 0.5 * chances[values > 0].sum())


def _spliced(
    fine: _Lattice, larger_rate: float, values: Floats, chances: Floats
) -> tuple[Floats, Floats]:
    """Replace the first part of a law. Damping keeps what lies beyond from wrapping round."""
    span = fine.step * len(fine.rates)
    close = fine.chances([-24 / span]) * math.exp(-larger_rate)
    last = np.searchsorted(values, fine.values[0] + span / 3)
    border = (values[last - 1] + values[last]) / 2
    inside = fine.values < border
    close = close[inside]
    # The cells next to the border take up the small difference between the two lattices.
    rest, surplus = chances[last:].copy(), close.sum() - chances[:last].sum()
    rest[0] -= min(surplus, 0)
    rest = np.clip(np.cumsum(rest) - max(surplus, 0), 0, rest)
    return np.append(fine.values[inside], values[last:]), np.append(close, rest)
