"""Pictures of a backtest."""

import numpy as np
from matplotlib.axes import Axes

from bayesrate.checks.criticism.backtesting.backtest import Backtest
from bayesrate.errors import InputError
from bayesrate.report.plots import style
from bayesrate.report.plots.checks import ratios_in_bands, require


def lift(result: Backtest, *, ax: Axes | None = None) -> Axes:
    """The claim rate that came about, and each method's, by tenth of the model's rate.

    Parameters
    ----------
    result
        The result of `backtest`.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> rng = np.random.default_rng(0)
    >>> claims = rng.poisson(rng.gamma(2, 0.2, 500), (3, 500)).ravel()
    >>> year, policy = np.indices((3, 500)).reshape(2, -1)
    >>> book = br.read_portfolio({"id": policy, "year": 2021 + year, "claims": claims})
    >>> ax = lift(br.backtest(book, method="ml"))
    """
    require(result, Backtest, "backtest")
    ax, rates = style.prepared(ax), result.lift.div(result.lift["exposure"], axis=0)
    ax.bar(rates.index, rates["claims"], color=style.PALE_BLUE, label="actual")
    for method, look in zip(result.scores.index, style.line_styles(), strict=False):
        ax.plot(rates.index, rates[method], label=method, linewidth=1.4, marker=".", **look)
    ax.set(xlabel="tenth of exposure, by the model's rate", ylabel="claims per unit of exposure")
    ax.set_xticks(rates.index)
    style.legend(ax, loc="upper left")
    style.title(ax, f"Lift: the model's Gini index is {result.scores['gini'].iloc[0]:z.3f}")
    return ax


def backtest_totals(result: Backtest, *, ax: Axes | None = None) -> Axes:
    """Each period's total over its forecast, with the interval. A cross lies outside it.

    Parameters
    ----------
    result
        The result of `backtest`.
    ax
        Where to draw. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import bayesrate as br
    >>> rng = np.random.default_rng(0)
    >>> claims = rng.poisson(rng.gamma(2, 0.2, 500), (3, 500)).ravel()
    >>> year, policy = np.indices((3, 500)).reshape(2, -1)
    >>> book = br.read_portfolio({"id": policy, "year": 2021 + year, "claims": claims})
    >>> ax = backtest_totals(br.backtest(book, method="ml"))
    """
    require(result, Backtest, "backtest")
    if (totals := result.totals).empty:
        raise InputError("This backtest has no totals, as no policy has an earlier period.")
    ax, covered = style.prepared(ax), totals["covered"].to_numpy()
    seen, lower, upper = (totals[k] / totals["expected"] for k in ("claims", "lower", "upper"))
    ratios_in_bands(ax, seen.to_numpy(), lower.to_numpy(), upper.to_numpy())
    stride = -(-len(totals) // 10)
    ax.set_xticks(np.arange(len(totals))[::stride], totals.index[::stride])
    ax.set(xlabel="period", ylabel="actual / expected claims")
    interval = f"{100 * result.level:g}% interval"
    style.title(ax, f"The total fell in its {interval} in {covered.sum()} of {len(totals)} periods")
    return ax
