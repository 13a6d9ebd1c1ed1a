"""The evidence and posterior moments of many records at once, under any `Prior`.

Gamma and beta parts use their closed forms. The others are integrated on ever finer and wider
rules until two agree, and that last difference is the reported error.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.exact.quadrature.axes import Axis, build_axis, joint_log_mass, locate_components
from bayesrate.exact.quadrature.copula import integrate_copula, is_by_draw
from bayesrate.exact.quadrature.crossed import integrate_by_law, integrate_crossed, is_crossed
from bayesrate.exact.quadrature.dependent import integrate_dependent
from bayesrate.exact.quadrature.exposures import integrate_by_exposure, is_worth_interpolating
from bayesrate.exact.quadrature.kernels import (
    CountKernel,
    Kernel,
    Record,
    SizeKernel,
    log_rising,
    log_sum,
)
from bayesrate.exact.quadrature.rules import DEPTH, STEP
from bayesrate.priors.derived.points import Point
from bayesrate.priors.derived.shifted import Shifted
from bayesrate.priors.families import Beta, Gamma
from bayesrate.priors.joint.prior import DependentPrior
from bayesrate.priors.law import Law
from bayesrate.priors.prior import Prior

TOLERANCE = 1e-8
LEVELS = 10


class Integral(NamedTuple):
    """log E[likelihood kernel], the posterior moments of θ, and their relative error.

    With three or more size classes, `lower` has the moments of the splits below the top one.
    """

    log_evidence: Numbers
    raw: Floats
    error: float = 0.0
    lower: Sequence[Floats] = ()


def integrate(prior: Prior, record: Record, order: int = 2) -> Integral:
    """``raw[..., i, j]`` is E[θ1^i θ2^j | record], up to `order`. Arrays broadcast."""
    if prior.is_correlated:
        if isinstance(prior, DependentPrior):
            found = Integral(*integrate_dependent(prior, record, order))
        else:
            found = _under_copula(prior, record, order)
        for k in range(1, order + 1) if np.any(is_new := np.equal(record.exposure, 0)) else []:
            is_infinite = is_new & (prior.frequency.tail_index() <= k)
            found.raw[np.broadcast_to(is_infinite, found.raw.shape[:-2]), k] = np.inf
        return found
    frequency = integrate_side(prior.frequency, record.counts, order)
    pairs = zip(prior.splits, record.splits(len(prior.splits)), strict=True)
    splits = [integrate_side(law, kernel, order) for law, kernel in pairs]
    return Integral(
        sum((split.log_evidence for split in splits), frequency.log_evidence),
        frequency.raw[..., :, None] * (splits[-1].raw[..., None, :] if splits else 1),
        frequency.error + sum(split.error for split in splits),
        [split.raw for split in splits[:-1]],
    )


def integrate_side(law: Law, kernel: Kernel, order: int = 2) -> Integral:
    """The same for a frequency or a share alone: ``raw[..., i]`` is E[θ^i | record]."""
    if isinstance(law, Gamma) and isinstance(kernel, CountKernel):
        exposure, claims = kernel
        rate = law.rate + exposure
        evidence = log_rising(law.shape, claims) - law.shape * np.log1p(exposure / law.rate)
        steps = [(law.shape + claims + k) / rate for k in range(order)]
        return _from_steps(evidence - claims * np.log(rate), steps)
    if isinstance(law, Beta) and isinstance(kernel, SizeKernel):
        large, small = kernel
        total, sized = law.a + law.b, large + small
        evidence = log_rising(law.a, large) + log_rising(law.b, small) - log_rising(total, sized)
        steps = [(law.a + large + k) / (total + sized + k) for k in range(order)]
        return _from_steps(evidence, steps)
    if isinstance(law, Point):
        return _from_steps(kernel.log(law.position), [law.value] * order)
    if law.components()[0][1] is not law:
        return _mix(law, kernel, order)
    if isinstance(law, Shifted) and isinstance(kernel, CountKernel):
        # Multiplying θ is the same as multiplying the exposure.
        scale = np.exp(law.offset)
        unrated = integrate_side(
            law.law, CountKernel(kernel.exposure * scale, kernel.claims), order
        )
        raw = unrated.raw * np.asarray(scale)[..., None] ** np.arange(order + 1)
        return Integral(unrated.log_evidence + kernel.claims * law.offset, raw, unrated.error)
    if order and isinstance(kernel, CountKernel):
        return _with_prior_moments(law, kernel, order)
    return _numerically(law, kernel, order)


def _under_copula(prior: Prior, record: Record, order: int) -> Integral:
    if not is_by_draw(prior):
        return _refine(_copula_pass, prior, record, order, rows=64)
    evidence, raw, trusted = integrate_copula(prior, record, order)
    if trusted.all():
        return Integral(evidence, raw, TOLERANCE / 10)

    def rest(value: Numbers) -> Floats:
        return np.broadcast_to(value, trusted.shape)[~trusted]

    own = _refine(_copula_pass, prior.map(rest), record.map(rest), order, rows=64)
    evidence[~trusted], raw[~trusted] = own.log_evidence, own.raw
    return Integral(evidence, raw, max(own.error, TOLERANCE / 10))


def _numerically(law: Law, kernel: Kernel, order: int) -> Integral:
    laws = np.broadcast_shapes(*map(np.shape, law.parameters()))
    records = np.broadcast_shapes(*map(np.shape, kernel))
    if laws in ((), (1,)) and len(records) == 1 and records[0] >= 16 and law.parameters():
        as_column = type(kernel)(*(np.broadcast_to(part, records)[:, None] for part in kernel))
        found = _numerically(law.map(np.atleast_1d), as_column, order)
        return Integral(found.log_evidence[:, 0], found.raw[:, 0], found.error)
    if isinstance(kernel, CountKernel) and is_worth_interpolating(law, kernel):
        on_grid = partial(_crossed, law, order=order)
        return _completed(law, kernel, order, *integrate_by_exposure(on_grid, kernel, laws[0]))
    if is_crossed(law, kernel):
        return _crossed(law, kernel, order)
    return _refine(_side_pass, law, kernel, order, rows=2048)


def _with_prior_moments(law: Law, kernel: CountKernel, order: int) -> Integral:
    """With no exposure the posterior is the prior. No sum gives a heavy tail's moments."""
    is_new = np.equal(kernel.exposure, 0) & np.equal(kernel.claims, 0)
    if not (np.any(is_new) and np.any(law.tail_index() < 4)):
        return _numerically(law, kernel, order)
    found = _numerically(law, kernel._replace(exposure=kernel.exposure + is_new), order)
    for k, moment in enumerate([law.mean(), law.variance() + law.mean() ** 2][:order], 1):
        found.raw[..., k] = np.where(is_new, moment, found.raw[..., k])
    return found._replace(log_evidence=np.where(is_new, 0.0, found.log_evidence))


