import math

import pytest

from validation.benchmark.__main__ import Outcome
from validation.benchmark.jobs import Measured


def run(estimate, ess=None):
    return Measured("a fit", 1, 1, ess=ess, estimates={"slope": [estimate, 0.1]})


@pytest.mark.parametrize(
    ("ratio", "target", "verdict"),
    [(2001, "≥ 2,000", "met"), (1999, "≥ 2,000", "**missed**"), (2.1, "≤ 2", "**missed**")],
)
def test_a_ratio_is_held_to_its_target(ratio, target, verdict):
    assert Outcome("work", ratio, target, [run(1), run(1)]).verdict == verdict


def test_a_gap_between_samplers_is_in_monte_carlo_errors():
    # Each mean has an error of 0.1/√200, so their difference has one of 0.01.
    assert Outcome("work", 30, "≥ 20", [run(1, 200), run(1.03, 200)]).gap == pytest.approx(3)


@pytest.mark.parametrize("estimate", [1.01, math.nan])
def test_a_ratio_is_void_if_the_peer_found_another_answer(estimate):
    assert "void" in Outcome("work", 30, "≥ 20", [run(1), run(estimate)]).verdict


def test_a_posterior_mean_may_differ_a_little_from_a_maximum():
    assert Outcome("work", 3, "≤ 5", [run(1.02, 1000), run(1)]).verdict == "met"
    assert "void" in Outcome("work", 3, "≤ 5", [run(1.03, 1000), run(1)]).verdict


def test_a_ratio_is_void_if_no_estimates_could_be_compared():
    other = Measured("a peer", 1, 1, estimates={"Slope": [1, 0.1]})
    assert "void" in Outcome("work", 3, "≤ 5", [run(1), other]).verdict


def test_a_ratio_is_void_if_either_fit_failed_its_checks():
    failed = Measured("a baseline", 1, 1, faults=["its cross-check did not pass"])
    assert "void" in Outcome("work", 2, "≤ 3", [run(1)], [failed]).verdict
