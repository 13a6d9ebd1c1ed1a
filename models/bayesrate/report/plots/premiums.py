"""The predictive law with its premiums, and the bonus-malus table."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors
from matplotlib.axes import Axes

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.specs import Principles, named
from bayesrate.report.plots import style
from bayesrate.report.wording import number

_MOST_STEMS, _BARS, _MOST_LABELLED_CELLS = 150, 70, 400


def predictive(loss: Loss, principles: Principles = "net", *, ax: Axes | None = None) -> Axes:
    """The law of a loss, such as `fit.predictive()`, with a line at each premium.

    The probability axis is logarithmic where one outcome, usually no claim, dwarfs the others.

    Parameters
    ----------
    loss
        The law of a risk's loss, or of a book's total.
    principles
        One principle, a list, or a dict by name.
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
    >>> ax = predictive(fit.predictive((5, 1)), ["net", "tvar:0.99"])
    """
    if not isinstance(loss, Loss):
        raise InputError(f"Give a loss such as fit.predictive(), not a {type(loss).__name__}.")
    premiums = {name: loss.premium(principle) for name, principle in named(principles).items()}
    marks = [premium for premium in premiums.values() if math.isfinite(premium)]
    table = loss.table()
    low = min([float(loss.quantile(1e-4)), *marks])
    high = max([float(loss.quantile(0.9995)), *table.values[:3], *marks])
    span = high - low or 1.0
    shown = (table.values >= low) & (table.values <= high + 0.05 * span)
    values, chances = table.values[shown], table.probabilities[shown]

    ax = style.prepared(ax)
    if is_binned := len(values) > _MOST_STEMS:
        edges = _bin_edges(values)
        chances = np.histogram(values, edges, weights=chances)[0]
    top = chances.max()
    is_log = len(chances) > 1 and top > 4 * np.sort(chances)[-2]
    floor = min(1e-5, np.sort(chances)[-3:].min() / 3 or 1) if is_log else 0.0
    if is_binned:
        look: dict[str, Any] = {"facecolor": style.PALE_BLUE, "edgecolor": style.BLUE}
        ax.stairs(np.maximum(chances, floor), edges, baseline=floor, fill=True, linewidth=1, **look)
    else:
        ax.vlines(values, floor, np.maximum(chances, floor), color=style.PALE_BLUE, linewidth=3)
        ax.plot(values, chances, "o", color=style.BLUE, markersize=3.5)
    ax.set_yscale("log" if is_log else "linear")
    # The legend gets a band of its own, above the law and the lines.
    used = max(0.5, 0.94 - 0.085 * math.ceil(len(premiums) / 2))
    ax.set_ylim(floor, floor * (top / floor) ** (1 / used) if is_log else top / used)
    for (name, premium), look in zip(premiums.items(), style.line_styles(), strict=False):
        text = f"{style.literal(name, 30)} = {number(premium)}"
        if math.isfinite(premium):
            ax.axvline(premium, 0, used, linewidth=1.3, label=text, **look)
        else:
            ax.plot([], [], " ", label=text)
    ax.set(xlabel="loss V", ylabel="probability" + (" of each bar" if is_binned else ""))
    ax.set_xlim(low - 0.03 * span, high + 0.06 * span)
    if low == 0 and not is_binned and 0 < 40 * loss.mean() < high:
        # A rare, dear claim would press the premiums against zero.
        knee = 10 ** math.floor(math.log10(loss.mean()))
        ax.set_xscale("symlog", linthresh=knee, linscale=0.6)
        ax.set(xlim=(-0.15 * knee, 1.4 * high), xlabel=f"loss V (log scale above {number(knee)})")
    style.plain_numbers(ax.xaxis)
    ax.minorticks_off()
    ax.set_yticks([tick for tick in ax.get_yticks() if floor <= tick <= min(1, ax.get_ylim()[1])])
    style.legend(ax, loc="upper right", ncols=2, columnspacing=1, borderaxespad=0)
    if (nothing := float(loss.pmf(0))) > 1e-3:
        style.title(
            ax, f"The loss is 0 with probability {number(nothing, 3 if nothing < 0.999 else 6)}"
        )
    else:
        style.title(ax, "The loss and its premiums")
    return ax


def _bin_edges(values: Floats) -> Floats:
    """Bars that each hold equally many possible losses, so that none is tall by accident."""
    step = np.diff(values).min()
    width = step * np.ceil(np.ptp(values) / _BARS / step)
    return values[0] - step / 2 + width * np.arange(np.ptp(values) // width + 2)


def bonus_malus(table: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """A heat map of a table from `bonus_malus`: darker is dearer, and a new policy pays 100.

    Parameters
    ----------
    table
        The result of `bayesrate.bonus_malus` or of a fit's method, with any size classes.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> ax = bonus_malus(br.bonus_malus(br.Gamma(1.6, rate=15.9)))
    """
    if not isinstance(table, xr.Dataset) or "relativity" not in table:
        raise InputError("Give a table from fit.bonus_malus() or bonus_malus(prior).")
    counts = table["relativity"].dims[1:]
    cells = table["relativity"].stack(history=counts).dropna("history", how="all")
    cells = cells.sel(years=cells["years"] > 0).transpose("years", "history")
    values = cells.to_numpy()
    rows, columns = values.shape
    is_labelled = values.size <= _MOST_LABELLED_CELLS and columns <= 21
    size = (np.clip(1.2 + 0.5 * columns, 4.5, 10), np.clip(1.5 + 0.36 * rows, 2.4, 7))
    ax = style.prepared(ax, size)

    finite = values[np.isfinite(values) & (values > 0)]
    norm = colors.LogNorm(finite.min(initial=100), finite.max(initial=101), clip=True)
    shades = colors.ListedColormap(colormaps["Blues"](np.linspace(0.02, 0.95, 256)))
    corners = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    shown = np.clip(values, norm.vmin, norm.vmax)
    mesh = ax.pcolormesh(*corners, shown, norm=norm, cmap=shades)
    if is_labelled:
        for (row, column), value in np.ndenumerate(values):
            colour = "white" if norm(shown[row, column]) > 0.62 else "black"
            text = "∞" if value == np.inf else f"{value:.0f}"
            ax.text(column, row, text, ha="center", va="center", color=colour, fontsize="small")
    else:
        style.plain_numbers(ax.figure.colorbar(mesh, ax=ax, label="relativity").ax.yaxis)

    years, stride = cells["years"].to_numpy(), -(-rows // 15)
    ax.set_yticks(np.arange(rows)[::stride], years[::stride])
    ax.set(ylabel="years insured", ylim=(rows - 0.5, -0.5))
    _label_histories(ax, {str(name): cells[name].to_numpy() for name in counts})
    ax.spines[:].set_visible(False)
    ax.tick_params(which="both", length=0)
    principle = style.literal(table.attrs.get("principle", ""), 30)
    style.title(ax, f"Premium ({principle}), with a new policy at 100")
    return ax


def _label_histories(ax: Axes, columns: dict[str, Floats]) -> None:
    """Columns are grouped by claims. Within a group they run by the dearer classes."""
    claims, *dearer = columns.values()
    counts, starts, widths = np.unique(claims, return_index=True, return_counts=True)
    has_sizes = bool(np.any(dearer))
    classes = ", ".join(name.removeprefix("claims_") for name in list(columns)[1:])
    if has_sizes and len(claims) <= 28:
        ticks = ["\n".join(map(str, column)) for column in zip(claims, *dearer, strict=True)]
        ax.set_xticks(range(len(claims)), ticks)
        which = "large" if "large" in columns else f"in class{'es' * (len(dearer) > 1)} {classes}"
        ax.set_xlabel(f"claims, and below them how many were {which}")
    else:
        stride = -(-len(counts) // 15)
        ax.set_xticks((starts + (widths - 1) / 2)[::stride], counts[::stride])
        order = "from none large to all large" if "large" in columns else f"by classes {classes}"
        ax.set_xlabel("claims" + f", each {order}" * has_sizes)
    for start in starts[1:] if has_sizes else ():
        ax.axvline(start - 0.5, color="white", linewidth=3)
