"""A loss known through draws, such as the posterior predictive of any PyMC model."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayesrate.arrays import Numbers
from bayesrate.errors import InputError, caution
from bayesrate.premiums.loss import Cover, Discrete, Loss
from bayesrate.premiums.premium import Premium, Principle
from bayesrate.premiums.specs import as_principle
from bayesrate.premiums.table import TAILS, ProbabilityTable

_BLOCKS, _RESAMPLES = 100, 200


class Draws(Loss):
    """Equally likely draws of a loss. Their premiums carry a Monte Carlo standard error.

    Parameters
    ----------
    values
        Draws in the order they were made: an array, or a (chain, draw) DataArray.
    check_tilt
        Called with c before E e^(cV) is averaged, to raise `UnboundedLoss` if it is infinite.
        Draws cannot show that by themselves, so a fit supplies this from its prior.

    Notes
    -----
    The standard error is a bootstrap over 100 blocks of consecutive draws, so it allows for
    autocorrelation that is short beside a block.

    Examples
    --------
    >>> premium = Draws(np.random.default_rng(1).poisson(2, 10_000)).premium("net")
    >>> abs(premium - 2) < 3 * premium.mcse
    True
    """

    def __init__(self, values: Numbers, check_tilt: Callable[[float], None] | None = None) -> None:
        if hasattr(values, "data_vars"):
            raise InputError(f"Choose the variable that is the loss: one of {list(values)}.")
        if not hasattr(values, "dims") and np.ndim(values) > 2:
            raise InputError(
                f"The draws have shape {np.shape(values)}. Select or sum until chain and draw "
                "are left."
            )
        dims = getattr(values, "dims", ("chain", "draw"))
        if set(dims) == {"chain", "draw"} and hasattr(values, "dims"):
            values = values.transpose("chain", "draw")
        elif len(dims) > 1 and hasattr(values, "dims"):
            raise InputError(
                f"The draws have dimensions {dims}. Select or sum until chain and draw are left."
            )
        self.values = np.asarray(values, dtype=float).ravel()
        if len(self.values) < 2 or not np.isfinite(self.values).all():
            raise InputError("A loss needs at least two draws, and every draw must be finite.")
        self._check_mgf = check_tilt

    @cached_property
    def _distinct(self) -> tuple[Numbers, Numbers]:
        return np.unique(self.values, return_inverse=True)

    @cached_property
    def _empirical(self) -> ProbabilityTable:
        values, position = self._distinct
        return ProbabilityTable.merged(values, np.bincount(position) / len(position))

    def table(self, tail: float = TAILS[0]) -> ProbabilityTable:
        return self._empirical

    def log_mgf(self, c: float) -> tuple[float, float]:
        if self._check_mgf:
            self._check_mgf(c)
        terms = np.exp(c * self.values - np.max(c * self.values))
        if terms.sum() ** 2 / (terms @ terms) < min(100, len(terms) / 10):
            caution(
                f"A few draws dominate E exp({c:g} V). The premium and its standard error are "
                "unreliable, and the true premium may be infinite."
            )
        return self._empirical.log_mgf(c)

    def premium(self, principle: Principle | str) -> Premium:
        principle = as_principle(principle)
        estimate = super().premium(principle)
        if math.isinf(estimate):
            return estimate
        values, position = self._distinct
        blocks = min(_BLOCKS, len(position))
        block = np.arange(len(position)) * blocks // len(position)
        repeats = np.random.default_rng(0).multinomial(blocks, [1 / blocks] * blocks, _RESAMPLES)
        if blocks * len(values) <= 2e7:
            cells = np.bincount(block * len(values) + position, minlength=blocks * len(values))
            by_block = cells.reshape(blocks, -1).astype(float)
            counts = (times @ by_block for times in repeats)
        else:
            counts = (np.bincount(position, times[block]) for times in repeats)
        resampled = [Discrete(values, count / count.sum()).premium(principle) for count in counts]
        return Premium(estimate, mcse=float(np.std(resampled, ddof=1)))

    def cover(self, terms: Cover) -> Loss:
        check = self._check_mgf
        if check is None or math.isfinite(terms.width):
            return Draws(terms(self.values))
        return Draws(terms(self.values), lambda c: check(c * terms.share))

    def _headline(self) -> str:
        return f"Loss distribution from {len(self.values):,} draws"
