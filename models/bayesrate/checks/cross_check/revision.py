"""The PyMC models of yearly figures against their exact posteriors."""

import numpy as np

from bayesrate.checks.cross_check.agreement import margin_rows
from bayesrate.classical.revision import QUANTITIES, Revision
from bayesrate.classical.totals_posterior import TotalsPosterior, totals_posterior
from bayesrate.errors import InputError
from bayesrate.fitting.verdict import CrossCheck


def cross_check_revision(revision: Revision) -> CrossCheck:
    """Compare each year's draws of frequency and mean claim with the exact posterior.

    Parameters
    ----------
    revision
        The result of `revise`, with `sampling` given.

    Returns
    -------
    CrossCheck
        The verdict, with a row for each quantity that was compared.

    Examples
    --------
    >>> import bayesrate as br
    >>> model = br.RevisionModel(br.Gamma(64, 64 / 0.148), br.Normal(4000, 1000), claim_sd=20_000)
    >>> years = {"policies": [2427, 6982], "claims": [320, 951], "mean_claim": [4500, 4550]}
    >>> revision = br.revise(years, model, sampling=br.Sampling(seed=1, progress=False))
    >>> cross_check_revision(revision).verdict
    'passed'
    """
    if revision.run is None:
        raise InputError("A cross-check needs draws. Call revise with sampling=Sampling().")
    rows, years = [], revision.experience
    for k, (year, *sums) in enumerate(zip(years.labels, *years.so_far(), strict=True)):
        for name, exact in zip(QUANTITIES, revision.model.posterior(*sums), strict=True):
            draws = revision.run.posterior[name].to_numpy()[..., k]
            rows += margin_rows(f"{name}[{year}]", draws, exact.law)
    return CrossCheck(rows)


def cross_check_totals(posterior: TotalsPosterior) -> CrossCheck:
    """Compare the draws with quadrature, in logs, where few totals still give finite moments.

    Parameters
    ----------
    posterior
        The result of `sample_totals_posterior`.

    Returns
    -------
    CrossCheck
        The verdict, with a row for each quantity that was compared.

    Examples
    --------
    >>> import bayesrate as br
    >>> quiet = br.Sampling(seed=1, progress=False)
    >>> posterior = br.sample_totals_posterior([870, 627, 599, 400, 437, 659], sampling=quiet)
    >>> cross_check_totals(posterior).verdict
    'passed'
    """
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
