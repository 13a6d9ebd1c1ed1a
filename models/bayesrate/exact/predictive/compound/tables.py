"""The whole table of a compound loss, by fast Fourier transform.

One plain transform has no digits below 1e-16 and one step size, which is too little for a
principle that weighs the tail, or for a Pareto claim. So:

- the far tail comes from Esscher transforms, the law times e^(hx), each accurate near its mean;
- a heavy tail is split off where it gives one claim in ten million periods, and added back as
  a single large claim;
- where the step is coarse beside the bulk of the law, narrower windows replace that part.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import caution
from bayesrate.exact.predictive.compound.counts import ClaimCounts
from bayesrate.exact.predictive.compound.lattice import Lattice, tolerated_blur
from bayesrate.premiums.severity.listed import ListedSeverity
from bayesrate.premiums.severity.severities import Severities
from bayesrate.premiums.table import ProbabilityTable

_MOST_CELLS = 2**21
_MOST_WINDOWS = 24
_RARE = 1e-7
# An Esscher transform is trusted for this many standard deviations around its mean.
_STRIDE = 3.0


def compound_table(
    counts: ClaimCounts, severities: Severities, tail: float, cells: int = 2**17, coarser: int = 1
) -> ProbabilityTable:
    """The law of the loss, leaving out about `tail` of probability at the top."""

    def rate_above(size: Numbers) -> Numbers:
        return counts.means @ severities.sf(size)

    def reach(chance: float) -> float:
        return max(law.reach(chance) for law in severities.laws)

    rate, is_heavy = float(counts.means.sum()), any(law.is_heavy for law in severities.laws)
    if not rate_above(0.0):
        return ProbabilityTable(np.zeros(1), np.ones(1))
    top = reach((_RARE if is_heavy else 1e-6 * tail) * min(rate_above(0.0), 1) / rate)
    bounds = _Chernoff(counts, severities, top)
    depth = math.sqrt(-2 * math.log(tail * min(rate, 1)))
    low = max(bounds.size_at(-11.5), 0)
    width = max(bounds.size_at(depth + 6) - low, 2 * top)
    window = _window(counts, severities, low, width, top, cells, coarser)
    esschers = [bounds.esscher_at(score) for score in np.arange(_STRIDE, depth, _STRIDE)]
    values, chances = window.values, window.chances([0, *esschers])
    chances /= chances.sum()
    if is_heavy:
        end = reach(1e-3 * tail * min(1, 1 / rate))
        values, chances = _with_large_claim(values, chances, rate_above, top, end)
    for _ in range(_MOST_WINDOWS):
        if window.is_exact or not _is_coarse(values, chances, low, width):
            break
        width /= 16
        window = _window(counts, severities, low, width, min(top, width), cells, coarser)
        values, chances = _spliced(window, values, chances)
    warn_of_blur(window.blur)
    step = window.lattice.step
    if not window.is_exact and values[0] == 0:
        # The lattice rounds some small claims to 0. Only a period with no payment belongs there.
        none = min(chance_of_nothing(counts, severities), chances[0])
        values = np.append([0, step / 4], values[1:])
        chances = np.append([none, chances[0] - none], chances[1:])
    table = ProbabilityTable.merged(values, chances).without_tail(tail * min(rate, 1))
    # Only a tail that outlasts the range of floating point leaves out more than was asked.
    missing = max(tail, counts.missing, float(rate_above(reach(tail / rate))))
    return ProbabilityTable(
        table.values, table.probabilities, missing, 0.0 if window.is_exact else step
    )


def chance_of_nothing(counts: ClaimCounts, severities: Severities) -> float:
    paying = np.array([law.sf(0.0) for law in severities.laws])
    return math.exp(counts.log_pgf(-paying, severities)[0])


def warn_of_blur(blur: float) -> None:
    if blur > 2e-3:
        caution(
            f"The lattice is coarse for so many claims, and adds {blur:.1%} to the variance. "
            "Quantiles and distortions are a little high; premiums from moments are exact.",
        )


class _Chernoff:
    """Where the loss's tail bound is e^(−score²/2), and the Esscher h whose mean is there."""

    def __init__(self, counts: ClaimCounts, severities: Severities, top: float) -> None:
        self._counts, self._severities = counts, severities
        is_one_law = counts.mass.size == len(severities.laws) == 1
        # A mixture makes each trial dear, and a rough h serves as well.
        self._halvings = 32 if is_one_law else 18
        atoms = [law.atoms(top, top / 4096) for law in severities.laws]
        self._sizes, self._chances = (np.concatenate(part) for part in zip(*atoms, strict=True))
        self._law = np.repeat(np.arange(len(atoms)), [len(sizes) for sizes, _ in atoms])
        self._log_chances, self._top = np.log(self._chances), self._sizes.max()

    def _cumulants(self, h: float) -> tuple[float, float]:
        """log E e^(hV), and the mean under that transform."""
        weights = np.exp(np.minimum(self._log_chances + h * self._sizes, 300))
        gains, slopes = (
            np.bincount(self._law, each, len(self._severities.laws)).astype(float)
            for each in (weights - self._chances, weights * self._sizes)
        )
        log_mgf, gradient = self._counts.log_pgf(gains, self._severities)
        return log_mgf, float(gradient @ slopes)

    def esscher_at(self, score: float) -> float:
        low, high = -40.0, 40.0
        for _ in range(self._halvings):
            middle = (low + high) / 2
            h = math.copysign(math.exp(middle), score) / self._top
            # Listed counts end somewhere, so their bound may never fall as far as is asked.
            is_short = (self._log_chances + h * self._sizes).max() < 250
            if is_short:
                log_mgf, mean = self._cumulants(h)
                is_short = h * mean - log_mgf < score**2 / 2
            low, high = (middle, high) if is_short else (low, middle)
        return h

    def size_at(self, score: float) -> float:
        if score < 0 and chance_of_nothing(self._counts, self._severities) >= math.exp(
            -(score**2) / 2
        ):
            return 0.0
        return self._cumulants(self.esscher_at(score))[1]


