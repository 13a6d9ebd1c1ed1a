"""The posterior under built-in families, alone or averaged over draws of the hyperparameters."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from operator import itemgetter

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.posterior.conjugate import update
from bayesrate.exact.posterior.counts import ConjugateCounts, Counts
from bayesrate.exact.posterior.independent_posterior import IndependentPosterior
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.posterior.risk_posterior import (
    Marginal,
    RiskPosterior,
    TailRates,
    at_corners,
    warn_if_rough,
)
from bayesrate.exact.posterior.shares import Shares, split_posterior
from bayesrate.exact.quadrature.axes import Axis, build_axis, joint_log_mass, locate_components
from bayesrate.exact.quadrature.integrals import (
    LEVELS,
    TOLERANCE,
    Integral,
    integrate,
    integrate_side,
)
from bayesrate.exact.quadrature.kernels import CountKernel, Kernel, Record, log_sum
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.exact.quadrature.rules import DEPTH, STEP, locate
from bayesrate.experience.record import Experience
from bayesrate.premiums.table import esscher_weights
from bayesrate.priors.families import Beta, Gamma
from bayesrate.priors.grids.span import Runs, Span
from bayesrate.priors.joint.density import distinct_rows
from bayesrate.priors.joint.prior import DependentPrior
from bayesrate.priors.joint.rulers import End, Ruler
from bayesrate.priors.joint.table import JointTable
from bayesrate.priors.law import Law, Support
from bayesrate.priors.prior import Prior


def family_posterior(
    prior: Prior, record: Record | Experience, mass: Numbers = 1.0
) -> RiskPosterior:
    """The posterior given `record`. Array parameters are mixed in the proportions `mass`."""
    record = Record.of(record)
    if prior.lower_splits:
        frequency = family_posterior(Prior(prior.frequency), record, mass)
        return IndependentPosterior(frequency, share_posterior(prior.splits, record, mass))
    if isinstance(prior, DependentPrior):
        return DependentPosterior(prior, record, mass)
    return (ConjugatePosterior if prior.is_conjugate else FamilyPosterior)(prior, record, mass)


def share_posterior(laws: Sequence[Law], record: Record, mass: Numbers = 1.0) -> Shares:
    column = partial(_column, np.size(mass))
    pairs = zip(laws, record.map(column).splits(len(laws)), strict=True)
    return Shares([split_posterior(law.map(column), seen) for law, seen in pairs], np.ravel(mass))


def _column(draws: int, value: Numbers) -> Floats:
    return np.zeros((draws, 1)) + np.asarray(value).reshape(-1, 1)


def tail_rates(prior: Prior, exposure: Numbers) -> tuple[Numbers, Numbers]:
    """The `TailRates` at the shares 1 and 0, for each entry of array parameters."""
    rate = prior.frequency.tail_rate()
    if isinstance(prior, DependentPrior):  # Any share may go with a huge frequency.
        return rate + exposure, rate + exposure
    # A copula ties a huge frequency to one end of the share, and makes the other end rarer.
    rho = prior.correlation
    against = rate / (1 - rho**2)
    return np.where(rho < 0, against, rate) + exposure, np.where(rho > 0, against, rate) + exposure


class FamilyPosterior(RiskPosterior):
    """All hyperparameter draws share one grid of nodes, so a mixture costs little more."""

    _levels = LEVELS

    def __init__(self, prior: Prior, record: Record, mass: Numbers = 1.0) -> None:
        self.mass = np.atleast_1d(mass)
        column = partial(_column, len(self.mass))
        self.prior, self.record = prior.map(column), record.map(column)

    @cached_property
    def _integral(self) -> Integral:
        return integrate(self.prior, self.record)

    @cached_property
    def moments(self) -> Moments:
        return Moments.mixed(self._integral._replace(raw=self._integral.raw[:, 0]), self.mass)

    @property
    def error(self) -> float:
        return self._integral.error

    def tail_rates(self) -> TailRates:
        large, small = tail_rates(self.prior, self.record.exposure)
        return at_corners(self.prior.classes, large.min(), small.min())

    def log_powers(self, count: int, gain: float) -> Floats:
        """Each is a ratio of the evidence for two records."""
        exposure, claims = self.record.exposure.T, self.record.claims.T
        shifts, powers = np.append(np.full(count, gain), 0), np.append(np.arange(count), 0)
        records = CountKernel(exposure - shifts[:, None], claims[:, :1] + powers[:, None])
        evidence = integrate_side(self.prior.frequency.map(np.ravel), records, 0).log_evidence
        logs = log_sum(evidence[:-1] - evidence[-1] + np.log(self.mass))
        return logs if gain else np.append(0.0, logs[1:])

    @cached_property
    def _sides(self) -> list[tuple[Law, Kernel, list[Span]]]:
        laws = self.prior.frequency, *self.prior.splits
        kernels: list[Kernel] = [self.record.counts, self.record.sizes]
        return [
            (law, kernel, locate_components(law, kernel, DEPTH, 2))
            for law, kernel in zip(laws, kernels, strict=False)
        ]

    def _axis(self, side: int, depth: float, step: float) -> Axis:
        law, kernel, spans = self._sides[side]
        if depth != DEPTH:
            parts = zip(law.components(), spans, strict=True)
            spans = [locate(part, kernel, depth, 2, span.centre) for (_, part), span in parts]
        return build_axis(law, kernel, [span.union() for span in spans], step, (2500, 1200)[side])

    def axes(self, depth: float, steps: tuple[float, float]) -> list[Axis]:
        return [self._axis(side, depth, steps[side]) for side in range(self.prior.classes)]

    def _join(self, frequency: Axis, share: Axis | None = None) -> Nodes:
        if share is None:
            logs = (
                frequency.log_mass
                + np.log(self.mass)[:, None]
                - log_sum(frequency.log_mass)[:, None]
            )
            return Nodes.grid(frequency.positions, np.zeros((1, 0)), log_sum(logs, axis=0)[:, None])
        if not self.prior.is_correlated:
            first, second = (a.log_mass - log_sum(a.log_mass)[:, None] for a in (frequency, share))
            tops = np.maximum(first.max(axis=0), -1e300), np.maximum(second.max(axis=0), -1e300)
            mixed = (np.exp(first - tops[0]).T * self.mass) @ np.exp(second - tops[1])
            with np.errstate(divide="ignore"):
                log_mass = np.log(mixed) + tops[0][:, None] + tops[1]
            return Nodes.grid(frequency.positions, share.positions[:, None], log_mass)
        log_mass = np.full((len(frequency.positions), len(share.positions)), -np.inf)
        start = 0
        for joint in self.by_draws(frequency, share):
            mass = self.mass[start : (start := start + len(joint))]
            joint += (np.log(mass) - log_sum(joint, axis=(1, 2)))[:, None, None]
            log_mass = np.logaddexp(log_mass, log_sum(joint, axis=0) if len(mass) > 1 else joint[0])
        return Nodes.grid(frequency.positions, share.positions[:, None], log_mass)

    def by_draws(self, frequency: Axis, share: Axis) -> Iterator[Floats]:
        """Under a correlation: log prior mass × likelihood by (draw, θ1, θ2), a few at a time."""
        cells = len(frequency.positions) * len(share.positions)
        for start in range(0, len(self.mass), size := max(1, 2_000_000 // cells)):
            part = slice(start, start + size)
            axes = (Axis(a.positions, a.log_mass[part], (), ()) for a in (frequency, share))
            yield joint_log_mass(self.prior.map(itemgetter(part)), *axes)

    @property
    def tolerance(self) -> float:
        """A density that is read from a table has fewer digits than a built-in one."""
        laws = self.prior.frequency, *self.prior.splits
        return TOLERANCE if all(law.has_one_peak for law in laws) else 1e-6

    @cached_property
    def _settled(self) -> tuple[float, float, Nodes]:
        """The extra depth and the step at which the shared grid gives the right moments."""
        for level in range(1, self._levels):
            extra = DEPTH * (1.35**level - 1) if self.prior.is_correlated else 0.0
            step = STEP / 1.5**level
            nodes = self._join(*self.axes(DEPTH + extra, (step, step)))
            # The moments of a share near 0 are found by subtraction, and have fewer digits.
            finite = np.isfinite(self.moments.products).all(axis=(1, 2))
            found, wanted = nodes.moments().products[finite], self.moments.products[finite]
            slack = 1e-40 + 1e-13 * wanted.max(axis=(1, 2), keepdims=True)
            if np.allclose(found, wanted, rtol=self.tolerance, atol=slack):
                return extra, step, nodes
        self._unsettled(float(np.max(np.abs(found - wanted) / (np.abs(wanted) + slack))))
        return extra, step, nodes

    def _unsettled(self, error: float) -> None:
        """What to do when even the finest grid misses the moments by this much."""

    def nodes(self, depth: float = DEPTH, finer: tuple[float, float] = (1, 1)) -> Nodes:
        extra, step, usual = self._settled
        if (depth, finer) == (DEPTH, (1, 1)):
            return usual
        return self._join(*self.axes(depth + extra, (step / finer[0], step / finer[1])))

    @cached_property
    def class_margins(self) -> list[Marginal]:
        extra, step, _ = self._settled
        frequency, *shares = self.axes(DEPTH + extra, (step / 2, step / 2))
        nodes = self._join(frequency, *shares)
        margins: list[Marginal] = [_margin(Support.POSITIVE, frequency, nodes.row_mass)]
        for share in (_margin(Support.UNIT, axis, nodes.column_mass) for axis in shares):
            margins += [share.complement(), share]
        return margins


def _margin(support: Support, axis: Axis, masses: Floats) -> Margin:
    if any(isinstance(span, Runs) for span in axis.spans):
        return Margin.from_atoms(support, axis.positions, masses)
    *runs, zero = np.split(masses, np.cumsum(axis.counts))
    return Margin.from_rules(support, list(zip(axis.spans, runs, strict=True)), zero.sum())


class DependentPosterior(FamilyPosterior):
    """Under a user's joint law. The share's nodes span all of its tables, whatever the record, so
    that its masses at each frequency can be made to add up to one."""

    prior: DependentPrior
    _levels = 6

    @property
    def tolerance(self) -> float:
        return 1e-5

    def _unsettled(self, error: float) -> None:
        warn_if_rough("The predictive law", error)

    @cached_property
    def _tables(self) -> list[tuple[JointTable, float]]:
        """Each draw's table, and its offset on the logit scale."""
        rows, index = distinct_rows(self.prior.values)
        offsets = np.broadcast_to(self.prior.offsets[1], index.shape).ravel()
        return [
            (self.prior.joint.table(rows[k]), at)
            for k, at in zip(index.ravel(), offsets, strict=True)
        ]

    @cached_property
    def _shares(self) -> Ruler:
        """Its nodes are closest where the share's margin and the record put the mass."""
        near = self._sides[1][2][0]
        low = min(table.share.low + offset for table, offset in self._tables)
        high = max(table.share.high + offset for table, offset in self._tables)
        left, right = np.max([table.share.ends for table, _ in self._tables], axis=0)
        # Where the share hangs closely on the frequency, it needs the closer nodes of its table.
        detail = np.median([table.share.count for table, _ in self._tables])
        centre, scale = float(np.median(near.centre)), float(np.median(near.scale))
        return Ruler(centre, scale, low, high, (End(left), End(right)), int(detail))

    def axes(self, depth: float, steps: tuple[float, float]) -> list[Axis]:
        shares = self._shares
        count = max(shares.span.count(steps[1]), 0.1 * shares.count / steps[1])
        shares = replace(shares, count=int(min(count, 2500)))
        kernel = self.record.sizes.log(shares.positions)
        share = Axis(shares.positions, kernel, [shares.span], [shares.count])
        return [self._axis(0, depth, steps[0]), share]

    def by_draws(self, frequency: Axis, share: Axis) -> Iterator[Floats]:
        shares = replace(self._shares, count=len(share.positions))
        scales = np.broadcast_to(self.prior.offsets[0], (len(self.mass), 1))[:, 0]
        for k, (table, offset) in enumerate(self._tables):
            joint = np.full((len(frequency.positions), shares.count), -np.inf)
            rows = np.flatnonzero(frequency.log_mass[k] > -np.inf)
            joint[rows] = table.log_given(frequency.positions[rows] - scales[k], shares, offset)
            yield (joint + frequency.log_mass[k, :, None] + share.log_mass[k])[None]


