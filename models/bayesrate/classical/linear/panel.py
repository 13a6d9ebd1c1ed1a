"""`Panel`: the observed periods of several risks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Panel:
    """Observations as parallel arrays.

    Attributes
    ----------
    names, groups, copies
        By risk: its name, its groups from the widest to the narrowest, and how many like risks
        it stands for.
    risk, ratios, weights, times
        By observation: the position of its risk, and its figures. Every weight is above 0.
    is_dated
        True if the times were dates, and are now years.
    """

    names: pd.Index
    groups: pd.DataFrame
    copies: Floats
    risk: Ints
    ratios: Floats
    weights: Floats
    times: Floats
    is_dated: bool = False

    @classmethod
    def of(cls, names: pd.Index, risk: Ints, ratios: Floats, weights: Floats) -> "Panel":
        """Risks with no groups and no times. A period of weight 0 was not observed."""
        seen, no_groups = weights > 0, pd.DataFrame(index=range(len(names)))
        observed = risk[seen], ratios[seen], weights[seen], np.zeros(seen.sum())
        return cls(names, no_groups, np.ones(len(names)), *observed)

    def by_risk(self, values: Floats) -> Floats:
        """The sum of each risk's `values`."""
        return np.bincount(self.risk, values, len(self.names)).astype(float)

    @cached_property
    def volume(self) -> Floats:
        return self.by_risk(self.weights)

    @cached_property
    def periods(self) -> Floats:
        return self.by_risk(np.ones(len(self.risk)))

    def average(self, values: Floats) -> Floats:
        """The weighted mean of each risk's `values`, and 0 for a risk never observed."""
        return self.by_risk(self.weights * values) / np.where(self.volume > 0, self.volume, 1)
