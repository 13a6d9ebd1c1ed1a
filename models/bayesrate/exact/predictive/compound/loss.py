"""`Compound`: the sum of a period's claims, each with its own amount."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import between, caution
from bayesrate.exact.predictive.compound.claims import Claims, DrawnClaims
from bayesrate.exact.predictive.compound.counts import ClaimCounts
from bayesrate.exact.predictive.compound.tables import chance_of_nothing, compound_table
from bayesrate.exact.predictive.compound.windows import OwnWindows, Quantile, SharedWindows
from bayesrate.exact.predictive.infinite import claim_mgfs, why_infinite
from bayesrate.premiums.loss import TAILS, Loss, Principle
from bayesrate.premiums.premium import Premium
from bayesrate.premiums.severity.severities import Severities
from bayesrate.premiums.table import ProbabilityTable, esscher_weights

_CELLS = 2**14
# Levels nearer than this to 0 or 1 are beyond the digits of a window.
LOWEST, HIGHEST = 1e-3, 1 - 1e-7


class Shared(NamedTuple):
    """A policy's `chances` of the outcomes of `windows`, and the chance that those leave out."""

    windows: SharedWindows
    chances: Floats
    missing: float


class Compound(Loss):
    """The loss from `claims` whose amounts follow `severities`.

    Its moments and its generating function need no lattice. A quantile or TVaR needs one short
    window of it, and other principles need the whole table. Every lattice has a step that is
    `coarser` times the usual one.
    """

    settled = 3e-5

    def __init__(
        self,
        claims: Claims,
        severities: Severities,
        mean: float,
        variance: float,
        shared: Shared | None = None,
        coarser: int = 1,
    ) -> None:
        self._claims, self.severities, self._shared = claims, severities, shared
        self._coarser = coarser
        self._mean, self._variance = float(mean), float(variance)
        self._tables: dict[float, ProbabilityTable] = {}
        self._quantiles: dict[float, Quantile] = {}

    @classmethod
    def of_draws(cls, claims: DrawnClaims, severities: Severities) -> "Compound":
        mean, process, parameter = severities.of_loss(claims.moments)
        return cls(claims, severities, mean, process + parameter)

    def mean(self) -> float:
        return self._mean

    def variance(self) -> float:
        return self._variance

    def why_infinite(self, order: float) -> str | None:
        return why_infinite(self.severities, order)

    @cached_property
    def _counts(self) -> ClaimCounts:
        return self._claims.counts(self.severities.typical, TAILS[0])

    @cached_property
    def _windows(self) -> OwnWindows:
        return OwnWindows(self._counts, self.severities, _CELLS, self._coarser)

    def table(self, tail: float = TAILS[0]) -> ProbabilityTable:
        if tail not in self._tables:
            self._tables[tail] = self._tabulate(tail)
        return self._tables[tail]

    def _tabulate(self, tail: float) -> ProbabilityTable:
        if tail < TAILS[0]:
            counts = self._claims.counts(self.severities.typical, tail)
        elif self._shared:
            return self._shared.windows.table(self._shared.chances, self._shared.missing)
        else:
            counts = self._counts
        table = compound_table(counts, self.severities, tail, 2 * _CELLS, self._coarser)
        # What a table leaves out lowers its mean, so only a fault of the lattice can raise it.
        if (excess := table.values @ table.probabilities / self._mean - 1) > 1e-3:
            caution(
                f"The loss is too wide for its lattice, whose mean is {excess:.1%} too high. Do "
                "not rely on premiums from its table; those from moments and quantiles stand."
            )
        return table

    def _quantile(self, level: float) -> Quantile:
        if level not in self._quantiles:
            shared, found = self._shared, Quantile(0.0, 0.0, 0.0)
            if shared:
                found = Quantile(
                    *shared.windows.quantiles(shared.chances[None], level)[:, 0].tolist()
                )
            elif chance_of_nothing(self._counts, self.severities) < level:
                found = self._windows.quantile(level)
            self._quantiles[level] = found
        return self._quantiles[level]

    def quantile(self, level: Numbers) -> Numbers:
        if np.ndim(level) or not LOWEST <= between("A quantile's level", level, 0, 1) <= HIGHEST:
            return super().quantile(level)
        return self._quantile(float(level)).value

    def tail_mean(self, level: float) -> float:
        if math.isinf(self._mean):
            return math.inf
        if not LOWEST <= level <= HIGHEST:
            return super().tail_mean(level)
        value, limited_mean, _ = self._quantile(level)
        mean = self._mean
        if not self._shared:
            # With the same counts on both sides of the difference, their errors cancel. But a
            # mean that the counts miss by far lies in a tail of theirs too long to list.
            listed = float(self._counts.means @ self.severities.means)
            mean = listed if abs(listed - mean) < 1e-4 * mean else mean
        return value + max(mean - limited_mean, 0) / (1 - level)

    def log_mgf(self, c: float) -> tuple[float, float]:
        """Given the tail, it is that of fixed amounts w, where e^(cw) is a claim's E e^(cY)."""
        if not c:
            return 0.0, self._mean
        logs, means = [], []
        for gains, slopes in zip(*claim_mgfs(self.severities, c), strict=True):
            factors = np.maximum(1 + gains, 1e-300)
            amounts = np.where(gains > -0.5, np.log1p(np.maximum(gains, -0.5)), np.log(factors)) / c
            log_mgf, claims = self._claims.esscher(c, amounts)
            logs.append(log_mgf)
            means.append(claims @ (slopes / factors))
        total, weights = esscher_weights(np.log(self.severities.mass), np.array(logs))
        return float(total), float(weights @ means)

    @cached_property
    def _batches(self) -> list["Compound"]:
        return [Compound.of_draws(part, self.severities) for part in self._claims.batches()]

    def premium(self, principle: Principle | str) -> Premium:
        estimate = super().premium(principle)
        if math.isinf(estimate) or not self._batches:
            return estimate
        parts = [Loss.premium(part, principle) for part in self._batches]
        return Premium(estimate, mcse=float(np.std(parts, ddof=1) / math.sqrt(len(parts))))

    @cached_property
    def _on_double_step(self) -> "Compound":
        return Compound(self._claims, self.severities, self._mean, self._variance, coarser=2)

    def lattice_error(self, principle: Principle | str) -> float:
        premium = Loss.premium(self, principle)
        if math.isinf(premium):
            return 0.0
        error = abs(Loss.premium(self._on_double_step, principle) - premium)
        # Two lattices can agree on a quantile by luck.
        steps = [found.step for found in self._quantiles.values() if found.value == premium]
        return max([error, *(step / 2 for step in steps)])

    def _headline(self) -> str:
        return "Loss distribution with random claim amounts, on a lattice"
