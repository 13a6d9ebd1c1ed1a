"""`Severity`: the law of one claim's amount."""

import math
from abc import ABC, abstractmethod

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError


class Severity(ABC):
    """The law of one claim's amount Y, on [0, ∞).

    It is all that pricing asks of an amount, so a fixed weight, a list of claims and a Pareto tail
    are priced by the same code.
    """

    # The step of a lattice that holds every possible amount, or 0.
    unit = 0.0

    @property
    @abstractmethod
    def most(self) -> float:
        """The largest possible amount, which may be infinite."""

    @property
    def constant(self) -> float | None:
        """The amount, if every claim costs the same."""
        return None

    @property
    def is_heavy(self) -> bool:
        """True if E e^(cY) is infinite for every c > 0."""
        return False

    @property
    def tail_index(self) -> float:
        """The α of a survival function that falls like y^−α. It is huge for a lighter tail."""
        return math.inf

    @abstractmethod
    def sf(self, size: Numbers) -> Numbers:
        """P(Y > size)."""

    @abstractmethod
    def moment(self, order: int) -> float:
        """E Y^order, which may be infinite."""

    @abstractmethod
    def mgf_terms(self, c: float) -> tuple[float, float]:
        """E e^(cY) − 1 and E Y e^(cY). Raises `UnboundedLoss` if they are infinite."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Independent draws."""

    @abstractmethod
    def reach(self, chance: float) -> float:
        """An amount that is exceeded with at most this chance."""

    @abstractmethod
    def atoms(self, top: float, step: float) -> tuple[Floats, Floats]:
        """Amounts up to `top` and their chances, keeping the mean between multiples of `step`."""

    @abstractmethod
    def cover(self, deductible: float, limit: float) -> "Severity":
        """The law of the payment min(max(Y − deductible, 0), limit)."""


def refuse_negative(least: float) -> None:
    if not least >= 0:
        raise InputError(f"A claim size must be 0 or more, but this law reaches {least:g}.")
