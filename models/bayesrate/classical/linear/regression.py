"""Hachemeister's regression: each risk has its own line in time, drawn towards the portfolio's."""

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Mask
from bayesrate.classical.linear.hierarchy import blend
from bayesrate.classical.linear.levels import Members, Method, estimate_level
from bayesrate.classical.linear.panel import Panel
from bayesrate.classical.linear.result import LinearCredibility, TrendStructure
from bayesrate.display import step
from bayesrate.errors import InputError, caution

_MOST_ITERATIONS = 20_000


def regression(panel: Panel, at: float, method: Method, centred: bool) -> LinearCredibility:
    """A line is its level at the portfolio's centre of gravity in time, and its slope."""
    if not centred and method.estimator != "iterative":
        raise InputError("An uncentred trend has only the estimator 'iterative'. Choose that one.")
    has_line = _has_line(panel)
    centre = float(np.average(panel.times, weights=panel.weights))
    times = panel.times - centre
    own, within = _own_lines(panel, times, has_line, method)
    # By risk: X'WX, for the design X = (1, time).
    sums = [panel.by_risk(panel.weights * times**power) for power in range(3)]
    information = np.moveaxis(np.array([sums[:2], sums[1:]]), -1, 0)
    factors = np.zeros_like(information)
    if centred:
        _warn_if_off_centre(panel.names[has_line], information[has_line])
        collective, between, factors[has_line] = _apart(
            own[has_line], information[has_line], within, method
        )
    else:
        collective, between, factors[has_line] = _jointly(
            own[has_line], information[has_line], within
        )
    # A risk seen at one time has no line, but its mean still says something of its level.
    for k in np.flatnonzero(~has_line & (panel.volume > 0)).tolist():
        design = information[k, 0] / panel.volume[k]
        variance = design @ between @ design + within / panel.volume[k]
        factors[k] = np.outer(between @ design, design) / (variance or 1)
    lines = collective + np.einsum("ijk,ik->ij", factors, own - collective)

    ahead = np.array([1, at - centre])
    columns = {"weight": panel.volume, "own_forecast": np.where(has_line, own @ ahead, np.nan)}
    if centred:
        columns |= {"credibility": factors[:, 0, 0], "slope_credibility": factors[:, 1, 1]}
    columns |= {"level": lines[:, 0], "slope": lines[:, 1], "premium": lines @ ahead}
    structure = TrendStructure(
        float(collective @ ahead), float(collective[1]), within, between.tolist(), centre, at
    )
    first = int(has_line.argmax())
    name = f"{panel.names.name or 'risk'} {panel.names[first]}"
    steps = [step("The centre of gravity", r"\bar t = \sum w_{it} t / w", answer=centre)]
    for k, part in enumerate(["level", "slope"] if centred else []):
        values = factors[first, k, k], own[first, k], collective[k], lines[first, k]
        steps.append(blend(f"The {part} of {name}", *values))
    formula, numbers = r"\text{level} + \text{slope} \times (t - \bar t)", r"# + # \times (# - #)"
    answer = lines[first] @ ahead
    steps.append(
        step(f"The premium of {name}", formula, numbers, *lines[first], at, centre, answer=answer)
    )
    risks = pd.DataFrame(columns, panel.names)
    return LinearCredibility(structure, risks, {}, "Hachemeister", method.estimator, steps)


def _has_line(panel: Panel) -> Mask:
    distinct = pd.Series(panel.times).groupby(panel.risk).nunique()
    has_line = distinct.reindex(range(len(panel.names)), fill_value=0).to_numpy() > 1
    if has_line.sum() < 2:
        raise InputError(
            "A trend needs at least two risks that are each seen at two times or more."
        )
    return has_line


def _own_lines(panel: Panel, times: Floats, has_line: Mask, method: Method) -> tuple[Floats, float]:
    """Each risk's line by weighted least squares, and the mean of their residual variances."""
    middle, mean = panel.average(times), panel.average(panel.ratios)
    apart, above = times - middle[panel.risk], panel.ratios - mean[panel.risk]
    slope = has_line * panel.average(apart * above) / np.where(has_line, panel.average(apart**2), 1)
    lines = np.column_stack([mean - slope * middle, slope])
    if method.within is not None:
        return lines, float(method.within)
    squares = panel.by_risk(panel.weights * (above - slope[panel.risk] * apart) ** 2)
    if not (informs := has_line & (panel.periods > 2)).any():
        raise InputError("A trend needs a risk that is seen in three periods or more.")
    return lines, float(np.mean(squares[informs] / (panel.periods[informs] - 2)))


def _warn_if_off_centre(names: pd.Index, information: Floats) -> None:
    overlap = information[:, 0, 1] ** 2 / (information[:, 0, 0] * information[:, 1, 1])
    if (is_off := overlap > 0.5).any():
        caution(
            f"{is_off.sum():,} risk(s), first {names[is_off][0]!r}, are seen well before or after "
            "the others. The centred model gives their lines too much credibility. Use --uncentred."
        )


def _apart(own: Floats, information: Floats, within: float, method: Method) -> tuple[Floats, ...]:
    """The level and the slope as two Bühlmann-Straub problems (Bühlmann and Gisler 1997)."""
    one_group, levels = (np.zeros(len(own), dtype=np.int64), np.ones(len(own))), []
    for k, what in enumerate(["risks' levels", "risks' slopes"]):
        members = Members(own[:, k], information[:, k, k], *one_group)
        levels.append(estimate_level(members, within, method.estimator, what))
    collective = np.array([level.upward[0].item() for level in levels])
    factors = np.transpose([level.factors for level in levels])[:, :, None] * np.eye(2)
    return collective, np.diag([level.between for level in levels]), factors


def _jointly(own: Floats, information: Floats, within: float) -> tuple[Floats, ...]:
    """De Vylder's iteration for the collective line, its covariance and the matrices of factors."""
    between = np.cov(own.T)
    if within <= 1e-24 * np.max(own[:, 0] ** 2 * information[:, 0, 0]):
        return own.mean(axis=0), between, np.broadcast_to(np.eye(2), information.shape)
    noise, lines = within * np.linalg.inv(information), own
    size = np.sqrt(np.diag(between) + np.diag(noise.mean(axis=0)))
    for _ in range(_MOST_ITERATIONS):
        # Weighing by these precisions, and not by the factors, survives a singular covariance.
        precision = np.linalg.inv(between + noise)
        collective = np.linalg.solve(precision.sum(axis=0), np.einsum("ijk,ik->j", precision, own))
        factors = between @ precision
        shifts = np.einsum("ijk,ik->ij", factors, own - collective)
        change, lines = np.abs((collective + shifts - lines) / size).max(), collective + shifts
        if change < 1e-11:
            break
        between = shifts.T @ (own - collective) / (len(own) - 1)
        values, vectors = np.linalg.eigh((between + between.T) / 2 / np.outer(size, size))
        between = (vectors * values.clip(0)) @ vectors.T * np.outer(size, size)
    else:
        caution(f"The iteration had not settled: its last step moved the lines by {change:.0e}.")
    if np.linalg.eigvalsh(between / np.outer(size, size))[0] < 1e-6:
        caution(
            "The between covariance of level and slope is singular: in one direction the risks' "
            "lines differ no more than chance explains, and its variance there is taken as 0."
        )
    return collective, between, factors
