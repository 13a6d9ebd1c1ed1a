"""Premiums for every pattern of a book, and the labelled table of them by policy."""

import math
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import repeat
from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.experience.out_of_core.book import AnyBook
from bayesrate.experience.out_of_core.results import dataset_by_policy
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.fitting.pricing_priors.code import given_prior
from bayesrate.fitting.protocols import Posterior, PricingPrior
from bayesrate.fitting.sizes import PerClaim, Sizes, WeightsLike
from bayesrate.fitting.terms import Terms
from bayesrate.premiums.gross import Gross
from bayesrate.premiums.loss import TAILS, Principle
from bayesrate.premiums.many_losses import many_formula
from bayesrate.premiums.premium import Kind
from bayesrate.premiums.principles import TVaR, ValueAtRisk
from bayesrate.premiums.specs import Principles, named
from bayesrate.priors.prior import JointPrior, Prior
from bayesrate.progress import Progress

_LOSS_MOMENTS = ("mean", "process_variance", "parameter_variance")
# What a table may leave out. The steps are short, because a lognormal's table grows quickly.
_BODIES, _TAILS = (1e-3, 1e-7), (TAILS[0], 1e-16, 1e-20, *TAILS[1:3])
Columns = dict[str, Floats]


def batch_premiums(
    posterior: Posterior,
    principles: Mapping[str, Principle],
    terms: Terms,
    reasons: dict[str, str],
    advance: Callable[[int], object] = lambda patterns: None,
) -> Columns:
    """By principle, a premium per pattern. `reasons` gains why any is infinite.

    `advance` is told how many more patterns are done.
    """
    size = len(posterior.moments.frequency)
    premiums = {name: np.full(size, np.nan) for name in principles}
    needing_the_law, on_nodes = {}, {}
    for name, principle in principles.items():
        if (formula := terms.formula(principle)) is None:
            needing_the_law[name] = principle
        elif terms.kind == "posterior_mean":
            on_nodes[name] = formula
        else:
            premiums[name][:] = terms.from_moments(formula, posterior.moments)
    _price_together(posterior, needing_the_law, terms, premiums)
    for name in needing_the_law.keys() - reasons.keys():
        # One infinite premium is worked out again alone, which tells the reason.
        premiums[name][np.flatnonzero(np.isinf(premiums[name]))[:1]] = np.nan
    alone = _unpriced(premiums, [*needing_the_law, *on_nodes])
    advance(size - len(alone))
    losses = terms.losses(posterior, alone) if needing_the_law and len(alone) else repeat(None)
    for k, loss in zip(alone.tolist(), losses, strict=False):
        for name, formula in on_nodes.items():
            premiums[name][k] = terms.posterior_mean(formula, posterior.of_pattern(k))
        for name, principle in needing_the_law.items():
            if loss and math.isnan(premiums[name][k]):
                premiums[name][k] = premium = loss.premium(principle)
                if premium.reason:
                    reasons[name] = premium.reason
        advance(1)
    for name in principles.keys() - needing_the_law.keys():
        if np.isinf(premiums[name]).any() and (reason := terms.why_infinite):
            reasons[name] = reason
    return premiums


def _price_together(
    posterior: Posterior, principles: Mapping[str, Principle], terms: Terms, premiums: Columns
) -> None:
    """Fill in the premiums that many patterns' tables settle, from ever longer ones."""
    formulas = {name: many for name, each in principles.items() if (many := many_formula(each))}
    rows = _unpriced(premiums, formulas)
    nets = [each.principle if isinstance(each, Gross) else each for each in principles.values()]
    # A quantile seldom needs more than the body of the law, and TVaR only the mean besides.
    needs_tail = not all(isinstance(each, ValueAtRisk | TVaR) for each in nets)
    needs_tail |= terms.severities.constants is None
    for tail in _TAILS if needs_tail else (*_BODIES, *_TAILS):
        if not len(rows):
            return
        tabulated = np.zeros(rows[-1] + 1, dtype=bool)
        for some, losses in terms.many_losses(posterior, rows, tail):
            tabulated[some] = True
            for name, formula in formulas.items():
                if (is_open := np.isnan(known := premiums[name][some])).any():
                    premiums[name][some] = np.where(is_open, formula(losses), known)
        rows = np.intersect1d(np.flatnonzero(tabulated), _unpriced(premiums, formulas), True)


def _unpriced(premiums: Columns, names: Iterable[str]) -> Ints:
    return np.flatnonzero(np.any([np.isnan(premiums[name]) for name in names], axis=0))


def price_patterns(
    prior: PricingPrior,
    sizes: Sizes,
    patterns: Patterns,
    principles: Mapping[str, Principle],
    terms: Terms,
    progress: bool = False,
) -> tuple[Columns, Columns]:
    """Each pattern's estimates, and its premiums."""
    estimates, premiums = [], []
    reasons: dict[str, str] = {}
    # The parts of a partitioned book are priced in other threads, and counted as they end.
    is_shown = progress and threading.current_thread() is threading.main_thread()
    with Progress("Pricing", len(patterns), is_shown) as done:
        for posterior in prior.condition(patterns):
            estimates.append(_estimates(posterior, sizes, terms))
            premiums.append(batch_premiums(posterior, principles, terms, reasons, done.advance))
    for name, reason in reasons.items():
        warnings.warn(f"Some {name} premiums are infinite: {reason}.", BayesrateWarning, 5)
    return _joined(estimates), _joined(premiums)


def _estimates(posterior: Posterior, sizes: Sizes, terms: Terms) -> Columns:
    moments = posterior.moments
    shares = sizes.share_columns(moments.shares) or {"large_share": np.nan * moments.frequency}
    of_loss = dict(zip(_LOSS_MOMENTS, terms.loss_moments(moments), strict=True))
    return {
        "frequency": moments.frequency,
        **shares,
        "credibility": posterior.credibility,
    } | of_loss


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
