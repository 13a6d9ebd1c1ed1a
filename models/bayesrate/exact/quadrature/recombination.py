"""A few of many weighted draws, reweighted so that chosen functions keep their means."""

import numpy as np

from bayesrate.arrays import Floats, Ints


def recombine(features: Floats, mass: Floats, tolerance: float, most: int) -> tuple[Ints, Floats]:
    """Draws and their masses, for `features` by (function, draw), one of which is constant.

    Combinations that vary by less than `tolerance`, or come after the `most` largest, go unmatched.
    """
    from scipy.optimize import nnls

    root = np.sqrt(mass)
    directions, sizes, _ = np.linalg.svd((features * root).T, full_matrices=False)
    matched = directions[:, sizes > tolerance][:, :most].T
    solution = nnls(matched, matched @ root, maxiter=50 * len(mass))[0] * root
    chosen = np.flatnonzero(solution > 0)
    return chosen, solution[chosen] / solution.sum()
