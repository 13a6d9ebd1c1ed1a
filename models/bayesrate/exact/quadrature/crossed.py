"""Integrals of many records under many laws, as one product of matrices.

Ordinary policies and ordinary priors are smooth enough to share one rule. A pair that is not,
such as a fleet or a nearly fixed frequency, is marked, and gets a rule of its own elsewhere.
"""

from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.quadrature.kernels import Kernel
from bayesrate.exact.quadrature.panels import GAP, panel_rule
from bayesrate.exact.quadrature.rules import peak
from bayesrate.priors.grids.span import Span, ripple
from bayesrate.priors.law import Law

_NODES, _REACH, _WORTH_A_RULE = (341, 1361, 4081), 60.0, 64
# Stands for a number of nodes, where a law gets panels in place of evenly spaced nodes.
_PANELS, _LAWS = 0, 500
_GUESSES = np.arange(-20.0, 10.0, 0.5)


def is_crossed(law: Law, kernel: Kernel) -> bool:
    """True for a column of records against a row of laws, with enough pairs to gain."""
    laws = np.broadcast_shapes(*map(np.shape, law.parameters()))
    records = np.broadcast_shapes(*map(np.shape, kernel))
    return len(laws) == 1 and records[1:] == (1,) and laws[0] * records[0] >= 16


