"""Centring, polynomials and splines, each fixed by the fitted data."""

from typing import Any

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import caution, whole
from bayesrate.experience.formulas.levels import Vector
from bayesrate.experience.formulas.memory import Memory
from bayesrate.experience.remarks import Remark

Basis = dict[int, Floats]


def mean(memory: Memory, values: Floats) -> float:
    if "mean" not in memory.state:
        memory.state["mean"] = float(np.average(values, weights=memory.policies))
    return memory.state["mean"]


def quantile(memory: Memory, values: Floats, probs: Any = (0, 0.25, 0.5, 0.75, 1)) -> Any:
    if "quantiles" not in memory.state:
        if np.min(probs) < 0 or np.max(probs) > 1 + 1e-12:
            raise ValueError("probs must lie between 0 and 1")
        memory.state["quantiles"] = _quantiles(values, memory.policies, np.ravel(probs)).tolist()
    found = memory.state["quantiles"]
    return Vector(found) if np.ndim(probs) else found[0]


def center(memory: Memory, values: Floats) -> Floats:
    return values - mean(memory, values)


def scale(memory: Memory, values: Floats) -> Floats:
    centred = center(memory, values)
    if "sd" not in memory.state:
        if np.ptp(values) == 0:
            raise ValueError("it has the same value in every row")
        memory.state["sd"] = float(np.sqrt(np.average(centred**2, weights=memory.policies)))
    return centred / memory.state["sd"]


def poly(memory: Memory, values: Floats, degree: float = 1, raw: float = False) -> Basis:
    base = values if raw else scale(memory, values)
    return {k: base**k for k in range(1, _count("degree", degree, 1, 20) + 1)}


def b_spline(
    memory: Memory,
    values: Floats,
    df: Any = None,
    knots: Any = (),
    degree: float = 3,
    boundary_knots: Any = None,
) -> Basis:
    """R's bs, except that it is flat beyond its boundary knots."""
    order = _count("degree", degree, 0, 10)
    spline = _spline(memory, values, df, knots, boundary_knots, order, order)
    low, high = spline.t[[0, -1]]
    if np.min(values) < low or np.max(values) > high:
        met = "A spline was fitted from {low:g} to {high:g}, and meets values from {least:g} to "
        met += "{most:g}. Those outside get the nearer end's effect."
        caution(Remark(met, low=low, high=high, least=np.min(values), most=np.max(values)))
    return dict(enumerate(spline(np.clip(values, low, high)).T, 1))


def natural_spline(
    memory: Memory, values: Floats, df: Any = None, knots: Any = (), boundary_knots: Any = None
) -> Basis:
    """R's ns: the cubic splines that are straight at their boundary knots, and beyond them."""
    spline = _spline(memory, values, df, knots, boundary_knots, 3, 1)
    ends = spline.t[[0, -1]]
    nearest = np.clip(values, *ends)
    basis = spline(nearest) + (values - nearest)[:, None] * spline(nearest, 1)
    straight = np.linalg.qr(spline(ends, 2).T, "complete")[0][:, 2:]
    return dict(enumerate((basis @ straight).T, 1))


def _spline(
    memory: Memory, values: Floats, df: Any, knots: Any, boundary: Any, degree: int, plain_df: int
) -> Any:
    """The B-splines but the first, as one function. Without knots, df would be `plain_df`."""
    from scipy.interpolate import BSpline

    if "knots" not in memory.state:
        if df is not None and np.size(knots):
            raise ValueError("give df or knots, not both")
        seen = values[memory.policies > 0]
        low, high = (seen.min(), seen.max()) if boundary is None else sorted(boundary)
        if not -np.inf < low < high < np.inf:
            raise ValueError("a spline needs finite values that differ")
        if not all(low < knot < high for knot in np.ravel(knots)):
            raise ValueError(f"its knots must lie strictly between {low:g} and {high:g}")
        if df is not None:
            count = _count("df", df, max(plain_df, 1), 200) - plain_df
            knots = _even_knots(memory, values, (low, high), count, plain_df)
        memory.state["knots"] = sorted(float(knot) for knot in (low, *np.ravel(knots), high))
    padded = np.pad(memory.state["knots"], degree, "edge")
    return BSpline(padded, np.eye(len(padded) - degree - 1)[:, 1:], degree)


def _even_knots(
    memory: Memory, values: Floats, ends: tuple[float, float], count: int, plain_df: int
) -> Floats:
    """Knots at quantiles. If ties make them meet, at quantiles that give the ties less weight."""
    low, high = ends

    def spread(points: Floats, repeats: Floats, count: int) -> Floats:
        return _quantiles(points, repeats, np.linspace(0, 1, count + 2))[1:-1]

    def are_apart(knots: Floats) -> bool:
        return bool((np.diff([low, *knots, high]) > 0).all())

    policies = memory.policies * ((low <= values) & (values <= high))
    if not policies.any():
        raise ValueError("no value lies between its boundary knots")
    if are_apart(knots := spread(values, policies, count)):
        return knots
    distinct = np.unique(values[policies > 0])
    kept = max(0, min(count, len(distinct) - plain_df - 1))
    inside = policies * ((low < values) & (values < high))
    # With few values to spare, only evenly spread knots leave data under every piece.
    if len(distinct) < 4 * (kept + 1) or not are_apart(moved := spread(values, inside, kept)):
        moved = spread(distinct, np.ones(len(distinct)), kept)
    before, after = (", ".join(f"{knot:.6g}" for knot in each) for each in (knots, moved))
    memory.state["remark"] = (
        f"so many policies share one value that the knots ({before}) are tied with each other or "
        f"with an end. They were {f'moved to {after}' if kept else 'dropped'}"
        f"{f', and {count - kept} dropped' if 0 < kept < count else ''}. Give knots to choose them."
    )
    return moved


def _quantiles(values: Floats, repeats: Floats, levels: Floats) -> Floats:
    """What `np.quantile` gives when each value is written out `repeats` times."""
    order = np.argsort(values)
    order = order[repeats[order] > 0]
    ends = np.cumsum(repeats[order])
    rank, fraction = np.divmod(levels * (ends[-1] - 1), 1)
    low, high = (
        values[order[np.searchsorted(ends[:-1], rank + step, side="right")]] for step in (0, 1)
    )
    return low + fraction * (high - low)


def _count(name: str, value: Any, least: int, most: int) -> int:
    if whole(f"In a formula, {name}", value, least) > most:
        raise ValueError(f"{name} must be at most {most}")
    return int(value)
