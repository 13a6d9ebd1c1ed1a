"""The quantities of a fit that a plot can be asked for by name."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.fitting.fit import Fit, is_book
from bayesrate.fitting.risk import Risk
from bayesrate.report.plots.style import literal

_LABELS = {"frequency": "claim frequency θ₁", "large_share": "share of large claims θ₂"}


def label(quantity: str) -> str:
    if numbered := re.fullmatch(r"share_(\d+)", quantity):
        return f"share of claims in class {numbered[1]}"
    return _LABELS.get(quantity, literal(quantity))


def is_priced_as_written(fit: Fit) -> bool:
    """True for a user's model to which the built-in model's prior and prices do not apply."""
    return bool(fit.own_model and fit.own_model.pricing_prior)


def names(fit: Fit | Risk) -> list[str]:
    """θ for a risk, and the population's parameters for a portfolio."""
    if is_book(fit):
        return list(fit.population.reported(fit.draws))
    return ["frequency", *fit.sizes.share_columns(np.arange(fit.sizes.classes))]


def choose(quantity: str | None, choices: Iterable[str]) -> str:
    """`quantity`, or the first choice."""
    choices = list(choices)
    if not choices:
        raise InputError("This model has no scalar quantity to plot. Give fit.trace to ArviZ.")
    if quantity is not None and quantity not in choices:
        raise InputError(f"There is no '{quantity}' to plot. Choose from {', '.join(choices)}.")
    return quantity or choices[0]


def drawn(fit: Fit) -> dict[str, Floats]:
    """By (chain, draw): the quantities that a fit reports, then its model's other scalars."""
    posterior, reported = fit.require_run("This plot").posterior, {}
    with suppress(InputError):  # A user's model need not have them.
        reported = dict(fit.sampled)
    return reported | {str(k): v.to_numpy() for k, v in posterior.items() if v.ndim == 2}


def scalar_draws(fit: Fit, quantity: str | None) -> tuple[str, Floats]:
    scalars = drawn(fit)
    return (name := choose(quantity, scalars)), scalars[name]
