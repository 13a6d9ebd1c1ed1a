"""Robust premiums against a brute-force search, written from the gamma and beta closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import bayesrate as br
from bayesrate.checks.robustness import robust_premium

PRIOR = br.Prior(br.Gamma(2, rate=10), br.Beta(2, 6))


def contaminated(m, n, x, epsilon, frequency, share):
    """The posterior chance of a point mass; and E V and E V² under the prior and under it."""
    evidence = stats.nbinom.pmf(n, 2, 10 / (10 + m)) * stats.betabinom.pmf(x, n, 2, 6)
    own = stats.poisson.pmf(n, m * frequency) * stats.binom.pmf(x, n, share)
    gamma, beta = stats.gamma(2 + n, scale=1 / (10 + m)), stats.beta(2 + x, 6 + n - x)
    mean = gamma.mean() * (1 + 4 * beta.mean())
    square = gamma.mean() * (1 + 24 * beta.mean()) + gamma.moment(2) * (
        1 + 8 * beta.mean() + 16 * beta.moment(2)
    )
    first = frequency * (1 + 4 * share)
    odds = epsilon * own / ((1 - epsilon) * evidence)
    return odds, (mean, square), (first, frequency * (1 + 24 * share) + first**2)


@pytest.mark.parametrize(("m", "n", "x"), [(5, 2, 1), (3, 0, 0), (1, 4, 4), (800, 200, 30)])
@pytest.mark.parametrize("epsilon", [0.02, 0.3])
def test_the_net_premiums_range_is_that_of_the_best_point_masses(m, n, x, epsilon):
    frequency = np.append(0, np.linspace(0.01, 1, 2500) ** 2 * (n + 6 * np.sqrt(n + 1)) / m)[
        :, None
    ]
    odds, (mean, _), (first, _) = contaminated(m, n, x, epsilon, frequency, np.linspace(0, 1, 601))
    premiums = (mean + odds * first) / (1 + odds)
    found = robust_premium(br.Experience(m, n, x), PRIOR, epsilon, weights=(5, 1))
    assert found == approx((premiums.min(), mean, premiums.max()), rel=3e-5)


def test_no_pair_of_point_masses_leaves_the_range_of_a_loaded_premium():
    rng = np.random.default_rng(0)
    frequency, share = rng.uniform(0, 1.6, (2, 400_000)), rng.beta(0.5, 0.5, (2, 400_000))
    odds, before, after = contaminated(5, 2, 1, 0.2, frequency, share)
    part = rng.beta(0.2, 0.2, 400_000)
    odds = odds * [part, 1 - part]
    mean, square = (
        (b + (odds * a).sum(0)) / (1 + odds.sum(0)) for b, a in zip(before, after, strict=True)
    )
    premiums = mean + np.sqrt(square - mean**2)
    found = robust_premium(br.Experience(5, 2, 1), PRIOR, 0.2, "sd:1", (5, 1))
    assert found.lowest <= premiums.min() < found.lowest * 1.001
    assert found.highest * 0.999 < premiums.max() <= found.highest


def test_a_new_risk_has_no_highest_premium_and_a_fit_can_be_the_prior():
    assert robust_premium(br.Experience(), br.Prior(br.Gamma(2, 10)), 0.25) == approx(
        (0.15, 0.2, np.inf)
    )
    fit, record = br.fit(br.datasets.sample_portfolio(), method="ml"), br.Experience(4, 2, 1)
    assert robust_premium(record, fit, 0.1, weights=(5, 1)) == approx(
        robust_premium(record, fit.prior, 0.1, weights=(5, 1))
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((1,), "epsilon"), ((-0.1,), "epsilon"), ((0.1, "tvar:0.9"), "robust premium")],
)
def test_bad_input(arguments, message):
    with pytest.raises(br.InputError, match=message):
        robust_premium(br.Experience(5, 2, 1), PRIOR, *arguments)
