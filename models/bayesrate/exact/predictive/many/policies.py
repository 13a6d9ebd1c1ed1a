"""`ManyPolicies`: the posteriors of a batch of policies, in arrays by (policy, draw)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import islice
from typing import Self

import numpy as np

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.exact.posterior.family_posterior import tail_rates
from bayesrate.exact.posterior.moments import Moments, share_products
from bayesrate.exact.posterior.risk_posterior import warn_if_rough
from bayesrate.exact.predictive.many.counts import (
    LENGTHS,
    CountLaws,
    Frequencies,
    GammaFrequencies,
    of_rows,
    stretches,
)
from bayesrate.exact.predictive.many.curves import CurveFrequencies, Curves
from bayesrate.exact.predictive.many.joint_sizes import JointSizes
from bayesrate.exact.predictive.many.sizes import outcomes_up_to, size_chances
from bayesrate.exact.quadrature.integrals import integrate, integrate_side
from bayesrate.exact.quadrature.kernels import Record, SizeKernel
from bayesrate.experience.grouping import group_rows
from bayesrate.premiums.many_losses import ManyTables
from bayesrate.premiums.table import ProbabilityTable
from bayesrate.priors.families import Beta, Gamma
from bayesrate.priors.prior import Prior

# The most outcomes of one table, alone and times the draws; and the size of array that still fits a
# processor's cache.
_MOST_OUTCOMES, _MOST_CELLS, _CELLS = 120_000, 13_000_000, 150_000
# Fewer policies than this with one record gain nothing by being taken apart from the rest.
_FEW = 32


@dataclass(frozen=True, eq=False)
class ManyPolicies:
    """Policies with their `prior` and `record`, and the `mass` of each draw, if not of each pair.

    Attributes
    ----------
    curves
        The integrals that they share with the rest of their book.
    offset
        What their rating factors have added to the log frequency of the `curves`' prior.
    least_rate
        The frequency's tail rate over every draw, retained or not, where that is known.
    """

    prior: Prior
    record: Record
    mass: Floats
    curves: Curves
    offset: Numbers = 0.0
    least_rate: float = math.inf

    def __len__(self) -> int:
        return len(self.record.exposure)

    def take(self, rows: Ints) -> Self:
        """Those in these rising rows."""
        if len(rows) == len(self):
            return self
        part = partial(of_rows, rows=rows)
        prior, record = self.prior.map(part), self.record.map(part)
        return replace(
            self, prior=prior, record=record, mass=part(self.mass), offset=part(self.offset)
        )

    @cached_property
    def _groups(self) -> list[tuple[Ints, Self]]:
        """Policies with the same claims share most of the work, so those go together."""
        record = self.record
        counts = [record.claims, *record.sizes, *(c for split in record.lower for c in split)]
        group = group_rows([column[:, 0] for column in counts])[1]
        is_apart = np.bincount(group) >= (_FEW if self.prior.is_conjugate else 1)
        groups = []
        for each in np.flatnonzero(is_apart):
            some = self.take(rows := np.flatnonzero(group == each))
            alike = some.record.map(lambda column: column[:1])
            groups.append(
                (rows, replace(some, record=alike._replace(exposure=some.record.exposure)))
            )
        if len(rows := np.flatnonzero(~is_apart[group])):
            groups.append((rows, self.take(rows)))
        return groups

    @cached_property
    def _frequencies(self) -> Frequencies:
        law, (exposure, claims) = self.prior.frequency, self.record.counts
        if isinstance(law, Gamma) and not self.prior.is_correlated:
            return GammaFrequencies(law.shape + claims, law.rate + exposure)
        return self._on_curves

    @cached_property
    def _on_curves(self) -> CurveFrequencies:
        exposure, claims = self.record.counts
        relativity = np.broadcast_to(np.exp(self.offset), (len(self), self.mass.shape[-1]))
        curves = self.curves.given(SizeKernel(*(count.item() for count in self.record.sizes)))
        return CurveFrequencies(curves, claims.item(), exposure * relativity, relativity)

    @cached_property
    def moments(self) -> Moments:
        products = np.full((len(self), 3, self.prior.classes, self.prior.classes), np.nan)
        if self._has_quick_moments:
            for rows, group in self._groups:
                products[rows] = group._products()
        if len(rows := np.flatnonzero(np.isnan(products).any(axis=(1, 2, 3)))):
            rest = self.take(rows)
            integral = integrate(rest.prior, rest.record)
            warn_if_rough("The posterior", integral.error)
            mass = np.broadcast_to(rest.mass, (len(rows), rest.mass.shape[-1]))
            products[rows] = Moments.mixed(integral, mass).products
        return Moments(products)

    @property
    def _has_quick_moments(self) -> bool:
        """Without rating factors the records are few, and curves would cost more than they save."""
        is_tied_to_own_share = self.prior.is_correlated and any(self._own_splits)
        return self.prior.is_conjugate or (self._is_rated and not is_tied_to_own_share)

    @property
    def _is_rated(self) -> bool:
        return np.ndim(self.offset) == 2

    @property
    def _own_splits(self) -> list[bool]:
        """For each split: whether rating factors give each policy a law of its own."""
        return [any(np.ndim(v) == 2 for v in law.parameters()) for law in self.prior.splits]

    def _products(self) -> Floats:
        """`Moments.products`, with no array by (policy, draw) but those of the frequency."""
        if self.prior.is_correlated:
            return self._joint_products()
        pairs = zip(self.prior.splits, self.record.splits(len(self.prior.splits)), strict=True)
        splits = [integrate_side(law, seen) for law, seen in pairs]
        warn_if_rough("The posterior", sum(split.error for split in splits))
        classes, shares = self.prior.classes, share_products([split.raw for split in splits])
        shares = np.moveaxis(shares.reshape(*(shares.shape[:-2] or (1, 1)), -1), -1, 0)
        powers = np.ones((len(self), 1)), *self._frequencies.powers()
        weighed = self._weighed(shares, self.mass)
        with np.errstate(invalid="ignore"):
            products = np.stack([_mixed(power, weighed) for power in powers], axis=1)
        return products.reshape(-1, 3, classes, classes)

    def _joint_products(self) -> Floats:
        frequencies = self._on_curves
        powers = np.stack(np.broadcast_arrays(1.0, *frequencies.powers())) * self.mass
        raw = np.empty((len(self), 3, 3))
        raw[..., 0] = powers.sum(axis=2).T
        raw[..., 1:] = np.einsum("ipd,ijpd->pij", powers, frequencies.shares())
        return share_products([raw])

    def _weighed(self, sizes: Floats, mass: Floats) -> Floats:
        """By (outcome, policy, draw): something of the claims' sizes, times the draws' `mass`."""
        if self.prior.classes > 2:  # As for one policy: the sizes' draws are not the frequency's.
            sizes = (sizes * mass).sum(axis=2, keepdims=True)
        return sizes * mass

    def tables(
        self, amounts: Floats, horizon: float, tail: float
    ) -> Iterator[tuple[Ints, ManyTables]]:
        """Runs of rows with their losses' tables. A policy is left out if its tail is too long."""
        splits = self.prior.splits if np.ptp(amounts) else ()
        is_own = self._own_splits[: len(splits)]
        needs_quadrature = (
            own and not isinstance(law, Beta) for own, law in zip(is_own, splits, strict=True)
        )
        if any(needs_quadrature) or (self.prior.is_correlated and any(self._own_splits)):
            return
        means = horizon * self.moments.mean(np.resize(amounts, self.prior.classes))
        amounts = amounts[: len(splits) + 1]
        for rows, group in self._groups:
            for some, tables in group._tables(amounts, horizon, tail, means[rows], any(is_own)):
                yield rows[some], tables

    def _tables(
        self, amounts: Floats, horizon: float, tail: float, means: Floats, has_own_sizes: bool
    ) -> Iterator[tuple[Ints, ManyTables]]:
        classes, draws = len(amounts), self.mass.shape[-1]
        has_own_sizes |= len(self.record.claims) > 1 or self.mass.ndim > 1
        is_joint, most_rows = self.prior.is_correlated and classes > 1, []
        for last in LENGTHS:
            outcomes = math.comb(last + classes, classes)
            if outcomes <= min(_MOST_OUTCOMES, _MOST_CELLS / draws):
                width = draws * (outcomes // 4 + 3 if has_own_sizes else 3)
                most_rows.append(max(_CELLS // max(outcomes, width), 1 if has_own_sizes else 8))
        for laws in self._frequencies.count_laws(horizon, tail, most_rows):
            if is_joint:
                by_count = self._joint_chances(laws, horizon)
            else:
                by_count = self._chances(laws, classes, has_own_sizes)
            chances = np.concatenate(list(by_count), axis=1)
            if not math.isnan(chances[0].sum()):
                yield laws.rows, self._table(laws, chances, amounts, horizon, means[laws.rows])

    def _chances(self, laws: CountLaws, classes: int, has_own_sizes: bool) -> Iterator[Floats]:
        """For each number of claims, by (policy, placing of them)."""
        for counts in stretches(laws.last):
            make = partial(self._sizes, laws, classes, counts)
            if has_own_sizes:
                sizes = make()
            else:
                sizes = self.curves.memory.recent(("sizes", self._claims, classes, counts), make)
            yield from map(_mixed, islice(laws.chances, len(counts)), sizes)

    @cached_property
    def _claims(self) -> Record:
        """The record that a group has in common."""
        return self.record.map(lambda column: column.item(0))._replace(exposure=0)

    def _sizes(self, laws: CountLaws, classes: int, counts: range) -> list[Floats]:
        """For each number of claims: all that multiplies a policy's own chance of so many."""
        part = partial(of_rows, rows=laws.rows)
        splits = [law.map(part) for law in self.prior.splits[: classes - 1]]
        seen = [SizeKernel(*map(part, each)) for each in self.record.splits(classes - 1)]
        by_count = zip(size_chances(splits, seen, counts), laws.shared[counts], strict=True)
        return [self._weighed(each, part(self.mass)) * shared for each, shared in by_count]

    def _joint_chances(self, laws: CountLaws, horizon: float) -> Iterator[Floats]:
        known = self._on_curves
        later = known.exposure[laws.rows] + horizon * known.relativity[laws.rows]
        sizes = JointSizes(known.curves, known.claims, later, self._is_rated)
        mass = of_rows(self.mass, laws.rows)
        chances = (chance * mass for chance in laws.chances)
        for counts in stretches(laws.last):
            yield from sizes.split(counts, chances)

    def _table(
        self, laws: CountLaws, chances: Floats, amounts: Floats, horizon: float, means: Floats
    ) -> ManyTables:
        values, order, starts = _sorted_outcomes(laws.last, tuple(amounts))
        chances = chances.take(order, axis=1)
        if len(starts) < len(order):
            chances = np.add.reduceat(chances, starts, axis=1)
        floor = (laws.last + 1) * amounts.min()
        steepest = partial(self._steepest, laws.rows, amounts.max(), horizon)
        errors = laws.error, laws.mean_error
        return ManyTables(values, chances, means, laws.missing, floor, *errors, steepest)

    def _steepest(self, rows: Ints, amount: float, horizon: float) -> Floats:
        """The c at which a claim's gain is half the rate at which the frequency's tail decays."""
        some = self.take(rows)
        rates = np.minimum(*tail_rates(some.prior, some.record.exposure)).min(axis=1)
        rates = np.minimum(rates, self.least_rate + some.record.exposure.min(axis=1))
        return np.log1p(rates / (2 * horizon)) / amount


def _mixed(own: Floats, weighed: Floats) -> Floats:
    """By (policy, outcome): a sum over draws. Where the policies share `weighed`, it is quick."""
    if own.shape[1] != weighed.shape[2]:
        own = own.repeat(weighed.shape[2], axis=1)
    return np.einsum("pd,opd->po", own, weighed) if weighed.shape[1] > 1 else own @ weighed[:, 0].T


@lru_cache(maxsize=64)
def _sorted_outcomes(last: int, amounts: tuple[float, ...]) -> tuple[Floats, Ints, Ints]:
    """The distinct losses, the outcomes' order, and where each loss starts in that order."""
    losses = outcomes_up_to(last, len(amounts)) @ np.array(amounts)
    order, values = np.argsort(losses), ProbabilityTable.merged(losses, np.ones(len(losses))).values
    return values, order, losses[order].searchsorted(values)
