"""The forecast that a model declares through `next_claims` and `next_large`."""

from typing import TYPE_CHECKING

import numpy as np

from bayesrate.arrays import Ints, Numbers
from bayesrate.errors import InputError
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.pricing_priors.forecast import CountDraws, Forecast, ThetaDraws
from bayesrate.priors.policies import Values, select

if TYPE_CHECKING:
    from pymc import Model

# Counts simulated for one policy, and for the whole book.
_OUTCOMES, _CELLS = 500_000, 12_000_000
_LEAST_DRAWS = 200


def declared_forecast(
    model: "Model", draws: Values, count: int, book: Portfolio | None, classes: int, seed: int
) -> Forecast:
    """Next period under `count` draws of the model's unknowns."""
    from bayesrate.mcmc import next_period

    variables = next_period.declared(model)
    trial = next_period.simulate(model, variables, select(draws, [0]), (1, 1), seed)
    rows = _latest_rows(trial, book, classes if len(variables) > 1 else 1)
    parameters = next_period.poisson_parameters(model) if classes <= 2 else []
    width = max(trial[0].size, 1)
    kept = min(count, _CELLS // (width * (1 if parameters else 2)))
    if kept < min(count, _LEAST_DRAWS):
        raise InputError(
            f"next_claims has {width:,} rows, and at most {_CELLS // (2 * _LEAST_DRAWS):,} can be "
            "simulated. Merge equal rows and give them a weight, or fit a part of the book."
        )
    thinned = select(draws, np.arange(kept) * count // kept)
    repeats = 1 if parameters else max(2, min(_OUTCOMES, _CELLS // width) // kept)
    first, *second = (
        _by_policy(values, like, rows)
        for values, like in zip(
            next_period.simulate(model, parameters or variables, thinned, (kept, repeats), seed),
            trial,
            strict=True,
        )
    )
    if parameters:
        shares = np.stack([1 - second[0], second[0]], -1) if second else np.ones((*first.shape, 1))
        return ThetaDraws(first[:, 0].astype(float), shares[:, 0].astype(float))
    counts = _by_class(first, second[0].reshape(*first.shape, -1) if second else None)
    # A book's model may have integrated θ out, and a repeat would then forget it.
    return CountDraws(counts, book is None and not next_period.depends_on_observations(model))


def _latest_rows(trial: list[Numbers], book: Portfolio | None, classes: int) -> Ints | None:
    """The entry of `next_claims` that belongs to each policy, once its shape is known to fit."""
    shape, *large = (values.shape[2:] for values in trial)
    if large and large[0] != (wanted := shape + ((classes - 1,) if classes > 2 else ())):
        each = ", with an entry for each class but the first" if classes > 2 else ""
        raise InputError(f"next_large must have the shape {wanted}{each}, not {large[0]}.")
    if book is None:
        if shape:
            raise InputError(f"For one risk next_claims must be a scalar, not of shape {shape}.")
        return None
    if shape == (len(book),):
        return np.arange(len(book))
    if shape != book.policy.shape:
        raise InputError(
            f"next_claims must have an entry for each of the book's {len(book.policy):,} rows, in "
            f"their order, but its shape is {shape}."
        )
    latest = np.empty(len(book), dtype=np.int64)
    in_time = np.arange(shape[0]) if book.period is None else np.argsort(book.period, kind="stable")
    latest[book.policy[in_time]] = in_time
    return latest


def _by_policy(values: Numbers, like: Numbers, rows: Ints | None) -> Numbers:
    """By (draw, repeat, policy, …). A parameter may be one number for all the rows."""
    padded = values.reshape(*values.shape[:2], *[1] * (like.ndim - values.ndim), *values.shape[2:])
    values = np.broadcast_to(padded, (*values.shape[:2], *like.shape[2:]))
    return values[:, :, None] if rows is None else values[:, :, rows]


def _by_class(claims: Numbers, large: Numbers | None) -> Ints:
    counts = claims[..., None]
    if large is not None:
        counts = np.concatenate([counts - large.sum(axis=-1, keepdims=True), large], axis=-1)
    if not ((counts >= 0) & (counts % 1 == 0)).all():
        raise InputError(
            "next_claims and next_large must be whole numbers of claims, 0 or more, and "
            "next_claims must include next_large. Some of their draws are not so."
        )
    return counts.astype(np.min_scalar_type(int(counts.max())))
