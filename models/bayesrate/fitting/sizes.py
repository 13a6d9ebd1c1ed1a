"""How a model's size classes are named, and what a claim of each costs unless the user says.

The numerical code knows only K classes, from the smallest claims to the largest. Users meet them
as counts alone (K = 1), as large and small claims (K = 2), or numbered from 1 to K. This is the
one place that translates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.errors import InputError, non_negative
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.experience.record import ClassExperience, Experience, per_class
from bayesrate.experience.size_classes import split_claims
from bayesrate.premiums.weights import Weights

WeightsLike: TypeAlias = Weights | Sequence[float] | Floats | None
AnyRecord: TypeAlias = Experience | ClassExperience


@dataclass(frozen=True)
class Sizes:
    """The size classes of a model.

    Attributes
    ----------
    default, origin
        What a claim of each class costs by default, and a phrase that says where that is from.
    is_numbered
        True for classes 1 to K, and false for large and small claims or counts alone.
    thresholds
        The least amount of each class but the first, where that is known.
    """

    default: tuple[float, ...]
    origin: str = "claim counts, as the fit saw no amounts"
    is_numbered: bool = False
    thresholds: tuple[float, ...] = ()

    @classmethod
    def of_book(
        cls, source: Source, classes: int, thresholds: Sequence[float] | None = None
    ) -> "Sizes":
        """Classes that cost their mean amounts in the book."""
        if thresholds:
            return cls(tuple(source.mean_amounts), "the mean amounts", True, tuple(thresholds))
        large, small, edge = source.mean_large_amount, source.mean_small_amount, source.threshold
        edges = () if edge is None else (edge,)
        if classes == 1 and (large or small):
            return cls((1.0,), "claim counts, as the model has no claim sizes", thresholds=edges)
        if large is not None and small is not None:
            return cls((small, large), "the mean large and small amounts", thresholds=edges)
        if edge is None or (large is None and small is None):
            return cls((1.0,) * classes, thresholds=edges)
        seen, unseen = ("small", "large") if large is None else ("large", "small")
        amounts = edge if small is None else small, edge if large is None else large
        origin = f"the mean {seen} amount, and the threshold because no claim was {unseen}"
        return cls(amounts, origin, thresholds=edges)

    @classmethod
    def of_record(cls, record: AnyRecord, classes: int) -> "Sizes":
        return cls((1.0,) * classes, is_numbered=isinstance(record, ClassExperience))

    @property
    def classes(self) -> int:
        return len(self.default)

    def limited_to(self, classes: int) -> "Sizes":
        """These classes, or counts alone where a user's model can price nothing else."""
        return self if classes == self.classes else Sizes((1.0,) * classes, "claim counts")

    def amounts(self, weights: WeightsLike = None) -> Floats:
        """What a claim of each class costs, from weights as a user gives them."""
        if weights is None:
            return np.array(self.default, dtype=float)
        if self.is_numbered:
            return self._numbered_amounts(weights)
        if isinstance(weights, tuple | list) and len(weights) == 2:
            weights = Weights(*weights)
        if not isinstance(weights, Weights):
            raise InputError(f"weights must be Weights(large, small), not {weights!r}.")
        if self.classes == 1 and weights.large != weights.small:
            raise InputError(
                f"The weights {weights.large:g},{weights.small:g} differ, but the model has no "
                "claim sizes. Give equal weights, or fit with a claims table and a threshold."
            )
        return np.asarray(weights)[: self.classes]

    def _numbered_amounts(self, weights: WeightsLike) -> Floats:
        listed = per_class("With classes, weights", weights)
        if len(listed) != self.classes:
            raise InputError(f"There are {self.classes} classes but {len(listed)} weights.")
        amounts = [non_negative(f"The weight of class {k}", w) for k, w in enumerate(listed, 1)]
        if not any(amounts):
            raise InputError("Every weight is 0, so there is no loss to price. Raise one.")
        return np.array(amounts)

    def weights(self, amounts: Floats) -> Any:
        """The inverse of `amounts`: `Weights`, or an array for numbered classes."""
        return amounts if self.is_numbered else Weights(amounts[-1], amounts[0])

    def attributes(self, amounts: Floats) -> dict[str, Any]:
        """The weights, as the attributes of a table of results."""
        if self.is_numbered:
            return {"weights": amounts, "thresholds": np.array(self.thresholds)}
        return {"large_weight": amounts[-1], "small_weight": amounts[0]}

    def count_columns(self, by_class: Ints) -> dict[str, Ints]:
        """Claims by class, which runs along the last axis, under the names that results use."""
        if self.is_numbered:
            return {f"claims_{k + 1}": by_class[..., k] for k in range(self.classes)}
        return {"large": by_class[..., -1]}

    def share_columns(self, shares: Numbers) -> dict[str, Numbers]:
        """The same for shares. Counts alone have none."""
        if self.is_numbered:
            return {f"share_{k + 1}": shares[..., k] for k in range(self.classes)}
        return {"large_share": shares[..., -1]} if self.classes > 1 else {}

    def record(self, pattern: Patterns) -> AnyRecord:
        exposure, claims, counts = pattern.exposure[0], pattern.claims[0], pattern.by_class[0]
        if self.is_numbered:
            return ClassExperience(exposure, tuple(counts), claims - counts.sum())
        return Experience(exposure, claims, counts[-1], claims - counts.sum())

    def pattern(self, record: AnyRecord | None) -> Patterns:
        """The inverse of `record`. With no record, it is that of a new policy."""
        if record is None:
            record = ClassExperience(0, (0,) * self.classes) if self.is_numbered else Experience()
        if not self.is_numbered and not isinstance(record, Experience):
            raise InputError(
                f"The model has no numbered classes, so give an Experience, not {record}."
            )
        if self.is_numbered and len(getattr(record, "counts", ())) != self.classes:
            raise InputError(
                f"The model has {self.classes} classes, so the record must be a ClassExperience "
                f"with {self.classes} counts, not {record}."
            )
        return Patterns.of(record)

    def split(self, book: Portfolio) -> Portfolio:
        """The book with its claims in these classes."""
        if not isinstance(book, Portfolio):
            raise InputError(
                f"This needs a Portfolio, not a {type(book).__name__}. Use read_portfolio."
            )
        if self.is_numbered and not self.thresholds:
            raise InputError(
                "A prior of numbered classes has no thresholds at which to split a book."
            )
        if self.is_numbered:
            return split_claims(book, self.thresholds)
        if self.thresholds and (theirs := book.source.threshold) not in (None, *self.thresholds):
            ours = self.thresholds[0]
            raise InputError(
                f"The book's threshold is {theirs:g}, but the fit's is {ours:g}. Read the book "
                f"with threshold={ours:g}, or fit again."
            )
        return book
