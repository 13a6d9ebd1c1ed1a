import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bayesrate.classical import totals
from bayesrate.classical.compound import CompoundPoisson
from bayesrate.classical.totals import estimate_premium
from bayesrate.classical.totals_posterior import totals_posterior
from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.premiums.gross import Gross
from bayesrate.premiums.principles import StandardDeviation, VarianceRelated
from bayesrate.priors.families import Gamma, Normal

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.errors.BayesrateWarning")

WEN = CompoundPoisson(1, Gamma(1, rate=2))
SAMPLE = np.array([0, 3.2, 0.4, 1.1, 0, 7.5, 2.0, 0.9])
samples = st.lists(st.floats(0, 1e12), min_size=2, max_size=20)


def row(values, principle, **options):
    return estimate_premium(values, principle, **options).premiums.iloc[0]


@pytest.mark.parametrize(
    ("principle", "g", "by_mean", "by_variance"),
    [
        ("net", lambda x, y: 0, lambda x, y: 1, lambda x, y: 0),
        ("variance:0.2", lambda x, y: 0.2 * y, lambda x, y: 1, lambda x, y: 0.2),
        ("sd:0.2", lambda x, y: 0.2 * y**0.5, lambda x, y: 1, lambda x, y: 0.1 / y**0.5),
        ("modified-variance:1", lambda x, y: y / x, lambda x, y: 1 - y / x**2, lambda x, y: 1 / x),
        (
            VarianceRelated(lambda x, y: math.log1p(y)),
            lambda x, y: math.log1p(y),
            lambda x, y: 1,
            lambda x, y: 1 / (1 + y),
        ),
    ],
)
def test_delta_method_against_derivatives_by_hand(principle, g, by_mean, by_variance):
    mean, (m2, m3, m4) = SAMPLE.mean(), stats.moment(SAMPLE, [2, 3, 4])
    a, b = by_mean(mean, m2), by_variance(mean, m2)
    error = math.sqrt((a * a * m2 + 2 * a * b * m3 + b * b * (m4 - m2**2)) / len(SAMPLE))
    estimate, half = mean + g(mean, m2), 1.6448536 * error
    expected = [estimate, error, estimate - half, estimate + half]
    assert row(SAMPLE, principle, level=0.9).tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("spec", "n", "squared_error"),
    [("variance:0.2", 10, 0.084), ("variance:0.2", 200, 0.00439), ("sd:0.2", 30, 0.0246)],
)
def test_wen_table_1(spec, n, squared_error):
    """The expected values are from an independent simulation of 40,000 samples."""
    formula = totals.premium_formula(spec)
    estimates, _ = totals.estimate_and_error(WEN.sample((10_000, n), seed=1), formula)
    squares = (estimates - formula(0.5, 0.5)) ** 2
    assert abs(squares.mean() - squared_error) < 4 * squares.std() * math.hypot(1 / 100, 1 / 200)


@pytest.mark.parametrize(
    ("spec", "ends"), [("variance:0.2", (0.47, 0.73)), ("sd:0.2", (0.521, 0.762))]
)
def test_wen_table_2_corrected(spec, ends):
    premium, error = (
        totals.premium_formula(spec)(0.5, 0.5),
        (WEN.asymptotic_variance(spec) / 200) ** 0.5,
    )
    assert totals.normal_interval(premium, error, 0.95) == pytest.approx(ends, abs=5e-4)


@given(samples, st.sampled_from(["normal", "bootstrap", "percentile"]))
def test_never_nan(values, interval):
    specs = ["net", "sd:0.2", "variance:0.1", "modified-variance:1"]
    found = estimate_premium(values, specs, interval=interval, resamples=99).premiums
    assert not found.isna().any(axis=None)
    assert (found["lower"] <= found["upper"]).all()


@given(st.floats(1e-6, 1e9))
def test_the_sd_premium_scales_with_the_currency(scale):
    gross = row(scale * SAMPLE, Gross(StandardDeviation(0.3), safety=0.5))
    assert gross.tolist() == pytest.approx((1.5 * scale * row(SAMPLE, "sd:0.3")).tolist())


def test_percentile_interval_is_scipys():
    values = WEN.sample(60, seed=2)
    theirs = stats.bootstrap(
        [values], lambda x, axis: x.mean(axis) + 0.2 * x.std(axis), method="percentile", rng=1
    )
    ours = row(values, "sd:0.2", interval="percentile")[["lower", "upper"]].tolist()
    # Each end has a Monte Carlo error of about 0.027 standard errors, in each of the two runs.
    assert ours == pytest.approx(theirs.confidence_interval, abs=0.16 * theirs.standard_error)


