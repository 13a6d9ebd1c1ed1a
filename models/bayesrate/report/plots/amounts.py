"""The claims' amounts: where a Pareto tail begins, how well it fits, and what it costs."""

import math
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayesrate.arrays import Floats
from bayesrate.errors import InputError, positive
from bayesrate.exact.tail.likelihood import maximum_likelihood
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.amounts.observed import LEAST_IN_TAIL, Claims, claims_of, excesses_over
from bayesrate.fitting.risk import Risk
from bayesrate.fitting.sizes import PerClaim, WeightsLike
from bayesrate.premiums.severity.pareto import GeneralisedPareto
from bayesrate.premiums.severity.severities import Severities
from bayesrate.premiums.severity.specs import as_severity
from bayesrate.premiums.specs import Principles, named
from bayesrate.report.plots import style
from bayesrate.report.wording import number

_THRESHOLDS, _MOST_POINTS = 40, 400


def mean_excess(data: Any, threshold: float | None = None, *, ax: Axes | None = None) -> Axes:
    """By how much a claim exceeds each threshold on average. Under a Pareto tail it is a line.

    Parameters
    ----------
    data
        A portfolio with amounts, a fit with a severity, or a list of amounts.
    threshold
        The one to mark. By default that of the portfolio or fit.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> ax = mean_excess(br.datasets.sample_portfolio())
    """

    def estimate(claims: Claims, start: float) -> tuple[float, float]:
        excess, total = claims.amounts - start, claims.weights.sum()
        mean = float(excess @ claims.weights / total)
        return mean, math.sqrt((excess - mean) ** 2 @ claims.weights) / total

    ax = _by_threshold(data, threshold, estimate, ax, np.linspace)
    ax.set_ylabel("mean excess")
    ax.set_ylim(bottom=0)
    style.plain_numbers(ax.yaxis)
    style.title(ax, "A Pareto tail makes this a straight line")
    return ax


def shape_stability(data: Any, threshold: float | None = None, *, ax: Axes | None = None) -> Axes:
    """The tail's shape as estimated above each threshold. Choose the lowest where it is level.

    Parameters
    ----------
    data, threshold, ax
        As for `mean_excess`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> ax = shape_stability(br.datasets.sample_portfolio())
    """

    def estimate(claims: Claims, start: float) -> tuple[float, float]:
        found = maximum_likelihood(excesses_over(claims, start).grouped())
        return found.shape, found.shape_sd

    ax = _by_threshold(data, threshold, estimate, ax, np.geomspace)
    if ax.get_ylim()[1] > 1:
        ax.axhline(1, color=style.GREY, linewidth=1, linestyle=":", label="no finite mean above")
    ax.set(ylabel="shape", xscale="log")
    style.plain_numbers(ax.xaxis)
    style.legend(ax)
    style.title(ax, "A Pareto tail makes this level")
    return ax


def tail_quantiles(data: Any, threshold: float | None = None, *, ax: Axes | None = None) -> Axes:
    """The claims from the threshold on, against the quantiles of the tail that is fitted to them.

    The band holds each claim with probability 95%, if that tail is right.

    Parameters
    ----------
    data, threshold, ax
        As for `mean_excess`, but a list of amounts needs a threshold.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> ax = tail_quantiles(br.datasets.sample_portfolio())
    """
    from scipy.special import betaincinv

    claims, start = _claims(data, threshold)
    if start is None:
        raise InputError("Give the threshold at which the tail starts.")
    claims = claims.where(claims.amounts >= start)
    if len(claims.amounts) < LEAST_IN_TAIL:
        raise InputError(
            f"Only {len(claims.amounts)} different amounts are {start:g} or more, and a tail "
            f"needs {LEAST_IN_TAIL}. Lower the threshold."
        )
    found = maximum_likelihood(excesses_over(claims, start).grouped())
    law, total = GeneralisedPareto(found.shape, found.scale, start), claims.weights.sum()
    # Every one of the largest claims, and ever fewer of the others.
    ranks = total + 1 - np.unique(np.geomspace(1, total, _MOST_POINTS).round())[::-1].clip(1, total)
    seen = claims.amounts[np.searchsorted(claims.weights.cumsum(), ranks - 0.5)]
    low, fitted, high = (
        law.quantile(betaincinv(ranks, total + 1 - ranks, level)) for level in (0.025, 0.5, 0.975)
    )
    ax = style.prepared(ax)
    ax.fill_between(fitted, low, high, color=style.PALE_BLUE, linewidth=0, label="95% band")
    ax.plot(fitted, fitted, color=style.INK, linewidth=1)
    ax.plot(fitted, seen, "o", color=style.BLUE, markersize=2.5, label="claims")
    ax.set(xscale="log", yscale="log", xlabel="quantile of the fitted tail", ylabel="amount")
    style.plain_numbers(ax.xaxis)
    style.plain_numbers(ax.yaxis)
    style.legend(ax, loc="upper left")
    style.title(ax, f"Claims from {number(start)} on: shape {found.shape:.2f}")
    return ax