class ConjugatePosterior(FamilyPosterior):
    """Gamma × beta, for which everything that pricing needs has a closed form."""

    @cached_property
    def _parameters(self) -> list[Floats]:
        """α, β, a and b after the record. With one class the last two play no part."""
        values = [value[:, 0] for value in update(self.prior, self.record).parameters()]
        return (values + [np.ones(len(self.mass))] * 2)[:4]

    @cached_property
    def class_margins(self) -> list[Marginal]:
        if len(self.mass) > 1:
            return super().class_margins
        shape, rate, a, b = (value.item() for value in self._parameters)
        return [Gamma(shape, rate), *([Beta(b, a), Beta(a, b)] if self.prior.splits else [])]

    def counts(self, horizon: float, tail: float) -> Counts:
        shape, rate, a, b = self._parameters
        return ConjugateCounts(shape, horizon * shape / rate, a, b, self.mass)

    def log_mgf(self, gains: Floats) -> Floats:
        """Given θ2 the transform is a power, and its mean over θ2 is Gauss's series ₂F₁."""
        (shape, rate, a, b), small, large = self._parameters, gains[0], gains[-1]
        # Expanding around the lower of the two gains keeps every term positive.
        low, high = sorted((large, small))
        upper, lower = (a, b) if large >= small else (b, a)
        rest, total = rate - low, a + b
        z = (high - low) / rest
        series, upper_series, lower_series = _log_hypergeometric(
            np.stack([shape, shape + 1, shape + 1]),
            np.stack([upper, upper + 1, upper]),
            np.stack([total, total + 1, total + 1]),
            z,
        )
        log_mean, tilted = esscher_weights(
            np.log(self.mass), series - shape * np.log1p(-low / rate)
        )
        means = [
            tilted @ (shape / rest * part / total * np.exp(shifted - series))
            for part, shifted in ((upper, upper_series), (lower, lower_series))
        ]
        by_class = means[::-1] if large >= small else means
        return np.array([log_mean, *(by_class if self.prior.splits else [sum(means)])])