def integrate_crossed(
    law: Law, kernel: Kernel, order: int
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """By (record, law): the log evidence, the moments, and whether both are good to 1e-10."""
    evidence, raw, trusted = _on_one_rule(law, kernel, order, _NODES[0])
    for nodes in _NODES[1:]:
        # A record of many claims is sharp under every law. A few pairs are cheaper on their own.
        rows = np.flatnonzero((~trusted).sum(axis=1) * _NODES[0] >= nodes // 4)
        if not law.has_one_peak or (~trusted[rows]).sum() < _WORTH_A_RULE:
            break
        sharp = type(kernel)(*(np.broadcast_to(k, (len(trusted), 1))[rows] for k in kernel))
        finer = _on_one_rule(law, sharp, order, nodes)
        for known, found in zip((evidence, raw, trusted), finer, strict=True):
            known[rows] = found
    return evidence, raw, trusted


def _on_one_rule(
    law: Law, kernel: Kernel, order: int, nodes: int
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    typical = law.map(lambda value: np.ravel(value)[np.size(value) // 2])
    if law.has_one_peak:
        centre = float(peak(typical.unconstrained_log_density))
    else:
        centre = float(_GUESSES[typical.unconstrained_log_density(_GUESSES).argmax()])
    positions, log_widths = Span(centre, 4.0, centre - _REACH, centre + _REACH).rule(nodes)
    prior = np.exp(law.unconstrained_log_density(positions[:, None]) + log_widths[:, None])
    heights = kernel.log(positions)
    top = heights.max(axis=1, keepdims=True)
    likelihood = np.exp(heights - top)
    # Products of tiny numbers are slow, and cannot matter to a sum that is trusted below.
    prior[prior < 1e-150], likelihood[likelihood < 1e-150] = 0, 0
    values = np.exp(np.minimum(kernel.log_value(positions), 150))
    sums = np.empty((len(likelihood), prior.shape[1], order + 1))
    trusted = np.ones(sums.shape[:2], dtype=bool)
    if not law.has_one_peak:  # The nodes may have missed a narrow peak altogether.
        trusted &= np.abs(prior.sum(axis=0) - 1) < 1e-8
    tolerance = 1e-10 if law.has_one_peak else 1e-8
    for k in range(order + 1):
        terms = likelihood * values**k
        even, odd = (terms[:, start::2].copy() @ prior[start::2].copy() for start in (0, 1))
        sums[..., k] = total = even + odd
        # Each half of the nodes is a coarser rule, and the ends show a tail that was cut.
        doubt = np.abs(even - odd) + 1e3 * (terms[:, [0, -1]] @ prior[[0, -1]])
        trusted &= (doubt < tolerance * total) & (total > 1e-60)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(sums[..., 0]) + top, sums / sums[..., :1], trusted


def integrate_by_law(
    law: Law, kernel: Kernel, order: int, evidence: Floats, raw: Floats, trusted: NDArray[np.bool_]
) -> None:
    """Fill in more of those arrays, on nodes that each law shares among its records.

    That suits a law of unknown shape, whose density costs far more than a record's kernel.
    """
    untrusted = np.flatnonzero(~trusted.all(axis=0))
    law = law.map(partial(np.broadcast_to, shape=trusted.shape[1]))
    for needed in np.array_split(untrusted, 1 + len(untrusted) // _LAWS):
        # Finding where a law lies takes many calls of its density, so it is done once.
        span = law.map(itemgetter(needed[:, None])).span()
        for count in (257, 1025, _PANELS, 4097):
            if (is_done := np.asarray(trusted[:, needed].all(axis=0))).all():
                break
            needed, span = needed[~is_done], _rows_of(span, ~is_done)
            chosen = law.map(itemgetter(needed[:, None]))
            positions, prior = _law_nodes(chosen, span, count)
            # The nodes may miss a narrow peak altogether, and there may be mass beyond them.
            is_whole = np.abs(np.exp(prior).sum(axis=1) - 1) < 1e-6
            is_no_law = np.isneginf(prior.max(axis=1))  # Such parameters have no likelihood.
            records, laws = np.nonzero(~trusted[:, needed])
            ends = np.column_stack([positions.argmin(axis=1), positions.argmax(axis=1)])
            for start in range(0, len(laws), size := 200_000 // positions.shape[1]):
                own = laws[start : start + size]
                pairs = records[start : start + size], needed[own]
                seen = type(kernel)(
                    *(np.broadcast_to(k, trusted.shape)[pairs][:, None] for k in kernel)
                )
                nodes = positions[own], prior[own], ends[own]
                evidence[pairs], raw[pairs], is_good = _summed(seen, *nodes, order, count)
                trusted[pairs] = (is_good & is_whole[own]) | is_no_law[own]


def _rows_of(span: Span, is_kept: NDArray[np.bool_]) -> Span:
    names, shape = ("centre", "scale", "low", "high"), (len(is_kept), 1)
    kept: dict[str, Any] = {k: np.broadcast_to(getattr(span, k), shape)[is_kept] for k in names}
    return replace(span, **kept)


def _law_nodes(law: Law, span: Span, count: int) -> tuple[Floats, Floats]:
    """By (law, node): positions, and the log of the prior's mass at each."""
    if count == _PANELS:
        return panel_rule(span, law.unconstrained_log_density, len(span.low))
    positions, log_widths = span.rule(count)
    return positions, law.unconstrained_log_density(positions) + log_widths


def _summed(
    kernel: Kernel, positions: Floats, prior: Floats, ends: Ints, order: int, count: int
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """By row of nodes: the log evidence, the moments, and whether the nodes resolve them."""
    logs = prior + kernel.log(positions)
    top = np.maximum(logs.max(axis=1), -1e300)
    terms, is_good = np.exp(np.maximum(logs - top[:, None], -600)), np.ones(len(top), dtype=bool)
    sums = np.empty((len(top), order + 1))
    for k in range(order + 1):
        if k:
            terms *= np.exp(np.minimum(kernel.log_value(positions), 150))
        is_panels = count == _PANELS
        gaps = terms.reshape(len(top), -1, len(GAP)) @ GAP if is_panels else terms @ ripple(count)
        doubt = np.abs(gaps).sum(axis=1) + 100 * np.take_along_axis(terms, ends, 1).sum(axis=1)
        sums[:, k] = terms.sum(axis=1)
        is_good &= doubt < 1e-7 * sums[:, k]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(sums[:, 0]) + top, sums / sums[:, :1], is_good
