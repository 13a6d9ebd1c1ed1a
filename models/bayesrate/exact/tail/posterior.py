"""The posterior of a generalised Pareto tail, on a grid."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.exact.quadrature.recombination import recombine
from bayesrate.exact.tail.likelihood import log_likelihood
from bayesrate.premiums.severity.pareto import LOG_SCALE_SD, SHAPE_SD, Excesses
from bayesrate.priors.law import Support

_DEPTH, _ROUGH, _FINE = 32.0, 41, 161
# The draws that stand for a posterior match its moments up to this order.
_ORDER = 5


@dataclass(frozen=True, eq=False)
class TailPosterior:
    """Nodes by (row, column), where a row has one shape, and the probability of each."""

    shapes: Floats
    scales: Floats
    mass: Floats

    @property
    def shape(self) -> Margin:
        return Margin.from_points(Support.REAL, self.shapes, self.mass)

    @property
    def scale(self) -> Margin:
        whole = Margin.from_points(Support.POSITIVE, np.log(self.scales), self.mass)
        # Within a row the nodes are evenly spread, so each row is interpolated on its own.
        low, high = np.interp([1e-9, 1 - 1e-9], whole.below, whole.positions)
        positions = np.linspace(low, high, 1001)
        below = sum(
            np.interp(positions, np.log(scales), mass.cumsum() - mass / 2, 0, mass.sum())
            for scales, mass in zip(self.scales, self.mass, strict=True)
        )
        return Margin(Support.POSITIVE, positions, np.asarray(below), whole.mean(), whole.std())

    @property
    def at_least(self) -> Floats:
        """By row: P(the shape is this or more), summed from the top to keep its digits."""
        rows = self.mass.sum(axis=1)
        return rows[::-1].cumsum()[::-1] - rows / 2


def tail_posterior(excesses: Excesses) -> TailPosterior:
    """Narrow a rough grid down to where the posterior lies, and then refine it.

    A negative shape ends the law at scale/|shape|, which must lie beyond every claim. So the
    second axis is the log of what the scale has to spare.
    """
    largest, centre, grouped = excesses.values.max(), np.log(excesses.start), excesses.grouped()

    def on_grid(box: Floats, count: int) -> tuple[Floats, Floats, Floats, Floats]:
        # Midpoints, because the shape's prior stops short at −1.
        axes = box[:, :1] + np.diff(box) * (np.arange(count) + 0.5) / count
        shapes = np.repeat(axes[0][:, None], count, axis=1)
        scales = np.exp(axes[1]) + np.maximum(-shapes, 0) * largest
        heights = np.array(
            [log_likelihood(grouped, *row) for row in zip(shapes, scales, strict=True)]
        )
        heights -= ((shapes / SHAPE_SD) ** 2 + ((np.log(scales) - centre) / LOG_SCALE_SD) ** 2) / 2
        return axes, shapes, scales, heights + axes[1] - np.log(scales)

    box = np.array([[-1.0, 12.0], [centre - 30, np.log(largest) + 12]])
    for _ in range(12):
        axes, _, _, heights = on_grid(box, _ROUGH)
        likely = heights > heights.max() - _DEPTH
        inside = [axis[likely.any(axis=1 - k)] for k, axis in enumerate(axes)]
        margins = 1.5 * np.diff(box)[:, 0] / _ROUGH
        narrower = np.array([[v[0] - m, v[-1] + m] for v, m in zip(inside, margins, strict=True)])
        narrower[0, 0] = max(narrower[0, 0], -1.0)
        has_settled, box = np.allclose(narrower, box, 0, margins[:, None] * 2), narrower
        if has_settled:
            break
    _, shapes, scales, heights = on_grid(box, _FINE)
    return TailPosterior(shapes, scales, special.softmax(heights))


def retained(shapes: Floats, scales: Floats, mass: Floats) -> tuple[Floats, Floats, Floats]:
    """About twenty of many weighted points, which price as all of them do."""
    mass = mass / mass.sum()
    points = np.array([shapes, np.log(scales)])
    points -= (points @ mass)[:, None]
    first, second = points / np.sqrt(points**2 @ mass)[:, None]
    powers = [first**i * second**j for i in range(_ORDER + 1) for j in range(_ORDER + 1 - i)]
    chosen, weights = recombine(np.array(powers), mass, 1e-7, len(powers))
    return shapes[chosen], scales[chosen], weights
