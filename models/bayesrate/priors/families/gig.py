"""The generalised inverse Gaussian family of frequencies, which gives Sichel's (1971) counts."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayesrate.arrays import Numbers
from bayesrate.errors import finite, positive
from bayesrate.priors import maths
from bayesrate.priors.family import MEAN_FREQUENCY, Family, Range
from bayesrate.priors.law import Law, Support


@dataclass(frozen=True)
class GeneralisedInverseGaussian(Law):
    """The generalised inverse Gaussian law: a prior of a frequency.

    With x = θ/η, its density is x^(p−1) exp(−ω (x + 1/x)/2) / (2η K_p(ω)), where K is the modified
    Bessel function. The order −1/2 gives the inverse Gaussian. As ω nears 0 it becomes a gamma if
    p is positive, and an inverse gamma if p is negative.

    Parameters
    ----------
    order, concentration, scale
        p, ω > 0 and η > 0. They are p, b and scale in `scipy.stats.geninvgauss`.

    Examples
    --------
    >>> float(GeneralisedInverseGaussian(-0.5, 2, scale=0.1).mean().round(12))
    0.1
    """

    order: Numbers
    concentration: Numbers
    scale: Numbers
    family: ClassVar = "gig"
    support: ClassVar = Support.POSITIVE

    def __post_init__(self) -> None:
        self._require(order=finite, concentration=positive, scale=positive)

    def mean(self) -> Numbers:
        return self.scale * _bessel_ratio(self.order, self.concentration)

    def variance(self) -> Numbers:
        following = self.scale * _bessel_ratio(self.order + 1, self.concentration)
        return self.mean() * (following - self.mean())

    def tail_rate(self) -> Numbers:
        return self.concentration / (2 * self.scale)

    def unconstrained_log_density(self, position: Numbers) -> Numbers:
        offset = position - np.log(self.scale)
        bend = 2 * self.concentration * np.sinh(np.clip(offset, -300, 300) / 2) ** 2
        constant = np.log(2) + maths.log_scaled_bessel(self.order, self.concentration)
        return self.order * offset - bend - constant


def _bessel_ratio(order: Numbers, argument: Numbers) -> Numbers:
    above, own = (maths.log_scaled_bessel(order + step, argument) for step in (1, 0))
    return maths.exp(above - own)


FAMILY = Family(
    lambda mean, order, concentration: GeneralisedInverseGaussian(
        order, concentration, mean / _bessel_ratio(order, concentration)
    ),
    {"mean": MEAN_FREQUENCY, "order": "normal:-0.5,2", "concentration": "lognormal:0,1.5"},
    level="mean",
    ranges={
        "order": Range((-20.0, 20.0), (-25.0, 25.0)),
        "concentration": Range((-12.0, 15.0), (math.log(1e-6), math.log(1e8))),
    },
)