def _log_hypergeometric(a: Floats, b: Floats, c: Floats, z: Floats) -> Floats:
    """log ₂F₁(a, b; c; z) for 0 ≤ z ≤ 1, summed in logs because a fleet's terms overflow."""
    if not z.any():
        return np.zeros_like(a)
    term, rest = np.zeros_like(a), np.full_like(a, -np.inf)
    start, count = 0, 32
    while start * a.size < 3e7:
        k = np.arange(start, start + count)[:, None, None]
        ratios = (a + k) * (b + k) / ((c + k) * (k + 1)) * z
        terms = term + np.cumsum(np.log(ratios), axis=0)
        term, rest = terms[-1], np.logaddexp(rest, log_sum(terms, axis=0))
        start, count = start + count, min(2 * count, math.ceil(1e6 / a.size))
        # Every later ratio is at most this, because b < c.
        bound = z * np.maximum((a + start) / (start + 1), 1)
        falling = np.where(bound < 1, bound, np.maximum(ratios[-1], z))
        if (falling < 1).all() and (term - np.log1p(-falling) < rest - 36).all():
            peaked = (bound < 1) | (ratios[-1] <= ratios[-2])
            if peaked.all():
                return np.logaddexp(0, rest)
    return np.log(special.hyp2f1(a, b, c, z))
