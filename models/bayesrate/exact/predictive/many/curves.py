"""Any family's posterior as a smooth function of the rated exposure, integrated once for a book.

Rating factors give each policy an exposure of its own under each draw, but it still has one of a
few records. So each integral is taken at a few exposures, and read off a series for every policy.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.polynomial import chebyshev

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.exact.predictive.many.counts import CountLaws, by_length
from bayesrate.exact.predictive.many.grids import Grids
from bayesrate.exact.predictive.many.memory import Memory
from bayesrate.exact.predictive.many.series import MOST_TERMS, Panel, Series, basis, panels, series
from bayesrate.exact.quadrature.integrals import TOLERANCE, Integral, integrate
from bayesrate.exact.quadrature.kernels import Record, SizeKernel
from bayesrate.priors.prior import Prior

_PLACES = np.linspace(-1, 1, 129)
_AT_PLACES = chebyshev.chebvander(_PLACES, MOST_TERMS).T


@dataclass(frozen=True, eq=False)
class Curves:
    """What is integrated once for all the policies. `prior` is by draw, with no rating factors.

    Under a correlation, the sizes that were `seen` tell of the frequency too.
    """

    prior: Prior
    seen: SizeKernel = SizeKernel(0, 0)  # noqa: RUF009
    memory: Memory = field(default_factory=Memory)

    def given(self, seen: SizeKernel) -> Self:
        return replace(self, seen=seen) if self.prior.is_correlated else self

    def once(self, key: tuple, compute: Callable[[], Any]) -> Any:
        return self.memory.once((*key, self.seen), compute)

    def grids(self, panel: Panel) -> Grids:
        return Grids(self.prior, self.seen, panel, self.memory)

    def _integral(self, exposures: Floats, claims: Numbers, order: int) -> Integral:
        """By (exposure, claims, draw). The share plays a part only under a correlation."""
        prior = self.prior if self.prior.is_correlated else Prior(self.prior.frequency)
        pairs = np.meshgrid(exposures, claims, indexing="ij")
        record = Record(pairs[0].reshape(-1, 1), pairs[1].reshape(-1, 1), *self.seen)
        evidence, raw, error, _ = integrate(prior.map(np.atleast_1d), record, order)
        shape = *pairs[0].shape, -1
        return Integral(evidence.reshape(shape), raw.reshape(*shape, *raw.shape[2:]), error)

    def moments(self, claims: int, panel: Panel) -> Series | None:
        """The log evidence, E θ1 and E θ1²/E θ1. Under a correlation, E θ1^i θ2^j/E θ1^i follow."""

        def quantities(exposures: Floats) -> Floats:
            evidence, raw, error, _ = self._integral(exposures, claims, 2)
            shares = (raw[..., 1:] / raw[..., :1]).reshape(*evidence.shape, -1)
            parts = evidence[..., None], raw[..., 1:, 0] / raw[..., :-1, 0], shares
            return _if_accurate(np.concatenate(parts, axis=-1)[:, 0], error)

        return self.once(("moments", claims, panel), lambda: series(quantities, panel, 1))

    def _means(self, claims: range, panel: Panel, exposures: Floats) -> Floats:
        """By (exposure, draw, claims): E θ1."""
        if self.prior.is_correlated:
            if (grid := self.grids(panel).serving(claims[0])) is None:
                return np.full((1, 1, 1), np.nan)
            return np.stack([grid.frequency(count, exposures) for count in claims], axis=-1)
        # Each is a ratio of the evidence for two records, because high powers overflow.
        found = self._integral(exposures, np.append(claims, claims.stop), 0)
        return _if_accurate(np.exp(np.diff(found.log_evidence.swapaxes(1, 2))), found.error)

    def means_from(self, claims: int, panel: Panel) -> Series | None:
        """The series of E θ1 after so many claims, and after the next few numbers of them."""
        count = int(np.clip(2 ** int(math.log2(max(claims, 1))), 8, 32))
        block = range(first := claims - claims % count, first + count)
        means = partial(self._means, block, panel)
        found = self.once(("means", block, panel), lambda: series(means, panel, 0))
        return found and Series(found.terms[:, claims - first :], found.error)


def _if_accurate(values: Floats, error: float) -> Floats:
    return values if error <= TOLERANCE else np.nan * values


@dataclass(frozen=True, eq=False)
class CurveFrequencies:
    """The `Frequencies` of policies with the same `claims`, read off `curves`.

    The `exposure` is in terms of an average policy, and the next period has the `relativity`.
    """

    curves: Curves
    claims: int
    exposure: Floats
    relativity: Floats

    @cached_property
    def _now(self) -> tuple[Floats, Floats]:
        """`Curves.moments` by (quantity, policy, draw), and their error."""
        shape = 9 if self.curves.prior.is_correlated else 3, *self.exposure.shape
        values, error = np.full(shape, np.nan), np.zeros(len(self.exposure))
        with np.errstate(divide="ignore"):
            log_exposure = np.log(self.exposure)
        for panel, rows, places in panels(log_exposure):
            if found := self.curves.moments(self.claims, panel):
                values[:, rows], error[rows] = found.at(places), found.error
        return values, error

    def powers(self) -> tuple[Floats, Floats]:
        first, second = self._now[0][1:3]
        mean = self.relativity * first
        return mean, mean * self.relativity * second

    def shares(self) -> Floats:
        """By (i, j, policy, draw), under a correlation: E θ1^i θ2^(j + 1)/E θ1^i."""
        return self._now[0][3:].reshape(3, 2, *self.exposure.shape)

    def count_laws(self, horizon: float, tail: float, most_rows: list[int]) -> Iterator[CountLaws]:
        """P(n + 1)/P(n) is the mean claims of a period after n in it, over n + 1."""
        ahead = horizon * self.relativity
        later = self.exposure + ahead
        (before, first, second, *_), errors = self._now
        pairs = (ahead**2 * first * second).max(axis=1)
        for panel, rows, places in panels(np.log(later)):
            if (evidence := self.curves.moments(self.claims, panel)) is None:
                continue
            part = (ahead[rows] / later[rows]).max(axis=1)
            ratios = partial(self._ratios, panel, part, _PLACES.searchsorted(places.max(axis=0)))
            for some, last, missing in by_length(ratios, len(rows), tail, most_rows):
                own, means = rows[some], list(self._means(panel, last))
                blocks = [evidence.terms[:, :1], *(each.terms for each in means)]
                chances = _chances(blocks, places[:, some], before[own].T, ahead[own].T)
                error, shared = errors[own] + evidence.error, np.ones((last + 1, 1, 1))
                worst = error + max(each.error for each in means)
                yield CountLaws(
                    own, last, chances, shared, missing, worst, error + _weighed(means, pairs[own])
                )

    def _means(self, panel: Panel, count: int) -> Iterator[Series]:
        """Blocks of the series of E θ1 after the record's claims, and up to `count` − 1 more."""
        known = 0
        while known < count:
            block = self.curves.means_from(self.claims + known, panel)
            assert block  # The length was found from these very series.
            yield Series(block.terms[:, : count - known], block.error)
            known += block.terms.shape[1]

    def _ratios(self, panel: Panel, part: Floats, highest: Ints, n: Ints, rows: Ints) -> Floats:
        """The period's `part` of the exposure, times the most claims that any draw expects."""
        most = [
            self.curves.once(("most", claims, panel), partial(self._most, claims, panel))
            for claims in (self.claims + n).tolist()
        ]
        return np.take(most, highest[rows], axis=1) * part[rows] / (n[:, None] + 1)

    def _most(self, claims: int, panel: Panel) -> Floats:
        if (found := self.curves.means_from(claims, panel)) is None:
            return np.full(len(_PLACES), np.nan)
        means = found.terms[:, 0] @ _AT_PLACES[: found.terms.shape[-1]]
        return means.max(axis=0) * panel.exposures(_PLACES)


def _weighed(means: list[Series], pairs: Floats) -> Floats:
    """The blocks' errors, each times Markov's bound on reaching it, from `pairs` = E N(N − 1)."""
    error, start = np.zeros(len(pairs)), 0
    for block in means:
        error += block.error * (np.fmin(pairs / (start * (start + 1)), 1) if start else 1)
        start += block.terms.shape[1]
    return error


def _chances(
    blocks: list[Floats], places: Floats, before: Floats, ahead: Floats
) -> Iterator[Floats]:
    """From the series of the later evidence and of the means. The rest are by (draw, policy)."""
    polynomials = basis(places, max(block.shape[-1] for block in blocks))
    ahead = np.ascontiguousarray(ahead)
    values = (block @ polynomials[:, : block.shape[-1]] for block in blocks)
    chance, n = np.exp(next(values)[:, 0] - before), 0
    yield chance.T
    for means in values:
        for mean in means.transpose(1, 0, 2):
            n += 1
            chance *= mean
            chance *= ahead
            chance *= 1 / n
            yield chance.T
