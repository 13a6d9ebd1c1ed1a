"""A user's joint law inside a model: on a fixed grid of nodes, or as sampled variables.

As in fixed_nodes.py, the masses are made to add up to one: those of the frequency, and those of the
share at each frequency.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad as held

from bayesrate.errors import InputError
from bayesrate.experience.patterns import Patterns
from bayesrate.mcmc.models.densities import Tensor, constrain, values_within
from bayesrate.mcmc.models.joint.density import as_distribution, grid_log_density
from bayesrate.priors.grids.span import Span
from bayesrate.priors.joint.density import JointDensity
from bayesrate.priors.joint.forms import is_pair, share_given
from bayesrate.priors.joint.prior import DependentPrior
from bayesrate.priors.joint.rulers import End
from bayesrate.priors.law import Support

_SUPPORTS = Support.POSITIVE, Support.UNIT
_SPACINGS, _MOST_NODES = (0.33, 0.45), 500
# Gregory's weights for the ends of the trapezoid rule, where a tail goes on.
_END_WEIGHTS = np.log([251 / 720, 299 / 240, 211 / 240, 739 / 720])


def _built(joint: JointDensity, values: Sequence[Tensor]) -> Any:
    if not (source := joint.require_source()).is_pymc:
        raise InputError(
            f"NUTS needs a gradient, and the SciPy law of {joint.name} has none. Use the method "
            "exact, importance or ml, or write the law as a PyMC distribution."
        )
    return source.build(**dict(zip(joint.parameter_names, values, strict=True)))


@dataclass(frozen=True)
class _Side:
    """One side's nodes, which are evenly spaced where they end."""

    support: Support
    positions: Tensor
    log_widths: Tensor
    is_bound: tuple[bool, bool]

    def coordinates(self, law: Tensor | None, log_logit: bool) -> tuple[Tensor, Tensor, Tensor]:
        """At each node: the user's coordinate, the log of its derivative, and the position."""
        support = Support.REAL if log_logit else self.support
        is_bound = self.is_bound if law is not None else (False, False)
        values, log_slopes = values_within(law, support, is_bound, self.positions)
        if log_logit or not any(is_bound):
            return values, log_slopes, values if log_logit else self.positions
        odds = values / (1 - values) if support is Support.UNIT else values
        return values, log_slopes, pt.log(odds)

    def masses(self, heights: Tensor) -> Tensor:
        """From densities along the last axis. An end node takes the tail beyond it too."""
        masses = pt.exp(heights + self.log_widths)
        for end, inner in ((0, 1), (-1, -2))[: 1 + (self.support is Support.UNIT)]:
            gap = pt.abs(self.positions[inner] - self.positions[end])
            decay = pt.maximum((heights[..., inner] - heights[..., end]) / gap, 1e-9)
            masses = masses[..., end].inc(pt.exp(heights[..., end]) / decay)
        return masses


