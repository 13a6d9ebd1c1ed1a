"""ArviZ's own trace, rank and energy plots, on either version of ArviZ."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.fitting.fit import Fit
from bayesrate.mcmc.diagnostics import diagnose
from bayesrate.report.plots import quantities, style


def trace(fit: Fit, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each chain's draws in order. Healthy chains overlap; ticks at the foot are divergences.

    Parameters
    ----------
    fit
        A fit by MCMC.
    quantity
        A row of `fit.summary()`, or any scalar variable of the model. By default the first.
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
    >>> ax = trace(fit, "large_share")
    """
    from bayesrate.mcmc import compat

    name, draws = quantities.scalar_draws(fit, quantity)
    compat.plot_trace(_trace_of(fit, name, draws), name, ax := style.prepared(ax))
    chains = [line for line in ax.lines if len(line.get_xdata()) == draws.shape[1]]  # type: ignore[arg-type]
    _tell_chains_apart(
        ax,
        chains[: len(draws)],
        "upper center",
        linewidth=0.6 if draws.shape[1] > 300 else 1.1,
        alpha=0.75,
    )
    return _restyled(ax, "Trace of each chain", "draw", quantities.label(name))


def rank(fit: Fit, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Each chain's ranks among all draws. They are uniform when the chains agree.

    ArviZ 1 shows their ECDF less the uniform one, and ArviZ 0.23 a histogram for each chain.

    Parameters
    ----------
    fit
        A fit by MCMC, with two chains or more.
    quantity
        As for `trace`.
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
    >>> ax = rank(fit)
    """
    from bayesrate.mcmc import compat

    name, draws = quantities.scalar_draws(fit, quantity)
    if len(draws) < 2:
        raise InputError("A rank plot compares chains, and this fit has one. Fit with chains=4.")
    vertical = compat.plot_rank(
        _trace_of(fit, name, draws), name, ax := style.prepared(ax), style.BLUE
    )
    if vertical != "chain":
        _tell_chains_apart(ax, ax.lines[: len(draws)], "lower center", linewidth=1.2)
    return _restyled(ax, f"Ranks of {quantities.label(name)}", "rank among all draws", vertical)


def energy(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """The energy and its changes. A much narrower law of changes means slow exploration.

    Parameters
    ----------
    fit
        A fit by MCMC.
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
    >>> ax = energy(fit)
    """
    from bayesrate.mcmc import compat

    if "energy" not in (run := fit.require_run("This plot")).groups["sample_stats"]:
        raise InputError("This fit was not sampled by NUTS, so it has no energy. Plot its ranks.")
    compat.plot_energy(fit.trace, ax := style.prepared(ax))
    marginal, transition = ax.collections[:2]
    marginal.set(
        facecolor=style.PALE_BLUE, edgecolor=style.BLUE, alpha=1, linewidth=1, label="energy"
    )
    transition.set(
        facecolor="none",
        edgecolor=style.VERMILION,
        alpha=1,
        linewidth=1.5,
        linestyle="--",
        label="its changes",
    )
    for line in ax.lines:
        line.set_visible(False)
    style.legend(ax, handles=[marginal, transition], loc="upper right")
    ax.set_yticks([])
    heading = f"Energy: the least BFMI is {diagnose(run).min_bfmi:.2f}"
    return _restyled(ax, heading, "energy, centred", "density")


def _trace_of(fit: Fit, name: str, draws: Floats) -> Any:
    """One quantity as ArviZ takes it. A class's share is not a variable of the model."""
    from bayesrate.mcmc import compat

    stats = fit.require_run("This plot").groups["sample_stats"]
    posterior = xr.Dataset({name: (("chain", "draw"), draws)}, stats.coords)
    return compat.as_trace({"posterior": posterior, "sample_stats": stats})


def _tell_chains_apart(ax: Axes, lines: Any, place: str, **look: Any) -> None:
    for chain, (line, own) in enumerate(zip(lines, style.line_styles(), strict=False)):
        line.set(label=str(chain or "chain 0"), **own, **look)
    if 1 < len(lines) <= 4:
        low, high = ax.get_ylim()
        room = 0.15 * (high - low)
        ax.set_ylim((low, high + room) if place.startswith("upper") else (low - room, high))
        style.legend(
            ax,
            handles=list(lines),
            ncols=4,
            loc=place,
            columnspacing=0.8,
            handlelength=1.6,
            handletextpad=0.4,
        )


def _restyled(ax: Axes, heading: str, across: str, up: str) -> Axes:
    """ArviZ sizes its text for a figure of its own."""
    ax.set_xlabel(across, fontsize="medium")
    ax.set_ylabel(up, fontsize="medium")
    style.title(ax, heading)
    return style.prepared(ax)
