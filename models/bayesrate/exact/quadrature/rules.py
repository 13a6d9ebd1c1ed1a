"""Where prior × likelihood lies in log θ or logit θ, so that a rule can be centred on it."""

import math
from collections.abc import Callable

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.exact.quadrature.kernels import Kernel
from bayesrate.priors.derived.points import Point
from bayesrate.priors.grids.span import Atom, Span
from bayesrate.priors.law import Law

# An integrand is cut where its logarithm has fallen by DEPTH. STEP is the coarsest spacing in x.
DEPTH, STEP = 32.0, 0.2
_ZOOM = np.linspace(0, 1, 18)[1:-1]


def locate(law: Law, kernel: Kernel, depth: float, order: int, centre: Numbers = None) -> Span:
    """The span of prior × likelihood, with room for moments up to `order`.

    A built-in family is log-concave, so there is one peak and one crossing on each side. An earlier
    span's `centre` saves the search for the peak.
    """

    def height(position: Numbers) -> Numbers:
        return law.unconstrained_log_density(position) + kernel.log(position)

    def reach(position: Numbers) -> Numbers:
        return height(position) + order * np.minimum(kernel.log_value(position), 150)

    shape = np.broadcast(*law.parameters(), *kernel).shape
    if isinstance(law, Point):
        at = np.broadcast_to(law.position, shape)
        return Atom(at, 1.0, at, at)
    if not law.has_one_peak:
        return _scan(law, kernel, depth, order, shape)
    if centre is None:
        # One more claim moves the peak of a very skewed prior to the bend where nodes are needed.
        nudged = kernel.nudged()
        centre = peak(
            lambda position: law.unconstrained_log_density(position) + nudged.log(position), shape
        )
    low, high = _fall(height, centre, -1, depth), _fall(reach, centre, 1, depth)
    return Span.around(centre, low, high)


def _scan(law: Law, kernel: Kernel, depth: float, order: int, shape: tuple[int, ...]) -> Span:
    """The same for any density: look where the law and the record have mass, and then zoom in."""
    outline, steps = law.outline(), np.sinh(np.linspace(-3, 3, 13))
    middle, spread = kernel.bulk()

    def along(marks: Floats) -> Floats:
        return np.moveaxis(np.broadcast_to(np.moveaxis(marks, 0, -1), (*shape, len(marks))), -1, 0)

    def column(values: Numbers) -> Floats:
        return np.reshape(values, (-1, *[1] * len(shape)))

    far = column(np.outer([-1, 1], np.geomspace(150, 1e6, 6)))
    marks = [outline.marks, far, np.broadcast_to(middle, shape) + column(steps) * spread]
    positions = np.clip(np.concatenate(list(map(along, marks))), outline.low, outline.high)
    heights = law.unconstrained_log_density(positions) + kernel.log(positions)
    for zooms_left in (2, 1, 0):
        gain = np.minimum(kernel.log_value(positions), 150)
        centre = np.take_along_axis(positions, (heights + gain).argmax(axis=0)[None], 0)[0]
        matters = positions == centre
        for tilted in (heights, heights + order * gain):
            matters |= tilted > tilted.max(axis=0) - depth
        first = np.where(matters, positions, np.inf).min(axis=0)
        last = np.where(matters, positions, -np.inf).max(axis=0)
        # The span ends at the nearest positions that no longer matter.
        low = np.where(positions < first, positions, positions.min(axis=0)).max(axis=0)
        high = np.where(positions > last, positions, positions.max(axis=0)).min(axis=0)
        width = np.maximum(high - low, 1e-9)
        if zooms_left:
            more = Span(centre, np.minimum(width / 8, 1.5), low, high).at(column(_ZOOM))
            there = law.unconstrained_log_density(more) + kernel.log(more)
            positions, heights = np.concatenate([positions, more]), np.concatenate([heights, there])
    is_cut = bool(np.any((low <= outline.low) | (high >= outline.high)))
    return Span(centre, np.minimum(width / 8, 1.5), low, low + width, is_cut, outline.detail)


def _probes(shape: tuple[int, ...], most: int) -> Floats:
    """Fractions along a new first axis. Few integrands get many, since a call costs the same."""
    count = max(1, min(1000 // max(math.prod(shape), 1), most))
    return (np.arange(1, count + 1) / (count + 1)).reshape(-1, *[1] * len(shape))


def peak(function: Callable[[Numbers], Numbers], shape: tuple[int, ...] = ()) -> Numbers:
    """Close in on the tops of concave functions, until the nearest probes are almost as high."""
    fractions = _probes(shape, 12)
    offsets = np.concatenate([fractions, -fractions])
    best, reach = np.zeros(shape), 100.0
    top = function(best)
    while reach > 4e-6:
        values = function(best + reach * offsets)
        highest = values.max(axis=0)
        best = best + reach * offsets.ravel()[values.argmax(axis=0)] * (highest > top)
        top, reach = np.maximum(top, highest), reach * fractions.flat[0]
        if (top - values.min(axis=0)).max() < 0.03 * len(fractions) ** 2:
            break
    return best


def _fall(
    function: Callable[[Numbers], Numbers], centre: Numbers, side: int, depth: float
) -> Numbers:
    """Where `function` is `depth` below its value at `centre`, at most 4% too far out."""
    floor = function(centre) - depth
    fractions = _probes(np.shape(floor), 31)
    near, width = -14.0, 42.0
    while width > 0.042:
        inside = function(centre + side * np.exp(near + width * fractions)) > floor
        width *= fractions.flat[0]
        near = near + width * inside.sum(axis=0)
    return centre + side * np.exp(near + width)
