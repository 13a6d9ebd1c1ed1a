"""The same problem by MCMC, with its draws held to the exact answer."""

import math
from dataclasses import replace

import numpy as np

from bayesrate.bayes_premium.answer import CredibilityPremium
from bayesrate.bayes_premium.conjugate import Named
from bayesrate.bayes_premium.problem import Problem
from bayesrate.checks.cross_check.agreement import (
    can_resolve,
    effective_draws,
    margin_rows,
    mean_row,
)
from bayesrate.fitting.verdict import CrossCheck
from bayesrate.mcmc.settings import Sampling
from bayesrate.premiums.premium import Premium


def sampled(problem: Problem, exact: CredibilityPremium, sampling: Sampling) -> CredibilityPremium:
    from bayesrate.mcmc.models.one_parameter.model import Specification, sample_one_parameter

    named = problem.function if isinstance(problem.function, Named) else None
    parts, likelihood = problem.parts, problem.likelihood
    support = problem.after.possible_range()
    first, start, third = exact.posterior.quantile(np.array([0.25, 0.5, 0.75]))
    given = Specification(
        problem.observations,
        problem.exposures,
        likelihood=(type(named).__name__, named.known) if named else likelihood.raw,
        takes_exposure=likelihood.takes_exposure,
        log_likelihood=problem.log_likelihood,
        prior=problem.prior,
        atoms=(parts.atoms, parts.log_masses),
        log_prior=parts.log_density,
        support=support,
        start=float(start),
        width=float(third - first),
        is_cut=support != parts.support,
    )
    model, run, shared = sample_one_parameter(given, sampling)
    theta = run.posterior["theta"].to_numpy()
    distinct, position = np.unique(theta, return_inverse=True)
    values = problem.estimand(distinct)[position].reshape(theta.shape)
    after, ess = problem.after, effective_draws(theta)
    if len(distinct) == 1 and after.mass.max() > 0.999 and exact.classes is not None:
        ess = theta.size  # The data have settled the class, so the chains are not stuck.
    if exact.classes is None:
        rows = margin_rows("theta", theta, exact.posterior)
    else:
        # A class too rare to be drawn a few dozen times has no normal error.
        likely = exact.classes["posterior"].nlargest(10)
        rows = [
            mean_row(f"P(theta = {value:g})", theta == value, p, math.sqrt(p * (1 - p)), ess)
            for value, p in likely[np.minimum(likely, 1 - likely) * ess > 30].items()
        ]
    deviation = math.sqrt(after.spread(problem.estimand(after.theta)))
    bayes, notes = exact.bayes, []
    if math.isfinite(deviation):
        row = mean_row("bayes", values, exact.bayes, deviation, ess)
        bayes = Premium(row.mcmc, "posterior_mean", row.mcse)
        rows += (
            [row]
            if not rows or can_resolve(max(abs(exact.bayes), values.std()), deviation, ess)
            else []
        )
    elif math.isfinite(bayes):
        notes.append(
            "μ(θ) has no finite posterior variance, so bayes is the exact mean, not the draws'."
        )
    reference = "the closed form" if exact.method == "formula" else "quadrature"
    if shared:
        reference += f", which uses the same {' and '.join(shared)} and cannot show a fault there"
    return replace(
        exact,
        bayes=bayes,
        method="mcmc",
        run=run,
        model=model,
        cross_check=CrossCheck(rows, reference),
        warnings=(*exact.warnings, *notes),
    )
