"""The Laplace approximation, used as a start and a change of coordinates for the sampler."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayesrate.arrays import Floats
from bayesrate.mcmc.engine.compiled import Density


class Peak(NamedTuple):
    """Near the peak the posterior is about that of centre + factor @ z, for normal z.

    It is not `is_proper` where that fails badly: in a funnel, or at a jump of the density.
    """

    centre: Floats
    factor: Floats
    height: float
    is_proper: bool

    @property
    def log_mass(self) -> float:
        return self.height + float(np.linalg.slogdet(self.factor)[1])


def _loss(density: Density, centre: Floats, factor: Floats) -> Callable[[Floats], tuple]:
    def loss(z: Floats) -> tuple[float, Floats]:
        value, gradient = density(centre + factor @ z)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e100, np.zeros(len(z))
        return -value, -gradient @ factor

    return loss


def climb(density: Density, start: Floats, factor: Floats, steps: int, slope: float) -> Floats:
    """Go uphill in the coordinates of `factor`, until the gradient is below `slope`."""
    options = {"maxiter": steps, "ftol": 1e-13, "gtol": slope}
    loss, zero = _loss(density, start, factor), np.zeros(len(start))
    best = optimize.minimize(loss, zero, jac=True, method="L-BFGS-B", options=options).x
    return start + factor @ best


def laplace(density: Density, start: Floats) -> Peak:
    """The peak that lies uphill from `start`."""
    centre, factor = start, np.eye(len(start))
    # The second round works in the coordinates of the first, where every scale is about 1.
    for steps in (25, 200):
        centre = climb(density, centre, factor, steps, 1e-3)
        loss, moves = _loss(density, centre, factor), 1e-4 * np.eye(len(start))
        hessian = np.array([loss(move)[1] - loss(-move)[1] for move in moves]) / 2e-4
        curvature, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        # The symmetric root turns the axes least, and the floor tames a flat direction.
        factor = factor @ (directions / np.sqrt(np.maximum(abs(curvature), 0.1))) @ directions.T
    height, slope = density(centre)
    draws = np.random.default_rng(0).standard_normal((15, len(start)))
    falls = np.nan_to_num([height - density(centre + factor @ z)[0] for z in draws], nan=np.inf)
    # Under a normal law the typical fall is half the number of coordinates.
    is_proper = np.abs(slope @ factor).max() < 1 and np.median(falls) < 2 * len(start) + 5
    return Peak(centre, factor, height, bool(is_proper))
