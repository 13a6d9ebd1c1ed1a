"""How premiums move when an assumption does."""

from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesrate.errors import InputError
from bayesrate.report.plots import style
from bayesrate.report.wording import number

_MARKERS, _MOST_SERIES, _MOST_ROWS = "os^DvP", 12, 40


def sensitivity(table: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """A table from `sensitivity`, or any part of one chosen with `.sel`.

    Over several loadings or thresholds it is a line for each prior. Otherwise each premium has a
    row, which shows how far every other prior moves it from the first prior's.

    Parameters
    ----------
    table
        The result of `bayesrate.sensitivity`.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> priors = {f"shape {a}": br.Prior(br.Gamma(a, 10 * a), br.Beta(2, 10)) for a in (2, 20)}
    >>> ax = sensitivity(br.sensitivity(br.Experience(5, 2), priors))
    """
    if not isinstance(table, xr.DataArray) or table.size < 2:
        raise InputError("Give a table from sensitivity, with at least two premiums in it.")
    along = next((dim for dim in ("loading", "threshold") if table.sizes.get(dim, 0) > 1), None)
    if along is None and table.sizes.get("prior", 0) < 2:
        raise InputError(
            "Nothing varies in this table. Give several priors, loadings or thresholds."
        )
    frame = _rows_by(table, along or "prior")
    if len(frame) > (_MOST_SERIES if along else _MOST_ROWS):
        raise InputError(
            f"{len(frame)} lines are too many for one plot. Choose some first, as in "
            "table.sel(principle='net')."
        )
    ax = _lines(frame, ax) if along else _changes(frame, ax)
    varying = (along or "prior", *(dim for dim in table.dims if table.sizes[dim] > 1))
    fixed = [
        table[d].item() for d in ("principle", "risk") if d in table.coords and d not in varying
    ]
    about = f" ({style.literal(', '.join(map(str, fixed)), 40)})" if fixed else ""
    style.title(ax, f"Sensitivity to the {along or 'prior'}{about}")
    return ax


def _rows_by(table: xr.DataArray, columns: str) -> pd.DataFrame:
    """A named row for each combination of whatever else varies."""
    others = [dim for dim in table.dims if dim != columns and table.sizes[dim] > 1]
    keys = pd.MultiIndex.from_product([list(table.get_index(d)) for d in others] or [["premium"]])
    names = [", ".join(k if isinstance(k, str) else number(k) for k in key) for key in keys]
    values = table.transpose(..., columns).to_numpy().reshape(len(names), -1)
    return pd.DataFrame(values, names, table.get_index(columns))


def _lines(frame: pd.DataFrame, ax: Axes | None) -> Axes:
    ax, frame = style.prepared(ax), frame.sort_index(axis=1)
    for (name, row), look, marker in zip(frame.iterrows(), style.line_styles(), cycle(_MARKERS)):
        text = style.literal(name, 45) + (
            "" if np.isfinite(row).all() else " (infinite where absent)"
        )
        ax.plot(row.index, row.to_numpy(), marker=marker, markersize=4, label=text, **look)
    ax.set(xlabel=frame.columns.name, ylabel="premium")
    style.plain_numbers(ax.xaxis)
    style.plain_numbers(ax.yaxis)
    style.legend(ax)
    return ax


def _changes(frame: pd.DataFrame, ax: Axes | None) -> Axes:
    first, rows, others = frame.iloc[:, 0], np.arange(len(frame)), frame.columns[1:]
    ax = style.prepared(ax, (6.4, 1.7 + 0.36 * len(frame)))
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    offsets = 0.5 * ((np.arange(len(others)) + 0.5) / len(others) - 0.5)
    for name, offset, look, marker in zip(others, offsets, style.line_styles(), cycle(_MARKERS)):
        ratio = (frame[name] / first).where(np.isfinite(first) & (first > 0))
        change, y = ratio.to_numpy() - 1, rows + offset
        shown, colour = np.isfinite(change), look["color"]
        ax.hlines(y[shown], 0, change[shown], color=colour, linewidth=0.8)
        ax.plot(
            change[shown], y[shown], marker, color=colour, ms=5.5, label=style.literal(name, 45)
        )
        for height in y[np.isinf(frame[name])]:
            text = f"{style.literal(name, 20)}: infinite →"
            where = ax.get_yaxis_transform()
            ax.text(1, height, text, transform=where, ha="right", va="center", fontsize="small")
    ax.set_yticks(rows, [f"{style.literal(k, 34)} = {number(v)}" for k, v in first.items()])
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{number(round(100 * x, 9))}%"))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.set_xlabel(f"change from {style.literal(frame.columns[0], 40)}")
    ax.set_ylim(len(rows) - 0.5, -0.6 - 0.65 * -(-len(others) // 2))
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    style.legend(ax, ncols=2, loc="upper right", handlelength=1)
    return ax
