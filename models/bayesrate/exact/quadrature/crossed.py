"""Integrals of many records under many laws, as one product of matrices.

Ordinary policies and ordinary priors are smooth enough to share one rule. A pair that is not,
such as a fleet or a nearly fixed frequency, is marked, and gets a rule of its own elsewhere.
"""

from functools import partial
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from bayesrate.arrays import Floats
from bayesrate.exact.quadrature.kernels import Kernel
from bayesrate.exact.quadrature.rules import peak
from bayesrate.priors.grids.span import Span
from bayesrate.priors.law import Law

_NODES, _REACH, _WORTH_A_RULE = (341, 1361, 4081), 60.0, 64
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
    for count in (257, 1025, 4097):
        records, laws = np.nonzero(~trusted)
        if not len(laws):
            return
        needed, laws = np.unique(laws, return_inverse=True)
        chosen = law.map(partial(np.broadcast_to, shape=trusted.shape[1])).map(
            itemgetter(needed[:, None])
        )
        if len(needed) * count > 20_000_000:
            return
        positions, log_widths = np.atleast_2d(*chosen.span().rule(count))
        prior = chosen.unconstrained_log_density(positions) + log_widths
        # The nodes may miss a narrow peak altogether, and there may be mass beyond them.
        is_whole = np.abs(np.exp(prior).sum(axis=1) - 1) < 1e-6
        is_no_law = np.isneginf(prior).all(axis=1)  # Such parameters have no likelihood.
        for part in np.array_split(np.arange(len(laws)), 1 + len(laws) * count // 200_000):
            own, pairs = laws[part], (records[part], needed[laws[part]])
            seen = type(kernel)(
                *(np.broadcast_to(k, trusted.shape)[pairs][:, None] for k in kernel)
            )
            logs = prior[own] + seen.log(positions[own])
            top = np.maximum(logs.max(axis=1), -1e300)
            terms, is_good, sums = np.exp(np.maximum(logs - top[:, None], -600)), is_whole[own], []
            for k in range(order + 1):
                if k:
                    terms *= np.exp(np.minimum(kernel.log_value(positions[own]), 150))
                sums.append(total := terms.sum(axis=1))
                doubt = np.abs(2 * terms[:, ::2].sum(axis=1) - total) + 100 * terms[:, [0, -1]].sum(
                    1
                )
                is_good &= doubt < 1e-7 * total
            with np.errstate(divide="ignore", invalid="ignore"):
                evidence[pairs], raw[pairs] = np.log(sums[0]) + top, np.transpose(sums / sums[0])
            trusted[pairs] = is_good | is_no_law[own]
