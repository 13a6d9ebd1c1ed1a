"""What a fit expects of each row of its book, given the policy's earlier rows.

Conditioning on the earlier rows leaves the rows' errors uncorrelated, though they share a θ. It
also keeps the comparison fair where policies with claims tend to leave.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.checks.criticism.rows import central_values, rows_as_policies
from bayesrate.errors import BayesrateWarning
from bayesrate.exact.quadrature.integrals import integrate_side
from bayesrate.exact.quadrature.kernels import CountKernel
from bayesrate.experience.grouping import group_rows
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.pricing_priors.families import LearnedPrior
from bayesrate.priors.policies import offset_of, rated_exposure

# Earlier exposures are merged on a logarithmic grid of this step, and the mean is then corrected.
_STEP = 0.01
# A heavy tail has no third moment. It is tapered at this many times the mean frequency.
_TAPER = 1000.0


@dataclass(frozen=True, eq=False)
class Expectation:
    """By row: its claims, and the first three cumulants of its Poisson mean."""

    weight: Floats
    exposure: Floats
    claims: Ints
    relativity: Floats
    mean: Floats
    variance: Floats
    third: Floats

    @classmethod
    def of_patterns(cls, learned: LearnedPrior, patterns: Patterns) -> "Expectation":
        """Each policy's whole record as one row."""
        nothing = np.zeros(len(patterns))
        rated, relativity = _rated(learned, patterns)
        cumulants = _cumulants(learned, rated, nothing, nothing)
        return cls(patterns.weight, patterns.exposure, patterns.claims, relativity, *cumulants)

    @classmethod
    def of_book(cls, learned: LearnedPrior, book: Portfolio) -> "Expectation":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BayesrateWarning)  # The fit has made these remarks.
            patterns, index = learned.patterns_of(
                rows_as_policies(book, np.arange(len(book.policy)))
            )
        rated, relativity = (column[index] for column in _rated(learned, patterns))
        earlier = earlier_sum(book, rated), earlier_sum(book, book.claims)
        cumulants = _cumulants(learned, rated, *earlier)
        return cls(book.weight[book.policy], book.exposure, book.claims, relativity, *cumulants)

    def scaled(self, factor: Floats) -> "Expectation":
        """The same rows, each with its mean multiplied by so much."""
        moments = self.mean * factor, self.variance * factor**2, self.third * factor**3
        return replace(self, mean=moments[0], variance=moments[1], third=moments[2])


def _in_time(book: Portfolio) -> Ints:
    return np.lexsort([book.policy] if book.period is None else [book.period, book.policy])


def earlier_sum(book: Portfolio, column: Numbers) -> Floats:
    """For each row, the sum of a column over its policy's earlier rows."""
    return previous(book, column, cumulative=True)


def previous(book: Portfolio, column: Numbers, cumulative: bool = False) -> Floats:
    """For each row, the column's value in its policy's previous row, or 0 if there is none."""
    order, result = _in_time(book), np.zeros(len(book.policy))
    policy, values = book.policy[order], np.asarray(column, dtype=float)[order]
    if cumulative:
        values = pd.Series(values).groupby(policy).cumsum().to_numpy()
    result[order[1:]] = np.where(np.diff(policy) == 0, values[:-1], 0.0)
    return result


def _rated(learned: LearnedPrior, patterns: Patterns) -> tuple[Floats, Floats]:
    """By pattern: its rated exposure, and its latest factors' multiple of the average rate."""
    values, offset = central_values(learned), np.zeros((len(patterns), 1))
    if patterns.rating:
        offset = offset + offset_of(values, "frequency", patterns.rating.next_factors)
    return rated_exposure(values, patterns)[:, 0], np.exp(offset[:, 0])


def _cumulants(
    learned: LearnedPrior, rated: Floats, exposure: Floats, claims: Floats
) -> tuple[Floats, Floats, Floats]:
    """Of θ × `rated`, after so many earlier claims in so much rated exposure."""
    values = {name: column[0] for name, column in central_values(learned).items()}
    law = learned.population.frequency_law(values)
    level = float(learned.population.level_value("frequency", values))
    step = np.round(np.log(np.maximum(exposure, 1 / (_TAPER * level))) / _STEP).astype(np.int64)
    member, case = group_rows([step, claims.astype(np.int64)])
    on_grid = np.exp(step[member] * _STEP)
    raw = integrate_side(law, CountKernel(on_grid, claims[member].astype(np.int64)), 3).raw
    first, second, third = (np.broadcast_to(raw[..., k], len(member))[case] for k in (1, 2, 3))
    variance = np.maximum(second - first**2, 0)
    skew = third - 3 * first * variance - first**3
    # More exposure without a claim lowers the mean at the rate of the variance.
    mean = first * np.exp(-variance / first * (exposure - on_grid[case]))
    mean = np.where((exposure == 0) & (claims == 0), level, mean)
    return rated * mean, rated**2 * variance, rated**3 * skew
