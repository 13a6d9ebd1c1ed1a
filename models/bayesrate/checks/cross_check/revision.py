"""The PyMC models of yearly figures against their exact posteriors."""

import numpy as np

from bayesrate.checks.cross_check.agreement import margin_rows
from bayesrate.classical.revision import QUANTITIES, Revision
from bayesrate.classical.totals_posterior import TotalsPosterior, totals_posterior
from bayesrate.errors import InputError
from bayesrate.fitting.verdict import CrossCheck


def cross_check_revision(revision: Revision) -> CrossCheck:
    """Compare each year's draws of frequency and mean claim with the exact posterior."""
    if revision.run is None:
        raise InputError("A cross-check needs draws. Call revise with sampling=Sampling().")
    rows, years = [], revision.experience
    for k, (year, *sums) in enumerate(zip(years.labels, *years.so_far(), strict=True)):
        for name, exact in zip(QUANTITIES, revision.model.posterior(*sums), strict=True):
            draws = revision.run.posterior[name].to_numpy()[..., k]
            rows += margin_rows(f"{name}[{year}]", draws, exact.law)
    return CrossCheck(rows)


def cross_check_totals(posterior: TotalsPosterior) -> CrossCheck:
    """Compare the draws with quadrature, in logs, where few totals still give finite moments."""
    if posterior.run is None:
        raise InputError("A cross-check needs draws. Use sample_totals_posterior.")
    exact = totals_posterior(posterior.totals, posterior.prior_frequency, posterior.prior_size)
    frequency, size = (np.log(posterior.run.posterior[name].to_numpy()) for name in QUANTITIES)
    quantities = (
        ("log frequency", frequency, exact.log_frequency),
        ("log mean claim", size, exact.log_mean_claim),
        ("log expected total", frequency + size, exact.log_frequency + exact.log_mean_claim),
    )
    return CrossCheck(
        [
            row
            for name, draws, at in quantities
            for row in margin_rows(name, draws, exact.margin(at))
        ]
    )
