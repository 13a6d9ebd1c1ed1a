"""One grouping's table of actual and expected claims, and whether chance explains its gaps."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.checks.criticism.actual_expected.expectation import Expectation
from bayesrate.checks.criticism.actual_expected.groupings import Grouping

_BAND = 0.025, 0.975
# Groups that expect this many claims, and whose outcome is certain, betray a record of claims.
_TELLING = 30


class _Sums(NamedTuple):
    """By group: its place among the labels, its totals, and the cumulants of its claims."""

    place: Ints
    exposure: Floats
    actual: Floats
    expected: Floats
    variance: Floats
    third: Floats


@dataclass(frozen=True, eq=False)
class Gaps:
    """The groups that have exposure. Their claims are uncorrelated, if the model is right."""

    grouping: Grouping
    rows: Expectation

    def _by_group(self, column: Numbers) -> Floats:
        return np.bincount(
            self.grouping.group, self.rows.weight * column, len(self.grouping.labels)
        ).astype(float)

    @cached_property
    def _sums(self) -> _Sums:
        rows = self.rows
        place = np.flatnonzero(self._by_group(rows.mean) > 0)
        variance, third = rows.mean + rows.variance, rows.mean + 3 * rows.variance + rows.third
        columns = rows.exposure, rows.claims, rows.mean, variance, third
        exposure, actual, *cumulants = (self._by_group(column)[place] for column in columns)
        return _Sums(place, exposure, actual.round(), *cumulants)

    def __len__(self) -> int:
        return len(self._sums.place)

    @cached_property
    def _law(self) -> tuple[Floats, Floats]:
        """The parameters of the negative binomial with each group's mean and variance."""
        excess = np.maximum(self._sums.variance / self._sums.expected - 1, 1e-6)
        return self._sums.expected / excess, 1 / (1 + excess)

    @cached_property
    def z(self) -> Floats:
        """Each gap as a normal score. A tail includes the count itself, so this errs towards 0."""
        actual, mean, variance, third = self._sums[2:]
        # Where a sum is more skewed than the negative binomial, a shifted gamma has its tail.
        scale = np.maximum(third, variance) / (2 * variance)
        shape = variance / scale**2
        skewed = special.gammaincc(shape, np.maximum(shape + (actual - 0.5 - mean) / scale, 0))
        above = np.maximum(stats.nbinom.sf(actual - 1, *self._law), skewed)
        below = stats.nbinom.cdf(actual, *self._law)
        size = -special.ndtri(np.minimum(np.minimum(above, below), 0.5))
        remote = np.sqrt(2 * special.kl_div(actual, mean) * mean / variance)
        return np.sign(actual - mean) * np.where(np.isfinite(size), size, remote)

    @cached_property
    def trend(self) -> float:
        """The normal score of a rise of actual over expected along the groups that are ordered."""
        is_ordered = self._sums.place < self.grouping.ordered
        if is_ordered.sum() < 2:
            return 0.0
        information = (self._sums.expected**2 / self._sums.variance)[is_ordered]
        rank = np.arange(len(information))
        contrast = np.sqrt(information) * (rank - np.average(rank, weights=information))
        return float(contrast @ self.z[is_ordered] / np.linalg.norm(contrast))

    @cached_property
    def log_p(self) -> float:
        """By Bonferroni's rule over three tests: the worst group, all together, and a trend."""
        count, squares = len(self), float(self.z @ self.z)
        together = stats.chi2.logsf(squares, count)
        if not np.isfinite(together):  # The first term of the tail's expansion.
            together = np.log(2) + stats.chi2.logpdf(squares, count)
        tests = [np.log(2 * count) + special.log_ndtr(-np.abs(self.z).max()), together]
        if self.grouping.ordered > 1:
            tests.append(np.log(2) + special.log_ndtr(-abs(self.trend)))
        return min(float(np.log(len(tests)) + min(tests)), 0.0)

    @property
    def table(self) -> pd.DataFrame:
        sums = self._sums
        lower, upper = stats.nbinom.ppf(np.array(_BAND)[:, None], *self._law).astype(np.int64)
        columns = {
            "exposure": sums.exposure,
            "actual": sums.actual.astype(np.int64),
            "expected": sums.expected,
            "lower": lower,
            "upper": upper,
            "ratio": sums.actual / sums.expected,
            "z": self.z,
        }
        labels = pd.Index([self.grouping.labels[k] for k in sums.place], name="group")
        return pd.DataFrame(columns, labels)

    def closed(self) -> Expectation:
        """The rows, with each group's expected claims moved to its actual ones."""
        factor = np.ones(len(self.grouping.labels))
        factor[self._sums.place] = (self._sums.actual + 0.5) / (self._sums.expected + 0.5)
        return self.rows.scaled(factor[self.grouping.group])

    @property
    def records_claims(self) -> bool:
        """True for a column such as the amount paid, which tells whether its row had a claim."""
        rows, group = self.rows, self._sums.place
        free = self._by_group(rows.claims == 0)[group]
        # A mixed Poisson count is 0 at least as often as a Poisson one.
        expected_free = self._by_group(np.exp(-rows.mean))[group]
        if expected_free[free == 0].sum() > _TELLING:
            return True
        unclaimed = self._sums.expected[self._sums.actual == 0].sum()
        return bool(unclaimed > max(_TELLING, self._sums.expected.sum() / 2))
