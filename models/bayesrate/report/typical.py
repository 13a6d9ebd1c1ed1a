"""A policy with average rating factors: the one that plots and the report show."""

from typing import Any

from bayesrate.experience.record import Experience
from bayesrate.fitting.bonus_malus import with_average_factors
from bayesrate.fitting.pricing_prior import as_patterns
from bayesrate.fitting.risk import Risk


def typical_risk(fit: Any, record: Experience) -> Risk:
    """The exact posterior after `record`, under the fit's prior or population."""
    pattern = with_average_factors(as_patterns(record), fit.pricing_prior.tariff)
    return Risk(fit.pricing_prior, pattern, fit.weights)
