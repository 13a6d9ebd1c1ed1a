"""Integrals of many records under many Gaussian copula priors, as products of matrices.

The share is summed out first, at each node of the frequency, once for all the records with the same
sizes. A pair that these rules cannot resolve is marked, and gets a rule of its own elsewhere.
"""

from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.exact.quadrature.kernels import CountKernel, Record, SizeKernel
from bayesrate.exact.quadrature.score_nodes import at_scores, score_nodes
from bayesrate.priors.grids.span import Span, ripple
from bayesrate.priors.law import Law
from bayesrate.priors.prior import Prior

# Ever finer and longer rules in the normal score. Claims pull a posterior upwards.
_SCORES = np.linspace(-7.5, 10, 71), np.linspace(-9, 12, 169), np.linspace(-12, 15, 379)
# The level before those, at which all the draws of the frequency's law have the same nodes.
_SHARED = -1
_MARKED_SCORES = np.array([-8.5, 1, 2, 12])
# Products of smaller numbers are slow, and cannot matter to a sum that is trusted.
_LEAST_LOG, _LEAST_SUM = -160.0, 1e-50
_ROWS, _CELLS = 2000, 300_000


def is_by_draw(prior: Prior) -> bool:
    """True where the frequency's law and the correlation vary along the last axis alone."""
    shapes = map(np.shape, [*prior.frequency.parameters(), prior.correlation])
    return all(size == 1 for shape in shapes for size in shape[:-1])


