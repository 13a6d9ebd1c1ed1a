"""How well a fit predicts each policy from all the others.

Policies of one pattern have one score. Each is left out alone, so a pattern's importance weights
are those of one policy, and its weight enters only when the scores are added up.
"""

from dataclasses import dataclass

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.population.many_draws import pointwise
from bayesrate.exact.quadrature.kernels import log_sum
from bayesrate.fitting.fit import BookFit
from bayesrate.priors.policies import count_draws, in_parts, select

MIN_DRAWS = 100
# With more patterns than the first number, only the second number of them are smoothed.
ALL_SMOOTHED, MOST_SMOOTHED = 2500, 1000


@dataclass(frozen=True, eq=False)
class Scores:
    """By pattern: one policy's log predictive probability when it is left out, and when it is not.

    `pareto_k` is NaN where no weights were smoothed. `unreliable` marks weights too uneven to use.
    """

    elpd: Floats
    fitted: Floats
    pareto_k: Floats
    unreliable: np.ndarray
    method: str


def leave_one_out(fit: BookFit) -> Scores:
    patterns, count = fit.patterns, count_draws(fit.draws)
    pareto_k, unreliable = np.full(len(patterns), np.nan), np.zeros(len(patterns), dtype=bool)
    if count == 1:
        # Akaike's correction: an estimate flatters its own data by one unit for each parameter.
        fitted = _on_retained_draws(fit)[1]
        parameters = sum(column.size for column in fit.draws.values())
        return Scores(
            fitted - parameters / patterns.weight.sum(), fitted, pareto_k, unreliable, "aic"
        )
    if count < MIN_DRAWS:
        raise InputError(
            f"Leaving a policy out needs at least {MIN_DRAWS} draws, and a fit has {count}. "
            "Fit again with more draws."
        )
    chosen, (elpd, fitted) = np.arange(len(patterns)), np.empty((2, len(patterns)))
    if len(patterns) > ALL_SMOOTHED:
        # fitted − elpd adds up to about the number of parameters. So it is tiny for all but a few
        # patterns, whose weights are then nearly even: they need no smoothing and few draws.
        elpd, fitted = _on_retained_draws(fit)
        chosen = np.sort(np.argsort(elpd - fitted)[:MOST_SMOOTHED])
    draws = select(fit.draws, slice(None, None, fit.population.draws_per_table(count)))
    parts = in_parts(patterns.take(chosen), count_draws(draws), cells=1_000_000)
    score = _smoothed if fit.run else _on_nodes
    method = {"exact": "quadrature", "importance": "importance"}.get(fit.method, "psis-loo")
    scores = [score(pointwise(fit.population, draws, part)) for part in parts]
    elpd[chosen], fitted[chosen], pareto_k[chosen], unreliable[chosen] = np.hstack(scores)
    return Scores(elpd, fitted, pareto_k, unreliable, method)


def _on_retained_draws(fit: BookFit) -> Floats:
    """Plain importance sampling, on the few weighted draws that stand for all of them."""
    log_mass, scores = np.log(fit.hyper_draws.mass), []
    for part in in_parts(fit.patterns, len(log_mass), cells=200_000):
        values = pointwise(fit.population, fit.hyper_draws.values, part)
        scores.append([-log_sum(log_mass - values), log_sum(log_mass + values)])
    return np.hstack(scores)


def _on_nodes(values: Floats) -> Floats:
    """Without a sampler, many of the draws are equal, so they have no tail to fit.

    A score is unreliable when its weights leave under a twentieth of the draws effective.
    """
    log_count, total = np.log(values.shape[1]), log_sum(-values)
    uneven = 2 * total - log_sum(-2 * values) < log_count - np.log(20)
    return np.array([log_count - total, log_sum(values) - log_count, np.nan * total, uneven])


def _smoothed(values: Floats) -> Floats:
    """The arrays of `Scores`, from values by (pattern, draw)."""
    from bayesrate.mcmc.compat import smooth_log_weights

    count = values.shape[1]
    log_weights, pareto_k = -values - log_sum(-values)[:, None], np.full(len(values), np.nan)
    # No tail can be fitted to tied weights, such as those of a policy without exposure.
    tied = (values < values.min(axis=1, keepdims=True) + 1e-12).sum(axis=1)
    if (has_tail := tied < int(min(count / 5, 3 * count**0.5))).any():
        log_weights[has_tail], pareto_k[has_tail] = smooth_log_weights(values[has_tail])
    elpd, fitted = log_sum(values + log_weights), log_sum(values) - np.log(count)
    return np.array([elpd, fitted, pareto_k, pareto_k > min(1 - 1 / np.log10(count), 0.7)])