def test_studentised_interval_of_normal_totals_is_students():
    values = stats.norm(100, 5).ppf((np.arange(40) + 0.5) / 40)
    students = stats.ttest_1samp(values, 0).confidence_interval()
    ours = row(values, "net", interval="bootstrap")[["lower", "upper"]].tolist()
    assert ours == pytest.approx(students, abs=0.12 * stats.sem(values))


def test_studentised_interval_leans_towards_the_long_tail():
    found = row(SAMPLE, "sd:0.2", interval="bootstrap")
    assert found["upper"] - found["estimate"] > 2 * (found["estimate"] - found["lower"])


@pytest.mark.parametrize("interval", ["normal", "bootstrap"])
@pytest.mark.parametrize("value", [0, 0.1])
def test_constant_totals(value, interval):
    with pytest.warns(BayesrateWarning, match="All 3 totals"):
        found = row([value] * 3, "sd:0.2", interval=interval)
    assert found.tolist() == [value, 0, value, value]


def test_warns_of_few_totals_only():
    assert "too narrow" in estimate_premium(SAMPLE, "net").warnings[0]
    assert "no upper end" in estimate_premium([0, 3], "net", interval="bootstrap").warnings[0]
    assert not estimate_premium(np.arange(200), "net").warnings


@pytest.mark.parametrize(
    ("values", "principle", "options", "message"),
    [
        ([], "net", {}, "at least two"),
        ([5], "net", {}, "at least two"),
        ([1, math.nan], "net", {}, "Total number 2"),
        ([[1, 2], [3, 4]], "net", {}, "one column"),
        ([1, 2], "tvar:0.9", {}, "variance-related"),
        ([1, 2], VarianceRelated(lambda x, y: y / 0), {}, "not finite"),
        ([1, 2], VarianceRelated(lambda y: y), {}, r"g\(mean, variance\)"),
        ([1, 2], "net", {"level": 95}, "level"),
        ([1, 2], "net", {"interval": "bca"}, "Unknown interval"),
        ([1, 2], "net", {"interval": "bootstrap", "resamples": 10}, "at least 39"),
    ],
)
def test_bad_input(values, principle, options, message):
    with pytest.raises(InputError, match=message):
        estimate_premium(values, principle, **options)


def test_posterior_against_a_sum_over_claim_counts():
    counts = np.arange(1, 80)[:, None, None]
    frequency, size = np.linspace(0.01, 14, 120)[:, None], np.linspace(0.02, 16, 240)
    density = stats.gamma.pdf(frequency, 4, scale=0.5) * stats.gamma.pdf(size, 3, scale=0.5)
    chances = stats.poisson.pmf(counts, frequency)
    for total in SAMPLE:
        some = (chances * stats.gamma.pdf(total, counts, scale=size)).sum(axis=0)
        density = density * (some if total else np.exp(-frequency))
    posterior = totals_posterior(SAMPLE, Gamma(4, 2), Gamma(3, 2))
    for logs, grid in ((posterior.log_frequency, frequency), (posterior.log_mean_claim, size)):
        expected = (density * grid).sum() / density.sum()
        assert posterior.mass @ np.exp(logs) == pytest.approx(expected, rel=1e-4)
    upper = posterior.premiums("net", level=0.9).loc["net", "upper"]
    within = integrate.cumulative_simpson(density, x=size, initial=0)
    below = sum(np.interp(upper / f, size, c) for f, c in zip(frequency[:, 0], within, strict=True))
    assert below / within[:, -1].sum() == pytest.approx(0.95, abs=1e-3)


def test_with_many_totals_both_answers_meet():
    values = 1e6 * WEN.sample(5000, seed=3)
    plain, bayes = row(values, "sd:0.2"), totals_posterior(values).premiums("sd:0.2").iloc[0]
    expected = plain[["estimate", "lower", "upper"]].tolist()
    assert bayes.tolist() == pytest.approx(expected, abs=0.3 * plain["standard_error"])


def test_posterior_refuses():
    with pytest.raises(InputError, match="totals that differ"):
        totals_posterior([0, 0])
    with pytest.raises(InputError, match="prior of the mean claim"):
        totals_posterior(SAMPLE, prior_size=Normal(1, 1))
