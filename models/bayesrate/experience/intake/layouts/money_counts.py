"""A column called "claims" that holds their cost and not their number."""

import numpy as np

from bayesrate.arrays import Floats


def share_of_odd_zeros(counts: Floats, exposure: Floats) -> float:
    """Where counts are large, the share of rows with a zero that such a rate would never give.

    Most policies have no claim, so a column of costs is mostly such zeros. Fleets and the cells
    of a tariff have large counts too, but their zeros are where exposure is small.

    >>> share_of_odd_zeros(np.array([0, 1200, 0, 300.0]), np.ones(4))
    0.5
    >>> share_of_odd_zeros(np.array([0, 1200, 0, 300.0]), np.array([2, 9000, 5, 2500.0]))
    0.0
    """
    if (counts >= 30).sum() < 2:
        return 0.0
    is_known = np.isfinite(counts) & (counts >= 0) & np.isfinite(exposure) & (exposure > 0)
    counts, exposure = counts[is_known], exposure[is_known]
    if not (has_claims := counts > 0).any() or np.median(counts[has_claims]) < 30:
        return 0.0
    rate = np.median(counts[has_claims] / exposure[has_claims])
    is_busy = rate * exposure >= 20
    return float(np.mean(counts[is_busy] == 0)) if is_busy.any() else 0.0


def is_huge_for_a_policy(counts: Floats, exposure: Floats) -> bool:
    """Whether most rows have a hundred claims in a year at most, as only a large fleet would."""
    return bool(np.mean((counts >= 100) & (exposure <= 1)) > 0.5) if len(counts) else False
