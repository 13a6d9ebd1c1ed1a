"""From hyperparameter values to the prior of each policy.

Values are a mapping from parameter name to an array with one entry per draw. With rating
factors it also holds ``frequency_effects`` and ``share_effects``, by (draw, column).
Results are by (pattern, draw).
"""

from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.experience.design_matrix import DesignMatrix
from bayesrate.experience.patterns import Patterns
from bayesrate.priors.population import Population
from bayesrate.priors.prior import Prior

Values: TypeAlias = Mapping[str, Floats]
# A relativity of e^±100 is as good as infinite or zero, and its powers still fit in a float.
FARTHEST_OFFSET = 100.0


def count_draws(values: Values) -> int:
    return len(next(iter(values.values())))


def select(values: Values, index: Numbers) -> dict[str, Floats]:
    return {name: column[index] for name, column in values.items()}


def in_parts(patterns: Patterns, draws: int, cells: int = 500_000) -> Iterator[Patterns]:
    """The patterns in runs short enough that an array by (pattern, draw) stays small."""
    size = max(1, cells // draws)
    return (patterns.rows(start, start + size) for start in range(0, len(patterns), size))


def spell_exposure(values: Values, patterns: Patterns) -> Floats:
    """By (spell, draw): exposure × the tariff's relativity."""
    assert patterns.rating
    offset = offset_of(values, "frequency", patterns.rating.spell_factors)
    return patterns.rating.spell_exposure[:, None] * np.exp(offset)


def rated_exposure(values: Values, patterns: Patterns) -> Floats:
    """The exposure that an average policy needs to expect as many claims."""
    if patterns.rating is None:
        return patterns.exposure[:, None]
    return sum_spells(spell_exposure(values, patterns), patterns.rating.spell_pattern)


def sum_spells(by_spell: Floats, owner: Ints) -> Floats:
    if len(owner) == owner[-1] + 1:
        return by_spell
    return np.add.reduceat(by_spell, np.flatnonzero(np.diff(owner, prepend=-1)))


def past(population: Population, values: Values, patterns: Patterns) -> tuple[Prior, Floats]:
    """The prior and the exposure under which each pattern's history arose."""
    share = offset_of(values, "share", patterns.rating.share_factors) if patterns.rating else 0.0
    return population.prior(values, 0.0, share), rated_exposure(values, patterns)


def upcoming(population: Population, values: Values, patterns: Patterns) -> tuple[Prior, Floats]:
    """The prior of the next period's θ, and the history's exposure in that period's terms."""
    if patterns.rating is None:
        return past(population, values, patterns)
    frequency = offset_of(values, "frequency", patterns.rating.next_factors)
    share = offset_of(values, "share", patterns.rating.next_share_factors)
    exposure = rated_exposure(values, patterns) * np.exp(-frequency)
    return population.prior(values, frequency, share), exposure


def offset_of(values: Values, side: str, factors: DesignMatrix) -> Numbers:
    """What these rows of a design add to the log frequency or the logit share."""
    if not factors.shape[1]:
        return 0.0
    offset = factors @ values[f"{side}_effects"].T
    return np.clip(offset, -FARTHEST_OFFSET, FARTHEST_OFFSET, out=offset)