def integrate_copula(
    prior: Prior, record: Record, order: int
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """The log evidence, the moments, and whether both are good to 1e-8. It needs `is_by_draw`."""
    shape = np.broadcast_shapes(*map(np.shape, [*prior.parameters(), *record[:4]]))
    has_draws = any(np.size(v) > 1 for v in [*prior.frequency.parameters(), prior.correlation])
    full = shape if has_draws else (*shape, 1)

    def as_matrix(value: Numbers) -> Floats:
        """By (record, draw), of length 1 along an axis on which it does not vary."""
        value = np.atleast_1d(value) if has_draws else np.asarray(value)[..., None]
        width = value.shape[-1]
        if value.size > width:
            value = np.broadcast_to(value, (*full[:-1], width))
        return value.reshape(-1, width).astype(float)

    pairs = _Pairs(prior.map(as_matrix), record.map(as_matrix))
    with np.errstate(all="ignore"):
        sums, tops, trusted = _refined(pairs, (int(np.prod(full[:-1])), full[-1]), order)
        evidence, raw = np.log(sums[0]) + tops, np.moveaxis(sums / sums[0], 0, -1)
    trusted = trusted.reshape(shape)
    if prior.frequency.mass_at_zero() is not None:  # The nodes leave that mass out.
        trusted = trusted & (record.claims > 0)
    return evidence.reshape(shape), raw.reshape(*shape, order + 1, order + 1), trusted


@dataclass(frozen=True)
class _Pairs:
    """Priors and records whose numbers are all matrices by (record, draw)."""

    prior: Prior
    record: Record

    def part(self, rows: Ints, draws: Ints) -> "_Pairs":
        def chosen(value: Floats) -> Floats:
            value = value[rows] if len(value) > 1 else value
            return value[:, draws] if value.shape[1] > 1 else value

        return _Pairs(self.prior.map(chosen), self.record.map(chosen))


def _refined(
    pairs: _Pairs, shape: tuple[int, int], order: int
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """The sums, the log of their scale, and whether some rule was fine enough for them."""
    sums, tops = np.ones(((order + 1) ** 2, *shape)), np.zeros(shape)
    trusted, draws = np.zeros(shape, dtype=bool), np.arange(shape[1])
    laws = [part for law in (pairs.prior.frequency, *pairs.prior.splits) for part in _parts(law)]
    # Only for a smooth law is a rule's error far below its ripple.
    tolerance = 2e-5 if all(law.has_one_peak for law in laws) else 3e-6
    pending = [(rows, draws, _SHARED, 0) for rows in _runs_of_records(pairs, shape[0])]
    while pending:
        rows, draws, *levels = pending.pop()
        found, top, doubts = _summed(pairs.part(rows, draws), rows.size, draws.size, order, *levels)
        block: Any = (rows,) if len(draws) == shape[1] else np.ix_(rows, draws)
        is_rough, was_trusted = ~(doubts < tolerance), trusted[block]
        if was_trusted.any():
            found[:, was_trusted] = sums[:, *block][:, was_trusted]
            top[was_trusted], is_rough[:, was_trusted] = tops[block][was_trusted], False
        is_left = is_rough[0] | is_rough[1]
        sums[:, *block], tops[block], trusted[block] = found, top, ~is_left
        # An odd draw spoils most records, and an odd record most draws. So they are done apart.
        is_odd = is_left.mean(axis=0) > 0.3
        for wanted in (is_rough & is_odd, is_rough & ~is_odd):
            finer = np.minimum(levels + wanted.any(axis=(1, 2)), len(_SCORES) - 1).tolist()
            if finer != levels:
                again = rows[wanted.any(axis=(0, 2))], draws[wanted.any(axis=(0, 1))]
                pending.append((*again, finer[0], finer[1]))
    return sums, tops, trusted


def _parts(law: Law) -> list[Law]:
    return [part for _, part in law.components()]


def _distinct(columns: list[Floats], count: int) -> tuple[Ints, Ints]:
    """One record of each set that agrees in all these matrices, and the set of each record."""
    if not (varying := [column for column in columns if len(column) > 1]):
        return np.zeros(1, dtype=np.int64), np.zeros(count, dtype=np.int64)
    rows = np.ascontiguousarray(np.hstack(varying))
    keys = rows.view(f"V{8 * rows.shape[1]}")[:, 0]
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _runs_of_records(pairs: _Pairs, count: int) -> list[Ints]:
    """Records that are summed together. Under a mixture, they must have one law of the share."""
    share = pairs.prior.large_share
    law = _distinct(share.parameters(), count)[1]
    rows = np.argsort(law, kind="stable")
    groups = np.split(rows, np.bincount(law).cumsum()[:-1]) if len(_parts(share)) > 1 else [rows]
    return [run for group in groups for run in np.array_split(group, -(-len(group) // _ROWS))]


class _Nodes(NamedTuple):
    """One side's nodes by (law, draw, node), and by (node, 3) what shows a rule to be poor."""

    positions: Floats
    mass: Floats
    scores: Floats
    probes: Floats

    @classmethod
    def at_level(cls, law: Law, level: int) -> "_Nodes":
        if level == _SHARED:
            return cls._shared(law)
        law, scores = law.map(itemgetter((..., None))), _SCORES[level]
        positions, mass = score_nodes(law, scores)
        probes = np.tile(_probes(len(scores)), (len(_parts(law)), 1))
        scores = scores if _parts(law)[0] is law else law.normal_score(positions)
        return cls._make([*(np.array(v, ndmin=3) for v in (positions, mass, scores)), probes])

    @classmethod
    def _shared(cls, law: Law) -> "_Nodes":
        """Those that suit a typical draw."""
        typical = law.map(lambda value: value[0, value.shape[1] // 2, None])
        marks = np.array([at_scores(part, _MARKED_SCORES) for part in _parts(typical)])
        low, middle, above, high = np.clip(np.nan_to_num(marks), -90, 40).T
        scale = 4 * max((above - middle).min(), 1e-6)
        span = Span(middle.mean(), scale, low.min() - scale / 4, high.max() + scale / 4)
        positions, log_widths = span.rule(min(span.count(1 / 28), 250))
        law = law.map(itemgetter((..., None)))
        mass = _exp(law.unconstrained_log_density(positions) + log_widths)
        # The nodes may have missed a narrow peak altogether.
        whole = sum(weight for weight, _ in law.components())
        mass = mass * (np.abs(mass.sum(axis=-1, keepdims=True) - whole) < 1e-4 * whole)
        arrays = positions, mass, law.normal_score(positions)
        return cls._make([*(np.array(v, ndmin=3) for v in arrays), _probes(len(positions))])

    def of(self, draws: slice) -> "_Nodes":
        return _Nodes._make([*(_of(draws, each) for each in self[:3]), self.probes])


def _probes(count: int) -> Floats:
    """The two phases of the ripple, and the ends, where a term shows a tail that was cut."""
    return np.column_stack([ripple(count), 1e4 * (np.arange(count) % (count - 1) == 0)])


def _of(draws: slice, value: Floats) -> Floats:
    return value[:, draws] if value.shape[1] > 1 else value


def _exp(logs: Floats) -> Floats:
    return np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)


def _scaled(logs: Floats) -> tuple[Floats, Floats]:
    """e^logs over its largest value along the last axis, and the log of that."""
    top = logs.max(axis=-1)
    logs -= top[..., None]
    return _exp(logs), top


def _summed(
    pairs: _Pairs, count: int, draws: int, order: int, first_level: int, second_level: int
) -> tuple[Floats, Floats, Floats]:
    """Each by (record, draw): the sums, the log of their scale, and each side's doubt."""
    prior, is_shared = pairs.prior, first_level == _SHARED
    first = _Nodes.at_level(prior.frequency, first_level)
    cells = _Cells.of(prior.large_share, pairs.record, count)
    counts = pairs.record.map(lambda v: np.broadcast_to(v, (count, v.shape[1]))[..., None]).counts
    if is_crossed := is_shared and all(column.shape[1] == 1 for column in counts):
        kernel, top = _scaled(counts.log(first.positions))
    powers, nodes, corners = order + 1, first.positions.shape[-1], sorted({0, order})
    work = nodes * max(len(_SCORES[second_level]), len(cells.law), 0 if is_crossed else count)
    sums, tops = np.empty((powers**2 + 4 * len(corners), count, draws)), np.empty((count, draws))
    for start in range(0, draws, step := max(1, _CELLS // work)):
        some = partial(_of, part := slice(start, start + step))
        own, laws = first.of(part), cells.laws.map(some)
        second, sizes = _Nodes.at_level(laws, second_level), SizeKernel(*map(some, cells.sizes))
        given, size_top = _given(some(prior.correlation), own, second, cells.law, sizes, order)
        terms = _terms(own, given, order)
        if not is_crossed:
            kernel, top = _scaled(CountKernel(*map(some, counts)).log(own.positions))
        for k, rows in enumerate(cells.members):
            if is_crossed:
                sums[:, rows, part] = kernel[rows, 0] @ terms[:, :, k].swapaxes(1, 2)
            else:
                by_draw = terms[:, :, k].swapaxes(0, 1) @ kernel[rows].transpose(1, 2, 0)
                sums[:, rows, part] = by_draw.transpose(1, 2, 0)
        tops[:, part] = top + size_top[cells.cell]
    doubts = np.zeros((2, count, draws))
    for power, probed in zip(corners, np.split(sums[powers**2 :], len(corners)), strict=True):
        total = sums[power * (powers + 1)]
        of_sides = np.abs(probed[0]) + np.abs(probed[1]) + probed[2], probed[3]
        doubts += np.where(total > _LEAST_SUM, of_sides / total, np.inf)
    return sums[: powers**2], tops, doubts


class _Cells(NamedTuple):
    """Sets of records with the same sizes and the same law of the share."""

    laws: Law
    law: Ints
    sizes: SizeKernel
    cell: Ints
    members: list[Ints]

    @classmethod
    def of(cls, share: Law, record: Record, count: int) -> "_Cells":
        one_of_law, law = _distinct(share.parameters(), count)
        one_of_cell, cell = _distinct([law[:, None].astype(float), *record.sizes], count)
        return cls(
            share.map(lambda value: value[one_of_law] if len(value) > 1 else value),
            law[one_of_cell],
            record.map(lambda value: value[one_of_cell % len(value), :, None]).sizes,
            cell,
            np.split(np.argsort(cell, kind="stable"), np.bincount(cell).cumsum()[:-1]),
        )


def _given(
    rho: Floats, first: _Nodes, second: _Nodes, law: Ints, sizes: SizeKernel, order: int
) -> tuple[Floats, Floats]:
    """By (draw, sum, cell, frequency node): the mean of the sizes' kernel times each power of θ2,
    and then the probes of the least and the greatest power. Each is divided by e^top."""
    rho, slack = rho[0, :, None, None], 1 - rho[0, :, None, None] ** 2
    copula = second.scores[0, :, :, None] - rho * first.scores[0, :, None, :]
    copula *= copula
    copula *= -0.5 / slack
    large, small = (special.log_expit(sign * second.positions)[law] for sign in (1, -1))
    kernel, top = _scaled(sizes.large * large + sizes.small * small)
    kernel = kernel * (second.mass * np.exp(second.scores**2 / 2) / np.sqrt(slack[:, 0]))
    rows = [kernel, *(kernel * np.exp(power * large) for power in range(1, order + 1))]
    rows += [rows[power] * probe for power in sorted({0, order}) for probe in second.probes.T]
    terms = np.stack([row.swapaxes(0, 1) for row in rows], axis=1)
    given = terms.reshape(len(terms), -1, terms.shape[-1]) @ _exp(copula)
    return given.reshape(len(given), *terms.shape[1:3], -1), top


def _terms(first: _Nodes, given: Floats, order: int) -> Floats:
    """By (sum, draw, cell, frequency node): what the kernel of the counts is summed against."""
    values = np.exp(np.minimum(first.positions[0, :, None], 150))
    masses = [first.mass[0, :, None] * values**power for power in range(order + 1)]
    rows = [mass * given[:, power] for mass in masses for power in range(order + 1)]
    for k, power in enumerate(sorted({0, order})):
        cosine, sine, ends = (given[:, order + 1 + 3 * k + j] for j in range(3))
        rows += [rows[power * (order + 2)] * probe for probe in first.probes.T]
        rows.append(masses[power] * (np.abs(cosine) + np.abs(sine) + ends))
    return np.stack(rows)
