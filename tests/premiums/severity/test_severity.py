"""One claim's amount, and what a cover leaves of it."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bayesrate.premiums.severity.specs import as_severity

quick = settings(max_examples=25, deadline=None, derandomize=True)


def limited_mean(shape, scale, limit):
    """E min(X, limit) of a generalised Pareto law, in closed form."""
    return scale * -math.expm1((1 - 1 / shape) * math.log1p(shape * limit / scale)) / (1 - shape)


@quick
@given(st.floats(0.05, 0.95) | st.floats(1.05, 3), st.floats(0, 1e5), st.floats(1, 1e8))
def test_a_layer_of_a_pareto_claim_has_its_closed_form_mean_on_any_lattice(shape, low, width):
    paid = as_severity(f"gpd:{shape},4000,0").cover(low, width)
    mean = limited_mean(shape, 4000, low + width) - limited_mean(shape, 4000, low)
    sizes, chances = paid.atoms(2 * width, width / 77)
    assert paid.moment(1) == pytest.approx(mean, rel=1e-6, abs=1e-9)
    assert sizes @ chances == pytest.approx(mean, rel=1e-5, abs=1e-9)
    assert chances.sum() == pytest.approx(stats.genpareto(shape, 0, 4000).sf(low))


@quick
@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=20), st.floats(0, 1e5), st.floats(1, 1e5))
def test_observed_claims_are_covered_one_by_one(claims, deductible, limit):
    paid = np.clip(np.array(claims) - deductible, 0, limit)
    found = as_severity(claims).cover(deductible, limit).moment(2)
    assert found == pytest.approx(np.mean(paid**2), abs=1e-6)


def test_two_covers_in_turn_are_one():
    law = as_severity("lognormal:7,1")
    assert law.cover(100, 5000).cover(400, 9000).moment(2) == law.cover(500, 4600).moment(2)


@pytest.mark.parametrize("shape", [-0.4, 0, 0.3, 0.499])
def test_moments_are_right_up_to_the_edge_of_their_range(shape):
    law, peer = as_severity(f"gpd:{shape},4000,5000"), stats.genpareto(shape, 5000, 4000)
    assert law.moment(1) == pytest.approx(peer.mean(), rel=1e-8)
    assert law.moment(2) == pytest.approx(peer.var() + peer.mean() ** 2, rel=1e-6)
    assert as_severity("gpd:0.5,4000,5000").moment(2) == math.inf
