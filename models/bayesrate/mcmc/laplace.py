"""The Laplace approximation, used as a start and a change of coordinates for the sampler."""

import numpy as np
from scipy import optimize

from bayesrate.arrays import Floats
from bayesrate.mcmc.compiled import Density


def laplace(density: Density, start: Floats) -> tuple[Floats, Floats | None]:
    """A centre and a matrix such that centre + matrix @ z is near the posterior for normal z.

    Where there is no proper peak, as in the funnel of a latent model, it is `start` and None.
    """
    centre, factor = start, np.eye(len(start))
    # The second round works in the coordinates of the first, where every scale is about 1.
    for steps in (25, 200):

        def loss(
            z: Floats, centre: Floats = centre, factor: Floats = factor
        ) -> tuple[float, Floats]:
            value, gradient = density(centre + factor @ z)
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                return 1e100, np.zeros(len(z))
            return -value, -gradient @ factor

        options = {"maxiter": steps, "ftol": 1e-13, "gtol": 1e-3}
        zero, moves = np.zeros(len(start)), 1e-4 * np.eye(len(start))
        best = optimize.minimize(loss, zero, jac=True, method="L-BFGS-B", options=options).x
        hessian = np.array([loss(best + move)[1] - loss(best - move)[1] for move in moves]) / 2e-4
        curvature, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        # The symmetric root turns the axes least, and the floor tames a flat direction.
        root = (directions / np.sqrt(np.maximum(abs(curvature), 0.1))) @ directions.T
        centre, factor = centre + factor @ best, factor @ root
    peak, slope = density(centre)
    draws = np.random.default_rng(0).standard_normal((15, len(start)))
    falls = np.nan_to_num([peak - density(centre + factor @ z)[0] for z in draws], nan=np.inf)
    # Under a normal law the typical fall is half the number of coordinates.
    is_peak = np.abs(slope @ factor).max() < 1 and np.median(falls) < 2 * len(start) + 5
    return (centre, factor) if is_peak else (start, None)
