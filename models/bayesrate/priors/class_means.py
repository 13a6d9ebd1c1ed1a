"""The typical shares of a population's numbered size classes.

The parameter ``share_log_odds_k`` is the log of class k's share over the first class's. Rating
factors add their offset to that of the top class, and a proportional part of it to those between.
That is the adjacent-category logit model (Agresti 2010), and with two classes it is the logit.
"""

from collections.abc import Mapping
from itertools import accumulate

from bayesrate.arrays import Numbers
from bayesrate.priors import maths


def log_odds_names(classes: int) -> list[str]:
    return [f"share_log_odds_{k}" for k in range(2, classes + 1)]


def class_means(values: Mapping[str, Numbers], classes: int, offset: Numbers) -> list[Numbers]:
    """The share of each class, for a policy with this offset."""
    odds = [1.0] + [
        maths.exp(values[name] + offset * (k / (classes - 1)))
        for k, name in enumerate(log_odds_names(classes), 1)
    ]
    total = sum(odds)
    return [each / total for each in odds]


def split_centres(means: list[Numbers]) -> list[tuple[Numbers, Numbers]]:
    """For each split: its logit, and the share of all claims that it divides."""
    running = list(accumulate(means))
    return [(maths.log(means[k] / running[k - 1]), running[k]) for k in range(1, len(means))]
