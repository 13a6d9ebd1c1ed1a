"""Size classes as a chain of splits in two, which is how every model here handles them.

Classes run from the smallest claims to the largest. Each class but the first has a *split*: its
share among the claims that are no larger. With two classes the only split is the large share θ2,
and with one there is none. Independent beta splits make a Dirichlet law.
"""

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Numbers


def shares_of(logits: Floats) -> Floats:
    """The share of each class, from the logits of the splits. Both run along the last axis."""
    # What the splits above a class leave to it and to those below.
    left = np.cumprod(special.expit(-logits)[..., ::-1], axis=-1)[..., ::-1]
    one = np.ones((*logits.shape[:-1], 1))
    return np.concatenate([one, special.expit(logits)], -1) * np.concatenate([left, one], -1)


def logits_of(shares: Floats) -> Floats:
    """The inverse of `shares_of`. A share of 0 is taken as the least that a float can hold."""
    shares = np.maximum(shares, 5e-324)
    return np.log(shares[..., 1:]) - np.log(np.cumsum(shares, axis=-1)[..., :-1])


def split_counts(by_class: Numbers) -> list[tuple[Numbers, Numbers]]:
    """For each split: the claims in its class, and those in the classes below."""
    counts = np.moveaxis(np.asarray(by_class), -1, 0)
    return list(zip(counts[1:], np.cumsum(counts, axis=0), strict=False))
