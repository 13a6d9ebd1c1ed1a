"""One side of a posterior on quadrature nodes, and the copula that joins two sides."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.quadrature.kernels import Kernel
from bayesrate.exact.quadrature.rules import locate
from bayesrate.priors.grids.span import Span
from bayesrate.priors.law import Law
from bayesrate.priors.prior import Prior

# Stands for log 0. It is finite so that 0 × ZERO is 0.
ZERO = -1e30


@dataclass(frozen=True, eq=False)
class Axis:
    """Nodes along the last axis, with the log of prior mass × likelihood at each.

    A mixture has one run of nodes per component, in `spans` order. A mass at zero comes last.
    """

    positions: Floats
    log_mass: Floats
    spans: Sequence[Span]
    counts: Sequence[int]


def locate_components(law: Law, kernel: Kernel, depth: float, order: int) -> list[Span]:
    return [locate(part, kernel, depth, order) for _, part in law.components()]


def build_axis(
    law: Law, kernel: Kernel, spans: Sequence[Span], step: float, most: int = 3000
) -> Axis:
    counts = [min(span.count(step), max(most // len(spans), 150)) for span in spans]
    positions, masses = [], []
    for (weight, part), span, count in zip(law.components(), spans, counts, strict=True):
        position, log_width = span.rule(count)
        positions.append(position)
        prior = np.log(weight) + part.unconstrained_log_density(position) + log_width
        masses.append(prior + kernel.log(position))
    if (zero := law.mass_at_zero()) is not None:
        positions.append(np.full_like(positions[0][..., :1], ZERO))
        masses.append(np.log(zero) + kernel.log(ZERO) + np.zeros_like(masses[0][..., :1]))
    counts = [nodes.shape[-1] for nodes in positions[: len(spans)]]
    return Axis(np.concatenate(positions, -1), np.concatenate(masses, -1), spans, counts)


def joint_log_mass(prior: Prior, frequency: Axis, share: Axis) -> Floats:
    """Log mass under a Gaussian copula, as (row, frequency node, share node)."""
    rho: Numbers = np.asarray(prior.correlation)[..., None]
    slack = 1 - rho**2
    first = prior.frequency.normal_score(frequency.positions)[..., :, None]
    second = prior.large_share.normal_score(share.positions)[..., None, :]
    by_row = frequency.log_mass[..., :, None] - (rho * first) ** 2 / (2 * slack)
    by_column = share.log_mass[..., None, :] - (rho * second) ** 2 / (2 * slack)
    joint = (rho / slack * first) * second
    joint += by_row - np.log(slack) / 2
    joint += by_column
    if (zero := prior.frequency.mass_at_zero()) is not None:
        # A mass at zero is a whole interval of normal scores, so the copula is averaged over it.
        zero = np.asarray(zero)[..., None]
        chance = special.log_ndtr((special.ndtri(zero) - rho * second) / np.sqrt(slack))
        margins = frequency.log_mass[..., -1:, None] + share.log_mass[..., None, :]
        joint[..., -1:, :] = margins + chance - np.log(zero)
    return joint
