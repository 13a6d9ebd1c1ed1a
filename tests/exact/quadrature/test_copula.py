"""Many records under many Gaussian copula priors, against a plain sum over SciPy's quantiles."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

import bayesrate as br
from bayesrate.exact.quadrature.copula import integrate_copula
from bayesrate.exact.quadrature.integrals import integrate
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.priors.grids.span import ripple

SCORES = np.linspace(-12, 14, 1041)
# Exposure, claims, large claims and small ones. The last is a fleet.
RECORDS = np.array([[1, 0, 0, 0], [0.01, 4, 2, 2], [3, 2, 0, 1], [1, 2, 0, 1], [300, 40, 3, 37]])


def quantiles(law):
    return np.where(SCORES < 0, law.ppf(special.ndtr(SCORES)), law.isf(special.ndtr(-SCORES)))


def plain_sum(frequency, share, rho, exposure, claims, large, small):
    """The log evidence, and the posterior moments up to the second."""
    first, second = SCORES[:, None], SCORES
    mass = stats.norm.pdf(first) * stats.norm.pdf(second, rho * first, np.sqrt(1 - rho**2))
    counts = np.exp(special.xlogy(claims, frequency) - exposure * frequency)
    sizes = share**large * (1 - share) ** small
    left, right = (k * v ** np.arange(3)[:, None] for k, v in [(counts, frequency), (sizes, share)])
    sums = left @ mass @ right.T / mass.sum()
    return np.log(sums[0, 0]), sums / sums[0, 0]


@settings(max_examples=8)
@given(st.booleans(), st.floats(0.1, 1.6), st.floats(-0.97, 0.97), st.booleans(), st.booleans())
def test_records_by_draws_agree_with_a_plain_sum(is_gamma, width, rho, is_rated, has_offsets):
    widths, rhos = width * np.array([1, 0.05, 1.2]), rho * np.array([1, 1, -0.5])
    levels = np.array([-2.5, -2, -3]) + has_offsets * np.array([[0], [1], [0], [1], [-1]])
    if is_gamma:
        a, b = 5 * special.expit(levels), 5 * special.expit(-levels)
        laws = br.Gamma(widths**-2, 10 * widths**-2), br.Beta(a, b)
    else:
        laws = br.LogNormal(-2.5, widths), br.LogitNormal(levels, 1.5)
    record = Record(*RECORDS.T[:, :, None])
    exposure = record.exposure * (np.array([1, 0.8, 1.3]) if is_rated else 1)
    found = integrate(br.Prior(*laws, rhos), record._replace(exposure=exposure))
    for row, draw in np.ndindex(5, 3):
        if is_gamma:
            frequency = quantiles(stats.gamma(widths[draw] ** -2, scale=widths[draw] ** 2 / 10))
            share = quantiles(stats.beta(a[row, draw], b[row, draw]))
        else:
            frequency = np.exp(-2.5 + widths[draw] * SCORES)
            share = special.expit(levels[row, draw] + 1.5 * SCORES)
        seen = exposure[row, draw * is_rated], *RECORDS[row, 1:]
        evidence, moments = plain_sum(frequency, share, rhos[draw], *seen)
        assert found.log_evidence[row, draw] == approx(evidence, abs=1e-7)
        assert found.raw[row, draw] == approx(moments, rel=1e-7)


def test_ordinary_policies_need_no_rule_of_their_own():
    prior = br.Prior(br.Gamma(np.array([0.6, 0.7]), 10), br.Beta(0.25, 5.8), np.array([0.6, 0.8]))
    assert integrate_copula(prior, Record(*RECORDS[:4].T[:, :, None]), 2)[2].all()


@pytest.mark.parametrize("frequency", ["zero+gamma", "gamma+lognormal"])
def test_mixtures_without_correlation_are_the_product_of_their_sides(frequency):
    population = br.Population(frequency, "beta+logitnormal", correlated=True)
    values = population.typical_values(np.array([0.0, 0.2])) | {"correlation": np.zeros(2)}
    joined = population.prior(values, 0.0, np.array([[0], [1], [0], [1], [-1.0]]))
    record = Record(*RECORDS.T[:, :, None])
    found, apart = (
        integrate(prior, record)
        for prior in (joined, br.Prior(joined.frequency, joined.large_share))
    )
    assert found.log_evidence == approx(apart.log_evidence, abs=1e-7)
    assert found.raw == approx(apart.raw, rel=1e-7)


@given(st.floats(40, 60), st.floats(0.05, 2))
def test_the_ripple_bounds_the_error_of_a_peak_wherever_it_lies(centre, deviation):
    terms = stats.norm.pdf(np.arange(101), centre, deviation)
    doubt = np.abs(terms @ ripple(101)).sum() / terms.sum()
    assert doubt > 0.1 or abs(terms.sum() - 1) < doubt**2 + 1e-13
