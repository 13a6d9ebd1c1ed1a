"""Pictures of checks: against the exact answer, against the data, and of calibration."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesrate.arrays import Floats
from bayesrate.checks.calibration.ranks import Calibration
from bayesrate.checks.criticism.predictive import LEAST_P_VALUE, PredictiveCheck
from bayesrate.errors import InputError
from bayesrate.fitting.verdict import CrossCheck
from bayesrate.report.plots import quantities, style

_AXIS_CHARACTERS = 72


def require(result: object, kind: type, maker: str) -> None:
    if not isinstance(result, kind):
        raise InputError(f"This plot takes the result of {maker}, not a {type(result).__name__}.")


def cross_check(check: CrossCheck, *, ax: Axes | None = None) -> Axes:
    """Each quantity's gap from the reference, in standard errors. A cross is beyond the limit.

    Parameters
    ----------
    check
        The result of `bayesrate.cross_check`, or a fit's `cross_check`.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> prior = br.Prior(br.Gamma(2, rate=20), br.Beta(2, 10))
    >>> fit = br.fit(br.Experience(exposure=10, claims=3, large=1), prior, seed=1)
    >>> ax = cross_check(fit.cross_check)
    """
    require(check, CrossCheck, "cross_check")
    z, limit = check.table["z"].to_numpy(), check.threshold
    ax = style.prepared(ax, (6.4, 1.2 + 0.19 * len(z)))
    rows, reach = np.arange(len(z)), 1.2 * max(limit, np.nanmax(np.abs(z), initial=0))
    ax.axvspan(-limit, limit, color=style.PALE_GREY, linewidth=0)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.hlines(rows, 0, z, color=style.GREY, linewidth=0.8)
    inside = np.abs(z) <= limit
    ax.plot(z[inside], rows[inside], "o", color=style.BLUE, markersize=4.5)
    ax.plot(z[~inside], rows[~inside], "X", color=style.VERMILION, markersize=8)
    ax.set_yticks(rows, [style.literal(row.quantity, 36) for row in check.rows])
    ax.set(xlim=(-reach, reach), ylim=(len(z) - 0.3, -0.7))
    ax.set_xlabel(f"gap in standard errors (limit ±{limit:.1f})")
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    style.title(ax, f"Cross-check {check.verdict if check.passed else check.verdict.upper()}")
    return ax


def counts(check: PredictiveCheck, *, ax: Axes | None = None) -> Axes:
    """Observed against predicted policies, for each number of claims and of large claims.

    The strip below has their ratio, with the model's 95% interval: a logarithmic axis would hide
    a misfit in the big cells. Empty cells that expect under half a policy are left out. For one
    risk, the plot marks its claims among those predicted.

    Parameters
    ----------
    check
        The result of `predictive_check`.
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
    >>> ax = counts(br.predictive_check(fit, prior=True))
    """
    require(check, PredictiveCheck, "predictive_check")
    is_one = check.table["observed"].sum() == 1
    ax = style.prepared(ax, (6.4, 3.6 if is_one else 4.2))
    (_one_record if is_one else _many_records)(ax, check.table)
    p_value = f"p = {check.p_value:.2g}" if check.ok else f"p < {LEAST_P_VALUE}"
    subject = "prior" if check.kind == "prior" else "model"
    style.title(ax, f"The {subject} {'fits' if check.ok else 'does NOT fit'}: {p_value}")
    return ax


def _one_record(ax: Axes, table: pd.DataFrame) -> None:
    """A cell that spans several counts is spread evenly over them."""
    cells = table.groupby("claims")[["observed", "expected"]].sum()
    first, widths = cells.index.to_numpy() - 0.5, np.diff(cells.index)
    widths = np.append(widths, widths[-1] if len(widths) else 1)
    heights, seen = cells["expected"].to_numpy() / widths, cells["observed"].to_numpy() > 0
    look: dict[str, Any] = {"color": style.PALE_BLUE, "edgecolor": "white", "align": "edge"}
    ax.bar(first, heights, widths, label="predicted", **look)
    middles = first + widths / 2
    style.on_top(ax, middles[seen], heights[seen], "o", color=style.INK, label="observed")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set(xlabel="claims", ylabel="probability", ylim=(0, 1.3 * heights.max()))
    style.legend(ax, loc="upper right")


def _many_records(ax: Axes, table: pd.DataFrame) -> None:
    has_sizes = table["large"].any()
    table = table[(table["observed"] > 0) | (table["expected"] >= 0.5)]
    observed, expected = table["observed"].to_numpy(), table["expected"].to_numpy()
    cells = np.arange(len(table))
    main, strip = style.two_panels(ax, 0.32)
    main.set_yscale("symlog", linthresh=1, linscale=0.5)
    main.bar(cells, expected, color=style.PALE_BLUE, label="predicted")
    style.on_top(main, cells, observed, "o", color=style.INK, ms=4.5, label="observed")
    main.set(ylabel="policies", ylim=(0, 3 * max(observed.max(), expected.max())))
    style.plain_numbers(main.yaxis)
    style.legend(main, loc="upper right")
    ratios = table[["observed", "lower", "upper"]].to_numpy().T / np.maximum(expected, 1e-9)
    ratios_in_bands(strip, *ratios)
    rows = [table["claims_label"], table["large_label"].replace("any", "·")][: 1 + has_sizes]
    longest = max(row.str.len().max() for row in rows)
    stride = math.ceil(len(cells) * (longest + 1) / _AXIS_CHARACTERS)
    ax.set_xticks(
        cells[::stride], ["\n".join(parts) for parts in zip(*rows, strict=True)][::stride]
    )
    ax.set_xlabel("claims" + (", and below them how many were large" if has_sizes else ""))
    ax.set_xlim(-0.7, len(cells) - 0.3)


def ratios_in_bands(ax: Axes, seen: Floats, lower: Floats, upper: Floats) -> None:
    """A dot for a ratio inside its band, and a cross for one outside. The top edge is at most 3."""
    cells = np.arange(len(seen))
    ax.axhline(1, color=style.GREY, linewidth=0.6)
    ax.bar(cells, upper - lower, 0.8, lower, color=style.PALE_BLUE)
    inside, shown = (lower <= seen) & (seen <= upper), np.minimum(seen, 3)
    style.on_top(ax, cells[inside], shown[inside], "o", color=style.INK, ms=3.5)
    style.on_top(ax, cells[~inside], shown[~inside], "X", color=style.VERMILION, ms=7)
    low, high = min(lower.min(), shown.min()), min(max(upper.max(), shown.max()), 3)
    margin = 0.08 * (high - low) or 0.1
    ax.set(ylabel="ratio", ylim=(low - margin, min(high + margin, 3)))


def calibration(
    result: Calibration, quantity: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The ECDF of the ranks less the uniform one, for one quantity or all, inside its band.

    A hump above zero is a posterior that is too high, and one below too low. A wave that starts
    upwards is a posterior that is too narrow.

    Parameters
    ----------
    result
        The result of `calibrate`.
    quantity
        One of its quantities. By default all.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> ranks = np.random.default_rng(0).integers(100, size=(200, 1))
    >>> result = br.Calibration(["frequency"], ranks, 99, np.zeros(200), np.full(200, 99))
    >>> ax = calibration(result)
    """
    require(result, Calibration, "calibrate")
    names = list(result.quantities)
    ax, levels = style.prepared(ax), result.levels
    band = result.lower - levels, result.upper - levels
    ax.fill_between(levels, *band, color=style.PALE_GREY, linewidth=0)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    chosen = names if quantity is None else [quantities.choose(quantity, names)]
    for name, look in zip(chosen, style.line_styles(), strict=False):
        fault = f": {result.table.loc[name, 'posterior']}" if name in result.failing else ""
        gap, text = result.ecdf[names.index(name)] - levels, style.literal(name, 30) + fault
        ax.plot(levels, gap, linewidth=2 if fault else 1.1, label=text, **look)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.09 * (high - low) * -(-len(chosen) // 2))
    ax.set(xlim=(0, 1), xlabel="rank of the true value among the draws", ylabel="ECDF less uniform")
    style.legend(ax, ncols=2, loc="upper center")
    verdict = "passed" if result.passed else "FAILED"
    style.title(ax, f"Calibration {verdict}, with {result.replicates:,} replicates")
    return ax
