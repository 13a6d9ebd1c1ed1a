"""The prior of a risk whose claims fall into several classes of size."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError, positive
from bayesrate.experience.record import per_class
from bayesrate.priors.families import Beta
from bayesrate.priors.law import exact_text
from bayesrate.priors.prior import Prior, describe, is_code


@dataclass(frozen=True)
class Dirichlet:
    """The conjugate prior of the shares of the classes, from the smallest claims to the largest.

    Density ∝ Π p_k^(a_k − 1) on Σ p_k = 1, with means a_k / Σ a. Dirichlet([b, a]) is Beta(a, b).

    Parameters
    ----------
    a
        One positive number for each class.

    Examples
    --------
    >>> Dirichlet([6, 3, 1]).mean()
    array([0.6, 0.3, 0.1])
    """

    a: tuple[float, ...]

    def __post_init__(self) -> None:
        listed = enumerate(per_class("The Dirichlet prior's parameters", self.a), 1)
        vars(self).update(a=tuple(positive(f"The Dirichlet prior's a_{k}", a) for k, a in listed))

    def mean(self) -> Floats:
        """The mean share of each class."""
        return np.divide(self.a, sum(self.a))

    @property
    def spec(self) -> str:
        """The law as text."""
        return f"dirichlet:{','.join(map(exact_text, self.a))}"


@dataclass(frozen=True)
class ClassPrior:
    """What is believed about a risk whose claims fall into several classes of size.

    Parameters
    ----------
    frequency
        As in `Prior`: one of bayesrate's families, a PyMC distribution, or a function.
    shares
        A `Dirichlet`, independent of the frequency. Or a PyMC distribution of the vector of
        shares, or a function that builds one.

    Examples
    --------
    >>> from bayesrate import Gamma
    >>> print(ClassPrior(Gamma(2, rate=20), Dirichlet([6, 3, 1])).as_prior())
    frequency gamma:2,20, splits beta:3,6 and beta:1,9
    """

    frequency: Any
    shares: Any

    def __post_init__(self) -> None:
        if not (isinstance(self.shares, Dirichlet) or is_code(self.shares)):
            raise InputError(
                f"The prior of shares must be such as Dirichlet([6, 3, 1]), not {self.shares!r}."
            )
        self.as_prior()  # This checks the frequency.

    @property
    def is_conjugate(self) -> bool:
        """True for a gamma frequency with Dirichlet shares, whose posterior has a closed form."""
        return self.as_prior().is_conjugate

    def as_prior(self) -> Prior:
        """The same as a `Prior`, in which a Dirichlet law is a chain of beta splits."""
        if not isinstance(self.shares, Dirichlet):
            return Prior(self.frequency, self.shares)
        a = self.shares.a
        return Prior.from_splits(self.frequency, [Beta(a[k], sum(a[:k])) for k in range(1, len(a))])

    def __str__(self) -> str:
        shares = self.shares.spec if isinstance(self.shares, Dirichlet) else describe(self.shares)
        return f"frequency {describe(self.frequency)}, shares {shares}"
