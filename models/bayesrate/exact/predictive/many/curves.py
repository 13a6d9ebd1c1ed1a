"""Any family's posterior as a smooth function of the rated exposure, integrated once for a book.

Rating factors give each policy an exposure of its own under each draw, but it still has one of a
few records. So each integral is taken at Chebyshev nodes in log exposure, on panels that never
move, and read off for every policy. A panel whose series does not converge is not used.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.predictive.many.counts import CountLaws, by_length
from bayesrate.exact.quadrature.integrals import TOLERANCE, integrate_side
from bayesrate.exact.quadrature.kernels import CountKernel
from bayesrate.priors.prior import Prior

_NODES, _WIDEST, _CONVERGED = 16, 4, 1e-9
_PLACES = np.linspace(-1, 1, 129)
_AT_PLACES = chebyshev.chebvander(_PLACES, 4 * _NODES * _WIDEST).T


class Panel(NamedTuple):
    """The log exposures within `radius` of `centre`. With no radius, the exposure is 0."""

    centre: int
    radius: int

    def exposures(self, places: Floats) -> Floats:
        return np.exp(self.centre + self.radius * places) if self.radius else np.zeros(1)


def panels(log_exposure: Floats) -> Iterator[tuple[Panel, Ints, Floats]]:
    """Each panel, the rows whose every draw it holds, and their places in it by (draw, row)."""
    low, high = log_exposure.min(axis=1), log_exposure.max(axis=1)
    if len(rows := np.flatnonzero(np.isneginf(high))):
        yield Panel(0, 0), rows, np.zeros((log_exposure.shape[1], len(rows)))
    with np.errstate(invalid="ignore"):
        centre = np.rint((low + high) / 2)
        radius = np.floor(np.maximum(high - centre, centre - low)) + 1
        key = np.where(radius <= _WIDEST, centre * 2 * _WIDEST + radius, np.nan)
    for each in np.unique(key[np.isfinite(key)]):
        rows = np.flatnonzero(key == each)
        panel = Panel(int(centre[rows[0]]), int(radius[rows[0]]))
        yield panel, rows, np.ascontiguousarray(log_exposure[rows].T - panel.centre) / panel.radius


def basis(places: Floats, terms: int) -> Floats:
    """By (draw, term, row): Chebyshev's polynomials. A series times this gives its values."""
    values, twice = np.empty((max(terms, 2), *places.shape)), 2 * places
    values[0], values[1] = 1, places
    for k in range(2, terms):
        np.multiply(twice, values[k - 1], out=values[k])
        values[k] -= values[k - 2]
    return values[:terms].transpose(1, 0, 2)


class Series(NamedTuple):
    """Chebyshev's `terms` by (draw, quantity, term), and about the most that they are wrong by."""

    terms: Floats
    error: float

    def at(self, places: Floats) -> Floats:
        """By (quantity, row, draw), from `places` by (draw, row)."""
        return (self.terms @ basis(places, self.terms.shape[-1])).transpose(1, 2, 0)


def series(quantities: Callable[[Floats], Floats], panel: Panel, logs: int) -> Series | None:
    """The series of `quantities`, which are by (exposure, draw, quantity).

    The first so many are `logs`, whose error is absolute. That of the others is relative.
    """
    for count in _NODES * panel.radius * np.array([1, 2, 4]):
        places = chebyshev.chebpts1(count) if count else np.zeros(1)
        with np.errstate(all="ignore"):
            values = np.moveaxis(quantities(panel.exposures(places)), 0, -1)
        if np.isnan(values).any() or (count and np.isinf(values).any()):
            return None
        if not count:
            return Series(values, 0.0)
        terms = values @ chebyshev.chebvander(places, count - 1) * (2 / count)
        terms[..., 0] /= 2
        scale = values.min(axis=-1, keepdims=True)
        scale[:, :logs] = 1
        with np.errstate(all="ignore"):
            sizes = (np.abs(terms) / scale).max(axis=(0, 1))
        if (error := max(sizes[-3:].max(), 1e-12)) <= _CONVERGED:
            needed = np.flatnonzero(sizes >= error / 2)[-1] + 1
            return Series(np.ascontiguousarray(terms[..., :needed]), 2 * error)
    return None


