"""The likelihood of many claims' sizes under rating factors, by interpolation.

A row's likelihood depends on the effects only through its share's offset and, under a correlation,
its rated exposure. For each set of counts it is worked out at Chebyshev's points in those. The
points span the rows' values at the current effects, so few are needed. That matters here more than
in `tabulated.py`, because each offset needs a quadrature of its own.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad as held

from bayesrate.arrays import Floats, Ints
from bayesrate.experience.grouping import group_rows
from bayesrate.mcmc.models.densities import Tensor
from bayesrate.mcmc.models.tabulated import kind_of_rows

# Points along the offset and along the exposure.
_POINTS, _MOST_REFINED = (18, 16), 3
_LEAST_RANGE = 0.1
# The likelihood is smooth in the log of the exposure plus this share of the largest one.
_EXPOSURE_SHIFT = 0.01


@dataclass(frozen=True)
class Unrated:
    """Stands in for a law in `custom`, and gives that law `at` any offset of the share."""

    values: Mapping[str, Tensor]
    law: Callable[[Mapping[str, Tensor], Tensor], Any]

    def parameters(self) -> list[Tensor]:
        return list(self.values.values())

    def map(self, change: Callable[[Tensor], Tensor]) -> "Unrated":
        return replace(self, values={name: change(value) for name, value in self.values.items()})

    def at(self, offset: Tensor) -> Any:
        return self.law(self.values, offset)


@dataclass(frozen=True, eq=False)
class _Axis:
    """Chebyshev's points between the least and the greatest of some values."""

    points: Tensor
    weights: Floats

    @classmethod
    def spanning(cls, values: Tensor, count: int) -> "_Axis":
        low, high = held(values.min()), held(values.max()) + _LEAST_RANGE
        angles = np.pi * (np.arange(count) + 0.5) / count
        weights = (-1.0) ** np.arange(count) * np.sin(angles)
        return cls(low + (high - low) * (1 - np.cos(angles)) / 2, weights)

    def basis(self, values: Tensor) -> Tensor:
        """By (point, value): Lagrange's polynomials in barycentric form, but for their sum."""
        return self.weights[:, None] / (values - self.points[:, None])


@dataclass(frozen=True, eq=False)
class Surface:
    """`kinds` and `apart` are as in a `Table`, and `shape` has the points along each axis."""

    kinds: Ints
    apart: Tensor
    shape: tuple[int, ...]

    @classmethod
    def create(
        cls, name: str, counts: Sequence[Ints], apart: Ints, axes: int, fineness: float
    ) -> "Surface":
        """`counts` are those of the rows that are to be interpolated."""
        shape = tuple(round(points * min(fineness, _MOST_REFINED)) for points in _POINTS[:axes])
        kinds = np.array(counts)[:, group_rows(counts)[0]]
        return cls(kinds, pm.Data(f"{name}_apart", apart), shape)

    def terms(
        self,
        on_grid: Callable[..., Tensor],
        one_by_one: Callable[..., Tensor],
        offset: Tensor,
        *columns: Tensor,
    ) -> Tensor:
        """By row: its log probability. `columns` are the counts, then any log exposure.

        on_grid(offsets, log exposures) gives it by (kind, offset, exposure), or with one axis by
        (kind, offset). Rows of no kind get one_by_one(offset, *columns).
        """
        counts, log_exposure = columns[: len(self.kinds)], columns[len(self.kinds) :]
        kind = kind_of_rows(self.kinds, self.apart, counts)
        rest, inside = pt.flatnonzero(kind < 0), pt.flatnonzero(kind >= 0)
        along, axes = [offset], [_Axis.spanning(offset[inside], self.shape[0])]
        points = [axes[0].points]
        for exposure in map(pt.exp, log_exposure):
            shift = _EXPOSURE_SHIFT * held(exposure[inside].max())
            along.append(pt.log(exposure + shift))
            axes.append(_Axis.spanning(along[1][inside], self.shape[1]))
            points.append(pt.log(pt.exp(axes[1].points) - shift))
        heights, rows, parts = (
            on_grid(*points),
            [rest],
            [one_by_one(offset[rest], *(c[rest] for c in columns))],
        )
        for k in range(self.kinds.shape[1]):
            rows.append(own := pt.flatnonzero(pt.eq(kind, k)))
            bases = [axis.basis(values[own]) for axis, values in zip(axes, along, strict=True)]
            mixed = heights[k] @ bases[-1]
            mixed = (bases[0] * mixed).sum(axis=0) if log_exposure else mixed
            parts.append(mixed / math.prod(basis.sum(axis=0) for basis in bases))
        return pt.concatenate(parts)[pt.argsort(pt.concatenate(rows))]
