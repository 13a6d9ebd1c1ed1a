"""The look that all plots share. It is set on each axes, never globally."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from bayesrate.report.wording import number

# Blue and vermilion are from Okabe and Ito's palette for the colour-blind.
BLUE, PALE_BLUE, VERMILION = "#0b5c94", "#b5d4ea", "#d55e00"
INK, GREY, PALE_GREY = "#222222", "#767676", "#e6e6e6"
_COLOURS = (INK, VERMILION, BLUE, "#009e73", "#aa4499")
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.3)), (0, (6, 2, 1, 2)), (0, (2.5, 2.5)), (0, (9, 2)))


def prepared(ax: Axes | None, size: tuple[float, float] = (6.4, 3.6)) -> Axes:
    """`ax`, or the axes of a new figure of this size, without a frame."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelsize="small")
    ax.set_axisbelow(True)
    return ax


def two_panels(ax: Axes, lower: float = 0.27) -> tuple[Axes, Axes]:
    """Split `ax` into a main panel and a strip under it, which are its `child_axes`.

    `ax` keeps the title and the x axis, so it can be labelled and limited like any other.
    """
    top = lower + 0.06
    panels = ax.inset_axes((0, top, 1, 1 - top)), ax.inset_axes((0, 0, 1, lower))
    for panel in panels:
        panel.set_xscale(ax.get_xscale())
        prepared(panel).sharex(ax)
        panel.tick_params(which="both", bottom=False, labelbottom=False)
    ax.yaxis.set_visible(False)
    ax.spines["left"].set_visible(False)
    return panels


def on_top(ax: Axes, x: Any, y: Any, marker: str, **look: Any) -> None:
    """Markers that the edge of the axes does not cut in half."""
    ax.plot(x, y, marker, clip_on=False, in_layout=False, zorder=3, **look)


def line_styles() -> Iterable[dict[str, Any]]:
    """Endless styles in which neighbours differ by both dash and colour."""
    pairs = zip(cycle(_COLOURS), cycle(_DASHES))
    return ({"color": colour, "linestyle": dash} for colour, dash in pairs)


def literal(text: object, longest: int = 60) -> str:
    """A user's name as a label: shortened, and with no dollar sign taken for mathematics."""
    text = " ".join(str(text).split())
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def title(ax: Axes, text: str) -> None:
    ax.set_title("")
    ax.set_title(text, loc="left", fontsize="medium")


def legend(ax: Axes, **options: Any) -> None:
    look = {"fontsize": "small", "framealpha": 0.85, "edgecolor": "none", "handlelength": 2.4}
    ax.legend(**look | options)


def plain_numbers(axis: Axis) -> None:
    """Ticks such as 0.5 and 20,000. A logarithmic axis gets as many as its range needs."""
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value, 6)))
    if axis.get_scale() == "linear":
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    elif axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        axis.set_minor_locator(ticker.NullLocator())
        if high / low < 4:
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        else:
            steps = (1, 2, 5) if high / low < 200 else (1,)
            axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=7))
