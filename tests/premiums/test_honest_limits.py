"""What cannot be computed is refused, and never passed off as a premium."""

import numpy as np
import pytest
import xarray as xr

import bayesrate as br

RECORD, PRIOR, WEIGHTS = (
    br.Experience(4, 3, 1),
    br.Prior(br.Gamma(2, 10), br.Beta(2, 8)),
    (1.5, 0.8),
)


@pytest.fixture(scope="module")
def loss():
    return br.fit(RECORD, PRIOR, method="exact").predictive(WEIGHTS, horizon=2)


def test_a_limited_loss_never_has_an_infinite_premium(loss):
    with pytest.raises(br.InputError, match="Lower the limit"):
        loss.limit(400).premium(br.Exponential(2))


def test_a_utility_that_is_flat_to_rounding_is_refused(loss):
    with pytest.raises(br.InputError, match="flat to rounding"):
        loss.premium(br.ZeroUtility(lambda x: 1 - np.exp(-0.5 * x), wealth=70))
    advised = br.ZeroUtility(lambda x: -np.exp(-0.5 * x), wealth=70)
    assert loss.premium(advised) == pytest.approx(loss.premium(br.Exponential(0.5)))


def test_a_spec_serves_as_a_principle(loss):
    mean = 2 * (5 / 14) * (1.5 * 3 + 0.8 * 10) / 13
    assert loss.premium("net") == pytest.approx(mean)
    assert loss.premium(br.Gross("net", 0.1, 0.1)) == pytest.approx(1.2 * mean)


def test_draws_of_several_things_and_nan_are_refused(loss):
    with pytest.raises(br.InputError, match="Choose the variable"):
        br.Draws(xr.Dataset({"v": (("chain", "draw"), np.ones((4, 100)))}))
    with pytest.raises(br.InputError, match="Select or sum"):
        br.Draws(np.ones((4, 100, 3)))
    with pytest.raises(br.InputError, match="not nan"):
        loss.cdf(np.nan)


def test_an_extended_model_is_not_judged_infinite_by_the_plain_one(tmp_path):
    import pymc as pm

    with br.build_model(RECORD, PRIOR) as model:
        pm.Poisson("trailer", 200 * model["frequency"], observed=9)
    br.fit(RECORD, PRIOR, model=model, seed=1, progress=False).save(tmp_path / "fit.nc")
    with pytest.warns(br.BayesrateWarning, match="cannot show whether"):
        premium = br.load(tmp_path / "fit.nc").premium("exponential:2", WEIGHTS)
    assert np.isfinite(premium)
