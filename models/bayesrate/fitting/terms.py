"""What is priced, and the three kinds of premium (see docs/principles.md)."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.errors import positive
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.posterior.risk_posterior import RiskPosterior
from bayesrate.exact.predictive.compound.policies import Compounder
from bayesrate.exact.predictive.infinite import why_infinite
from bayesrate.fitting.protocols import LossMoments, Posterior
from bayesrate.premiums.loss import TAILS, Loss, Principle
from bayesrate.premiums.many_losses import ManyLosses
from bayesrate.premiums.premium import Kind, check_kind
from bayesrate.premiums.principles import MomentFormula, moment_formula, require_moment_formula
from bayesrate.premiums.severity.severities import Severities


class Terms:
    """The loss over `horizon` periods, when a claim of each size class costs what `severities` say.

    In their place, one number for each class gives the fixed weights of Zhang (2022).
    """

    def __init__(
        self, severities: Severities | Floats, horizon: float = 1.0, kind: Kind = "predictive"
    ) -> None:
        check_kind(kind)
        positive("horizon", horizon)
        if not isinstance(severities, Severities):
            severities = Severities.fixed(severities)
        self.severities, self.horizon, self.kind = severities, horizon, kind
        self._compounder = Compounder(severities)

    @property
    def amounts(self) -> Floats:
        """One finite amount for each class: its weight, or its mean where it has one."""
        return self.severities.typical

    @property
    def why_infinite(self) -> str | None:
        """Why the amounts leave the loss no mean, or else no variance."""
        return why_infinite(self.severities, 1) or why_infinite(self.severities, 2)

    def formula(self, principle: Principle) -> MomentFormula | None:
        """The premium as a function of mean and variance. Only a predictive one can do without."""
        if self.kind == "predictive":
            formula = moment_formula(principle)
        else:
            formula = require_moment_formula(principle, f"The {self.kind} premium")
        # No principle charges less than the mean, whatever its formula makes of ∞ − ∞.
        has_no_mean = formula and np.isinf(self.severities.means).any()
        return (lambda mean, variance: mean) if has_no_mean else formula

    def loss_moments(self, moments: LossMoments) -> tuple[Numbers, Numbers, Numbers]:
        """The loss's mean, its variance given the parameters, and the variance of its mean."""
        return self.severities.of_loss(partial(moments.of_loss, horizon=self.horizon))

    def losses(self, posterior: Posterior, rows: Ints | None = None) -> Iterator[Loss]:
        """Each pattern's predictive law. Fixed weights have exact tables, and need no lattice."""
        fixed = partial(posterior.losses, horizon=self.horizon, rows=rows)
        if (weights := self.severities.constants) is not None:
            return fixed(weights)

        def moments(amounts: Floats) -> tuple[Numbers, Numbers, Numbers]:
            found = posterior.moments.of_loss(amounts, self.horizon)
            return found if rows is None else (found[0][rows], found[1][rows], found[2][rows])

        return self._compounder.losses(fixed, moments, in_book=rows is not None)

    def many_losses(
        self, posterior: Posterior, rows: Ints, tail: float
    ) -> Iterator[tuple[Ints, ManyLosses]]:
        """The same laws but for `tail`, side by side, for any of the `rows` that allow it."""
        if (weights := self.severities.constants) is not None:
            yield from posterior.tables(weights, self.horizon, rows, tail)
        elif tail == TAILS[0]:  # Windows have no digits for a longer table to add to.
            means = self.loss_moments(posterior.moments)[0]
            for some, tables in posterior.tables(
                self._compounder.amounts, self.horizon, rows, tail
            ):
                if losses := self._compounder.many_losses(tables, means[some]):
                    yield some, losses

    def from_moments(self, formula: MomentFormula, moments: LossMoments) -> Numbers:
        """The predictive premium, or the plug-in one, which leaves out the doubt about θ."""
        mean, process, parameter = self.loss_moments(moments)
        return formula(mean, process + parameter if self.kind == "predictive" else process)

    def _given(
        self, formula: MomentFormula, frequency: Numbers, shares: Floats, at: Numbers
    ) -> Floats:
        """By (draw of the tail, point): the risk premium, where a point has the shares `at`."""
        severities, expected = self.severities, self.horizon * frequency
        by_draw = zip(*map(severities.by_draw, severities.moments), strict=True)
        index = severities.tail_indices.min()

        def cumulant(order: int, claim: Floats) -> Floats:
            if order >= index:
                return np.full(np.shape(expected), math.inf)
            return expected * (shares @ claim)[at]

        return np.array(
            [formula(cumulant(1, mean), cumulant(2, square)) for mean, square in by_draw]
        )

    def given_theta(self, formula: MomentFormula, frequency: Numbers, shares: Floats) -> Numbers:
        """The risk premium R(θ), averaged over any tail. The shares run along the last axis."""
        return np.tensordot(self.severities.mass, self._given(formula, frequency, shares, ...), 1)

    def by_tail(self, formula: MomentFormula, nodes: Nodes) -> Floats:
        """By (draw of the tail, node): the risk premium."""
        return self._given(formula, nodes.frequency, nodes.shares, nodes.column)

    def on_nodes(self, formula: MomentFormula, nodes: Nodes) -> Floats:
        return self.severities.mass @ self.by_tail(formula, nodes)

    def posterior_mean(self, formula: MomentFormula, posterior: RiskPosterior) -> float:
        nodes = posterior.nodes_for(self.amounts)
        premiums = self.on_nodes(formula, nodes)
        return math.inf if np.isposinf(premiums).any() else float(nodes.mass @ premiums)
