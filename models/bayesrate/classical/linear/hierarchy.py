"""Jewell's hierarchy of risks within groups. With no groups it is Bühlmann and Straub's model.

The variances are estimated from the risks up, and the premiums are then found from the top down.
"""

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints
from bayesrate.classical.linear.levels import Level, Members, Method, estimate_level
from bayesrate.classical.linear.panel import Panel
from bayesrate.classical.linear.result import GroupedStructure, LinearCredibility
from bayesrate.classical.linear.structure import CredibilityStructure
from bayesrate.display import Step, step
from bayesrate.errors import InputError

_OWN_COLUMNS = ("weight", "mean", "credibility", "premium", "risk", "group", "policies")


def hierarchical(panel: Panel, method: Method) -> LinearCredibility:
    means = panel.average(panel.ratios)
    within, first_step = _within(panel, means, method)
    overall = float(np.average(means, weights=panel.copies * panel.volume))
    names = list(panel.groups)
    # By depth, and then by risk: the position of the group that holds it. Depth 0 is the portfolio.
    holders = [_holder(panel.groups, names[:depth]) for depth in range(len(names) + 1)]
    firsts = [np.unique(holder, return_index=True)[1] for holder in holders]
    members, noise = Members(means, panel.volume, holders[-1], panel.copies), within
    levels: list[Level] = []
    for depth in range(len(names), -1, -1):
        what = f"groups of {names[depth]!r}" if levels else "risks"
        levels.insert(0, estimate_level(members, noise, method.estimator, what))
        pooled, weights, noise = levels[0].upward
        parent = holders[max(depth - 1, 0)][firsts[depth]]
        members = Members(pooled, weights, parent, np.ones(len(pooled)))
    collective = float(members.means[0]) if method.balanced else overall

    tables, above = [], np.array([collective])
    for depth, level in enumerate(levels):
        complement = above[level.members.parent]
        tables.append(_premiums(level, complement))
        above = tables[-1]["premium"].to_numpy()
        rows = firsts[depth + 1] if depth < len(names) else slice(None)
        for k, name in enumerate(names[:depth]):
            title = f"in {name}" if name in _OWN_COLUMNS else name
            tables[-1].insert(k, title, panel.groups[name].to_numpy()[rows])
        tables[-1].index = (
            pd.Index(panel.groups[names[depth]].iloc[rows]) if depth < len(names) else panel.names
        )
    *groups, risks = tables
    if (panel.copies != 1).any():
        risks.insert(0, "policies", panel.copies.astype(int))
    structure = CredibilityStructure(collective, within, levels[-1].between)
    if names:
        variances = {name: level.between for name, level in zip(names, levels, strict=False)}
        structure = GroupedStructure(collective, within, levels[-1].between, variances)
    else:
        risks["root_mse"] = _root_mse(levels[0], method.balanced)
    steps = [first_step, *_steps(levels, tables, collective, method)]
    model = "Jewell" if names else "Bühlmann-Straub"
    by_name = dict(zip(names, groups, strict=True))
    return LinearCredibility(structure, risks, by_name, model, method.estimator, steps)


def _holder(groups: pd.DataFrame, columns: list[str]) -> Ints:
    if not columns:
        return np.zeros(len(groups), dtype=np.int64)
    return groups.groupby(columns, sort=False).ngroup().to_numpy()


