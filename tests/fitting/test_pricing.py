import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrate as br
from tests.simulated import book_of, gamma_beta

WEIGHTS = br.Weights(5, 1)


@pytest.fixture(scope="module")
def fitted():
    book = gamma_beta(150, 1)
    return book, br.fit(book, seed=1, progress=False)


def over_all_draws(fit, exposure, claims, large):
    """The values and probabilities of V, by SciPy, with every draw."""
    draws = fit.draws
    shape, total = draws["frequency_shape"], draws["share_concentration"]
    rate, a = shape / draws["frequency_mean"] + exposure, draws["share_mean"] * total
    values, chances = [], []
    for n in range(70):
        x = np.arange(n + 1)[:, None]
        sizes = stats.betabinom.pmf(x, n, a + large, total - a + claims - large)
        chances.append(sizes @ stats.nbinom.pmf(n, shape + claims, rate / (rate + 1)) / len(a))
        values.append(5 * x[:, 0] + n - x[:, 0])
    return br.Discrete(np.concatenate(values), np.concatenate(chances))


def test_a_few_points_price_as_all_the_draws_do(fitted):
    book, fit = fitted
    specs = ["net", "sd:0.5", "tvar:0.99", "wang:0.5"]
    prices, k = fit.price(book, specs, WEIGHTS), int(book.claims.argmax())
    loss = over_all_draws(fit, book.exposure[k], book.claims[k], book.large[k])
    expected = [loss.premium(br.parse_principle(spec)) for spec in specs]
    assert len(fit.points.mass) <= 150
    np.testing.assert_allclose(prices["premium"][k], expected, rtol=1e-5)


def test_the_dataset_and_the_tables_agree(fitted):
    book, fit = fitted
    principles = {"plain": br.Net(), "mine": lambda v: 2 * v.mean()}
    prices = fit.price(book, principles, WEIGHTS, horizon=2)
    assert prices["premium"].dims == ("policy", "principle")
    assert prices.attrs["kind"] == "predictive"
    frame, table = br.to_frame(prices), fit.price_table(book, principles, WEIGHTS, horizon=2)
    np.testing.assert_allclose(frame["mine"], 2 * frame["plain"])
    np.testing.assert_array_equal(frame["claims"], book.claims)
    assert list(table)[:7] == [
        "id",
        "exposure",
        "claims",
        "large",
        "frequency",
        "large_share",
        "credibility",
    ]
    np.testing.assert_array_equal(table[["plain", "mine"]], frame[["plain", "mine"]])


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("predictive", 0.33777021308), ("plug_in", 0.33404061412), ("posterior_mean", 0.325362)],
)
def test_a_book_under_a_given_prior(kind, expected):
    with pytest.warns(br.BayesrateWarning, match="exposure is above 1"):
        book = book_of([0, 10], [0, 3], [0, 1])
    prior = br.Prior(br.Gamma(0.6199, 15.83), br.Beta(0.02485, 0.6919))
    prices = br.price(book, prior, ["net", "sd:0.5"], (1.5, 0.8), kind=kind)
    assert prices["premium"][0, 0] == pytest.approx(0.03227823886)
    assert prices["premium"][1, 1] == pytest.approx(expected, abs=1e-6)
    np.testing.assert_allclose(prices["credibility"], [0, 0.88181540801])


@given(
    st.floats(0.05, 1e8), st.floats(0.01, 3), st.floats(0.01, 1e8), st.sampled_from([0, 0.8, 1.5])
)
def test_a_book_is_priced_as_each_policy_alone(shape, mean, concentration, small):
    prior = br.Prior(
        br.Gamma(shape, shape / mean), br.Beta(0.2 * concentration, 0.8 * concentration)
    )
    records, specs = [(0, 0, 0), (1, 0, 0), (1, 9, 2)], ["tvar:0.99", "wang:0.5", "dutch:1"]
    prices = br.price(book_of(*zip(*records, strict=True)), prior, specs, (1.5, small))["premium"]
    for row, record in zip(prices, records, strict=True):
        alone = br.fit(br.Experience(*record), prior, method="exact")
        np.testing.assert_allclose(row, [alone.premium(s, (1.5, small)) for s in specs], rtol=1e-6)


def test_infinite_premiums_come_with_a_warning(fitted):
    book, fit = fitted
    with pytest.warns(br.BayesrateWarning, match="exponential:1 premiums are infinite"):
        assert np.isinf(fit.price(book, "exponential:1", WEIGHTS)["premium"]).all()


def test_a_book_split_at_another_threshold_is_refused():
    fit = br.fit(br.datasets.sample_portfolio(5000), method="exact")
    with pytest.raises(br.InputError, match="threshold is 2000, but the fit's is 5000"):
        fit.price(br.datasets.sample_portfolio(2000))


def test_lemaires_bonus_malus_table():
    counts = {"exposure": np.ones(5), "claims": range(5), "policies": [96978, 9240, 704, 43, 9]}
    fit = br.fit(br.read_portfolio(counts, weight="policies"), method="moments")
    after_one_year = fit.bonus_malus(claims=2)["relativity"].sel(years=1, large=0)
    np.testing.assert_allclose(after_one_year, [94.08, 152.69, 211.31], atol=0.005)


def assert_balanced(table):
    np.testing.assert_allclose(table["probability"].sum(["claims", "large"]), 1, rtol=1e-6)
    mean = (table["probability"] * table["relativity"]).sum(["claims", "large"])
    np.testing.assert_allclose(mean, 100, rtol=1e-5)


@given(
    st.floats(0.5, 5), st.floats(0.02, 0.2), st.floats(0.05, 3), st.floats(0.5, 9), st.floats(1, 30)
)
def test_the_net_table_is_balanced_every_year(shape, mean, a, b, weight):
    prior = br.Prior(br.Gamma(shape, shape / mean), br.Beta(a, b))
    table = br.bonus_malus(prior, weights=(weight, 1), years=3, claims=30)
    assert_balanced(table)
    assert (table["large_surcharge"].fillna(0) >= -1e-9).all()


def test_balance_holds_beyond_conjugacy_and_with_uncertain_hyperparameters():
    prior = br.Prior(br.LogNormal(-3, 0.5), br.LogitNormal(-2, 1), 0.6)
    assert_balanced(br.bonus_malus(prior, weights=WEIGHTS, years=2, claims=10))
    with pytest.warns(br.BayesrateWarning):
        fit = br.fit(gamma_beta(400, 1, mean=0.3), method="exact")
    assert_balanced(fit.bonus_malus(weights=WEIGHTS, years=2, claims=35))


def test_a_table_under_any_principle():
    prior = br.Prior(br.Gamma(1.6, 16), br.Beta(1, 9))
    table = br.bonus_malus(prior, "tvar:0.95", WEIGHTS, years=2, claims=2)
    after, new = (
        br.fit(record, prior, method="exact").premium("tvar:0.95", WEIGHTS)
        for record in (br.Experience(2, 2, 1), br.Experience())
    )
    assert table["relativity"].sel(years=2, claims=2, large=1) == pytest.approx(100 * after / new)
    assert len(br.bonus_malus_rows(table)) == 1 + 2 * 6
    with pytest.raises(br.InputError, match=r"value-at-risk:0.5 premium is 0"):
        br.bonus_malus(prior, "value-at-risk:0.5")