def premium_split(
    risk: Risk,
    principles: Principles = "net",
    weights: WeightsLike = None,
    *,
    ax: Axes | None = None,
    **per_claim: Unpack[PerClaim],
) -> Axes:
    """Each premium as the mean cost of the claims of each size, and the loading on top.

    Parameters
    ----------
    risk
        A fit of one risk, or a policy from `PortfolioFit.risk` or `PortfolioFit.policy`.
    principles
        One principle, a list, or a dict by name.
    weights, **per_claim
        What is paid on a claim: see `Risk`.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> prior = br.Prior(br.Gamma(2, rate=20), br.Beta(2, 10))
    >>> fit = br.fit(br.Experience(exposure=10, claims=3, large=1), prior, method="exact")
    >>> ax = premium_split(fit, ["net", "sd:0.1"], (9000, 1200))
    """
    if not isinstance(risk, Risk):
        raise InputError(f"Give one risk, such as fit.risk(), not a {type(risk).__name__}.")
    parts = split_premiums(risk, principles, risk.sizes.severities(weights, **per_claim))
    ax, premiums = style.prepared(ax), parts.pop("premium").to_numpy()
    is_finite = np.isfinite(premiums) & np.isfinite(parts).all(axis=1).to_numpy()
    rows, left = np.arange(len(parts)), np.zeros(len(parts))
    # Each bar is in parts of its own premium, or one TVaR would dwarf all the others.
    parts = parts.div(np.maximum(premiums, parts.iloc[:, :-1].sum(axis=1)), axis=0)
    shades = np.linspace(0.25, 1, parts.shape[1] - 1) if parts.shape[1] > 2 else [1.0]
    looks: list[dict[str, Any]] = [{"color": (style.BLUE, shade)} for shade in shades]
    looks.append({"facecolor": "white", "edgecolor": style.VERMILION, "hatch": "////"})
    for (name, column), look in zip(parts.items(), looks, strict=True):
        widths = np.where(is_finite, column, 0)
        ax.barh(rows, widths, 0.6, left, label=name, **look)
        left = left + widths
    for row, premium in enumerate(premiums):
        ax.text(float(is_finite[row]), row, f" {number(premium)}", va="center", fontsize="small")
    ax.set_yticks(rows, [style.literal(name, 24) for name in parts.index])
    ax.set(xlabel="part of the premium", xlim=(0, 1.25), ylim=(len(rows) - 0.5, -1.3))
    ax.set_xticks([0, 0.25, 0.5, 0.75, 1], ["0", "25%", "50%", "75%", "100%"])
    style.legend(
        ax, loc="upper left", ncols=3, columnspacing=0.8, handlelength=1.2, borderaxespad=0
    )
    style.title(ax, "What the premium pays for")
    return ax


def split_premiums(risk: Risk, principles: Principles, weights: WeightsLike) -> pd.DataFrame:
    """By principle: the mean cost of each class, the loading, and the premium that they make."""
    costs, classes = risk.sizes.severities(weights), risk.sizes.classes
    names = {1: ["claims"], 2: ["small claims", "large claims"]}.get(classes)
    if names is None or risk.sizes.is_numbered:
        names = [f"class {k + 1}" for k in range(classes)]
    claims = [risk.mean(Severities.fixed(one)) for one in np.eye(classes)]
    means, loss = dict(zip(names, claims * costs.means, strict=True)), risk.predictive(costs)
    premiums = pd.Series({name: float(loss.premium(p)) for name, p in named(principles).items()})
    return pd.DataFrame(means | {"loading": premiums - sum(means.values()), "premium": premiums})


def _claims(data: Any, threshold: float | None) -> tuple[Claims, float | None]:
    """The amounts in `data`, and the threshold that is given or else its own."""
    own = getattr(getattr(data, "source", None), "threshold", None)
    start = own if threshold is None else positive("The threshold", threshold)
    if isinstance(data, Portfolio):
        return claims_of(data, "This plot"), start
    if hasattr(data, "sizes") and hasattr(data, "source"):
        if (learned := data.sizes.learned) is None:
            raise InputError("This fit keeps no amounts. Give its book, or fit with a severity.")
        amounts = np.concatenate([table.values for table in learned.observed])
        pairs = zip(learned.observed, learned.claims, strict=True)
        counts = np.concatenate([table.probabilities * claims for table, claims in pairs]).round(6)
        order = np.argsort(amounts)
        return Claims(amounts[order], counts[order], counts[order]), start
    if isinstance(data, str) or not np.ndim(data):
        raise InputError("Give a portfolio, a fit with a severity, or a list of amounts.")
    as_severity(data)  # This refuses amounts that are negative or not finite.
    amounts, counts = np.unique(np.asarray(data, dtype=float), return_counts=True)
    return Claims(amounts, counts.astype(float), counts.astype(float)), start


def _by_threshold(
    data: Any,
    threshold: float | None,
    estimate: Callable[[Claims, float], tuple[float, float]],
    ax: Axes | None,
    spaced: Callable[[float, float, int], Floats],
) -> Axes:
    """An estimate and its 95% band, from the median claim up to where twenty amounts are left."""
    claims, marked = _claims(data, threshold)
    claims = claims.where(claims.amounts > 0)
    if len(claims.amounts) <= 2 * LEAST_IN_TAIL:
        raise InputError(
            f"There are only {len(claims.amounts)} different amounts, and comparing thresholds "
            f"needs more than {2 * LEAST_IN_TAIL}."
        )
    median = claims.amounts[np.searchsorted(claims.weights.cumsum(), claims.weights.sum() / 2)]
    last = claims.amounts[-2 * LEAST_IN_TAIL]
    starts = spaced(median if median < last / 2 else claims.amounts[0], last, _THRESHOLDS)
    values, errors = np.transpose([estimate(claims.where(claims.amounts > u), u) for u in starts])
    ax = style.prepared(ax)
    band = values - 1.96 * errors, values + 1.96 * errors
    ax.fill_between(starts, *band, color=style.PALE_BLUE, linewidth=0, label="95% band")
    ax.plot(starts, values, color=style.BLUE)
    if marked is not None:
        look: dict[str, Any] = {"color": style.VERMILION, "linestyle": "--", "linewidth": 1.3}
        ax.axvline(marked, label=f"threshold {number(marked)}", **look)
    ax.set_xlabel("threshold")
    style.plain_numbers(ax.xaxis)
    style.legend(ax)
    return ax
