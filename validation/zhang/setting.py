"""The setting of the paper's section 4."""

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.posterior.conjugate import bayes_estimates
from bayesrate.exact.posterior.moments import cumulant
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.premiums.principles import (
    ExpectedValue,
    ModifiedVariance,
    StandardDeviation,
    Variance,
)
from bayesrate.premiums.weights import Weights
from bayesrate.priors.families import Beta, Gamma
from bayesrate.priors.prior import Prior

PRIOR = Prior(Gamma(0.6199, 15.83), Beta(0.02485, 0.6919))
WEIGHTS = Weights(large=1.5, small=0.8)
PRINCIPLES = [ExpectedValue(0.5), Variance(0.5), StandardDeviation(0.5), ModifiedVariance(0.5)]
THETAS = [(3, 0.1), (5, 0.3), (8, 0.8)]


def record_of(periods: Numbers, large: Numbers, small: Numbers) -> Record:
    return Record(periods, large + small, large, small)


def risk_premiums(theta: tuple[float, float]) -> list[float]:
    mean, variance = (cumulant(order, *theta, WEIGHTS) for order in (1, 2))
    return [float(principle.from_moments(mean, variance)) for principle in PRINCIPLES]


def premium_errors(record: Record, theta: tuple[float, float]) -> list[Floats]:
    """For each principle, the Bayes premium of eq. 11 less the risk premium."""
    estimates = bayes_estimates(PRIOR, record, WEIGHTS)
    return [
        principle.from_moments(*estimates) - true
        for principle, true in zip(PRINCIPLES, risk_premiums(theta), strict=True)
    ]
