"""From a policy table, and optionally a claims table, to a checked portfolio."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.errors import InputError
from bayesrate.experience.portfolio import Portfolio, Source
from bayesrate.experience.selection import with_threshold

_USUAL = {
    "id": ("id", "policyid", "policy_id", "idpol", "policy"),
    "count": ("claims", "claimnb", "nbclaim", "count"),
    "large": ("large", "large_claims"),
    "exposure": ("exposure", "expo"),
    "period": ("period", "year"),
    "weight": (),
    "amount": ("amount", "claimamount"),
}


def read_portfolio(
    policies: Any,
    claims: Any = None,
    threshold: float | None = None,
    *,
    factors: Iterable[str] | None = None,
    known_columns: Mapping[str, str] | None = None,
    **options: Any,
) -> Portfolio:
    """Read clean CSV files or data frames."""
    frame, listed = (pd.read_csv(t) if isinstance(t, str | Path) else t for t in (policies, claims))
    names = [*frame, *([] if listed is None else listed)]
    columns = {}
    for role, usual in _USUAL.items():
        guess = next((name for name in names if name.lower() in usual), None)
        if name := options.get(role) or (known_columns or {}).get(role) or guess:
            columns[role] = name
    if "count" not in columns:
        raise InputError("The policy table has no column of claim counts. Name it with --count.")
    value = {role: frame[name].to_numpy() for role, name in columns.items() if name in frame}
    policy, ids = pd.factorize(value.get("id", np.arange(1, len(frame) + 1)))
    count = value["count"].astype(np.int64)
    large = value.get("large", 0 * count).astype(np.int64)
    weight = np.ones(len(ids))
    weight[policy] = value.get("weight", 1)
    amounts = None
    if listed is not None:
        owner = pd.Index(ids).get_indexer(listed[columns["id"]])
        slots = np.repeat(np.arange(len(frame)), count)
        row = np.empty(len(owner), dtype=np.int64)
        row[np.argsort(owner, kind="stable")] = slots[np.argsort(policy[slots], kind="stable")]
        amounts = pd.DataFrame({"row": row, "amount": listed[columns["amount"]].to_numpy(float)})
    portfolio = Portfolio(
        pd.Index(ids),
        weight,
        policy,
        value.get("exposure", np.ones(len(frame))).astype(float),
        count,
        large,
        count - large if "large" in value else large,
        value["period"].astype(float) if "period" in value else None,
        (frame if factors is None else frame[list(factors)]).reset_index(drop=True),
        amounts,
        Source(columns, threshold),
    )
    if amounts is None or threshold is None:
        return portfolio
    return with_threshold(portfolio, threshold)


def load_portfolio(*tables: Any, **options: Any) -> Portfolio:
    """`read_portfolio` that leaves its warnings in `source.warnings` without issuing them."""
    return read_portfolio(*tables, **options)
