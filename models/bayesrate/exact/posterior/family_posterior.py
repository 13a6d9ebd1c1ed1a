"""The posterior under built-in families, alone or averaged over hyperparameter points."""

import math
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.posterior.conjugate import update
from bayesrate.exact.posterior.counts import ConjugateCounts, Counts
from bayesrate.exact.posterior.moments import Moments
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.posterior.risk_posterior import RiskPosterior, TailRates
from bayesrate.exact.quadrature.axes import Axis, build_axis, joint_log_mass, locate_components
from bayesrate.exact.quadrature.integrals import LEVELS, TOLERANCE, Integral, integrate
from bayesrate.exact.quadrature.kernels import Kernel, Record, log_sum
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.exact.quadrature.rules import DEPTH, STEP, Span, locate
from bayesrate.premiums.table import esscher_weights
from bayesrate.priors.law import Law, Support
from bayesrate.priors.prior import Prior


def family_posterior(prior: Prior, record: Any, mass: Numbers = 1.0) -> "FamilyPosterior":
    """The posterior given `record`. Array parameters are mixed in the proportions `mass`."""
    kind = ConjugatePosterior if prior.is_conjugate else FamilyPosterior
    return kind(prior, Record.of(record), mass)


def tail_rates(prior: Prior, exposure: Numbers) -> tuple[Numbers, Numbers]:
    """The `TailRates` at the shares 1 and 0, for each entry of array parameters."""
    rate = prior.frequency.tail_rate()
    # A copula ties a huge frequency to one end of the share, and makes the other end rarer.
    rho = prior.correlation
    against = rate / (1 - rho**2)
    return np.where(rho < 0, against, rate) + exposure, np.where(rho > 0, against, rate) + exposure


class FamilyPosterior(RiskPosterior):
    """All hyperparameter points share one grid of nodes, so a mixture costs little more."""

    def __init__(self, prior: Prior, record: Record, mass: Numbers = 1.0) -> None:
        self.mass = np.atleast_1d(mass)
        self.prior = prior.map(self._column)
        self.record = record.map(self._column)

    def _column(self, value: Numbers) -> Floats:
        return np.zeros((len(self.mass), 1)) + np.asarray(value).reshape(-1, 1)

    @cached_property
    def _integral(self) -> Integral:
        return integrate(self.prior, self.record)

    @cached_property
    def moments(self) -> Moments:
        return Moments(np.tensordot(self.mass, self._integral.raw[:, 0], 1))

    @property
    def error(self) -> float:
        return self._integral.error

    def tail_rates(self) -> TailRates:
        large, small = tail_rates(self.prior, self.record.exposure)
        return {1: float(large.min()), 0: float(small.min())}

    @cached_property
    def _sides(self) -> list[tuple[Law, Kernel, list[Span]]]:
        laws = self.prior.frequency, self.prior.large_share
        kernels: list[Kernel] = [self.record.counts, self.record.sizes]
        return [
            (law, kernel, locate_components(law, kernel, DEPTH, 2))
            for law, kernel in zip(laws, kernels, strict=True)
        ]

    def _axes(self, depth: float, steps: tuple[float, float]) -> tuple[Axis, Axis]:
        def axis(side: int, most: int) -> Axis:
            law, kernel, spans = self._sides[side]
            if depth != DEPTH:
                parts = zip(law.components(), spans, strict=True)
                spans = [locate(part, kernel, depth, 2, span.centre) for (_, part), span in parts]
            return build_axis(law, kernel, [span.union() for span in spans], steps[side], most)

        return axis(0, 2500), axis(1, 1200)

    def _join(self, frequency: Axis, share: Axis) -> Nodes:
        if not self.prior.is_correlated:
            first, second = (a.log_mass - log_sum(a.log_mass)[:, None] for a in (frequency, share))
            tops = np.maximum(first.max(axis=0), -1e300), np.maximum(second.max(axis=0), -1e300)
            mixed = (np.exp(first - tops[0]).T * self.mass) @ np.exp(second - tops[1])
            with np.errstate(divide="ignore"):
                log_mass = np.log(mixed) + tops[0][:, None] + tops[1]
            return Nodes.grid(frequency.positions, share.positions, log_mass)
        log_mass = np.full((len(frequency.positions), len(share.positions)), -np.inf)
        for start in range(0, len(self.mass), size := max(1, 2_000_000 // log_mass.size)):
            part = slice(start, start + size)
            axes = (Axis(a.positions, a.log_mass[part], (), ()) for a in (frequency, share))
            joint = joint_log_mass(self.prior.map(itemgetter(part)), *axes)
            joint += (np.log(self.mass[part]) - log_sum(joint, axis=(1, 2)))[:, None, None]
            log_mass = np.logaddexp(log_mass, log_sum(joint, axis=0))
        return Nodes.grid(frequency.positions, share.positions, log_mass)

    @cached_property
    def _settled(self) -> tuple[float, float, Nodes]:
        """The extra depth and the step at which the shared grid gives the right moments."""
        for level in range(1, LEVELS):
            extra = DEPTH * (1.35**level - 1) if self.prior.is_correlated else 0.0
            step = STEP / 1.5**level
            nodes = self._join(*self._axes(DEPTH + extra, (step, step)))
            if np.allclose(nodes.raw_moments(), self.moments.raw, rtol=TOLERANCE, atol=1e-40):
                break
        return extra, step, nodes

    def nodes(self, depth: float = DEPTH, finer: tuple[float, float] = (1, 1)) -> Nodes:
        extra, step, usual = self._settled
        if (depth, finer) == (DEPTH, (1, 1)):
            return usual
        return self._join(*self._axes(depth + extra, (step / finer[0], step / finer[1])))

    @cached_property
    def margins(self) -> tuple[Any, Any]:
        extra, step, _ = self._settled
        frequency, share = self._axes(DEPTH + extra, (step / 2, step / 2))
        nodes = self._join(frequency, share)
        return (
            _margin(Support.POSITIVE, frequency, nodes.row_mass),
            _margin(Support.UNIT, share, nodes.column_mass),
        )


def _margin(support: Support, axis: Axis, masses: Floats) -> Margin:
    *runs, zero = np.split(masses, np.cumsum(axis.counts))
    return Margin.from_rules(support, list(zip(axis.spans, runs, strict=True)), zero.sum())


class ConjugatePosterior(FamilyPosterior):
    """Gamma × beta, for which everything that pricing needs has a closed form."""

    @cached_property
    def _parameters(self) -> list[Floats]:
        return [value[:, 0] for value in update(self.prior, self.record).parameters()]

    @cached_property
    def margins(self) -> tuple[Any, Any]:
        if len(self.mass) > 1:
            return super().margins
        posterior = update(self.prior, self.record).map(lambda value: value.item())
        return posterior.frequency, posterior.large_share

    def counts(self, horizon: float, tail: float) -> Counts:
        shape, rate, a, b = self._parameters
        return ConjugateCounts(shape, horizon * shape / rate, a, b, self.mass)

    def log_mgf(self, large: float, small: float) -> Floats:
        """Given θ2 the transform is a power, and its mean over θ2 is Gauss's series ₂F₁."""
        shape, rate, a, b = self._parameters
        # Expanding around the lower of the two tilts keeps every term positive.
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
        return np.array([log_mean, *(means if large >= small else means[::-1])])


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
