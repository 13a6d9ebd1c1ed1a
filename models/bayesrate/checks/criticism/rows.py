"""A book's rows one by one, as a fit's tariff rates them."""

import warnings

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import BayesrateWarning
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.pricing_priors.families import LearnedPrior
from bayesrate.priors.policies import Values, rated_exposure


def rows_as_policies(book: Portfolio, rows: Ints, exposure: Floats | None = None) -> Portfolio:
    """A policy without claims for each of these rows, with its period and factors."""
    nothing = np.zeros(len(rows), dtype=np.int64)
    return Portfolio(
        pd.RangeIndex(len(rows)),
        book.weight[book.policy[rows]],
        np.arange(len(rows)),
        book.exposure[rows] if exposure is None else exposure,
        nothing,
        nothing,
        nothing,
        None if book.period is None else book.period[rows],
        book.factors.iloc[rows].reset_index(drop=True) if len(book.factors) else book.factors,
        source=book.source,
    )


def rated_policies(tariff: Tariff, values: Values, book: Portfolio) -> Floats:
    """By (policy, draw): the exposure that an average policy needs to expect as many claims."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesrateWarning)  # The fit has made these remarks.
        patterns, index = tariff.patterns(book)
    return rated_exposure(values, patterns)[index]


def central_values(learned: LearnedPrior) -> Values:
    """One draw that stands for all: the mean of each effect, and the median of the rest."""
    values = {
        name: (np.mean if column.ndim > 1 else np.median)(column, axis=0, keepdims=True)
        for name, column in learned.draws.items()
    }
    for side in learned.population.own_densities():
        # A saved fit knows a user's density only at its draws, so the nearest one stands in.
        names = list(learned.population.components(side)[0].names.values())
        gaps = [(learned.draws[k] - values[k]) / (learned.draws[k].std() + 1e-300) for k in names]
        nearest = [np.square(gaps).sum(axis=0).argmin()]
        values |= {name: learned.draws[name][nearest] for name in names}
    return values


def rated_rows(learned: LearnedPrior, book: Portfolio) -> Floats:
    """Each row's rated exposure, at the central values."""
    alone = rows_as_policies(book, np.arange(len(book.policy)))
    return rated_policies(learned.tariff, central_values(learned), alone)[:, 0]
