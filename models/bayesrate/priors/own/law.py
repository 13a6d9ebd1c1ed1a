"""`OwnLaw`: a user's PyMC or SciPy distribution as a `Law`, so that every method can use it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.priors.grids.span import Span
from bayesrate.priors.law import Law, Outline, Support
from bayesrate.priors.own.densities import OwnDensity
from bayesrate.priors.own.tables import FEWEST_NODES, Tables

_MARKED_SCORES = np.linspace(-8, 8, 33)


@dataclass(frozen=True, repr=False)
class OwnLaw(Law):
    """A user's density at these values of its parameters, which are also its attributes."""

    density: OwnDensity
    values: tuple[Numbers, ...] = ()
    family: ClassVar = "own"

    def __getattr__(self, name: str) -> Numbers:
        if "density" not in vars(self) or name not in self.density.parameter_names:
            raise AttributeError(name)
        return self.values[self.density.parameter_names.index(name)]

    def __repr__(self) -> str:
        return self.spec if not any(map(np.ndim, self.values)) else self.density.name

    @property
    def support(self) -> Support:
        return self.density.support

    @property
    def spec(self) -> str:
        pairs = zip(self.density.parameter_names, self.values, strict=True)
        given = ", ".join(f"{name}={value:.6g}" for name, value in pairs)
        return f"{self.density.name}({given})" if given else self.density.name

    def parameters(self) -> list[Numbers]:
        return list(self.values)

    def map(self, change: Callable[[Numbers], Numbers]) -> "OwnLaw":
        return OwnLaw(self.density, tuple(map(change, self.values)))

    @cached_property
    def tabulated(self) -> tuple[Tables, Ints]:
        """Tables of the density, and this law's rows in them."""
        return self.density.tables_for(self.values)

    def alone(self) -> "OwnLaw":
        """One law, as a table with no parameters and no code."""
        tables, row = self.tabulated
        own = tables.arrays_of(int(row)) | {"parameters": np.zeros((1, 0))}
        return OwnLaw(OwnDensity(self.spec, (), self.support, saved=(Tables.from_arrays(own),)))

    def mean(self) -> Numbers:
        tables, row = self.tabulated
        return tables.moments(self.support)[0][row]

    def variance(self) -> Numbers:
        tables, row = self.tabulated
        return tables.moments(self.support)[1][row]

    def tail_rate(self) -> Numbers:
        tables, row = self.tabulated
        return tables.tail_rate[row]

    def tail_index(self) -> Numbers:
        tables, row = self.tabulated
        return tables.decay[row, 1] - 1e-7

    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        if not self.density.is_tabulated:
            return self.density.evaluate(position, self.values)
        tables, row = self.tabulated
        return tables.density_at(row, position)

    def normal_score(self, position: Numbers) -> Numbers:
        tables, row = self.tabulated
        return tables.score_at(row, position)

    def unconstrained_log_tails(self, position: Numbers) -> tuple[Numbers, Numbers]:
        score = self.normal_score(position)
        return special.log_ndtr(score), special.log_ndtr(-score)

    def unconstrained_at_score(self, score: Numbers) -> Numbers:
        tables, row = self.tabulated
        return tables.position_at(row, score)[()]

    @property
    def has_one_peak(self) -> bool:
        return False

    def span(self) -> Span:
        if not self.density.is_tabulated:
            return self.density.span_for(self.values)
        tables, row = self.tabulated
        return tables.span_at(row)

    def outline(self) -> Outline:
        tables, row = self.tabulated
        distinct, index = np.unique(row, return_inverse=True)
        column: Ints = distinct[:, None]
        evenly = tables.span_at(column).at(np.linspace(0, 1, 33))
        marks: Floats = np.hstack([evenly, tables.position_at(column, _MARKED_SCORES)])
        ends = np.where(tables.is_bound, tables.span[:, 2:], [-np.inf, np.inf])[row]
        detail = max((tables.nodes / FEWEST_NODES) ** 0.75 / (1 + tables.is_cut), 1)
        by_law = np.moveaxis(marks[index.reshape(row.shape)], -1, 0)
        return Outline(by_law, ends[..., 0], ends[..., 1], detail)


@dataclass(frozen=True)
class OwnLaws:
    """What a user's family builds with, once it is prepared for fitting.

    For one side of a joint family, `density` is the margin and `joint` is the `JointDensity`.
    """

    density: OwnDensity
    joint: Any = None

    def __call__(self, **values: Numbers) -> OwnLaw:
        return OwnLaw(self.density, tuple(values[name] for name in self.density.parameter_names))