def _crossed(law: Law, kernel: Kernel, order: int) -> Integral:
    return _completed(law, kernel, order, *integrate_crossed(law, kernel, order))


def _completed(
    law: Law, kernel: Kernel, order: int, evidence: Floats, raw: Floats, trusted: np.ndarray
) -> Integral:
    """A quick route's results, with a rule of its own for each pair that it could not do."""
    if not law.has_one_peak and not trusted.all():
        integrate_by_law(law, kernel, order, evidence, raw, trusted)
    if trusted.all():
        return Integral(evidence, raw, 1e-10)

    def rest(value: Numbers) -> Floats:
        return np.broadcast_to(value, trusted.shape)[~trusted]

    own = _refine(_side_pass, law.map(rest), type(kernel)(*map(rest, kernel)), order, rows=2048)
    evidence[~trusted], raw[~trusted] = own.log_evidence, own.raw
    return Integral(evidence, raw, max(own.error, 1e-10))


def _from_steps(log_evidence: Numbers, steps: Sequence[Numbers]) -> Integral:
    raw = np.ones((*np.shape(log_evidence), len(steps) + 1))
    for k, step in enumerate(steps):
        raw[..., k + 1] = raw[..., k] * step
    return Integral(log_evidence, raw)


def _mix(law: Law, kernel: Kernel, order: int) -> Integral:
    parts = [(w, integrate_side(part, kernel, order)) for w, part in law.components()]
    if (zero := law.mass_at_zero()) is not None:
        possible = np.where(np.equal(kernel[1], 0), 0.0, -np.inf)
        parts.append((zero, Integral(possible, np.eye(order + 1)[0])))
    terms = np.stack(np.broadcast_arrays(*(np.log(w) + part.log_evidence for w, part in parts)))
    total = log_sum(terms, axis=0)
    shares = np.exp(terms - total)[..., None]
    raw: Any = sum(share * part.raw for share, (_, part) in zip(shares, parts, strict=True))
    return Integral(total, raw, max(part.error for _, part in parts))


