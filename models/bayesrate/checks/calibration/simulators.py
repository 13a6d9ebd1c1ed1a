"""Parameters drawn from a prior, and claims drawn given them: the inputs of a calibration.

Claims too many to fit are drawn again. That selects on the data alone, so the ranks stay uniform.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError
from bayesrate.experience.formulas.spellings import under_names
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.experience.record import MAX_CLAIMS_PER_POLICY, Experience
from bayesrate.experience.size_classes import split_claims
from bayesrate.fitting.traces import hyperprior_draws, simulate_claims
from bayesrate.priors.policies import offset_of, select
from bayesrate.priors.population import Population
from bayesrate.priors.prior import JointPrior, Prior
from bayesrate.priors.rated import learn_tariff

MAX_POLICIES = 2_000_000


def simulate_risk(
    prior: Prior | JointPrior, exposure: float, rng: np.random.Generator
) -> tuple[dict[str, float], Experience]:
    def attempt() -> Any:
        if isinstance(prior, Prior) and not prior.is_code:
            frequency, share = (float(drawn[0]) for drawn in prior.sample(1, rng))
        else:
            from bayesrate.mcmc.prior_draws import draw_theta

            frequency, share = draw_theta(prior, rng)
        claims, by_class = simulate_claims(rng, exposure * frequency, np.array([1 - share, share]))
        if claims > MAX_CLAIMS_PER_POLICY:
            return None
        record = Experience(exposure, int(claims), by_class[-1])
        return {"frequency": frequency, "large_share": share}, record

    return _first_usable(attempt)


def simulate_portfolio(
    population: Population, book: Portfolio, rng: np.random.Generator
) -> tuple[dict[str, Any], Portfolio]:
    """New claims for the exposures and rating factors of `book`, whose weights must be 1."""
    tariff = learn_tariff(population, book)[1]
    patterns, pattern = tariff.patterns(book)

    def attempt() -> Any:
        values = select(hyperprior_draws(population, tariff, 1, rng), 0)
        exposure, share_offset = book.exposure, np.zeros(len(book))
        if tariff.frequency:
            offset = offset_of(values, "frequency", tariff.past_rows(book))
            exposure = exposure * np.exp(offset)
        if tariff.share and patterns.rating:
            share_offset = offset_of(values, "share", patterns.rating.share_factors[pattern])
        prior = population.prior(values, 0.0, share_offset)
        frequency, shares = prior.sample_classes(len(book), rng)
        expected: Floats = exposure * frequency[book.policy]
        claims, by_class = simulate_claims(rng, expected, shares[book.policy])
        if np.bincount(book.policy, claims).max() > MAX_CLAIMS_PER_POLICY:
            return None
        return values, _with_claims(book, claims, by_class, population.thresholds)

    return _first_usable(attempt)


def _with_claims(
    book: Portfolio, claims: Ints, by_class: Ints, thresholds: Sequence[float] | None
) -> Portfolio:
    if not thresholds:
        large, small = by_class[:, 1:].sum(axis=1), by_class[:, 0] * (by_class.shape[1] > 1)
        return replace(book, claims=claims, large=large, small=small)
    # Only its class matters, so a claim costs the least that its class allows.
    row, kind = np.divmod(np.repeat(np.arange(by_class.size), by_class.ravel()), by_class.shape[1])
    amounts = pd.DataFrame({"row": row, "amount": np.array([thresholds[0] / 2, *thresholds])[kind]})
    return split_claims(replace(book, claims=claims, amounts=amounts), thresholds)


def without_claims(book: Portfolio, columns: list[str]) -> Portfolio:
    """The exposures and these rating factors, with a policy of its own for each unit of weight."""
    copies = book.weight.round().astype(np.int64)
    if copies.sum() > MAX_POLICIES:
        raise InputError(
            f"Calibration simulates every policy, and {copies.sum():,} are above its limit of "
            f"{MAX_POLICIES:,}. Give a part of the portfolio."
        )
    times = copies[book.policy]
    rows = np.repeat(np.arange(len(times)), times)
    copy = np.arange(len(rows)) - (times.cumsum() - times)[rows]
    none = np.zeros(len(rows), dtype=np.int64)
    return Portfolio(
        pd.RangeIndex(copies.sum()),
        np.ones(copies.sum()),
        (copies.cumsum() - copies)[book.policy[rows]] + copy,
        book.exposure[rows],
        none,
        none,
        none,
        None if book.period is None else book.period[rows],
        under_names(book.factors, columns)[columns].iloc[rows].reset_index(drop=True)
        if columns
        else pd.DataFrame(),
        source=Source(threshold=book.source.threshold),
    )


def _first_usable(attempt: Callable[[], Any]) -> Any:
    for _ in range(100):
        if result := attempt():
            return result
    raise InputError(
        f"The prior nearly always gives a risk more than {MAX_CLAIMS_PER_POLICY:,} claims. "
        "Narrow the prior, lower the exposure, or rescale a rating factor with a wide range, as "
        "in scale(weight)."
    )