@dataclass(frozen=True, eq=False)
class Curves:
    """What is integrated once for all the policies. `prior` is by draw, with no rating factors."""

    prior: Prior
    _known: dict[tuple, Any] = field(default_factory=dict)

    def once(self, key: tuple, compute: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def counts(self, claims: int, order: int, panel: Panel) -> Series | None:
        """The log evidence for so many claims, then E θ1 after those and 0, 1, … more."""
        quantities = partial(self._counts, claims, order)
        return self.once(("counts", claims, order, panel), lambda: series(quantities, panel, 1))

    def _counts(self, claims: int, order: int, exposures: Floats) -> Floats:
        """Each mean is a ratio of the evidence for two records, since high powers overflow."""
        law = self.prior.frequency.map(np.atleast_1d)
        if order <= 2:
            kernel = CountKernel(exposures[:, None], np.full((len(exposures), 1), claims))
            found = integrate_side(law, kernel, order)
            first, means = found.log_evidence[..., None], found.raw[..., 1:] / found.raw[..., :-1]
        else:
            pairs = np.meshgrid(exposures, claims + np.arange(order + 1), indexing="ij")
            found = integrate_side(law, CountKernel(*(k.reshape(-1, 1) for k in pairs)), 0)
            logs = found.log_evidence.reshape(*pairs[0].shape, -1).swapaxes(1, 2)
            first, means = logs[..., :1], np.exp(np.diff(logs))
        values = np.concatenate([first, means], axis=-1)
        return values if found.error <= TOLERANCE else np.nan * values

    def means_from(self, claims: int, panel: Panel) -> Series | None:
        """The series of E θ1 after so many claims, and after the next few numbers of them."""
        order = int(np.clip(2 ** int(math.log2(max(claims, 1))), 8, 32))
        found = self.counts(claims - claims % order, order, panel)
        return found and Series(found.terms[:, 1 + claims % order :], found.error)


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
        """The log evidence and the first two means, by (quantity, policy, draw); and the error."""
        values, error = np.full((3, *self.exposure.shape), np.nan), np.zeros(len(self.exposure))
        with np.errstate(divide="ignore"):
            log_exposure = np.log(self.exposure)
        for panel, rows, places in panels(log_exposure):
            if found := self.curves.counts(self.claims, 2, panel):
                values[:, rows], error[rows] = found.at(places), found.error
        return values, error

    def powers(self) -> tuple[Floats, Floats]:
        _, first, second = self._now[0]
        mean = self.relativity * first
        return mean, mean * self.relativity * second

    def count_laws(self, horizon: float, tail: float, most_rows: list[int]) -> Iterator[CountLaws]:
        """P(n + 1)/P(n) is the mean claims of a period after n in it, over n + 1."""
        ahead = horizon * self.relativity
        later = self.exposure + ahead
        (before, *_), errors = self._now
        for panel, rows, places in panels(np.log(later)):
            if (evidence := self.curves.counts(self.claims, 2, panel)) is None:
                continue
            part = (ahead[rows] / later[rows]).max(axis=1)
            ratios = partial(self._ratios, panel, part, _PLACES.searchsorted(places.max(axis=0)))
            for some, last, missing in by_length(ratios, len(rows), tail, most_rows):
                own, means = rows[some], list(self._means(panel, last))
                blocks = [evidence.terms[:, :1], *(each.terms for each in means)]
                chances = _chances(blocks, places[:, some], before[own].T, ahead[own].T)
                error = errors[own] + evidence.error + max(each.error for each in means)
                yield CountLaws(own, last, chances, np.ones((last + 1, 1, 1)), missing, error)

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
