"""Pictures of where a model misses its book's claims."""

import numpy as np
from matplotlib.axes import Axes

from bayesrate.checks.criticism.actual_expected.analysis import ActualVsExpected
from bayesrate.errors import InputError
from bayesrate.report.plots import style
from bayesrate.report.plots.checks import ratios_in_bands, require

_MOST_LABELS = 20


def actual_vs_expected(
    result: ActualVsExpected, table: str = "exposure", *, ax: Axes | None = None
) -> Axes:
    """Actual over expected claims in each group, with the model's 95% band.

    A cross lies outside its band, as one in twenty may by chance. The title has the verdict.

    Parameters
    ----------
    result
        The result of `bayesrate.actual_vs_expected`.
    table
        The name of one of its tables.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> book = br.datasets.sample_portfolio()
    >>> result = br.actual_vs_expected(br.fit(book, method="ml"), book)
    >>> ax = actual_vs_expected(result, "Fuel")
    """
    require(result, ActualVsExpected, "actual_vs_expected")
    if table not in result.tables:
        raise InputError(f"There is no table '{table}'. Choose from {list(result.tables)}.")
    ax, groups = style.prepared(ax), result.tables[table]
    ratios = groups[["actual", "lower", "upper"]].to_numpy().T / groups["expected"].to_numpy()
    ratios_in_bands(ax, *ratios)
    stride = -(-len(groups) // _MOST_LABELS)
    labels = [style.literal(label, 18) for label in groups.index[::stride]]
    ax.set_xticks(np.arange(len(groups))[::stride], labels)
    if len(labels) * max(map(len, labels)) > 40:
        ax.set_xticklabels(labels, rotation=45, ha="right", rotation_mode="anchor")
    ax.set(xlabel=style.literal(table), ylabel="actual / expected claims")
    verdict = "MORE than chance" if table in result.failing else "within chance"
    style.title(ax, f"The gaps are {verdict}")
    return ax


def rootogram(result: ActualVsExpected, *, ax: Axes | None = None) -> Axes:
    """Policies by their number of claims, as bars that hang from the expected number.

    The scale is the square root, on which chance moves every bar alike.
    A bar that ends above the band has too few policies, and one that ends below it too many. The
    strip below enlarges the ends.

    Parameters
    ----------
    result
        The result of `bayesrate.actual_vs_expected`.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> fit = br.fit(br.datasets.sample_portfolio(), method="ml")
    >>> ax = rootogram(br.actual_vs_expected(fit))
    """
    require(result, ActualVsExpected, "actual_vs_expected")
    if (table := result.rootogram) is None:
        raise InputError(" ".join(result.notes))
    ax, cells = style.prepared(ax, (6.4, 4.2)), np.arange(len(table))
    seen, top, few, many = np.sqrt(table[["observed", "expected", "lower", "upper"]].to_numpy().T)
    main, strip = style.two_panels(ax, 0.36)
    main.bar(cells, seen, 0.8, top - seen, color=style.PALE_GREY, ec=style.GREY, label="observed")
    main.plot(cells, top, "o-", color=style.BLUE, ms=4, linewidth=1, label="expected")
    main.set_ylabel("√ policies")
    style.legend(main, loc="upper right")
    strip.bar(cells, many - few, 0.8, top - many, color=style.PALE_BLUE)
    inside = (few <= seen) & (seen <= many)
    style.on_top(strip, cells[inside], (top - seen)[inside], "o", color=style.INK, ms=3.5)
    style.on_top(strip, cells[~inside], (top - seen)[~inside], "X", color=style.VERMILION, ms=7)
    strip.set_ylabel("bar's end")
    for panel in (main, strip):
        panel.axhline(0, color=style.GREY, linewidth=0.6)
        panel.use_sticky_edges = False
    stride = -(-len(cells) * table["claims_label"].str.len().max() // 50)
    ax.set_xticks(cells[::stride], table["claims_label"][::stride])
    ax.set(xlabel="claims", xlim=(-0.7, len(cells) - 0.3))
    style.title(ax, "Hanging rootogram, with the model's 95% band")
    return ax