@dataclass(frozen=True, eq=False)
class _Window:
    """So many `cells` of the loss, from `first` × the lattice's step on."""

    counts: ClaimCounts
    lattice: Lattice
    first: int
    cells: int
    is_exact: bool
    blur: float

    @property
    def values(self) -> Floats:
        return np.arange(self.first, self.first + self.cells, dtype=np.float64) * self.lattice.step

    def chances(self, esschers: list[float]) -> Floats:
        """Each cell is taken from the Esscher h under which rounding disturbs it least."""
        cells, counts, lattice = self.cells, self.counts, self.lattice
        best, least_noise = np.zeros(cells), np.full(cells, np.inf)
        for h in esschers:
            paying = lattice.transforms(h, cells)
            transform, log_factor = counts.transform(paying, lattice.leaving, lattice.severities)
            masses = np.roll(fft.irfft(transform, cells), -self.first)
            gains = paying[:, 0].real - lattice.leaving
            claims = counts.log_pgf(gains, lattice.severities)[1] @ paying[:, 0].real
            # What is left at the window's end bounds what has wrapped round to its start.
            wrapped, peak = masses[-cells // 64 :].max(), masses.max()
            floor = max(-4 * masses.min(), 4 * wrapped, 1e-16 * (1 + claims) * peak, 1e-300)
            log_scale = log_factor - h * self.values
            better = (noise := log_scale + math.log(floor)) < least_noise
            kept = np.where(masses > floor, masses, 0)[better]
            best[better], least_noise[better] = kept * np.exp(log_scale[better]), noise[better]
        if self.first == 0:
            best[0] = math.exp(counts.log_pgf(-lattice.leaving, lattice.severities)[0])
        return best


def _window(
    counts: ClaimCounts,
    severities: Severities,
    low: float,
    width: float,
    top: float,
    cells: int,
    coarser: int,
) -> _Window:
    """A lattice that holds every amount exactly if there is one, and else one fine enough."""
    unit = _common_unit(severities)
    is_exact = width < unit * (min(16 * cells, _MOST_CELLS) - 2)
    while True:
        step = unit if is_exact else width / (cells - 2)
        cells = fft.next_fast_len(int(width / step) + 3, real=True) if is_exact else cells
        lattice = Lattice.of(severities, step, top, is_exact)
        blur = lattice.blur(counts, width)
        if blur < tolerated_blur(severities, cells) or cells >= _MOST_CELLS:
            break
        cells = min(4 * cells, _MOST_CELLS)
    if coarser > 1 and not is_exact:
        cells //= coarser
        lattice = Lattice.of(severities, width / (cells - 2), top)
    return _Window(counts, lattice, int(low / lattice.step), cells, is_exact, blur)


def _common_unit(severities: Severities) -> float:
    units = [law.unit for law in severities.laws if law.most]
    return ListedSeverity.of_claims(np.array(units)).unit if all(units) else 0.0


def _with_large_claim(
    values: Floats, chances: Floats, rate_above: Callable[[Floats], Floats], top: float, end: float
) -> tuple[Floats, Floats]:
    """Mix in the periods that have a claim above `top`, on a grid that widens with the size."""
    others = ProbabilityTable.merged(values, chances)
    # The other claims' total, in groups that narrow towards its tail.
    depth = -np.log(np.maximum(others.survival, 1e-300))
    group = np.floor(12 * np.sqrt(depth)).astype(int)
    weights = np.bincount(group, others.probabilities)
    sums = np.bincount(group, others.probabilities * others.values)[weights > 0]
    weights = weights[weights > 0]
    means = sums / weights
    sizes = top * np.exp(np.expm1(np.arange(0, math.log(math.log(end / top) + 2), 5e-4)))
    edges, log_sizes = means[0] + sizes, np.log(sizes)
    log_rates = np.log(np.maximum(rate_above(sizes), 1e-320))
    above = sum(
        weight * np.exp(np.interp(np.log(np.maximum(edges - mean, top)), log_sizes, log_rates))
        for weight, mean in zip(weights, means, strict=True)
    )
    large = -np.diff(above)
    mixed = ProbabilityTable.merged(
        np.append(values, (edges[1:] + edges[:-1]) / 2),
        np.append(chances * (1 - large.sum()), large),
    )
    return mixed.values, mixed.probabilities


def _is_coarse(values: Floats, chances: Floats, low: float, width: float) -> bool:
    """Whether most of the law above 0 lies in the part that a narrower window would replace."""
    bulk = chances[(values > 0) & (values < low + width / 48)].sum()
    return bool(bulk > 0.5 * chances[values > 0].sum())


def _spliced(fine: _Window, values: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """Replace the first part of a law. Damping keeps what lies beyond from wrapping round."""
    span = fine.lattice.step * fine.cells
    close = fine.chances([-24 / span])
    last = np.searchsorted(values, fine.values[0] + span / 3)
    border = (values[last - 1] + values[last]) / 2
    inside = fine.values < border
    close = close[inside]
    # The cells next to the border take up the small difference between the two lattices.
    rest, surplus = chances[last:].copy(), close.sum() - chances[:last].sum()
    rest[0] -= min(surplus, 0)
    rest = np.clip(np.cumsum(rest) - max(surplus, 0), 0, rest)
    return np.append(fine.values[inside], values[last:]), np.append(close, rest)
