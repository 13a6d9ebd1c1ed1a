"""The posterior of a premium from yearly totals, beside the estimate of Wen et al. (2015).

With frequency θ and exponential claims of mean m, a total s is 0 with chance e^−θ, and otherwise
has the density e^(−θ − s/m) (θ/m) 2 I₁(z)/z, where z = 2√(θs/m).
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesrate.arrays import Floats, Numbers
from bayesrate.classical.grid import closed_in
from bayesrate.classical.totals import checked_totals, premium_formula
from bayesrate.display import Displayed
from bayesrate.errors import InputError, between
from bayesrate.exact.quadrature.margins import Margin
from bayesrate.mcmc.settings import Run, Sampling
from bayesrate.premiums.specs import Principles, named
from bayesrate.priors.families import LogNormal, law_names
from bayesrate.priors.law import Law, Support

# From 0.04 to 250,000 claims a period, and any unit of money, with 95% probability.
WIDE_FREQUENCY = LogNormal(math.log(100), 4)
WIDE_SIZE = LogNormal(0, 20)


@dataclass(frozen=True, eq=False, repr=False)
class TotalsPosterior(Displayed):
    """The posterior of frequency and mean claim, as weighted nodes. MCMC also gives `run`."""

    totals: Floats
    prior_frequency: Law
    prior_size: Law
    log_frequency: Floats
    log_mean_claim: Floats
    mass: Floats
    run: Run | None = None

    def margin(self, values: Floats) -> Margin:
        """The law of a quantity, from its value at each node."""
        return Margin.from_points(Support.REAL, values, self.mass)

    def premiums(self, principles: Principles, level: float = 0.95) -> pd.DataFrame:
        """The posterior median of each risk premium, and its equal-tailed credible interval.

        After few totals the posterior mean of a premium is set by the prior's far tail.

        Parameters
        ----------
        principles, level
            Variance-related principles, and the probability that the interval holds.

        Returns
        -------
        pandas.DataFrame
            A row per principle, with median, lower and upper.
        """
        level = between("The level", level, 0, 1)
        mean = np.exp(self.log_frequency + self.log_mean_claim)
        variance = 2 * mean * np.exp(self.log_mean_claim)
        levels = [0.5, (1 - level) / 2, (1 + level) / 2]
        rows = {
            name: self.margin(premium_formula(principle)(mean, variance)).quantile(levels)
            for name, principle in named(principles).items()
        }
        return pd.DataFrame.from_dict(rows, orient="index", columns=["median", "lower", "upper"])

    def _headline(self) -> str:
        method = "MCMC" if self.run else "quadrature"
        return f"Compound Poisson posterior from {len(self.totals):,} totals, by {method}"

    def _table(self) -> pd.DataFrame:
        logs = {"frequency": self.log_frequency, "mean_claim": self.log_mean_claim}
        rows = {k: np.exp(self.margin(v).quantile([0.5, 0.025, 0.975])) for k, v in logs.items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["median", "2.5%", "97.5%"])


def totals_posterior(
    totals: Numbers, prior_frequency: Law = WIDE_FREQUENCY, prior_size: Law = WIDE_SIZE
) -> TotalsPosterior:
    """The Bayesian counterpart of `estimate_premium`, by quadrature.

    Each total is compound Poisson with frequency θ and exponential claims of mean m, as in the
    example of Wen et al. (2015). So its mean is θm and its variance is 2θm².

    Parameters
    ----------
    totals
        One total a period, with 0 for a period without claims.
    prior_frequency, prior_size
        The priors of the claims per period and of the mean claim. By default both are wide.

    Returns
    -------
    TotalsPosterior
        Its `premiums(principles)` gives medians and credible intervals.

    Examples
    --------
    >>> print(totals_posterior([870, 627, 599, 400, 437, 659]).premiums("net").round(-1))
         median  lower  upper
    net   600.0  460.0  790.0
    """
    values = _checked(totals, prior_frequency, prior_size)
    n, mean, roots = len(values), values.mean(), np.sqrt(values[values > 0])

    # In u = log(θ/m) the Bessel terms need one axis only. Given u, the likelihood of log θm is
    # centred on the sample mean, and t spreads nodes around that in units of its width.
    def in_logs(u: Floats, t: Floats) -> tuple[Floats, Floats, Floats]:
        """log θ, log m, and the log of the Jacobian."""
        width = 1 / np.sqrt(1 + n * np.exp(u / 2) * math.sqrt(mean) / 2)
        v = math.log(mean) + width * np.sinh(t)
        return (v + u) / 2, (v - u) / 2, np.log(width * np.cosh(t))

    def log_density(u: Floats, t: Floats) -> Floats:
        frequency, size, log_width = in_logs(u, t)
        z = 2 * np.exp(u / 2) * roots
        bessel = (np.log(special.i1e(z) / z) + z).sum(axis=1, keepdims=True) + len(roots) * u
        priors = prior_frequency.unconstrained_log_density(frequency)
        priors = priors + prior_size.unconstrained_log_density(size)
        return priors + log_width + bessel - n * (np.exp(frequency) + mean * np.exp(-size))

    box = [(-math.log(mean) - 150, -math.log(mean) + 45), (-9.0, 9.0)]
    axes, log_mass = closed_in(log_density, box, points=301)
    frequency, size, _ = in_logs(*axes)
    kept = log_mass > -40
    nodes = frequency[kept], size[kept], np.exp(log_mass[kept])
    return TotalsPosterior(values, prior_frequency, prior_size, *nodes)


def sample_totals_posterior(
    totals: Numbers,
    prior_frequency: Law = WIDE_FREQUENCY,
    prior_size: Law = WIDE_SIZE,
    sampling: Sampling | None = None,
) -> TotalsPosterior:
    """The posterior of `totals_posterior`, by MCMC.

    Parameters
    ----------
    totals, prior_frequency, prior_size
        As in `totals_posterior`.
    sampling
        The sampler's settings.

    Returns
    -------
    TotalsPosterior
        With the sampler's output as `run`. `cross_check_totals` holds it to the quadrature.

    Examples
    --------
    >>> quiet = Sampling(seed=1, progress=False)
    >>> posterior = sample_totals_posterior([870, 627, 599, 400, 437, 659], sampling=quiet)
    >>> print(posterior.premiums("net")["median"].round(-2).item())
    600.0
    """
    values = _checked(totals, prior_frequency, prior_size)

    from bayesrate.mcmc.engine import sample
    from bayesrate.mcmc.models.yearly import totals_model

    names = ["frequency", "mean_claim"]
    run = sample(totals_model(values, prior_frequency, prior_size), sampling or Sampling(), names)
    frequency, size = (np.log(run.posterior[name].to_numpy().ravel()) for name in names)
    mass = np.full(len(size), 1 / len(size))
    return TotalsPosterior(values, prior_frequency, prior_size, frequency, size, mass, run)


def _checked(totals: Numbers, *priors: Law) -> Floats:
    for name, law in zip(("frequency", "mean claim"), priors, strict=True):
        if getattr(law, "support", None) is not Support.POSITIVE or law.mass_at_zero():
            raise InputError(
                f"The prior of the {name} must be {law_names(Support.POSITIVE)}, or a mixture of "
                f"them, not {getattr(law, 'spec', law)}."
            )
    values = checked_totals(totals)
    if np.ptp(values) == 0:
        raise InputError(
            f"All {len(values):,} totals are {values[0]:,.10g}, which says nothing of the size of "
            "a claim in a compound Poisson model. The Bayesian answer needs totals that differ."
        )
    return values
