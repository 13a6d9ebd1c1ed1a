"""The claims record of one risk."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from bayesrate.errors import InputError, non_negative, whole

MAX_CLAIMS_PER_POLICY = 10_000_000
MAX_CLASSES = 12


@dataclass(frozen=True, init=False)
class Experience:
    """What one risk has shown so far.

    Parameters
    ----------
    exposure
        Time insured, in periods (the paper's m). It may be fractional.
    claims
        All claims (N).
    large
        Claims at or above the threshold (X). Leave it out when no size is known.
    unknown
        Claims of unknown size. They count in `claims` and as neither large nor small.

    Examples
    --------
    >>> Experience(exposure=4, claims=2, large=1) + Experience(exposure=0.5, claims=1)
    Experience(exposure=4.5, claims=3, large=1, unknown=1)
    """

    exposure: float
    claims: int
    large: int
    unknown: int

    def __init__(
        self, exposure: float = 0, claims: int = 0, large: int | None = None, unknown: int = 0
    ) -> None:
        exposure = non_negative("exposure", exposure)
        claims, unknown = whole("claims", claims), whole("unknown", unknown)
        if large is None:
            large, unknown = 0, max(claims, unknown)
        large = whole("large", large)
        if large > claims:
            raise InputError(
                f"large ({large}) is more than claims ({claims}). "
                "claims counts every claim, the large ones included."
            )
        if large + unknown > claims:
            raise InputError(
                f"large ({large}) and unknown ({unknown}) add up to more than claims ({claims})."
            )
        if claims > 0 and exposure == 0:
            raise InputError(
                f"claims is {claims} but exposure is 0. Give the time insured as exposure."
            )
        if claims > MAX_CLAIMS_PER_POLICY:
            raise InputError(
                f"claims ({claims:,}) is above the limit of {MAX_CLAIMS_PER_POLICY:,} for one "
                "risk. Check that it is a count and not an amount."
            )
        vars(self).update(exposure=exposure, claims=claims, large=large, unknown=unknown)

    @property
    def small(self) -> int:
        """Claims known to be below the threshold (Z)."""
        return self.claims - self.large - self.unknown

    @property
    def by_class(self) -> tuple[int, ...]:
        """The claims of known size, from the smallest class to the largest: (small, large)."""
        return self.small, self.large

    def __add__(self, other: "Experience") -> "Experience":
        return Experience(
            self.exposure + other.exposure,
            self.claims + other.claims,
            self.large + other.large,
            self.unknown + other.unknown,
        )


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
        vars(self).update(exposure=Experience(self.exposure, self.claims).exposure)

    @property
    def claims(self) -> int:
        """All claims, with those of unknown size."""
        return sum(self.counts) + self.unknown

    @property
    def by_class(self) -> tuple[int, ...]:
        """The same as `counts`."""
        return self.counts

    def __add__(self, other: "ClassExperience") -> "ClassExperience":
        if len(self.counts) != len(other.counts):
            raise InputError("Records can be added only if they have the same classes.")
        counts = tuple(a + b for a, b in zip(self.counts, other.counts, strict=True))
        return ClassExperience(self.exposure + other.exposure, counts, self.unknown + other.unknown)


def describe_claims(claims: int, large: int, unknown: int) -> str:
    total = f"{claims:,} claim{'' if claims == 1 else 's'}"
    if unknown == claims > 0:
        return f"{total} of unknown size"
    return f"{total}, {large:,} large" + (f", {unknown:,} of unknown size" if unknown else "")
