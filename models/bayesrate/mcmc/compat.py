"""Every difference between ArviZ 0.23 (with PyMC 5) and ArviZ 1 (with PyMC 6)."""

import warnings
from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from bayesrate.arrays import Floats

USES_DATATREE = int(az.__version__.split(".")[0]) >= 1


def as_trace(groups: Mapping[str, xr.Dataset]) -> Any:
    """A `DataTree` or an `InferenceData`, whichever the installed ArviZ takes."""
    return xr.DataTree.from_dict(dict(groups)) if USES_DATATREE else az.InferenceData(**groups)


def groups_of(trace: Any) -> dict[str, xr.Dataset]:
    if isinstance(trace, xr.DataTree):
        return {name: node.to_dataset() for name, node in trace.children.items()}
    return {name: trace[name] for name in trace.groups()}


def _by_column(function: Any, draws: Floats, **options: Any) -> Floats:
    """Apply an ArviZ statistic to draws by (chain, draw, …)."""
    flat = xr.Dataset({"x": (("chain", "draw", "column"), draws.reshape(*draws.shape[:2], -1))})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return function(flat, **options)["x"].to_numpy().reshape(draws.shape[2:])


def r_hat(draws: Floats) -> Floats:
    """Rank-normalised split R-hat. A single chain is compared with itself, half by half."""
    if len(draws) == 1:
        draws = draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1, *draws.shape[2:])
    return _by_column(az.rhat, draws)


def ess(draws: Floats, method: str) -> Floats:
    """The effective sample size for "bulk", "tail" (5% and 95% quantiles) or "mean"."""
    options = {"prob": (0.05, 0.95)} if method == "tail" else {}
    return _by_column(az.ess, draws, method=method, **options)


def bfmi(energy: Floats) -> Floats:
    """The Bayesian fraction of missing information of each chain."""
    if not USES_DATATREE:
        return az.bfmi(energy)
    return az.bfmi(xr.DataArray(energy, dims=("chain", "draw"))).to_numpy()


def smooth_log_weights(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Pareto-smoothed leave-one-out log weights and Pareto k, from values by (case, draw)."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if not USES_DATATREE:
            return az.psislw(-log_likelihood)
        from arviz_stats.base import array_stats

        return array_stats.psislw(log_likelihood, axis=-1)


def _on_axes(ax: Any, data: xr.Dataset, **aesthetics: list[str]) -> Any:
    """ArviZ 1 draws on a collection of plots, and this is one that holds just `ax`."""
    held = {"figure": np.array(ax.figure, dtype=object), "plot": np.array(ax, dtype=object)}
    viz = xr.DataTree(xr.Dataset(held))
    return az.PlotCollection(data, viz, aes=aesthetics, backend="matplotlib")


def plot_trace(trace: Any, name: str, ax: Any) -> None:
    if USES_DATATREE:
        plots = _on_axes(ax, groups_of(trace)["posterior"][[name]], overlay=["chain"])
        az.plot_trace(trace, var_names=[name], plot_collection=plots)
    else:
        from matplotlib.figure import Figure

        # ArviZ 0.23 always draws a density beside the trace. It goes on a figure that is dropped.
        unseen = Figure().add_subplot()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Your data appears to have a single value")
            az.plot_trace(trace, var_names=[name], axes=np.array([[unseen, ax]]), show=False)


def plot_rank(trace: Any, name: str, ax: Any, colour: str) -> str:
    """Returns what the vertical axis shows."""
    if not USES_DATATREE:
        az.plot_rank(trace, var_names=[name], ax=ax, colors=colour, show=False)
        return "chain"
    plots = _on_axes(ax, groups_of(trace)["posterior"][[name]], overlay=["chain"])
    visuals = {"remove_axis": False}
    with warnings.catch_warnings():
        # It calls a method that xarray has deprecated.
        warnings.simplefilter("ignore", FutureWarning)
        az.plot_rank(trace, var_names=[name], plot_collection=plots, visuals=visuals)
    # Its test of uniformity takes the draws as independent, and so condemns healthy chains.
    for mark in [*ax.texts, *ax.collections]:
        mark.remove()
    return "ECDF less uniform"


def plot_energy(trace: Any, ax: Any) -> None:
    """Fills two areas: the marginal energy, then the transitions."""
    if not USES_DATATREE:
        az.plot_energy(trace, bfmi=False, legend=False, ax=ax, show=False)
        return
    kinds = xr.Dataset({"energy_": ("energy", [0, 1])}, {"energy": ["marginal", "transition"]})
    plots = _on_axes(ax, kinds, color=["energy"])
    visuals = {"legend": False, "title": False, "remove_axis": False}
    az.plot_energy(trace, show_bfmi=False, plot_collection=plots, visuals=visuals)
