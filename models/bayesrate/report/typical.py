"""A policy with average rating factors: the one that plots and the report show."""

from typing import Any

from bayesrate.experience.record import Experience
from bayesrate.fitting.basis import as_patterns
from bayesrate.fitting.bonus_malus import with_average_factors
from bayesrate.fitting.risk import Risk


def typical_risk(fit: Any, record: Experience) -> Risk:
    """The exact posterior after `record`, under the fit's prior or population."""
    pattern = with_average_factors(as_patterns(record), fit.basis.tariff)
    return Risk(fit.basis, pattern, fit.weights)