def _within(panel: Panel, means: Floats, method: Method) -> tuple[float, Step]:
    """The variance of one unit of weight around its risk's mean."""
    title, copies = "The within variance", panel.copies
    risks, periods = copies @ (panel.volume > 0), copies @ panel.periods
    if risks < 2 or (periods == risks and method.within is None):
        raise InputError(
            "Credibility needs at least two risks, one of them seen in two periods or more. "
            f"These data have {risks:,.0f} risk(s) and {periods:,.0f} observation(s). For one "
            "period of claim counts, use --within poisson."
        )
    if method.within == "poisson":
        if (panel.ratios < 0).any():
            raise InputError("Poisson counts cannot be negative. Leave out --within poisson.")
        claims, volume = copies @ (panel.volume * means), copies @ panel.volume
        within = float(claims / volume)
        return within, step(title, r"s^2 = \bar X", r"\frac{#}{#}", claims, volume, answer=within)
    if method.within is not None:
        return float(method.within), step(title, "s^2", answer=float(method.within))
    squares = copies @ panel.by_risk(panel.weights * (panel.ratios - means[panel.risk]) ** 2)
    within = float(squares / (periods - risks))
    formula = r"s^2 = \frac{\sum w_{it} (X_{it} - \bar X_i)^2}{\sum (n_i - 1)}"
    return within, step(title, formula, r"\frac{#}{#}", squares, periods - risks, answer=within)


def _premiums(level: Level, complement: Floats) -> pd.DataFrame:
    weights, factors = level.members.weights, level.factors
    means = np.where(weights > 0, level.members.means, complement)
    premium = complement + factors * (means - complement)
    return pd.DataFrame(
        {"weight": weights, "mean": means, "credibility": factors, "premium": premium}
    )


def _root_mse(level: Level, is_balanced: bool) -> Floats:
    """The error of each premium, with that of the collective premium in it."""
    (_, weights, _, copies), factors, between = level.members, level.factors, level.between
    parts = factors if is_balanced and between else weights
    parts = parts / (copies @ parts)
    noise = level.noise / np.where(weights > 0, weights, 1)
    of_collective = copies @ (parts**2 * (between + noise))
    # A risk's mean is part of the collective, but the best premium's error is orthogonal to it.
    return np.sqrt(between * (1 - factors) + (1 - factors) ** 2 * of_collective)


def _steps(
    levels: list[Level], tables: list[pd.DataFrame], collective: float, method: Method
) -> list[Step]:
    """The variances, and then the premiums of the first risk and of the groups that hold it."""
    steps = []
    for level, table in zip(levels[::-1], tables[::-1], strict=True):
        title, members = f"The between variance of {table.index.name or 'risk'}", level.members
        if len(levels) > 1 or method.estimator == "iterative" or not level.between:
            steps.append(step(f"{title}, by {method.estimator}", "a", answer=level.between))
            continue
        volume, squares = (members.summed(members.weights**k).item() for k in (1, 2))
        formula = r"a = \frac{\sum w_i (\bar X_i - \bar X)^2 - (I - 1) s^2}{w - \sum w_i^2 / w}"
        values = members.spread(members.weights).item(), members.freedom.item(), level.noise
        numbers = r"\frac{# - # \times #}{# - #}"
        steps.append(
            step(title, formula, numbers, *values, volume, squares / volume, answer=level.between)
        )
    by = "Z_i" if method.balanced and levels[0].between else "w_i"
    formula = rf"m = \frac{{\sum {by} \bar X_i}}{{\sum {by}}}"
    steps.append(step("The collective premium", formula, answer=collective))
    complement = collective
    for level, table in zip(levels, tables, strict=True):
        name, row = f"{table.index.name or 'risk'} {table.index[0]}", table.iloc[0]
        weight, factor = row["weight"], row["credibility"]
        values = weight, weight, level.noise / level.between if level.between else np.inf
        # Above the risks, the noise is the variance between the members of the level below.
        noise = "s^2" if level is levels[-1] else r"a_{\text{below}}"
        formula = rf"Z = \frac{{w}}{{w + {noise} / a}}"
        steps.append(
            step(f"The factor of {name}", formula, r"\frac{#}{# + #}", *values, answer=factor)
        )
        steps.append(
            blend(f"The premium of {name}", factor, row["mean"], complement, row["premium"])
        )
        complement = row["premium"]
    return steps


def blend(title: str, factor: float, own: float, complement: float, answer: float) -> Step:
    """The step that weighs a risk's own mean against its complement."""
    values = factor, own, 1 - factor, complement
    return step(title, r"Z \bar X + (1 - Z) m", r"# \times # + # \times #", *values, answer=answer)
