import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesrate.classical.buhlmann import CredibilityStructure, buhlmann, buhlmann_straub
from bayesrate.errors import BayesrateWarning, InputError


def test_hachemeister_as_in_actuar(data_dir):
    """The expected values are those of cm() in the R package actuar."""
    path = data_dir / "hachemeister.csv"
    fit = buhlmann_straub(path, risk="state", ratio="mean_claim", weight="claims")
    expected = [1683.713437, 139120025.9, 89638.72623]
    assert list(vars(fit.structure).values()) == pytest.approx(expected, rel=1e-9)
    premiums = [2055.16535, 1523.706278, 1793.443604, 1442.966549, 1603.285404]
    assert fit.premiums.tolist() == pytest.approx(premiums, rel=1e-9)
    wide = pd.read_csv(path).pivot(index="state", columns="quarter")
    assert buhlmann(wide["mean_claim"], wide["claims"]).premiums.tolist() == pytest.approx(premiums)


def test_poisson_gamma_as_in_actuar():
    structure = CredibilityStructure(collective=1, within_variance=1, between_variance=3 / 3**2)
    assert (structure.credibility(5), structure.premium(2, 5)) == pytest.approx((0.625, 1.625))


def test_buhlmann_by_hand():
    fit = buhlmann([[3, 5, 7], [6, 12, 9]])
    assert list(vars(fit.structure).values()) == pytest.approx([7, 6.5, 8 - 6.5 / 3])
    assert fit.risks["credibility"].tolist() == pytest.approx([35 / 48] * 2)


@pytest.mark.filterwarnings("ignore::bayesrate.errors.BayesrateWarning")
@given(st.integers(0, 2**32))
def test_premiums_collect_what_was_paid(seed):
    rng = np.random.default_rng(seed)
    weights = rng.integers(0, 9, (6, 5)) * 1.0
    ratios = np.where(weights > 0, rng.gamma(2, rng.gamma(5, size=(6, 1)), (6, 5)), np.nan)
    risks = buhlmann(ratios, weights).risks
    assert risks["weight"] @ risks["premium"] == pytest.approx(np.nansum(weights * ratios))


def test_the_variances_and_errors_are_those_simulated():
    rng = np.random.default_rng(1)
    means, weights = rng.normal(100, 3, 5000), rng.uniform(0.5, 4, (5000, 4))
    fit = buhlmann(rng.normal(means[:, None], 10 / np.sqrt(weights)), weights)
    assert fit.structure.within_variance == pytest.approx(100, rel=4 * math.sqrt(2 / 15_000))
    assert fit.structure.between_variance == pytest.approx(9, abs=4 * 21 * math.sqrt(2 / 5000))
    scores = (fit.premiums - means) / fit.risks["root_mse"]
    assert scores.std() == pytest.approx(1, abs=4 / math.sqrt(5000))


@pytest.mark.parametrize("ratios", [[[1, 9], [8, 2]], [[5, 5], [5, 5]]])
def test_risks_that_do_not_differ_get_the_collective(ratios):
    with pytest.warns(BayesrateWarning, match="taken as 0"):
        risks = buhlmann(ratios).risks
    assert (risks["premium"].tolist(), risks["credibility"].tolist()) == ([5, 5], [0, 0])


def test_no_noise_gives_full_credibility_and_no_experience_gives_none():
    risks = buhlmann([[1, 1], [3, math.nan], [math.nan, math.nan]]).risks
    assert (risks["premium"].tolist(), risks["credibility"].tolist()) == ([1, 3, 2], [1, 1, 0])


@pytest.mark.parametrize(
    ("ratios", "weights", "message"),
    [
        ([[1, 2]], None, "at least two risks"),
        ([[1], [2]], None, "two periods"),
        ([1, 2], None, "row per risk"),
        ([[1, 2], [3, 4]], [[1, 1], [1, -1]], "Risk 2, period 2"),
        ([[1, math.nan], [3, 4]], [[1, 1], [1, 1]], "Risk 1, period 2"),
    ],
)
def test_bad_arrays(ratios, weights, message):
    with pytest.raises(InputError, match=message):
        buhlmann(ratios, weights)


def test_a_missing_ratio_names_its_row():
    with pytest.raises(InputError, match="'x' is missing in 1 row: row 2"):
        buhlmann_straub({"r": ["a", "a", "b"], "x": [1, None, 2]}, risk="r", ratio="x")
