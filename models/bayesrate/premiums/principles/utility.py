"""The principle of zero utility."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesrate.arrays import Numbers
from bayesrate.errors import InputError
from bayesrate.premiums.loss_law import LossLaw, growth
from bayesrate.premiums.premium import UnboundedLoss, label
from bayesrate.premiums.table import ProbabilityTable, apply


@dataclass(frozen=True)
class ZeroUtility:
    """The zero utility principle: the premium P with E u(wealth + P − V) = u(wealth).

    Parameters
    ----------
    utility
        The insurer's utility u, an increasing function of wealth.
    wealth
        The insurer's wealth before it takes the risk.

    Examples
    --------
    >>> import bayesrate as br
    >>> exponential = br.ZeroUtility(lambda wealth: -np.exp(-0.01 * wealth))
    >>> br.Discrete([0, 100], [0.9, 0.1]).premium(exponential)
    15.8565 (predictive)
    """

    utility: Callable[[Numbers], Numbers]
    wealth: float = 0.0

    @property
    def spec(self) -> str:
        """The principle's name in tables."""
        return f"zero-utility:{label(self.utility)}"

    def __call__(self, loss: LossLaw) -> float:
        if reason := loss.why_infinite(math.inf) and loss.why_infinite(
            growth(lambda v: self.utility(self.wealth - v))[0]
        ):
            raise UnboundedLoss(reason)
        self._require_slope(loss.table().expect(np.abs))
        premium = loss.evaluate(self._solve)
        # Under an exponential utility a truncated sum creeps up for ever, too slowly to see.
        if math.isinf(loss.expect(lambda v: self.utility(self.wealth + premium - v))):
            raise UnboundedLoss("the expected utility is −∞ at every premium")
        return premium

    def _require_slope(self, step: float) -> None:
        """1 − exp(−x) is 1 in floating point long before it is flat."""
        with np.errstate(all="ignore"):
            try:
                below, here, above = apply(self.utility, self.wealth + np.array([-step, 0, step]))
            except (ValueError, OverflowError):
                return
            if step and abs(above - below) < 1e-11 * abs(here):
                raise InputError(
                    f"The utility '{label(self.utility)}' is flat to rounding at a wealth of "
                    f"{self.wealth:g}. Drop any constant from it, as in -exp(-c x) for "
                    "1 - exp(-c x), or measure money from that wealth."
                )

    def _solve(self, table: ProbabilityTable) -> float:
        from scipy.optimize import brentq

        def gain(premium: float) -> float:
            try:
                with np.errstate(all="ignore"):
                    after = apply(self.utility, self.wealth + premium - table.values)
                    baseline = apply(self.utility, np.float64(self.wealth))
                    return float(table.probabilities @ (after - baseline))
            except ValueError:  # How the math module says nan.
                return math.nan
            except OverflowError:
                return -math.inf

        def refusal(premium: float) -> InputError:
            return InputError(
                f"The utility '{label(self.utility)}' returned nan. It must be defined down "
                f"to a wealth of {self.wealth + premium - high:g}."
            )

        low, high = table.values[0], table.values[-1]
        if math.isnan(at_most := gain(high)):
            raise refusal(high)
        if low == high:
            return float(low)
        if gain(low) > 0 or at_most < 0:
            raise InputError(f"The utility '{label(self.utility)}' must increase with wealth.")
        # A premium that leaves the utility undefined is too low. The answer must not touch one.
        width = high - low
        root = brentq(
            lambda p: np.fmax(gain(p), -1e300), low, high, xtol=1e-15 * width, maxiter=500
        )
        if math.isnan(gain(max(root - 1e-9 * width, low))):
            raise refusal(table.expect(lambda v: v))
        return float(root)
