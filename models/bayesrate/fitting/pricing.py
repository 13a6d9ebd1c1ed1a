"""Premiums for every pattern of a book, and the labelled table of them by policy."""

import threading
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayesrate.arrays import Ints
from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.experience.out_of_core.book import AnyBook
from bayesrate.experience.out_of_core.results import dataset_by_policy
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.fitting.pricing_batches import BatchPricer, Columns
from bayesrate.fitting.pricing_priors.code import given_prior
from bayesrate.fitting.protocols import Posterior, PricingPrior
from bayesrate.fitting.sizes import PerClaim, Sizes, WeightsLike
from bayesrate.fitting.terms import Terms
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.premium import Kind
from bayesrate.premiums.specs import Principles, named
from bayesrate.priors.prior import JointPrior, Prior
from bayesrate.progress import Progress

_LOSS_MOMENTS = ("mean", "process_variance", "parameter_variance")
# The few hard patterns of each batch wait until there are so many, and then make a batch.
_HARD_AT_ONCE = 4000


def price_patterns(
    prior: PricingPrior,
    sizes: Sizes,
    patterns: Patterns,
    principles: Mapping[str, Principle],
    terms: Terms,
    progress: bool = False,
) -> tuple[Columns, Columns]:
    """Each pattern's estimates, and its premiums."""
    estimates, premiums = [], {name: np.empty(len(patterns)) for name in principles}
    # The parts of a partitioned book are priced in other threads, and counted as they end.
    is_shown = progress and threading.current_thread() is threading.main_thread()
    with Progress("Pricing", len(patterns), is_shown) as done:
        pricer, stop, waiting = BatchPricer(principles, terms, advance=done.advance), 0, []
        for posterior in prior.condition(patterns):
            estimates.append(_estimates(posterior, sizes, terms))
            batch, size = pricer.begin(posterior), len(posterior.moments.frequency)
            hard, start, stop = pricer.unsettled(batch), stop, stop + size
            if patterns.rating and size < len(patterns) and 2 * len(hard) < size:
                waiting += (start + hard).tolist()
            else:
                pricer.finish(posterior, batch)
            for name, values in batch.items():
                premiums[name][start:stop] = values
            if waiting and (len(waiting) >= _HARD_AT_ONCE or stop == len(patterns)):
                _finish(pricer, prior, patterns, np.array(waiting), premiums)
                waiting.clear()
    for name, reason in pricer.reasons.items():
        warnings.warn(f"Some {name} premiums are infinite: {reason}.", BayesrateWarning, 5)
    return _joined(estimates), premiums


def _finish(
    pricer: BatchPricer, prior: PricingPrior, patterns: Patterns, rows: Ints, premiums: Columns
) -> None:
    for posterior in prior.condition(patterns.take(rows)):
        own, rows = np.split(rows, [len(posterior.moments.frequency)])
        batch = pricer.finish(posterior, {name: values[own] for name, values in premiums.items()})
        for name, values in batch.items():
            premiums[name][own] = values


def _estimates(posterior: Posterior, sizes: Sizes, terms: Terms) -> Columns:
    moments = posterior.moments
    shares = sizes.share_columns(moments.shares) or {"large_share": np.nan * moments.frequency}
    of_loss = dict(zip(_LOSS_MOMENTS, terms.loss_moments(moments), strict=True))
    return {
        "frequency": moments.frequency,
        **shares,
        "credibility": posterior.credibility,
        **of_loss,
    }


def _joined(batches: list[Columns]) -> Columns:
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _by_policy(
    prior: PricingPrior,
    sizes: Sizes,
    book: Portfolio,
    principles: Principles,
    terms: Terms,
    progress: bool,
    omit: tuple[str, ...] = (),
) -> tuple[Columns, Columns]:
    """Each policy's record and estimates, and its premiums."""
    book, chosen = sizes.split(book), named(principles)
    (patterns, index), totals = prior.patterns_of(book), book.totals
    columns: dict = {"exposure": totals.exposure, "claims": totals.claims}
    columns |= sizes.count_columns(totals.by_class)
    shares = sizes.share_columns(totals.by_class)
    if clash := {"id", "frequency", "large_share", "credibility", *columns, *shares} & set(chosen):
        raise InputError(f"A principle cannot be named '{clash.pop()}': a column is. Rename it.")
    estimates, premiums = price_patterns(prior, sizes, patterns, chosen, terms, progress)
    columns |= {} if "weight" in omit else {"weight": book.weight}
    columns |= {name: values[index] for name, values in estimates.items() if name not in omit}
    return columns, {name: values[index] for name, values in premiums.items()}


