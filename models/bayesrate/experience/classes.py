"""Claims in more than two classes of size. Classes always run from the smallest to the largest."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError, positive, whole
from bayesrate.experience.patterns import group_rows
from bayesrate.experience.portfolio import Portfolio
from bayesrate.experience.record import Experience

MAX_CLASSES = 12


def per_class(name: str, values: Any, least: int = 2) -> list[Any]:
    """`values` as a list, or a message that `name` must be one."""
    is_list = isinstance(values, Iterable) and not isinstance(values, str | dict | set)
    if not is_list or len(listed := list(values)) < least:
        raise InputError(
            f"{name} must be a list of {least} or more numbers, from the smallest claims to the "
            f"largest, not {values!r}."
        )
    if (classes := len(listed) + 2 - least) > MAX_CLASSES:
        raise InputError(f"{name} makes {classes} classes, above the limit of {MAX_CLASSES}.")
    return listed


@dataclass(frozen=True)
class ClassExperience:
    """What one risk has shown so far, by class of claim size.

    Parameters
    ----------
    exposure
        Time insured, in periods.
    counts
        The claims in each class, from the smallest to the largest.
    unknown
        Further claims, of unknown size. They inform the frequency alone.

    Examples
    --------
    >>> (ClassExperience(4, [2, 1, 0]) + ClassExperience(1, [0, 0, 1], unknown=2)).claims
    6
    """

    exposure: float
    counts: tuple[int, ...]
    unknown: int = 0

    def __post_init__(self) -> None:
        listed = enumerate(per_class("counts", self.counts), 1)
        counts = tuple(whole(f"The count of class {k}", count) for k, count in listed)
        vars(self).update(counts=counts, unknown=whole("unknown", self.unknown))
        vars(self).update(exposure=self.top_against_rest.exposure)

    @property
    def claims(self) -> int:
        return sum(self.counts) + self.unknown

    @property
    def top_against_rest(self) -> Experience:
        """The same record with two sizes, of which the top class is the large one."""
        return Experience(self.exposure, self.claims, self.counts[-1], self.unknown)

    def __add__(self, other: "ClassExperience") -> "ClassExperience":
        if len(self.counts) != len(other.counts):
            raise InputError("Records can be added only if they have the same classes.")
        counts = tuple(a + b for a, b in zip(self.counts, other.counts, strict=True))
        return ClassExperience(self.exposure + other.exposure, counts, self.unknown + other.unknown)


def check_thresholds(thresholds: Any) -> tuple[float, ...]:
    edges = tuple(positive("A threshold", edge) for edge in per_class("thresholds", thresholds, 1))
    if any(low >= high for low, high in pairwise(edges)):
        raise InputError(
            f"The thresholds must rise, and {', '.join(f'{e:g}' for e in edges)} do not."
        )
    return edges


@dataclass(frozen=True, eq=False)
class ClassSplit:
    """A book's listed claims by class. One at a threshold is in the class above it.

    Attributes
    ----------
    counts, weight
        The distinct rows of counts, and the number of policies with each.
    pattern
        Per policy: its row.
    classes
        Per class: its `lower` and `upper` amount, its `claims` and their `mean_amount`.
    """

    counts: Ints
    weight: Floats
    pattern: Ints
    classes: pd.DataFrame


def split_claims(book: Portfolio, thresholds: tuple[float, ...]) -> ClassSplit:
    if not isinstance(book, Portfolio):
        raise InputError(
            f"Thresholds split a Portfolio, not a {type(book).__name__}. Use read_portfolio."
        )
    if book.amounts is None and (book.large + book.small).any():
        raise InputError(
            "Several thresholds need each claim's amount, and this portfolio has only counts of "
            "large claims. Read it with a claims table (--claims)."
        )
    listed = pd.DataFrame({"row": [], "amount": []}) if book.amounts is None else book.amounts
    policy, amount = book.policy[listed["row"].to_numpy(int)], listed["amount"].to_numpy(float)
    size, kind = len(thresholds) + 1, np.searchsorted(thresholds, amount, side="right")
    counts = np.bincount(policy * size + kind, minlength=len(book) * size).reshape(-1, size)
    member, pattern = group_rows(list(counts.T))
    claims = np.bincount(kind, book.weight[policy], size)
    classes = {
        "lower": [0.0, *thresholds],
        "upper": [*thresholds, np.inf],
        "claims": np.rint(claims).astype(np.int64),
        "mean_amount": np.bincount(kind, book.weight[policy] * amount, size)
        / np.maximum(claims, 1),
    }
    table = pd.DataFrame(classes, pd.RangeIndex(1, size + 1, name="class"))
    return ClassSplit(
        counts[member], np.bincount(pattern, book.weight).astype(float), pattern, table
    )
