"""The posterior law of the risk premium R(θ)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Numbers
from bayesrate.display import Displayed
from bayesrate.errors import between
from bayesrate.exact.posterior.nodes import Nodes
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.priors.law import Support


@dataclass(frozen=True, eq=False, repr=False)
class RiskPremium(Displayed):
    """What the premium would be if θ were known. Its mean is the posterior_mean premium."""

    _margin: Margin

    @classmethod
    def on_nodes(cls, nodes: Nodes, by_tail: Floats, tails: Floats) -> "RiskPremium":
        """From the premiums by (draw of the tail, node), and the probability of each such draw."""
        values = by_tail.ravel()
        pooled = Margin.from_points(Support.REAL, values, np.outer(tails, nodes.mass).ravel())
        if len(tails) > 1 or len(nodes.shares) * 20 > len(values):
            return cls(pooled)
        # On a grid, interpolating along each line of frequencies smooths the steps between nodes.
        positions = np.unique(pooled.quantile(np.linspace(0, 1, 4001)))
        below = np.zeros(len(positions))
        order = np.lexsort((values, nodes.column))
        for line in np.split(order, np.flatnonzero(np.diff(nodes.column[order])) + 1):
            running = np.cumsum(mass := nodes.mass[line])
            below += np.interp(positions, values[line], running - mass / 2, 0, running[-1])
        return cls(Margin(Support.REAL, positions, below, pooled.mean(), pooled.std()))

    def mean(self) -> float:
        return self._margin.mean()

    def std(self) -> float:
        return self._margin.std()

    def cdf(self, value: Numbers) -> Numbers:
        return self._margin.cdf(value)

    def quantile(self, level: Numbers) -> Numbers:
        return self._margin.quantile(level)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The equal-tailed credible interval."""
        tail = (1 - between("level", level, 0, 1)) / 2
        return float(self.quantile(tail)), float(self.quantile(1 - tail))

    def _headline(self) -> str:
        return "Posterior of the risk premium R(θ)"

    def _table(self) -> pd.DataFrame:
        row = [self.mean(), self.std(), *self.interval()]
        return pd.DataFrame([row], ["R(θ)"], ["mean", "sd", "2.5%", "97.5%"])
