"""`NamedPrinciple`: a premium principle that a spec such as ``sd:0.5`` can name."""

from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass, fields
from typing import ClassVar

import numpy as np

from bayesrate.arrays import Numbers
from bayesrate.errors import non_negative
from bayesrate.premiums.loss_law import LossLaw
from bayesrate.priors.law import exact_text


@dataclass(frozen=True)
class NamedPrinciple(ABC):
    """A subclass anywhere in this folder that sets `name` can be spelled NAME:FIELD,FIELD.

    Its fields are numbers, and its ``__call__`` takes a loss and returns the premium.
    """

    name: ClassVar[str]

    @abstractmethod
    def __call__(self, loss: LossLaw) -> float:
        """The premium."""

    @classmethod
    def usage(cls) -> str:
        """How to spell the principle, such as ``sd:LOADING``."""
        return f"{cls.name}:{','.join(field.name.upper() for field in fields(cls))}".rstrip(":")

    @property
    def spec(self) -> str:
        """The principle as the command line spells it, such as ``sd:0.5``."""
        return f"{self.name}:{','.join(map(exact_text, astuple(self)))}".rstrip(":")


@dataclass(frozen=True)
class Loaded(NamedPrinciple):
    """A principle whose one parameter is a loading of 0 or more."""

    loading: float

    def __post_init__(self) -> None:
        non_negative(f"The loading of {self.name}", self.loading)

    def _times(self, amount: Numbers) -> Numbers:
        """No loading adds nothing, even to an infinite amount."""
        return self.loading * amount if self.loading else np.zeros_like(amount)[()]
