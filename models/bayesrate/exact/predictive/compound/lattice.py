"""Claims on a lattice. Each is split between its two neighbouring cells, keeping its mean."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from bayesrate.arrays import Floats
from bayesrate.exact.predictive.compound.counts import ClaimCounts, Complexes
from bayesrate.premiums.severity.severities import Severities


def tolerated_blur(severities: Severities, cells: int) -> float:
    """The part of the variance that a lattice may add. It is more where memory is at stake."""
    return 1e-4 if cells * len(severities.laws) <= 2**21 else 1e-3


@dataclass(frozen=True, eq=False)
class Lattice:
    """Arrays have a row for each of `severities.laws`. Claims above `top` are left out.

    Attributes
    ----------
    masses
        By (law, cell): a claim's chances, but with nothing in the cell at 0.
    leaving
        The chance that a claim is not in that cell, left out or not.
    moments
        By (law, 3): a kept claim's mean and mean square, and the variance that the split adds.
    """

    severities: Severities
    step: float
    top: float
    masses: Floats
    leaving: Floats
    moments: Floats

    @classmethod
    def of(cls, severities: Severities, step: float, top: float, is_exact: bool = False) -> Self:
        """`is_exact` says that every amount is a multiple of the step."""
        laws = severities.laws
        cells = int(min(top, max(law.most for law in laws)) / step) + 3
        masses, moments = np.zeros((len(laws), cells)), np.zeros((len(laws), 3))
        for k, law in enumerate(laws):
            sizes, chances = law.atoms(top, step)
            position = np.round(sizes / step) if is_exact else sizes / step
            share = position - (cell := position.astype(np.int64))
            masses[k] = np.bincount(cell, chances * (1 - share), cells)
            masses[k] += np.bincount(cell + 1, chances * share, cells)
            moments[k] = np.array([sizes, sizes**2, step**2 * share * (1 - share)]) @ chances
        masses[:, 0] = 0
        leaving = masses.sum(axis=1) + [float(law.sf(top)) for law in laws]
        return cls(severities, step, top, masses, leaving, moments)

    def blur(self, counts: ClaimCounts, width: float) -> float:
        """The part of the loss's variance that the lattice adds."""
        means, squares, added = self.severities.by_class(self.moments).T
        gaps = self.moments[len(self.severities.lower) :, 0] - means[-1]
        variance = counts.means @ squares + counts.spread(means)
        variance += counts.means[-1] ** 2 * (self.severities.mass @ gaps**2)
        # A window far wider than the law's deviation serves only its tail, where blur is harmless.
        variance = max(variance, (width / 100) ** 2)
        return float(counts.means @ added / variance)

    def transforms(self, h: float, length: int) -> Complexes:
        """By (law, frequency): the discrete Fourier transform of the masses times e^(h size)."""
        exponents = np.minimum(h * self.step * np.arange(self.masses.shape[1]), 700)
        return fft.rfft(self.masses * np.exp(exponents), length)
