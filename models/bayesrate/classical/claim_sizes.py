"""The law of one claim's size, as a compound Poisson total needs it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.premium import UnboundedLoss
from bayesrate.premiums.table import ProbabilityTable
from bayesrate.priors.families import law_names
from bayesrate.priors.law import Law, Support


class ClaimSize(ABC):
    """A law on [0, ∞)."""

    # The step of a lattice that holds every possible size, or 0.
    unit = 0.0

    @abstractmethod
    def sf(self, size: Numbers) -> Numbers: ...

    @abstractmethod
    def moment(self, order: int) -> float:
        """E X^order, which may be infinite."""

    @abstractmethod
    def mgf_terms(self, c: float) -> tuple[float, float]:
        """E e^(cX) − 1 and E X e^(cX). Raises `UnboundedLoss` if they are infinite."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Floats: ...

    @abstractmethod
    def reach(self, chance: float) -> float:
        """A size that is exceeded with at most this chance."""

    @abstractmethod
    def atoms(self, top: float, step: float) -> tuple[Floats, Floats]:
        """Sizes up to `top` and their chances, keeping the mean between multiples of `step`."""

    @property
    def is_heavy(self) -> bool:
        """True if E e^(cX) is infinite for every c > 0."""
        return False

    @property
    def tail_index(self) -> float:
        """The α of a survival function that falls like x^−α. It is huge for a lighter tail."""
        return math.inf


def claim_size(law: Any) -> ClaimSize:
    """Accept one of bayesrate's families, a frozen SciPy law, a `Loss`, or observed amounts."""
    if isinstance(law, Law):
        return _from_family(law)
    if isinstance(law, Loss):
        return _Listed(law.table())
    if hasattr(law, "logpdf") and hasattr(law, "dist"):
        return _from_scipy(law)
    try:
        amounts = np.asarray(law, dtype=float)
    except (TypeError, ValueError):
        amounts = np.empty(0)
    if amounts.ndim != 1 or not len(amounts) or not np.isfinite(amounts).all():
        raise InputError(
            "Give the claim size as a family such as Gamma(2, rate=0.01), a frozen continuous "
            "SciPy distribution, Discrete(values, probabilities), or a list of finite amounts."
        )
    return _Listed(ProbabilityTable.merged(amounts, np.full(len(amounts), 1 / len(amounts))))


def _refuse_negative(least: float) -> None:
    if not least >= 0:
        raise InputError(f"A claim size must be 0 or more, but this law reaches {least:g}.")


class _Listed(ClaimSize):
    def __init__(self, table: ProbabilityTable) -> None:
        _refuse_negative(table.values[0])
        self._table = table
        millionths = table.values * 1e6
        if millionths[-1] < 2**62 and np.allclose(millionths, millionths.round(), 1e-14, 0):
            self.unit = float(np.gcd.reduce(millionths.round().astype(np.int64))) / 1e6

    def sf(self, size: Numbers) -> Numbers:
        return self._table.sf(size)

    def moment(self, order: int) -> float:
        return self._table.expect(lambda x: x**order)

    def mgf_terms(self, c: float) -> tuple[float, float]:
        expect = self._table.expect
        return expect(lambda x: np.expm1(c * x)), expect(lambda x: x * np.exp(c * x))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        chances = self._table.probabilities
        return rng.choice(self._table.values, size, p=chances / chances.sum())

    def reach(self, chance: float) -> float:
        return float(self._table.values[-1])

    def atoms(self, top: float, step: float) -> tuple[Floats, Floats]:
        kept = self._table.values <= top
        return self._table.values[kept], self._table.probabilities[kept]


@dataclass(frozen=True)
class _Continuous(ClaimSize):
    """A continuous law. All is integrated from its survival function, which is bounded."""

    log_sf: Callable[[Floats], Floats]
    quantile: Callable[[Floats], Floats]
    draw: Callable[[int, np.random.Generator], Floats]
    known_moment: Callable[[int], float] | None = None

    def sf(self, size: Numbers) -> Numbers:
        return np.exp(self.log_sf(np.asarray(size, dtype=float)))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        return self.draw(size, rng)

    @cached_property
    def _knots(self) -> Floats:
        """Sizes between which the survival function is smooth, however narrow or wide the law."""
        quantiles = self.quantile(special.ndtr(np.linspace(-8, 8, 321)))
        ladder = quantiles[240] * 2.0 ** np.arange(-100, 140, 1 / 16)
        return np.unique(np.concatenate([[0], ladder, quantiles[np.isfinite(quantiles)]]))

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        """Nodes, and the log of weight × survival at each."""
        nodes, weights = _gauss(self._knots, 16)
        return nodes.ravel(), (np.log(weights) + self.log_sf(nodes)).ravel()

    @cached_property
    def _decay(self) -> tuple[float, float]:
        """The survival function falls like x^−power, and like e^(−rate x): (power, rate)."""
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
        return order * float(np.exp(log_weights + (order - 1) * np.log(sizes)).sum())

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
        edges = np.union1d(np.arange(0, top, step), np.append(self._knots[self._knots < top], top))
        above, widths = self.sf(edges), np.diff(edges)
        # Simpson's rule gives each interval's mean survival, and so the mean of its claims.
        average = (above[:-1] + 4 * self.sf(edges[:-1] + widths / 2) + above[1:]) / 6
        chances = above[:-1] - above[1:]
        some = chances > 0
        share = np.clip((average - above[1:])[some] / chances[some], 0, 1)
        return edges[:-1][some] + widths[some] * share, chances[some]


def _gauss(edges: Floats, order: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + nodes), np.maximum(half * weights, 1e-320)


def _from_family(law: Law) -> ClaimSize:
    if law.support is not Support.POSITIVE:
        raise InputError(
            f"A claim size must lie in (0, ∞), but {law.family} lies in {law.support.value}. "
            f"Use {law_names(Support.POSITIVE)}."
        )

    def log_sf(size: Floats) -> Floats:
        log_tail = law.unconstrained_log_tails(np.log(np.maximum(size, 1e-300)))[1]
        # The families stop telling sizes apart at about e^150.
        remote = (log_tail < -640) & (size < 1e60)
        return _mended(
            log_tail, remote, size, lambda x: law.unconstrained_log_density(np.log(x)) - np.log(x)
        )

    return _Continuous(log_sf, law.quantile, law.sample)


def _mended(log_sf: Any, lost: Any, size: Floats, log_pdf: Callable[[Floats], Floats]) -> Floats:
    """Where a tail is lost to underflow, it is the density over the slope of its logarithm."""
    mended, far = np.array(log_sf, dtype=float), np.asarray(size)[lost]
    with np.errstate(all="ignore"):
        height = log_pdf(far)
        mended[lost] = height - np.log((height - log_pdf(far * 1.000001)) / (1e-6 * far))
    return np.where(np.isnan(mended), -np.inf, mended)


def _from_scipy(law: Any) -> ClaimSize:
    least, most = law.support()
    if math.isnan(least):
        raise InputError(f"The parameters of the SciPy distribution {law.dist.name} are invalid.")
    _refuse_negative(least)

    def log_sf(size: Floats) -> Floats:
        with np.errstate(all="ignore"):
            direct = law.logsf(size)
        return _mended(direct, ~np.isfinite(direct) & (size < most), size, law.logpdf)

    return _Continuous(
        log_sf,
        law.ppf,
        lambda size, rng: law.rvs(size, random_state=rng),
        lambda order: float(law.moment(order)),
    )
