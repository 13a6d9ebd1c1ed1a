import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesrate.errors import InputError
from bayesrate.priors.elicitation import elicit_beta, elicit_gamma, elicit_normal


def test_fu_example():
    papers = elicit_gamma(0.148, 0.25, math.erf(math.sqrt(2)), method="normal")
    assert (papers.shape, papers.rate) == pytest.approx((64, 432.4324))
    assert elicit_gamma(0.148, 0.25, method="normal").shape == pytest.approx(61.463, abs=5e-4)
    assert elicit_gamma(0.148, 0.25).shape == pytest.approx(60.923, abs=5e-4)


@given(st.floats(1e-4, 0.5), st.floats(1e-3, 0.99), st.floats(0.05, 0.9999))
def test_each_prior_meets_the_statement(mean, within, confidence):
    gamma, beta, normal = (
        f(mean, within, confidence) for f in (elicit_gamma, elicit_beta, elicit_normal)
    )
    laws = stats.gamma(gamma.shape, scale=1 / gamma.rate), stats.beta(beta.a, beta.b)
    for law in (*laws, stats.norm(normal.mu, normal.sigma)):
        assert law.mean() == pytest.approx(mean)
        inside = law.cdf(mean * (1 + within)) - law.cdf(mean * (1 - within))
        assert inside == pytest.approx(confidence, abs=1e-7)


def test_the_normal_approximation_of_a_beta_has_the_stated_deviation():
    beta = elicit_beta(0.2, 0.5, method="normal")
    assert stats.beta(beta.a, beta.b).std() == pytest.approx(0.1 / 1.959964)


def test_of_two_solutions_the_concentrated_one_is_taken():
    gamma = elicit_gamma(1, within=2, confidence=1 - math.exp(-3))
    assert gamma.shape == pytest.approx(1)


@pytest.mark.parametrize(
    ("elicit", "numbers", "method", "message"),
    [
        (elicit_gamma, (0.1, 2, 0.5), "exact", "No gamma prior"),
        (elicit_beta, (0.9, 0.5, 0.5), "exact", "No beta prior"),
        (elicit_beta, (0.9, 0.5, 0.5), "normal", "implies a deviation"),
        (elicit_beta, (1.2, 0.1, 0.9), "exact", "mean of a share"),
        (elicit_gamma, (0, 0.1, 0.9), "exact", "The mean"),
        (elicit_gamma, (0.1, 0, 0.9), "exact", "relative error"),
        (elicit_gamma, (0.1, 0.1, 1), "exact", "confidence"),
        (elicit_gamma, (0.1, 0.1, 0.9), "clt", "Unknown method"),
    ],
)
def test_impossible_statements(elicit, numbers, method, message):
    with pytest.raises(InputError, match=message):
        elicit(*numbers, method=method)
