"""How a model's size classes are named, and what a claim of each costs unless the user says.

The numerical code knows only K classes, from the smallest claims to the largest. Users meet them
as counts alone (K = 1), as large and small claims (K = 2), or numbered from 1 to K. This is the
one place that translates.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypedDict, Unpack

import numpy as np

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.errors import InputError, caution, non_negative, positive
from bayesrate.experience.out_of_core.book import require_memory
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.experience.record import ClassExperience, Experience, per_class
from bayesrate.experience.size_classes import split_claims
from bayesrate.fitting.amounts.learned import LearnedAmounts
from bayesrate.premiums.severity.base import Severity
from bayesrate.premiums.severity.severities import Severities
from bayesrate.premiums.severity.specs import as_severity
from bayesrate.premiums.weights import Weights

WeightsLike: TypeAlias = Weights | Sequence[float] | Floats | Severities | None
AnyRecord: TypeAlias = Experience | ClassExperience


class PerClaim(TypedDict, total=False):
    """The keywords that say what is paid on each claim. `Risk` describes them."""

    claim_deductible: float | None
    claim_limit: float | None
    severity_large: Any
    severity_small: Any
    severities: Sequence[Any] | None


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
    learned
        The laws of the amounts, where a fit learned them. They then take the place of `default`.
    """

    default: tuple[float, ...]
    origin: str = "claim counts, as the fit saw no amounts"
    is_numbered: bool = False
    thresholds: tuple[float, ...] = ()
    learned: LearnedAmounts | None = None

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
    def severity(self) -> str:
        return self.learned.severity if self.learned else "fixed"

    def with_amounts(self, learned: LearnedAmounts | None) -> "Sizes":
        return replace(self, learned=learned, origin=learned.origin) if learned else self

    @property
    def classes(self) -> int:
        return len(self.default)

    def limited_to(self, classes: int) -> "Sizes":
        """These classes, or counts alone where a user's model can price nothing else."""
        return self if classes == self.classes else Sizes((1.0,) * classes, "claim counts")

    def amounts(self, weights: WeightsLike = None) -> Floats:
        """One fixed amount for each class, from weights as a user gives them."""
        if isinstance(weights, Severities):
            return weights.typical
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

    def severities(self, weights: WeightsLike = None, **per_claim: Unpack[PerClaim]) -> Severities:
        """What is paid on a claim of each class, from the arguments of a pricing method."""
        if unknown := set(per_claim) - set(PerClaim.__annotations__):
            raise TypeError(f"got an unexpected keyword argument '{unknown.pop()}'")
        costs = self.learned.severities if self.learned and weights is None else weights
        if not isinstance(costs, Severities):
            costs = Severities.fixed(self.amounts(weights))
        is_count = weights is None and not self.learned and self.origin.startswith("claim counts")
        if laws := self._given_laws(per_claim):
            if is_count and len(laws) < self.classes:
                raise InputError(
                    "A severity is given for only one size of claim, and the other has no amount. "
                    "Give both --severity-large and --severity-small, such as fixed:1200."
                )
            costs = costs.with_laws(laws)
        deductible, limit = per_claim.get("claim_deductible"), per_claim.get("claim_limit")
        if deductible is None and limit is None:
            return costs
        if weights is None and not (laws or self.learned):
            caution(
                f"The deductible or limit per claim acts on fixed weights ({self.origin}), and "
                "not on each claim's own amount. Fit with --severity, or give a severity."
            )
        return _covered(costs, deductible, limit)

    def _given_laws(self, per_claim: PerClaim) -> dict[int, Severity]:
        """The severities that the user gave, by class."""
        small, large = per_claim.get("severity_small"), per_claim.get("severity_large")
        if (listed := per_claim.get("severities")) is not None:
            is_alone = small is None and large is None
            if isinstance(listed, str) or len(listed) != self.classes or not is_alone:
                raise InputError(
                    f"Give severities as a list of {self.classes}, one for each class from the "
                    "smallest up, and without severity_large or severity_small."
                )
            return dict(enumerate(map(as_severity, listed)))
        if self.classes == 1 and small is not None and large is not None and small != large:
            raise InputError(
                "The two severities differ, but the model has no claim sizes. Give one of them, "
                "or a prior for the share of large claims."
            )
        if self.classes > 2 and small is not None:
            raise InputError(f"There are {self.classes} classes, so give severities, one for each.")
        given = (0, small), (self.classes - 1, large)
        return {k: as_severity(law) for k, law in given if law is not None}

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
        require_memory(book)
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


def _covered(costs: Severities, deductible: float | None, limit: float | None) -> Severities:
    deductible = non_negative("The deductible per claim", deductible or 0.0)
    limit = math.inf if limit in (None, math.inf) else positive("The limit per claim", limit)
    if not (costs.sf(deductible) > 0).any():
        raise InputError(
            f"The deductible per claim, {deductible:,.10g}, is above every claim: none costs more "
            f"than {max(law.reach(0.0) for law in costs.laws):,.6g}, so nothing is ever paid. "
            "Lower it, or price that layer from a tail: fit with --severity pareto."
        )
    return costs.cover(deductible, limit)
