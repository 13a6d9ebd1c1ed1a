"""A portfolio at another threshold, or with only some of its rows."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrate.errors import InputError, positive
from bayesrate.experience.portfolio import Portfolio


def with_threshold(portfolio: Portfolio, threshold: float) -> Portfolio:
    """Split a book's claims into large and small at another amount.

    Parameters
    ----------
    portfolio
        A book that was read with a claims table.
    threshold
        A claim of at least this amount is large.

    Returns
    -------
    Portfolio
        The same policies, with new counts and mean amounts of large and small claims.

    Examples
    --------
    >>> from bayesrate.datasets import sample_portfolio
    >>> int(with_threshold(sample_portfolio(), 20_000).large.sum())
    12
    """
    threshold = positive("threshold", threshold)
    if portfolio.amounts is None:
        raise InputError(
            "A threshold needs each claim's amount, and this portfolio has none. "
            "Read it with a claims table (--claims), or with each row's total (--amount)."
        )
    row = portfolio.amounts["row"].to_numpy()
    amount = portfolio.amounts["amount"].to_numpy()
    weight = portfolio.weight[portfolio.policy[row]]
    is_large = amount >= threshold
    large, small = (
        np.bincount(row[chosen], minlength=len(portfolio.policy)).astype(np.int64, copy=False)
        for chosen in (is_large, ~is_large)
    )
    mean_large, mean_small = (
        float(np.average(amount[chosen], weights=weight[chosen])) if weight[chosen].any() else None
        for chosen in (is_large, ~is_large)
    )
    source = replace(
        portfolio.source,
        threshold=threshold,
        mean_large_amount=mean_large,
        mean_small_amount=mean_small,
    )
    return replace(portfolio, large=large, small=small, source=source)


def select_rows(portfolio: Portfolio, mask: ArrayLike) -> Portfolio:
    """Keep some rows of a book, such as the periods before a given year.

    Parameters
    ----------
    portfolio
        The book.
    mask
        One true or false for each row.

    Returns
    -------
    Portfolio
        The policies that have a row left. Mean amounts are those of the claims that remain,
        so that a backtest learns nothing from the periods it holds back.

    Examples
    --------
    >>> from bayesrate.datasets import sample_portfolio
    >>> book = sample_portfolio()
    >>> len(select_rows(book, book.factors["Fuel"] == "Diesel"))
    2510
    """
    keep = np.asarray(mask)
    if keep.dtype != bool or keep.shape != portfolio.policy.shape:
        raise InputError(
            f"The mask must hold one true or false for each of the {len(portfolio.policy):,} "
            f"rows, not {keep.size:,} values of type {keep.dtype}."
        )
    if not keep.any():
        raise InputError("The selection keeps no row of the portfolio.")
    policy, kept = pd.factorize(portfolio.policy[keep])
    factors, amounts = portfolio.factors, portfolio.amounts
    if len(factors):
        factors = factors[keep].reset_index(drop=True)
    if amounts is not None:
        amounts = amounts[keep[amounts["row"].to_numpy()]].reset_index(drop=True)
        amounts = amounts.assign(row=(np.cumsum(keep) - 1)[amounts["row"].to_numpy()])
    selected = Portfolio(
        ids=portfolio.ids[kept],
        weight=portfolio.weight[kept],
        policy=policy.astype(np.int64, copy=False),
        exposure=portfolio.exposure[keep],
        claims=portfolio.claims[keep],
        large=portfolio.large[keep],
        small=portfolio.small[keep],
        period=None if portfolio.period is None else portfolio.period[keep],
        factors=factors,
        amounts=amounts,
        source=portfolio.source,
        keys=None if portfolio.keys is None else portfolio.keys.iloc[kept].reset_index(drop=True),
    )
    if amounts is None or portfolio.source.threshold is None:
        return selected
    return with_threshold(selected, portfolio.source.threshold)


def large_shares(portfolio: Portfolio) -> pd.DataFrame:
    """The large claims at the portfolio's threshold and at round amounts in the upper tail.

    Shares are of the claims of known size. Without any amounts the table is empty.
    """
    columns = ["threshold", "large_claims", "share_of_claims", "share_of_amount"]
    if portfolio.amounts is None:
        return pd.DataFrame(columns=columns)
    amount = portfolio.amounts["amount"].to_numpy()
    weight = portfolio.weight[portfolio.policy[portfolio.amounts["row"].to_numpy()]]
    if not weight @ amount:
        return pd.DataFrame(columns=columns)
    tail = np.quantile(amount[amount > 0], [0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.998])
    thresholds = {float(f"{value:.1g}") for value in tail} | {portfolio.source.threshold or 0}
    rows = []
    for threshold in sorted(thresholds - {0}):
        large = weight * (amount >= threshold)
        shares = large.sum() / weight.sum(), large @ amount / (weight @ amount)
        rows.append((threshold, round(large.sum()), *shares))
    return pd.DataFrame(rows, columns=columns)
