"""The two forms of the family ``nonparametric``, which assumes no shape for the frequency's law.

By maximum likelihood it is a few point masses (Simar 1976). For a posterior it is a smooth curve.
"""

import numpy as np

from bayesrate.arrays import Numbers
from bayesrate.priors import maths
from bayesrate.priors.derived.points import Point
from bayesrate.priors.families import Gamma
from bayesrate.priors.family import DEVIATION, MEAN_FREQUENCY, Family
from bayesrate.priors.mixtures import Mixture

# The nodes of log θ, in units of sigma.
_NODES = np.linspace(-3, 3, 11)
_WAVES = 5


def _smooth_law(mean: Numbers, sigma: Numbers, **waves: Numbers) -> Mixture:
    """On the nodes, the log density is a normal's plus cosine waves of these heights.

    Each node's mass is spread by a narrow gamma law, so that the likelihood has a closed form.
    """
    phases = np.pi * (_NODES - _NODES[0]) / np.ptp(_NODES)
    masses = [
        maths.exp(sum(np.cos(k * phase) * h for k, h in enumerate(waves.values(), 1)) - node**2 / 2)
        for node, phase in zip(_NODES, phases, strict=True)
    ]
    total = sum(masses)
    weights = [mass / total for mass in masses]
    values = [maths.exp(sigma * node) for node in _NODES]
    unit = mean / sum(weight * value for weight, value in zip(weights, values, strict=True))
    shape = 1 + (0.6 * sigma * (_NODES[1] - _NODES[0])) ** -2
    return Mixture([Gamma(shape, shape / (unit * value)) for value in values], weights)


SMOOTH = Family(
    _smooth_law,
    {"mean": MEAN_FREQUENCY, "sigma": "gamma:2,2"}
    | {f"wave_{k}": f"normal:0,{2 / k**0.5:.2g}" for k in range(1, _WAVES + 1)},
    level="mean",
    ranges={"sigma": DEVIATION},
)
POINT = Family(lambda mean: Point(mean), {"mean": MEAN_FREQUENCY}, level="mean")
