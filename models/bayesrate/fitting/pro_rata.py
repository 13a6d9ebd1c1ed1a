"""What is said beside prices under an exposure power."""

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.parts import Parts
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.policies import Values, spell_exposure


def collected_pro_rata(tariff: Tariff, draws: Values, parts: Parts[Patterns]) -> float | None:
    """`PortfolioFit.pro_rata`, for these patterns."""
    if not ((timed := tariff.timed) and timed.has_power):
        return None
    effects = draws["frequency_effects"].mean(axis=0, keepdims=True)
    charged, expected = np.sum(parts.gather(_charged_and_expected, effects, timed.power_column), 0)
    return float(charged / expected)


def _charged_and_expected(patterns: Patterns, effects: Floats, power: int) -> list[float]:
    spells = patterns.spells
    expected = spell_exposure({"frequency_effects": effects}, patterns)[:, 0]
    expected *= patterns.weight[spells.spell_pattern]
    excess = spells.spell_factors.column(power) * effects[0, power]
    return [float(expected @ np.exp(-excess)), expected.sum()]


def pro_rata_lines(collected: float | None) -> list[str]:
    """A sentence on `PortfolioFit.pro_rata`, or none for a fit without an exposure power."""
    if collected is None:
        return []
    return [
        f"Prices are for full periods. Charged pro rata to the fitted mix of terms, net prices "
        f"collect {collected:.1%} of the expected claims: {abs(1 - collected):.1%} too "
        f"{'little' if collected < 1 else 'much'}. The exposure power describes the data and is "
        "no cause, since claims may end policies."
    ]
