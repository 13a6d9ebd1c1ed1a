"""MCMC against importance sampling, where quadrature cannot reach. Both sides have an error."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.checks.cross_check.agreement import margin_rows
from bayesrate.exact.importance.sampling import WeightedDraws
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.fitting.fit import BookFit
from bayesrate.fitting.verdict import Row
from bayesrate.priors.law import Support
from bayesrate.priors.rated import reported_draws

_SCALES = {Support.POSITIVE: "log", Support.UNIT: "logit", Support.CORRELATION: "atanh"}


def error_of(mass: Floats, terms: Floats) -> float:
    """The standard error of the weighted mean of `terms`."""
    squares = (terms - mass @ terms) ** 2
    return math.sqrt(max(mass**2 @ squares, (mass @ mass) * (mass @ squares)))


def parameter_rows(fit: BookFit, reference: WeightedDraws) -> Iterator[Row]:
    """Each parameter's mean, deviation and quantiles. An effect has the first two alone."""
    population, run, mass = fit.population, fit.require_run("A cross-check"), reference.mass
    supports = {name: s for name, (s, _) in population.reported(reference.values).items()}
    drawn = reported_draws(population, fit.tariff, {**run.draws, **fit.draws})
    for name, values in reported_draws(population, fit.tariff, reference.values).items():
        if not np.ptp(values):  # The last period's level is 1 by definition.
            continue
        draws = drawn[name].reshape(run.settings.chains, -1)
        is_deviation = "sd(1|" in name or name == "calendar_sd"
        support = supports.get(name, Support.POSITIVE if is_deviation else Support.REAL)
        if support is not Support.REAL and _is_skewed(mass, values):
            # Neither side sees enough of a long tail to give its moments a reliable error.
            name = f"{_SCALES[support]} {name}"
            half = 0.5 if support is Support.CORRELATION else 1
            draws, values = (
                half * np.clip(support.unconstrain(v), -99, 99) for v in (draws, values)
            )
        law = Margin.from_points(Support.REAL, values, mass)
        yield from margin_rows(
            name,
            draws,
            law,
            partial(_noise, mass, values),
            has_quantiles=support is not Support.REAL,
        )


def _noise(mass: Floats, values: Floats, function: Callable[[Floats], Floats]) -> float:
    return error_of(mass, function(values))


def _is_skewed(mass: Floats, values: Floats) -> bool:
    with np.errstate(all="ignore"):
        centred = values - mass @ values
        return not mass @ centred**4 < 5 * (mass @ centred**2) ** 2