def _powers(kernel: Kernel, axis: Axis, order: int) -> Floats:
    values = np.exp(np.minimum(kernel.log_value(axis.positions), 150))
    powers = np.ones((*values.shape, order + 1))
    for k in range(order):
        powers[..., k + 1] = powers[..., k] * values
    return powers


def _axis(law: Law, kernel: Kernel, order: int, level: int, widening: float, most: int) -> Axis:
    spans = locate_components(law, kernel, DEPTH * widening**level, order)
    return build_axis(law, kernel, spans, STEP / 1.5**level, most)


def _side_pass(law: Law, kernel: Kernel, order: int, level: int) -> Integral:
    axis = _axis(law, kernel, order, level, widening=1.1, most=20_000)
    evidence = log_sum(axis.log_mass)
    mass = np.exp(axis.log_mass - evidence[:, None])
    return Integral(evidence, (mass[:, None, :] @ _powers(kernel, axis, order))[:, 0])


def _copula_pass(prior: Prior, record: Record, order: int, level: int) -> Integral:
    # Each side is located on its own, so the spans widen to find where the other pulls it.
    frequency = _axis(prior.frequency, record.counts, order, level, 1.35, 250 * (level + 1))
    share = _axis(prior.large_share, record.sizes, order, level, 1.35, 250 * (level + 1))
    mass = joint_log_mass(prior, frequency, share)
    top = mass.max(axis=(1, 2), keepdims=True)
    mass -= top
    np.exp(mass, out=mass)
    left = _powers(record.counts, frequency, order).transpose(0, 2, 1)
    raw = left @ (mass @ _powers(record.sizes, share, order))
    return Integral((np.log(raw[:, :1, :1]) + top).ravel(), raw / raw[:, :1, :1])


def _refine(
    one_pass: Callable[..., Integral], prior: Any, data: Any, order: int, rows: int
) -> Integral:
    """Run `one_pass` at rising levels, each time on the rows that have not yet converged."""
    shape = np.broadcast_shapes(*map(np.shape, [*prior.parameters(), *data[:4]]))
    prior = prior.map(lambda value: np.broadcast_to(value, shape).reshape(-1, 1))
    columns = [np.broadcast_to(value, shape).reshape(-1, 1) for value in data[:4]]

    def run(chosen: Ints, level: int) -> tuple[Floats, Floats]:
        results = []
        for start in range(0, len(chosen), size := max(1, rows >> level)):
            part = chosen[start : start + size]
            part_data = type(data)(*(column[part] for column in columns))
            part_prior = prior.map(lambda value, part=part: value[part])
            results.append(one_pass(part_prior, part_data, order, level))
        return np.concatenate([r[0] for r in results]), np.concatenate([r[1] for r in results])

    pending = np.arange(len(columns[0]))
    evidence, raw = run(pending, 0)
    error = np.zeros(len(pending))
    for level in range(1, LEVELS):
        finer_evidence, finer_raw = run(pending, level)
        drift = np.abs(finer_raw - raw[pending]) / np.maximum(finer_raw, 1e-300)
        rounding = 1e-15 * np.abs(finer_evidence)
        error[pending] = np.maximum(
            np.abs(finer_evidence - evidence[pending]) - rounding,
            drift.reshape(len(pending), -1).max(axis=1),
        )
        evidence[pending], raw[pending] = finer_evidence, finer_raw
        if not len(pending := pending[error[pending] > TOLERANCE]):
            break
    return Integral(evidence.reshape(shape), raw.reshape(shape + raw.shape[1:]), float(error.max()))
