"""The Lindley family of frequencies, which makes claim counts Poisson-Lindley (Sankaran 1970)."""

from dataclasses import dataclass
from typing import ClassVar

from bayesrate.arrays import Numbers
from bayesrate.errors import positive
from bayesrate.priors.families.gamma import Gamma
from bayesrate.priors.family import Family
from bayesrate.priors.law import Law, Support
from bayesrate.priors.mixtures import Composite


@dataclass(frozen=True)
class Lindley(Composite):
    """Lindley's law: a prior of a frequency, with one parameter.

    Its density is r² (1 + θ) e^(−rθ)/(1 + r), and its mean (r + 2)/(r (r + 1)). That is a mixture
    of two gamma laws, so its posterior has a closed form.

    Parameters
    ----------
    rate
        r > 0.

    Examples
    --------
    >>> Lindley(1).mean()
    1.5
    """

    rate: Numbers
    family: ClassVar = "lindley"
    support: ClassVar = Support.POSITIVE

    def __post_init__(self) -> None:
        self._require(rate=positive)

    def components(self) -> list[tuple[Numbers, Law]]:
        rate, one = self.rate, 1 + 0 * self.rate
        return [(rate / (1 + rate), Gamma(one, rate)), (1 / (1 + rate), Gamma(2 * one, rate))]


# Its scale cannot be freed, so it has no level. The rate is that of the average policy.
FAMILY = Family(Lindley, {"rate": "lognormal:2.4,2"})