@dataclass(frozen=True)
class JointNodes:
    """A grid in log θ1 and logit θ2. For a pair, it moves with the ends of a bounded support."""

    joint: JointDensity
    sides: Sequence[_Side]

    @classmethod
    def create(cls, typical: DependentPrior, patterns: Patterns, fineness: float) -> "JointNodes":
        """Close enough for the `typical` law, and for the policy with the most claims."""
        table, weight = typical.joint.table(tuple(map(float, typical.values))), patterns.weight
        centres = (
            np.log((weight @ patterns.claims + 1) / (weight @ patterns.exposure)) + 1,
            np.log((weight @ patterns.large + 1) / (weight @ patterns.small + 1)),
        )
        peaks = table.margin.max(), table.conditional[table.margin.argmax()].max()
        most = (
            patterns.claims.max(),
            (patterns.large * patterns.small / (patterns.claims + 1)).max(),
        )
        sides = []
        for k, (name, ruler) in enumerate(
            {"frequency": table.frequency, "share": table.share}.items()
        ):
            is_bound = ruler.ends[0] is End.BOUND, ruler.ends[1] is End.BOUND
            moves = any(is_bound) and typical.joint.require_source().tabulator.margin
            centre, deviation = (0.0, 1.0) if moves else (centres[k], 0.4 / np.exp(peaks[k]))
            spacing = min(_SPACINGS[k], 0.7 * deviation, 0.8 / np.sqrt(most[k] + 1))
            # The grid grows as the square of its side, so it is refined in smaller steps.
            span = Span(centre, 2.5, centre - 50, 22.0 if k else centre + 22)
            count = min(span.count(spacing / 2.5 / fineness**0.63), _MOST_NODES)
            positions, log_widths = span.rule(count)
            for inwards in (log_widths, log_widths[::-1]):
                inwards[: len(_END_WEIGHTS)] += _END_WEIGHTS
            data = pm.Data(f"{name}_nodes", positions), pm.Data(f"{name}_node_widths", log_widths)
            sides.append(_Side(_SUPPORTS[k], *data, is_bound))
        return cls(typical.joint, sides)

    def masses(self, law: Any) -> tuple[Tensor, Tensor]:
        """As `FixedNodes.masses`, for the frequency's margin."""
        return self._grid(law.values)[:2]

    def given(self, prior: DependentPrior) -> tuple[Tensor, Tensor]:
        """The share's positions for an average policy, and by (frequency node, share node) the
        probability of the second given the first."""
        return self._grid(prior.values)[2:]

    def _grid(self, values: Sequence[Tensor]) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        built, (rows, columns) = _built(self.joint, values), self.sides
        log_logit = self.joint.require_source().tabulator.log_logit
        frequency = as_distribution(built[0]) if is_pair(built) else None
        first, first_slopes, positions = rows.coordinates(frequency, log_logit)
        share = None
        if frequency is not None:
            first, margin = _where_seen(lambda at: pm.logp(frequency, at), first, first_slopes, 150)
            share = as_distribution(share_given(built[1], held(first[first.shape[0] // 2])))
        second, second_slopes, shares = columns.coordinates(share, log_logit)
        log_slopes = second_slopes + (first_slopes[:, None] if frequency is None else 0)
        # Far out a density can overflow, which would spoil the gradient. So look first.
        trial = held(grid_log_density(built, first[:, None], second[None, :]) + log_slopes)
        is_seen = pt.abs(trial) < np.inf
        trial = pt.switch(is_seen, trial, -np.inf)
        tops = pt.maximum(trial.max(axis=1), -1e300)
        safe = held(pt.switch(pt.eq(tops, tops.max()), first, -np.inf).max())
        first = pt.switch(is_seen.any(axis=1), first, safe)
        heights = grid_log_density(built, first[:, None], second[None, :]) + log_slopes
        heights = pt.switch(is_seen, pt.maximum(heights - tops[:, None], -600), -600)
        masses = columns.masses(heights)
        totals = masses.sum(axis=1)
        if frequency is None:
            margin = pt.maximum(tops - tops.max(), -600) + pt.log(totals)
        of_frequency = rows.masses(margin) + 1e-300
        return (
            positions,
            pt.log(of_frequency / of_frequency.sum()),
            shares,
            masses / totals[:, None],
        )


def _where_seen(
    density: Any, values: Tensor, log_slopes: Tensor, depth: float
) -> tuple[Tensor, Tensor]:
    """The values, with any deep in a tail moved to the top; and the log density less its top."""
    trial = held(density(values) + log_slopes)
    trial = pt.switch(trial < np.inf, trial, -np.inf)
    is_seen = trial > trial.max() - depth
    safe = pt.switch(
        is_seen, values, held(pt.switch(pt.eq(trial, trial.max()), values, -np.inf).max())
    )
    return safe, pt.switch(is_seen, density(safe) + log_slopes - trial.max(), -600)


def sampled_joint(prior: DependentPrior, dims: Any) -> tuple[Tensor, Tensor]:
    """The frequency and the large share as variables, with the joint law as a potential."""
    built, log_logit = (
        _built(prior.joint, prior.values),
        prior.joint.require_source().tabulator.log_logit,
    )
    shape = [pm.modelcontext(None).dim_lengths[dim] for dim in dims or ()]
    positions = [
        pm.Flat(name, dims=dims, initval=start + pt.zeros(shape, dtype="float64"))
        for name, start in (("log_frequency", -2.0), ("logit_large_share", -2.0))
    ]
    first, second = positions if log_logit else map(constrain, positions, _SUPPORTS)
    logs = grid_log_density(built, first, second)
    logs += pm.logp(as_distribution(built[0]), first) if is_pair(built) else 0
    logs += 0 if log_logit else positions[0] + positions[1] - 2 * pt.softplus(positions[1])
    pm.Potential("joint_law", logs)
    frequency, share = (
        pm.Deterministic(name, constrain(position + offset, support), dims=dims)
        for name, position, offset, support in zip(
            ("frequency", "large_share"), positions, prior.offsets, _SUPPORTS, strict=True
        )
    )
    return frequency, share