def price_table(
    prior: PricingPrior,
    sizes: Sizes,
    book: Portfolio,
    principles: Principles,
    terms: Terms,
    progress: bool = True,
) -> pd.DataFrame:
    """A row per policy and a column per principle, as `bayesrate price` writes it."""
    columns, premiums = _by_policy(
        prior, sizes, book, principles, terms, progress, ("weight", *_LOSS_MOMENTS)
    )
    return pd.DataFrame({"id": book.ids, **columns, **premiums}, copy=False)


def price_dataset(
    prior: PricingPrior,
    sizes: Sizes,
    book: Portfolio,
    principles: Principles,
    terms: Terms,
    progress: bool = True,
) -> xr.Dataset:
    columns, premiums = _by_policy(prior, sizes, book, principles, terms, progress)
    taken, keys = (*columns, "policy", "principle", "premium"), {}
    if book.keys is not None:
        keys = {k: ("policy", v.to_numpy()) for k, v in book.keys.items() if k not in taken}
    return xr.Dataset(
        {"premium": (("policy", "principle"), np.transpose([*premiums.values()]))}
        | {name: ("policy", values) for name, values in columns.items()},
        coords={"policy": book.ids.to_numpy(), "principle": list(premiums), **keys},
        attrs={
            "kind": terms.kind,
            "horizon": terms.horizon,
            **sizes.attributes(terms.severities.means),
        },
    )


def price(
    book: AnyBook,
    prior: Prior | JointPrior,
    principles: Principles = "net",
    weights: WeightsLike = None,
    *,
    horizon: float = 1.0,
    kind: Kind = "predictive",
    progress: bool = True,
    **per_claim: Unpack[PerClaim],
) -> xr.Dataset:
    """Price every policy of a book under a prior that is given, not fitted.

    Parameters
    ----------
    book
        The policies with their records.
    prior
        What was believed of each policy before its record.
    principles, weights, horizon, kind, progress, **per_claim
        As for `PortfolioFit.price`. The weights are by default the book's mean amounts.

    Returns
    -------
    xarray.Dataset
        As for `PortfolioFit.price`.

    Examples
    --------
    >>> import bayesrate as br
    >>> book = br.read_portfolio({"exposure": [1, 1], "claims": [0, 2]})
    >>> price(book, br.Prior(br.Gamma(2, 9), br.Beta(1, 9)))["premium"].values.round(2).tolist()
    [[0.2], [0.4]]
    """
    given = given_prior(prior)
    if given.classes > 2:
        raise InputError("To price a book in several classes, fit it with thresholds.")
    sizes = Sizes.of_book(getattr(book, "source", Source()), given.classes)
    terms = Terms(sizes.severities(weights, **per_claim), horizon, kind)
    priced = partial(
        price_dataset, given, sizes, principles=principles, terms=terms, progress=progress
    )
    return dataset_by_policy(book, priced)


def to_frame(prices: xr.Dataset) -> pd.DataFrame:
    """Turn prices into a table.

    Parameters
    ----------
    prices
        The result of `price` or of `PortfolioFit.price`.

    Returns
    -------
    pandas.DataFrame
        A row per policy, with its record, its estimates and a column per principle.

    Examples
    --------
    >>> import bayesrate as br
    >>> book = br.read_portfolio({"exposure": [1, 1], "claims": [0, 2]})
    >>> to_frame(br.price(book, br.Prior(br.Gamma(2, 9), br.Beta(1, 9))))["net"].round(2).tolist()
    [0.2, 0.4]
    """
    if "policy" in prices.coords and "policy" not in prices.xindexes:  # The book was in parts.
        prices = prices.compute().set_xindex("policy")
    wide = prices["premium"].transpose("policy", "principle").to_pandas()
    return prices.drop_dims("principle").to_dataframe().assign(**dict(wide.items()))
