"""The prior of a risk whose claims fall into several classes of size."""

from dataclasses import dataclass

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError, positive
from bayesrate.experience.classes import per_class
from bayesrate.priors.families import Beta
from bayesrate.priors.law import Law, Support, exact_text
from bayesrate.priors.prior import Prior, describe

# A portfolio's hyperprior: the deviation of the log of each class's mean share over the first's.
LOG_ODDS_SD = 2.0


@dataclass(frozen=True)
class Dirichlet:
    """The conjugate prior of the shares of the classes, from the smallest claims to the largest.

    Density ∝ Π p_k^(a_k − 1) on Σ p_k = 1, with means a_k / Σ a. Dirichlet([b, a]) is Beta(a, b).

    >>> Dirichlet([6, 3, 1]).mean()
    array([0.6, 0.3, 0.1])
    """

    a: tuple[float, ...]

    def __post_init__(self) -> None:
        listed = enumerate(per_class("The Dirichlet prior's parameters", self.a), 1)
        vars(self).update(a=tuple(positive(f"The Dirichlet prior's a_{k}", a) for k, a in listed))

    def mean(self) -> Floats:
        return np.divide(self.a, sum(self.a))

    @property
    def spec(self) -> str:
        return f"dirichlet:{','.join(map(exact_text, self.a))}"


@dataclass(frozen=True)
class ClassPrior:
    """Any frequency family, and an independent Dirichlet law for the shares of the classes."""

    frequency: Law
    shares: Dirichlet

    def __post_init__(self) -> None:
        if not isinstance(self.frequency, Law) or self.frequency.support is not Support.POSITIVE:
            raise InputError(
                "With classes, the prior of frequency must be one of bayesrate's own families "
                f"(gamma, lognormal, invgauss or a mixture), not {describe(self.frequency)}."
            )
        if not isinstance(self.shares, Dirichlet):
            raise InputError(
                f"The prior of shares must be such as Dirichlet([6, 3, 1]), not {self.shares!r}."
            )

    @property
    def top_against_rest(self) -> Prior:
        """The prior of the frequency and of the top class's share."""
        *rest, top = self.shares.a
        return Prior(self.frequency, Beta(top, sum(rest)))

    def __str__(self) -> str:
        return f"frequency {self.frequency.spec}, shares {self.shares.spec}"
