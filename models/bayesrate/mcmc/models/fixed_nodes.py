"""Quadrature for a user's family, whose moments are unknown, on nodes that stay where they are.

The masses at the nodes are made to add up to one. So even where the nodes are too far apart, the
model is a probability law with no false peak. `fit` measures the error, and adds nodes.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad as held

from bayesrate.experience.patterns import Patterns
from bayesrate.mcmc.models.densities import Tensor, values_within
from bayesrate.mcmc.models.families import symbolic
from bayesrate.mcmc.models.joint.nodes import JointNodes
from bayesrate.priors.derived.shifted import Shifted
from bayesrate.priors.grids.span import Span
from bayesrate.priors.joint.prior import DependentPrior
from bayesrate.priors.law import Law, Support
from bayesrate.priors.own.law import OwnLaw
from bayesrate.priors.population import Population

_SPACING, _MOST_NODES = 0.17, 20_000


@dataclass(frozen=True)
class FixedNodes:
    """Nodes in log θ or logit θ. Where the support has ends, they move with those."""

    positions: Tensor
    log_widths: Tensor
    is_bound: tuple[bool, bool]

    @classmethod
    def create(
        cls, name: str, typical: OwnLaw, patterns: Patterns, fineness: float
    ) -> "FixedNodes":
        """Close enough for the `typical` law, and for the policy with the most claims."""
        tables, row = typical.tabulated
        is_bound, weight = tuple(tables.is_bound[row].tolist()), patterns.weight
        if typical.support is Support.UNIT:
            centre = np.log((weight @ patterns.large + 1) / (weight @ patterns.small + 1))
        else:
            centre = np.log((weight @ patterns.claims + 1) / (weight @ patterns.exposure))
        if is_bound[1] or (is_bound[0] and typical.support is Support.UNIT):
            centre = 0 * centre
        deviation = 0.4 / np.exp(tables.log_density[row].max()) if not any(is_bound) else 1.0
        spacing = min(_SPACING, deviation / 2, 0.8 / np.sqrt(patterns.claims.max() + 1)) / fineness
        span = Span(centre, 2.0, -230.0, 36.0)
        positions, log_widths = span.rule(min(span.count(spacing / 2), _MOST_NODES))
        data = pm.Data(f"{name}_nodes", positions), pm.Data(f"{name}_node_widths", log_widths)
        return cls(*data, is_bound)

    def masses(self, law: Law) -> tuple[Tensor, Tensor]:
        """Positions along the last axis, and the log prior mass at each."""
        if isinstance(law, Shifted):
            positions, masses = self.masses(law.law)
            return positions + law.offset[..., None], masses
        distribution = symbolic(law.family)(law).distribution()
        values, log_slopes = values_within(distribution, law.support, self.is_bound, self.positions)
        # Far out a density can overflow, which would spoil the gradient. So look first.
        trial = held(pm.logp(distribution, values) + log_slopes)
        trial = pt.switch(trial < np.inf, trial, -np.inf)
        top = trial.max()
        is_seen = trial > top - 3000
        safe = pt.switch(is_seen, values, held((values * pt.eq(trial, top)).max()))
        logs = pm.logp(distribution, safe) + log_slopes + self.log_widths
        logs = pt.switch(is_seen, logs - top, -3000)
        positions = pt.log(values) - (pt.log1p(-values) if law.support is Support.UNIT else 0)
        return positions, logs - pt.log(pt.exp(logs).sum())


def fixed_nodes(
    population: Population, patterns: Patterns, fineness: float
) -> dict[Support, FixedNodes | JointNodes]:
    """The nodes of each side that has a user's family."""
    if not (sides := population.own_densities()):
        return {}
    medians = population.typical_values()
    if population.is_joint:
        typical = cast(DependentPrior, population.prior(medians))
        nodes = JointNodes.create(typical, patterns, fineness)
        return {Support.POSITIVE: nodes, Support.UNIT: nodes}
    laws = {side: cast(OwnLaw, population.laws(side, medians)[0]) for side in sides}
    return {
        law.support: FixedNodes.create(side, law, patterns, fineness) for side, law in laws.items()
    }
