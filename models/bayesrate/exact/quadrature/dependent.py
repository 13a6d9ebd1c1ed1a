"""The evidence and posterior moments of many records under a user's joint law.

The share is summed out first, at each frequency node of the law's table, and then the frequency.
Records that are too sharp for the nodes, such as fleets, are summed again on finer ones.
"""

import numpy as np
from scipy import special

from bayesrate.arrays import Floats, Ints
from bayesrate.exact.quadrature.exposures import on_fewer_exposures
from bayesrate.exact.quadrature.kernels import CountKernel, Record, SizeKernel
from bayesrate.priors.joint.prior import DependentPrior
from bayesrate.priors.joint.rulers import End, Ruler
from bayesrate.priors.joint.table import JointTable, log_total, probabilities

# A rule's error is below the square of its ripple, which is called its gap here.
_GAP = 2e-4
_FINEST, _CELLS = 256, 200_000


def integrate_dependent(
    prior: DependentPrior, record: Record, order: int
) -> tuple[Floats, Floats, float]:
    """As `integrate`: the log evidence, the moments and their error."""
    shape = np.broadcast_shapes(*map(np.shape, [*prior.parameters(), *record[:4]]))
    log_scale, offset = prior.offsets
    # Multiplying θ1 is the same as multiplying the exposure.
    given = record.exposure * np.exp(log_scale), *record[1:4], offset
    columns = [np.broadcast_to(column, shape).ravel() for column in given]
    logs, error = np.zeros((len(columns[0]), (order + 1) ** 2)), 0.0
    for table, entries in prior.by_table(shape):
        if not table.is_law:
            logs[entries, 0] = -np.inf
            continue
        exposure, claims, large, small, moved = (column[entries] for column in columns)
        if not order:  # Without a claim of known size, the share plays no part.
            moved = moved * (large + small > 0)
        sums = _Sums(table, order, *_distinct_sizes(large, small, moved))
        logs[entries] = on_fewer_exposures(sums, exposure, claims, sums.cell)
        error = max(error, sums.error)
    evidence = logs[:, 0].reshape(shape) + record.claims * log_scale
    logs[:, 0] = 0
    raw = np.exp(logs).reshape(*shape, order + 1, order + 1)
    raw *= np.exp(np.multiply.outer(log_scale, np.arange(order + 1)))[..., None]
    return evidence, raw, error


def _distinct_sizes(large: Floats, small: Floats, offset: Floats) -> tuple[Floats, Ints]:
    """The distinct rows of (large, small, offset), and each record's place among them."""
    key = large * (small.max() + 1.0) + small
    if np.ptp(offset):
        key = key + (key.max() + 1) * np.unique(offset, return_inverse=True)[1]
    _, member, cell = np.unique(key, return_index=True, return_inverse=True)
    return np.column_stack([large[member], small[member], offset[member]]), cell


