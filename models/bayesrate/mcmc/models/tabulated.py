"""The likelihood of a large rated book, by interpolation in a small table.

A row's likelihood depends on the effects only through the log of its rated exposure. So it is
worked out at evenly spaced values of that, for each set of counts that occurs, and interpolated
for every row. What a row costs is then the same under any family.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyvander

from bayesrate.arrays import Floats, Ints
from bayesrate.experience.grouping import group_rows
from bayesrate.mcmc.engine import Lookups, spline_terms
from bayesrate.mcmc.models.densities import Tensor

MOST_CLAIMS = 6
# Between two nodes the curve is the polynomial through the ten nearest, cut into two cubics.
_SPACING, _NEAREST, _CUBICS = 0.25, 10, 2
# The error falls as the fourth power of the spacing, so beyond this it is all the quadrature's.
_MOST_REFINED = 4
# Above the table a curve falls at least this fast, so that no false peak lies there.
_LEAST_FALL = 0.01
_LEAST_LOG = -700.0


@dataclass(frozen=True, eq=False)
class Table:
    """Where the likelihood is worked out, and which rows are left to be worked out one by one.

    Attributes
    ----------
    nodes
        Logs of the rated exposure, with a margin on each side for the interpolation.
    kinds
        By (count, kind): the sets of counts that have a curve.
    apart
        The rows that stay out of the table whatever their counts. There is at least one.
    """

    nodes: Floats
    kinds: Ints
    apart: Tensor

    @classmethod
    def create(
        cls, name: str, counts: Sequence[Ints], apart: Ints, ends: Floats, fineness: float
    ) -> "Table":
        """`counts` are those of the rows that are to be interpolated between the two `ends`."""
        spacing = _SPACING / min(fineness, _MOST_REFINED)
        margin = spacing * (_NEAREST // 2 - 1)
        nodes = np.arange(ends[0] - margin, ends[1] + margin + spacing, spacing)
        kinds = np.array(counts)[:, group_rows(counts)[0]]
        return cls(nodes, kinds, pm.Data(f"{name}_apart", apart))

    @property
    def entries(self) -> tuple[Ints, Floats]:
        """The counts and the log exposure of each entry, as if it were a row."""
        return self.kinds.repeat(len(self.nodes), axis=1), np.tile(self.nodes, self.kinds.shape[1])

    @property
    def _width(self) -> float:
        """That of one cubic."""
        return float(np.ptp(self.nodes)) / (len(self.nodes) - 1) / _CUBICS

    def worked_out(self, log_probability: Callable[..., Tensor], is_closed: bool) -> Tensor:
        """log_probability(*counts, log_exposure) of each entry."""
        counts, log_exposure = self.entries
        entries = log_probability(*map(pt.as_tensor, [*counts, log_exposure]))
        # A quadrature can underflow at the top of the table, where no row need be.
        return entries if is_closed else pt.switch(entries > _LEAST_LOG, entries, _LEAST_LOG)

    def terms(
        self,
        entries: Tensor,
        slopes_below: Floats,
        one_by_one: Callable[..., Tensor],
        weight: Tensor,
        counts: Sequence[Tensor],
        log_exposure: Tensor,
    ) -> Tensor:
        """By row: its weight times its log probability.

        `entries` has the log probability of each entry, and `slopes_below` each curve's slope as
        the exposure nears 0. Rows outside the table get one_by_one(*counts, log_exposure).
        """
        curve = kind_of_rows(self.kinds, self.apart, counts)
        rest, lookups = pt.flatnonzero(curve < 0), Lookups.of(log_exposure)
        others = one_by_one(*(count[rest] for count in counts), lookups.at(rest).total())
        position = lookups.rescaled(self.nodes[_NEAREST // 2 - 1] - self._width, self._width)
        return spline_terms(self._pieces(entries, slopes_below), curve, weight, position, others)

    def _pieces(self, entries: Tensor, slopes_below: Floats) -> Tensor:
        """Cubics by (kind, piece, power), between two straight lines."""
        kinds, width = self.kinds.shape[1], self._width
        order = np.arange(kinds * len(self.nodes)).reshape(kinds, -1)
        windows = sliding_window_view(order, _NEAREST, axis=1).reshape(-1, _NEAREST)
        cubics = (entries[windows] @ _cubics_of_window()).reshape((kinds, -1, 4))
        rise, last, zero = width * slopes_below, cubics[:, -1], np.zeros(kinds)
        fall = pt.minimum(last @ np.arange(4.0), -_LEAST_FALL * width)
        below = pt.stack([cubics[:, 0, 0] - rise, rise, zero, zero], axis=1)
        above = pt.stack([last.sum(axis=1), fall, zero, zero], axis=1)
        return pt.concatenate([below[:, None], cubics, above[:, None]], axis=1)


def kind_of_rows(kinds: Ints, apart: Tensor, counts: Sequence[Tensor]) -> Tensor:
    """Which of the `kinds` each row's counts are, or −1 if none or if the row is kept `apart`."""
    numbers = np.full((MOST_CLAIMS + 2,) * len(counts), -1, np.int16)
    numbers[tuple(kinds)] = np.arange(kinds.shape[1])
    kind = pt.as_tensor(numbers)[tuple(pt.minimum(count, MOST_CLAIMS + 1) for count in counts)]
    return kind[apart].set(np.int16(-1))


def is_interpolated(model: pm.Model) -> bool:
    """Whether the model's claims have a table, so that even a closed form has a small error."""
    return "claims_apart" in model.named_vars


def _cubics_of_window() -> Floats:
    """The matrix from the heights at a window's nodes to the cubics of its middle interval."""
    # Cubics through Lobatto's points join up, and their errors have a mean of 0.
    points = (1 + np.array([-1, -(5**-0.5), 5**-0.5, 1])) / 2
    wanted = (np.arange(_CUBICS)[:, None] + points) / _CUBICS
    nodes = np.arange(_NEAREST) - (_NEAREST // 2 - 1)
    others = np.array([np.delete(nodes, k) for k in range(_NEAREST)])
    lagrange = ((wanted[..., None, None] - others) / (nodes[:, None] - others)).prod(axis=-1)
    return np.linalg.solve(polyvander(points, 3), lagrange).reshape(-1, _NEAREST).T
