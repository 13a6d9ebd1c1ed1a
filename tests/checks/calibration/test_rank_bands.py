from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from bayesrate.checks.calibration.rank_bands import band, counts_below, p_value
from bayesrate.checks.calibration.ranks import Calibration


def is_outside(ranks, draws, limits):
    counts = counts_below(np.asarray(ranks), draws)
    return bool(((counts < limits[0]) | (counts > limits[1])).any())


def calibration(ranks):
    ranks = np.reshape(ranks, (len(ranks), -1))
    names = [f"x{k}" for k in range(ranks.shape[1])]
    return Calibration(names, ranks, 99, np.zeros(len(ranks)), np.full(len(ranks), 500))


def test_p_values_and_bands_against_every_outcome():
    outcomes = np.array(list(product(range(4), repeat=5)))
    p_values = np.array([p_value(ranks, 3) for ranks in outcomes])
    for p in np.unique(p_values):
        assert np.mean(p_values <= p + 1e-12) == pytest.approx(p, abs=1e-12)
    for rate in (0.001, 0.05, 0.3):
        limits = band(5, 3, rate)
        outside = [is_outside(ranks, 3, limits) for ranks in outcomes]
        np.testing.assert_array_equal(outside, p_values <= rate)


def test_the_band_keeps_its_rate_and_no_less():
    rng, limits, tries = np.random.default_rng(0), band(200, 99, 0.05), 10_000
    rate = np.mean([is_outside(ranks, 99, limits) for ranks in rng.integers(0, 100, (tries, 200))])
    assert abs(rate - 0.05) < 4 * np.sqrt(0.05 * 0.95 / tries)


@given(replicates=st.integers(10, 300), draws=st.integers(1, 30), rate=st.floats(1e-4, 0.5))
def test_a_band_is_symmetric_and_holds_the_diagonal(replicates, draws, rate):
    lower, upper = band(replicates, draws, rate)
    expected = np.linspace(0, replicates, draws + 2)
    assert (lower <= np.ceil(expected)).all() and (np.floor(expected) <= upper).all()
    np.testing.assert_array_equal(lower, replicates - upper[::-1])


@pytest.mark.parametrize(
    ("centre", "spread", "fault"),
    [
        (0, 1, "calibrated"),
        (0.5, 1, "too high"),
        (-0.5, 1, "too low"),
        (0, 0.6, "too narrow"),
        (0, 1.7, "too wide"),
        (50, 1, "too high"),
    ],
)
def test_the_fault_is_named(centre, spread, fault):
    """The truth is standard normal, and the posterior has this centre and spread."""
    truths = special.ndtri((np.arange(400) + 0.5) / 400)
    result = calibration((99.999 * special.ndtr((truths - centre) / spread)).astype(int))
    assert result.table["posterior"].tolist() == [fault]
    assert bool(result) == (fault == "calibrated") == (result.table["p_value"].min() > 0.01)
    assert ("FAILED" in repr(result)) != result.passed


def test_the_arrays_for_a_plot():
    result = calibration(np.arange(200).reshape(100, 2) // 2)
    assert result.ecdf.shape == (2, 101) and result.lower.shape == result.upper.shape == (101,)
    np.testing.assert_allclose(result.ecdf, [result.levels] * 2)
    # Two quantities share the false-alarm rate.
    np.testing.assert_allclose(100 * result.upper, band(100, 99, 0.005)[1])