class _Sums:
    """Integrals under one table. `error` is the largest so far."""

    def __init__(self, table: JointTable, order: int, sizes: Floats, cell: Ints) -> None:
        self.table, self.order, self.sizes, self.cell, self.error = table, order, sizes, cell, 0.0
        # Finer nodes cannot mend a table that is rough itself, and the fit says so already.
        self.tolerance = _GAP if table.error < 1e-5 else min(np.sqrt(table.error), 0.05)

    def __call__(self, exposure: Floats, claims: Floats, cell: Ints) -> Floats:
        """By record: the log evidence, and then the log of each further moment."""
        logs = np.empty((len(cell), (self.order + 1) ** 2))
        pending = [(np.arange(len(cell)), (1, 1))]
        while pending:
            rows, finer = pending.pop()
            if len(rows) > 1 and len(rows) * max(finer) * self.table.frequency.count > _CELLS:
                pending += [(half, finer) for half in np.array_split(rows, 2)]
                continue
            counts = CountKernel(exposure[rows, None], claims[rows, None])
            logs[rows], gaps, beyond = self._once(counts, cell[rows], finer)
            needs = (gaps > self.tolerance) & (np.array(finer) < _FINEST)
            if (again := needs.any(axis=1)).any():
                # A gap near 1 says that the record's peak lies between two nodes.
                steps = np.where(
                    needs.any(axis=0), np.where(gaps[again].max(axis=0) > 0.3, 4, 2), 1
                )
                pending.append((rows[again], (finer[0] * steps[0], finer[1] * steps[1])))
            self.error = (gaps.max(axis=1) ** 2 + beyond)[~again].max(initial=self.error)
        return logs

    def _given_frequency(self, sizes: Floats, finer: int) -> tuple[Floats, Floats]:
        """By (cell, sum, frequency node): the mean of the sizes' kernel times each power of θ2,
        and then the first's ripple and end terms. Each cell's are divided by e^top."""
        table, shares = self.table, self.table.share.finer(finer)
        given = table.given if finer == 1 else probabilities(table.log_given(None, shares))
        at = shares.positions + sizes[:, 2:]
        kernel = SizeKernel(sizes[:, :1], sizes[:, 1:2]).log(at)
        top = kernel.max(axis=1)
        kernel = np.exp(np.maximum(kernel - top[:, None], -300))
        factors = [special.expit(at) ** power if power else 1 for power in range(self.order + 1)]
        terms = np.stack([kernel * v for v in (*factors, *shares.ripple.T, _faded(shares))], 1)
        sums = (terms.reshape(-1, shares.count) @ given.T).reshape(*terms.shape[:2], -1)
        # The masses add up to 1 on any nodes, so only a gap beyond their own is the kernel's doing.
        sums[:, -3:-1] -= sums[:, :1] * (given @ shares.ripple).T
        return sums, top

    def _once(
        self, counts: CountKernel, cell: Ints, finer: tuple[int, int]
    ) -> tuple[Floats, Floats, Floats]:
        """The logs; the gap of each side's rule; and the part of the sum at the table's ends."""
        table, powers = self.table, self.order + 1
        cells, cell = np.unique(cell, return_inverse=True)
        sums, top = self._given_frequency(self.sizes[cells], finer[1])
        doubts = sums[:, powers:] / np.maximum(sums[:, :1], 1e-300)
        logs, prior = np.log(np.maximum(sums[:, :powers], 1e-300)), table.log_masses
        own, ruler = table.frequency, table.frequency.finer(finer[0])
        if ruler is not own:
            logs = own.read(logs, ruler.positions)
            doubts = doubts[..., np.rint(np.linspace(0, own.count - 1, ruler.count)).astype(int)]
            prior = ruler.log_masses(own.read(table.margin, ruler.positions))
            prior -= log_total(prior)
        mass = counts.log(ruler.positions) + (logs[:, 0] + prior)[cell]
        peak = mass.max(axis=1)
        mass -= peak[:, None]
        np.exp(np.maximum(mass, -300 - 130 * self.order, out=mass), out=mass)
        values = np.exp(np.outer(ruler.positions, np.arange(powers)))
        raw = [mass @ values]
        raw += [(mass * np.exp(logs[:, k] - logs[:, 0])[cell]) @ values for k in range(1, powers)]
        total = raw[0][:, 0]
        *waves, ends = (np.einsum("rn,rn->r", mass, doubts[cell, k]) / total for k in range(3))
        ends += mass @ _faded(ruler) / total
        gaps = np.column_stack([np.hypot(*(mass @ ruler.ripple).T) / total, np.hypot(*waves)])
        found = np.stack(raw, axis=-1).reshape(len(total), -1) / total[:, None]
        found = np.log(np.maximum(found, 1e-300))
        found[:, 0] = np.log(total) + peak + top[cell]
        return found, gaps, 10 * ends


def _faded(ruler: Ruler) -> Floats:
    """1 at an end beyond which the prior has hardly any mass, though a record may pull it there."""
    marks = np.zeros(ruler.count)
    marks[[0, -1]] = [end is End.FADED for end in ruler.ends]
    return marks
