"""A continuous severity, and what a deductible and a limit leave of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError
from bayesrate.premiums.premium import UnboundedLoss
from bayesrate.premiums.severity.base import Severity, refuse_negative
from bayesrate.priors.families import law_names
from bayesrate.priors.law import Law, Support

_LEVELS = special.ndtr(np.linspace(-8, 8, 321))
_DOUBLINGS = 2.0 ** np.arange(-100, 140, 1 / 16)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


@dataclass(frozen=True, eq=False)
class ContinuousSeverity(Severity):
    """The payment min(max(X − deductible, 0), limit) on a claim X with a continuous law.

    All is integrated from the survival function, which is bounded. The functions describe X, and
    `end` is its largest value.
    """

    log_sf: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]
    draw: Callable[[int, np.random.Generator], Floats]
    known_moment: Callable[[int], float] | None = None
    end: float = math.inf
    deductible: float = 0.0
    limit: float = math.inf

    @property
    def most(self) -> float:
        return min(max(self.end - self.deductible, 0.0), self.limit)

    def cover(self, deductible: float, limit: float = math.inf) -> Severity:
        left = min(limit, max(self.limit - deductible, 0.0))
        return replace(self, known_moment=None, deductible=self.deductible + deductible, limit=left)

    def _log_unlimited_sf(self, size: Numbers) -> Floats:
        return self.log_sf(np.asarray(size, dtype=float) + self.deductible)

    def sf(self, size: Numbers) -> Numbers:
        return np.exp(self._log_unlimited_sf(size)) * (np.asarray(size) < self.limit)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return np.clip(self.draw(size, rng) - self.deductible, 0, self.limit)

    @cached_property
    def _knots(self) -> Floats:
        """Sizes between which the survival function is smooth, however narrow or wide the law."""
        quantiles = self.quantile(_LEVELS)
        paid = quantiles[np.isfinite(quantiles)] - self.deductible
        knots = np.concatenate([[0], quantiles[240] * _DOUBLINGS, paid])
        return np.unique(np.clip(knots, 0, self.limit))

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        """Nodes, and the log of weight × survival at each."""
        half = np.diff(self._knots)[:, None] / 2
        nodes = self._knots[:-1, None] + half * (1 + _NODES)
        log_weights = np.log(np.maximum(half * _WEIGHTS, 1e-320)) + self._log_unlimited_sf(nodes)
        return nodes.ravel(), log_weights.ravel()

    @cached_property
    def _decay(self) -> tuple[float, float]:
        """The survival function falls like x^−power, and like e^(−rate x): (power, rate)."""
        if math.isfinite(self.most):
            return math.inf, math.inf
        sizes = self._knots[-1] * np.array([1e-20, 1])
        near, far = -self.log_sf(sizes)
        if math.isinf(far):
            return math.inf, math.inf
        growth = far / near * 1e-20
        rate = 0.0 if growth < 0.999 else math.inf if growth > 1.001 else far / sizes[1]
        return (far - near) / math.log(1e20), rate

    @property
    def is_heavy(self) -> bool:
        return self._decay[1] == 0

    @property
    def tail_index(self) -> float:
        return self._decay[0] * (1 - 1e-6)

    def moment(self, order: int) -> float:
        if order >= self.tail_index:
            return math.inf
        if self.known_moment and math.isfinite(known := self.known_moment(order)):
            return known
        sizes, log_weights = self._rule
        inside = order * float(np.exp(log_weights + (order - 1) * np.log(sizes)).sum())
        if math.isinf(power := self._decay[0]):
            return inside
        # Just short of infinite, much of a moment lies beyond the last knot, under a pure power.
        last = self._knots[-1]
        beyond = math.exp(self._log_unlimited_sf(last) + order * math.log(last))
        return inside + order * beyond / (power - order)

    def mgf_terms(self, c: float) -> tuple[float, float]:
        if c > 0 and c >= (rate := self._decay[1]) * (1 - 1e-12):
            limit = f"from c = {rate:.6g} on" if rate else "for every c above 0"
            raise UnboundedLoss(f"E exp(cX) of a claim is infinite {limit}")
        sizes, log_weights = self._rule
        with np.errstate(over="ignore"):
            terms = np.exp(log_weights + c * sizes)
            return c * float(terms.sum()), float(terms @ (1 + c * sizes))

    @cached_property
    def _ladder(self) -> tuple[Floats, Floats]:
        """Sizes up to where a square still fits a float, and the chance of exceeding each."""
        sizes = np.append(self._knots[1:], np.geomspace(self._knots[-1], 1e150, 400))
        return sizes, self.sf(sizes)

    def reach(self, chance: float) -> float:
        sizes, above = self._ladder
        return float(sizes[above <= chance].min(initial=sizes[-1]))

    def atoms(self, top: float, step: float) -> tuple[Floats, Floats]:
        last = min(top, self.limit)
        knots = np.append(self._knots[self._knots < last], last)
        edges = np.union1d(np.arange(0, last, step), knots)
        above, widths = np.exp(self._log_unlimited_sf(edges)), np.diff(edges)
        # Simpson's rule gives each interval's mean survival, and so the mean of its claims.
        middle = np.exp(self._log_unlimited_sf(edges[:-1] + widths / 2))
        average = (above[:-1] + 4 * middle + above[1:]) / 6
        chances = above[:-1] - above[1:]
        some = chances > 0
        share = np.clip((average - above[1:])[some] / chances[some], 0, 1)
        sizes, chances = edges[:-1][some] + widths[some] * share, chances[some]
        if self.limit <= top and above[-1] > 0:
            return np.append(sizes, self.limit), np.append(chances, above[-1])
        return sizes, chances


def from_family(law: Law) -> Severity:
    if law.support is not Support.POSITIVE:
        raise InputError(
            f"A claim size must lie in (0, ∞), but {law.family} lies in {law.support.value}. "
            f"Use {law_names(Support.POSITIVE)}."
        )
    return ContinuousSeverity(partial(_family_log_sf, law), law.quantile, law.sample)


def _family_log_sf(law: Law, size: Floats) -> Floats:
    log_tail = law.unconstrained_log_tails(np.log(np.maximum(size, 1e-300)))[1]
    # The families stop telling sizes apart at about e^150.
    remote = (log_tail < -640) & (size < 1e60)
    return _mended(
        log_tail, remote, size, lambda x: law.unconstrained_log_density(np.log(x)) - np.log(x)
    )


def _mended(log_sf: Any, lost: Any, size: Floats, log_pdf: Callable[[Floats], Floats]) -> Floats:
    """Where a tail is lost to underflow, it is the density over the slope of its logarithm."""
    mended = np.array(log_sf, dtype=float)
    if np.any(lost):
        far = np.asarray(size)[lost]
        with np.errstate(all="ignore"):
            height = log_pdf(far)
            mended[lost] = height - np.log((height - log_pdf(far * 1.000001)) / (1e-6 * far))
    return np.where(np.isnan(mended), -np.inf, mended)


def from_scipy(law: Any) -> Severity:
    least, most = law.support()
    if math.isnan(least):
        raise InputError(f"The parameters of the SciPy distribution {law.dist.name} are invalid.")
    refuse_negative(least)

    def log_sf(size: Floats) -> Floats:
        with np.errstate(all="ignore"):
            direct = law.logsf(size)
        return _mended(direct, ~np.isfinite(direct) & (size < most), size, law.logpdf)

    return ContinuousSeverity(
        log_sf,
        law.ppf,
        lambda size, rng: law.rvs(size, random_state=rng),
        lambda order: float(law.moment(order)),
        float(most),
    )
