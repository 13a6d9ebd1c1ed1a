"""The total loss of a book under a user's model, simulated with all that its policies share."""

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.predictive.compound.claims import DrawnClaims
from bayesrate.experience.patterns import Patterns
from bayesrate.fitting.pricing_priors.forecast import Forecast
from bayesrate.fitting.pricing_priors.sampled import warn_of_unseen_tail
from bayesrate.premiums.draws import Draws

_OUTCOMES = 500_000


class SimulatedTotal(Draws):
    """Draws of the total, with each policy's mean and its covariance with that total."""

    method = "simulation"

    def __init__(
        self, forecast: Forecast, patterns: Patterns, amounts: Floats, horizon: float
    ) -> None:
        if (patterns.weight != 1).any():
            raise InputError(
                "A row with a weight stands for several policies, and your model does not say "
                "what they share. For a total, fit the book with one row for each policy."
            )
        claims = forecast.total().claims(horizon, _OUTCOMES, np.random.default_rng(0))
        super().__init__(claims[:, 0] @ amounts, warn_of_unseen_tail)
        self.claims = DrawnClaims(claims[:, 0], lambda c, _: warn_of_unseen_tail(c))
        process = horizon * forecast.process_covariance(amounts, with_total=True)
        parameter = horizon**2 * forecast.parameter_covariance(amounts, with_total=True)
        doubt = max(float(parameter.sum()), 0.0)
        own = np.clip(horizon**2 * forecast.parameter_covariance(amounts).sum(), 0, doubt)
        self.net = horizon * forecast.expected.mean(axis=0) @ amounts
        self.covariances = process + parameter
        self.variances = float(process.sum()), float(own), float(doubt - own)
