"""Newton's method for a maximum that may lie on the edge of a box, or on a flat ridge."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Protocol

import numpy as np

from bayesrate.arrays import Floats


class Objective(Protocol):
    def value(self, point: Floats) -> float: ...

    def slopes(self, point: Floats) -> tuple[Floats, Floats]:
        """The gradient and the Hessian."""


@dataclass(frozen=True, eq=False)
class Maximum:
    """`covariance` is NaN for a coordinate that the objective does not pin down.

    It has `converged` if the gradient there promises no gain, not even beyond the box.
    """

    point: Floats
    covariance: Floats
    converged: bool


def stencil(size: int) -> Floats:
    """The moves that `differences` needs: none, along each axis and each two, and then all back."""
    axes = np.eye(size)
    ahead = [*axes, *(axes[i] + axes[j] for i, j in combinations(range(size), 2))]
    return np.array([np.zeros(size), *ahead, *np.negative(ahead)])


def differences(values: Floats, size: int, step: float) -> tuple[Floats, Floats]:
    """First and second central differences, from a function's values at step × `stencil`."""
    ahead, behind = np.split(values[1:], 2)
    bends = ahead + behind - 2 * values[0]
    second = np.empty((size, size, *values.shape[1:]))
    second[np.diag_indices(size)] = bends[:size]
    for (i, j), both in zip(combinations(range(size), 2), bends[size:], strict=True):
        second[i, j] = second[j, i] = (both - bends[i] - bends[j]) / 2
    return (ahead[:size] - behind[:size]) / (2 * step), second / step**2


def differentiate(
    function: Callable[[Floats], Floats], size: int, step: float
) -> tuple[Floats, Floats]:
    """The slopes of a vector function at 0: by (input, output), and by (input, input, output)."""
    return differences(np.array([function(move) for move in step * stencil(size)]), size, step)


def maximise(
    objective: Objective,
    start: Floats,
    low: Floats,
    high: Floats,
    edge: Floats,
    rough: Objective | None = None,
) -> Maximum:
    """Climb from `start`. A coordinate ends at its `edge` (if not NaN) when that is no worse.

    A `rough` objective is a cheap likeness, whose peak is a better start.
    """
    if rough is not None:
        peak, _, hessian, _ = _climb(rough, start, low, high, np.ones(len(start), bool), 0.1)
        # Where the likeness is flat, its peak may be far from the objective's.
        start = np.where(-np.diag(hessian) > 1, peak, start)
    free = np.ones(len(start), dtype=bool)
    point, value, hessian, converged = _climb(objective, start, low, high, free)
    for k in np.flatnonzero(~np.isnan(edge)):
        trial = np.where(np.arange(len(point)) == k, edge, point)
        if -hessian[k, k] < 0.1 and (there := objective.value(trial)) >= value - 1e-7:
            point, value, free[k] = trial, there, False
    if not free.all():
        point, value, hessian, converged = _climb(objective, point, low, high, free)
    free &= (point > low) & (point < high) & (-np.diag(hessian) > 1e-4)
    covariance = np.full_like(hessian, np.nan)
    curvature, directions = np.linalg.eigh(-hessian[np.ix_(free, free)])
    covariance[np.ix_(free, free)] = (directions / np.maximum(curvature, 1e-8)) @ directions.T
    return Maximum(point, covariance, converged)


def _climb(
    objective: Objective, point: Floats, low: Floats, high: Floats, free: Any, enough: float = 1e-9
) -> tuple[Floats, float, Floats, bool]:
    value = objective.value(point)
    reach = 2.0
    for count in range(200):
        gradient, hessian = objective.slopes(point)
        if not np.isfinite([value, *gradient, *hessian.ravel()]).all():
            return point, value, np.nan_to_num(hessian, posinf=0, neginf=0), False
        moving = free & ~((point <= low) & (gradient < 0)) & ~((point >= high) & (gradient > 0))
        is_inside = bool((abs(gradient[free & ~moving]) < 0.01).all())
        curvature, directions = np.linalg.eigh(-hessian[np.ix_(moving, moving)])
        pull = directions.T @ gradient[moving]
        step = np.zeros_like(point)
        # No direction moves by more than `reach`, however flat it is.
        step[moving] = directions @ (pull / np.maximum(abs(curvature), (abs(pull) + 2e-9) / reach))
        promised = gradient @ step
        if promised < enough:
            return np.clip(point + step * (abs(step) < 1e-3), low, high), value, hessian, is_inside
        for length in 0.5 ** np.arange(20):
            trial = np.clip(point + length * step, low, high)
            if (there := objective.value(trial)) > value:
                point, value = trial, there
                if count >= 15:  # A climb this long has far to go.
                    reach = max(2.0, 2 * length * float(np.linalg.norm(step)))
                break
        else:
            return point, value, hessian, is_inside and bool(promised < 1e-4)
    return point, value, hessian, False


def maximise_density(log_density: Callable[[Floats], Floats], start: Floats) -> Maximum:
    """The same for a function of (point, coordinate) arrays, with slopes from differences."""

    class Differenced:
        def value(self, point: Floats) -> float:
            return float(log_density(point[None])[0])

        def slopes(self, point: Floats) -> tuple[Floats, Floats]:
            heights = log_density(point + 1e-3 * stencil(len(point)))
            return differences(heights, len(point), 1e-3)

    far = np.full(len(start), 40.0)
    return maximise(Differenced(), start, -far, far, np.nan * far)
