"""The ways in to linear credibility: from any table, and from arrays. linear/ does the work."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Numbers
from bayesrate.classical.linear.hierarchy import hierarchical
from bayesrate.classical.linear.levels import Method
from bayesrate.classical.linear.panel import Panel
from bayesrate.classical.linear.reading import read_panel, read_time
from bayesrate.classical.linear.regression import regression
from bayesrate.classical.linear.result import LinearCredibility
from bayesrate.classical.linear.structure import CredibilityStructure as CredibilityStructure
from bayesrate.errors import InputError


def credibility(
    source: Any,
    *,
    risk: str | None = None,
    ratio: str | Sequence[str] | None = None,
    weight: str | Sequence[str] | None = None,
    loss: str | Sequence[str] | None = None,
    group: str | Sequence[str] | None = None,
    time: str | None = None,
    at: Any = None,
    centred: bool = True,
    estimator: str | None = None,
    balanced: bool = True,
    within: str | float | None = None,
    policies: str | None = None,
    missing: str = "skip",
    **options: Any,
) -> LinearCredibility:
    """Credibility premiums whose structure is estimated from a table of risks and periods.

    The model is that of Bühlmann and Straub (1970). With `group` it is the hierarchy of Jewell
    (1975), and with `at` the linear trend of Hachemeister (1975). A variance that is estimated
    below 0 is taken as 0, with a warning.

    Parameters
    ----------
    source
        A file or table: long, with a row per risk and period, or wide, with a row per risk.
    risk
        The column that names the risk. Without it each row is a risk.
    ratio, weight
        The losses per unit of weight, and the weight, which is 1 by default. For a wide table
        give several columns: a list, or a pattern such as ``"ratio*"``.
    loss
        Total losses, in place of `ratio`. They are divided by the weight.
    group
        The column of each risk's group, or several from the widest group to the narrowest.
    time, at
        The column of times, as numbers or dates, and the time to be priced. In a wide table the
        times are the numbers in the columns' names.
    centred
        Measure time from the portfolio's centre of gravity, and give the level and the slope
        each its own factor. Otherwise they share a matrix of factors, found by iteration.
    estimator
        Of the between variances: ``"buhlmann-gisler"`` (the default), ``"ohlsson"`` or
        ``"iterative"``. The first two differ only with groups.
    balanced
        Weigh the collective premium by credibility, so that the premiums collect what was paid.
        Otherwise it is the mean by weight.
    within
        ``"poisson"`` takes the within variance to be the mean, which is the semiparametric
        estimator for claim counts. A number is taken as known. Either needs only one period.
    policies
        A column that says how many like risks a row stands for.
    missing
        ``"skip"`` a period whose ratio is empty, or ``"refuse"`` it unless its weight is 0.
    **options
        How the file is written, as in `read_portfolio`: sheet, decimal and so on.

    Returns
    -------
    LinearCredibility
        The estimated `structure`, the `premiums`, and tables of the `risks` and any `groups`.

    Examples
    --------
    >>> fleets = {"fleet": ["a", "b"], "cost 1": [3, 6], "cost 2": [5, 12], "cost 3": [7, 9]}
    >>> credibility(fleets, risk="fleet", ratio="cost*").premiums.round(3).to_dict()
    {'a': 5.542, 'b': 8.458}
    """
    if time is not None and at is None:
        raise InputError("A trend needs the time to be priced. Give it with --at, such as --at 13.")
    if at is None and not centred:
        raise InputError("Only a trend can be uncentred. Give --time and --at as well.")
    if at is not None and (group or policies or not balanced or within == "poisson"):
        raise InputError(
            "A trend cannot be combined with --group, --policies, --unbalanced or --within "
            "poisson. Leave out one or the other."
        )
    default = "buhlmann-gisler" if centred else "iterative"
    method = Method(estimator or default, balanced, within)
    columns = {"risk": risk, "ratio": ratio, "loss": loss, "weight": weight, "group": group}
    panel = read_panel(
        source, columns | {"time": time, "policies": policies}, at is not None, missing, options
    )
    if at is None:
        return hierarchical(panel, method)
    return regression(panel, read_time(at, panel.is_dated), method, centred)


def buhlmann(ratios: Numbers, weights: Numbers = None, **options: Any) -> LinearCredibility:
    """Credibility premiums from an array with a row per risk and a column per period.

    A risk of weight w and mean X̄ pays Z X̄ + (1 − Z) × the collective premium, where
    Z = w / (w + within variance / between variance) and both variances are estimated without
    bias (Bühlmann 1967; with weights, Bühlmann and Straub 1970).

    Parameters
    ----------
    ratios
        Losses per unit of weight, NaN where not observed. A data frame's index names the risks.
    weights
        The volume behind each ratio. By default all count alike.
    **options
        `estimator`, `balanced` or `within`, as in `credibility`.

    Returns
    -------
    LinearCredibility
        The estimated `structure`, the `premiums`, and a table of the `risks`.

    Examples
    --------
    >>> buhlmann([[3, 5, 7], [6, 12, 9]]).premiums.round(3).tolist()
    [5.542, 8.458]
    """
    try:
        values = np.asarray(ratios, dtype=float)
        given = (
            np.where(np.isnan(values), 0, 1.0) if weights is None else np.asarray(weights, float)
        )
    except (TypeError, ValueError):
        values = given = np.empty(0)
    if values.ndim != 2 or given.shape != values.shape:
        raise InputError(
            "Give the ratios as numbers with a row per risk and a column per period, and any "
            "weights in the same shape. buhlmann_straub reads a table with a row per observation."
        )
    given = np.where(np.isnan(given) & np.isnan(values), 0, given)
    valid = (given == 0) | (np.isfinite(values) & np.isfinite(given) & (given > 0))
    if not valid.all():
        row, column = np.argwhere(~valid)[0]
        raise InputError(
            f"Risk {row + 1}, period {column + 1} has the ratio {values[row, column]:g} and the "
            f"weight {given[row, column]:g}. Give a finite ratio and a weight above 0, or the "
            "weight 0 for a period that was not observed."
        )
    names = ratios.index if isinstance(ratios, pd.DataFrame) else pd.RangeIndex(1, len(values) + 1)
    risks = np.indices(values.shape)[0].ravel()
    return hierarchical(Panel.of(names, risks, values.ravel(), given.ravel()), Method(**options))


def buhlmann_straub(
    source: Any, *, risk: str, ratio: str, weight: str | None = None, **options: Any
) -> LinearCredibility:
    """The premiums of `buhlmann`, from a table with a row per risk and period.

    Parameters
    ----------
    source
        A file or table. Risks may have different numbers of rows.
    risk, ratio, weight
        The columns that hold the risk, its losses per unit of weight, and the weight. Without
        `weight`, every row counts alike.
    options
        Any other keyword of `credibility`. Here an empty ratio is refused unless its weight is 0.

    Returns
    -------
    LinearCredibility
        The estimated `structure`, the `premiums`, and a table of the `risks`.

    Examples
    --------
    >>> fleets = {"fleet": list("aaabbb"), "cost": [3, 5, 7, 6, 12, 9]}
    >>> buhlmann_straub(fleets, risk="fleet", ratio="cost").premiums.round(3).to_dict()
    {'a': 5.542, 'b': 8.458}
    """
    options = {"missing": "refuse"} | options
    return credibility(source, risk=risk, ratio=ratio, weight=weight, **options)
