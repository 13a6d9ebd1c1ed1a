"""New portfolios from an old one: another threshold, or some of its rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.errors import InputError, positive
from bayesrate.experience.portfolio import Portfolio


def with_threshold(portfolio: Portfolio, threshold: float) -> Portfolio:
    """Split the listed claims again: one is large when its amount is at least `threshold`."""
    threshold = positive("threshold", threshold)
    if portfolio.amounts is None:
        raise InputError(
            "A threshold needs each claim's amount, and this portfolio has none. "
            "Read it with a claims table (--claims)."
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


def select_rows(portfolio: Portfolio, mask: Any) -> Portfolio:
    """Keep the rows where `mask` is true, such as the periods before a given year.

    A policy with no row left is left out. Mean amounts are those of the claims that remain,
    so that a backtest learns nothing from the periods it holds back.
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
    )
    if amounts is None or portfolio.source.threshold is None:
        return selected
    return with_threshold(selected, portfolio.source.threshold)
