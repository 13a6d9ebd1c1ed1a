import math

import numpy as np
import pytest
from scipy import stats

from bayesrate.classical.flood import average_annual_loss, flood_premium, loss_rate_curves
from bayesrate.errors import BayesrateWarning, InputError

SURVEY = {
    "asset": ["homes"] * 3 + ["crops"] * 3,
    "depth": [0, 1, 3] * 2,
    "loss_rate": [0, 0.1, 0.3, 0.2, 0.4, 0.8],
}
FLOODED = {
    "return_period": [5, 10, 100, 100, 100],
    "asset": ["homes", "homes", "homes", "homes", "crops"],
    "value": [0, 1000, 1000, 500, 200],
    "depth": [None, 1, 2.5, 1, 2],
}


def test_first_premium_by_hand():
    premium = flood_premium(FLOODED, loss_rate_curves(SURVEY, "depth"), safety=0.1, expenses=0.2)
    assert premium.losses.sum(axis=1).tolist() == pytest.approx([0, 100, 250 + 50 + 120])
    net = 0.1 * 50 + 0.09 * 260 + 0.01 * 420
    assert (premium.net_premium, premium.gross_premium) == pytest.approx((net, 1.3 * net))


def test_average_annual_loss_of_an_exponential_law_is_its_mean():
    periods = np.geomspace(1e9, 1, 2000)
    assert average_annual_loss(periods, 7 * np.log(periods)) == pytest.approx(7, rel=1e-4)


def test_curves_against_scipy():
    rng = np.random.default_rng(1)
    depth = rng.uniform(0, 3, 40).round(1)
    rates = (np.tanh(depth) * rng.uniform(0.6, 1, 40)).round(2)
    survey = {"asset": ["homes"] * 40, "depth": depth, "loss_rate": rates}
    linear, rank = (loss_rate_curves(survey, "depth", m)["homes"] for m in ("linear", "rank"))
    line = stats.linregress(depth, rates)
    assert linear(depth=1.0) == pytest.approx(line.intercept + line.slope)
    assert (linear.correlation, linear(depth=100)) == pytest.approx((line.rvalue, 1))
    assert rank.correlation == pytest.approx(stats.spearmanr(depth, rates).statistic)


def test_rank_regression_follows_any_monotone_curve():
    depth = np.arange(8.0)
    survey = {"asset": ["a"] * 8, "depth": depth, "loss_rate": 1 - np.exp(-depth)}
    assert loss_rate_curves(survey, "depth", "rank")["a"](depth=depth) == pytest.approx(
        1 - np.exp(-depth)
    )


def test_several_features():
    survey = {"asset": ["a"] * 4, "depth": [1, 2, 1, 2], "days": [1, 1, 5, 5]}
    curve = loss_rate_curves(survey | {"loss_rate": [0.11, 0.21, 0.15, 0.25]}, ["depth", "days"])[
        "a"
    ]
    assert curve(depth=1.5, days=2) == pytest.approx(0.17)
    with pytest.raises(InputError, match="takes 'depth', 'days'"):
        curve(depth=1)


def test_assumptions_are_said_aloud():
    with pytest.warns(BayesrateWarning, match="taken to cost nothing"):
        assert average_annual_loss([10, 100], [100, 100]) == pytest.approx(10)
    with pytest.warns(BayesrateWarning, match="beyond its survey"):
        flood_premium(FLOODED | {"depth": [0, 1, 4, 1, 2]}, loss_rate_curves(SURVEY, "depth"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: average_annual_loss([10], [1]), "at least two"),
        (lambda: average_annual_loss([0.1, 0.01], [1, 2]), "1 year or more"),
        (lambda: average_annual_loss([10, 100], [2, 1]), "costs less"),
        (lambda: average_annual_loss([10, 100], [2, math.nan]), "finite"),
        (lambda: loss_rate_curves(SURVEY | {"depth": [1] * 6}, "depth"), "cannot separate"),
        (lambda: loss_rate_curves(SURVEY | {"loss_rate": [25] * 6}, "depth"), "above 1"),
        (lambda: flood_premium(FLOODED, {}), "no loss-rate curve"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
