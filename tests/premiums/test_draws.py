"""Premiums from draws, and their Monte Carlo standard errors."""

import math
from functools import partial

import numpy as np
import pytest
import xarray as xr
from pytest import approx
from scipy import signal

from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.exact.predictive.infinite import require_finite_mgf
from bayesrate.experience.record import Experience
from bayesrate.premiums.draws import Draws
from bayesrate.premiums.principles import Esscher, Exponential, Net, TVaR
from bayesrate.premiums.specs import parse_principle
from bayesrate.premiums.weights import Weights
from tests.exact import direct

pytestmark = pytest.mark.filterwarnings("error")

WEIGHTS = Weights(1.5, 0.8)


def losses(size, seed=1):
    rng = np.random.default_rng(seed)
    claims = rng.poisson(rng.gamma(6, 1 / 2, size))
    large = rng.binomial(claims, rng.beta(2, 5, size))
    return 1.5 * large + 0.8 * (claims - large)


def test_every_principle_is_within_its_standard_error_of_the_exact_premium():
    draws = Draws(losses(50_000))
    outcomes = direct.conjugate_outcomes((6, 2, 2, 5), Experience(), WEIGHTS, 1, 150)
    for spec in direct.SPECS:
        premium, exact = draws.premium(parse_principle(spec)), direct.premium(spec, *outcomes)
        assert abs(premium - exact) <= 4 * premium.mcse < 0.05 * exact, spec


@pytest.mark.parametrize("spec", ["net", "sd:1", "tvar:0.95", "wang:0.7"])
def test_a_standard_error_is_the_spread_over_independent_runs(spec):
    runs = losses((400, 2000))
    spread = np.std([direct.premium(spec, run, np.full(2000, 1 / 2000)) for run in runs])
    errors = [Draws(run).premium(parse_principle(spec)).mcse for run in runs[:12]]
    # The spread is known to 3.5%, and the mean of twelve errors to about 3%.
    assert np.mean(errors) == approx(spread, rel=4 * 0.046)


def test_autocorrelation_widens_the_standard_error():
    chain = signal.lfilter([1], [1, -0.9], np.random.default_rng(1).standard_normal(20_000))
    # The long-run deviation of this AR(1) series is 1/(1 − 0.9). A bootstrap has 9% of noise.
    assert Draws(chain).premium(Net()).mcse == approx(10 / 20_000**0.5, rel=3 * 0.09)


def test_labelled_draws_are_read_chain_by_chain():
    values = losses((2, 500))
    labelled = xr.DataArray(values.T, dims=("draw", "chain"))
    assert Draws(labelled).premium(Net()).mcse == Draws(values.ravel()).premium(Net()).mcse
    with pytest.raises(InputError, match=r"policy.*until chain and draw are left"):
        Draws(labelled.expand_dims(policy=3))


@pytest.mark.parametrize("values", [[], [1.0], [1, math.nan], [1, math.inf]])
def test_too_few_or_undefined_draws_are_refused(values):
    with pytest.raises(InputError, match="at least two draws, and every draw must be finite"):
        Draws(values)


def test_an_infinite_premium_is_infinite_from_draws_too():
    check = partial(
        require_finite_mgf, amounts=WEIGHTS, horizon=1, tail_rates={(0, 1): 2, (1, 0): 2}
    )
    draws = Draws(losses(5000), check)
    for principle in (Exponential(0.8), Esscher(0.8)):
        for loss in (draws, draws.deductible(3)):
            assert loss.premium(principle) == math.inf
            assert "infinite" in loss.premium(principle).reason
        assert math.isfinite(draws.limit(4).premium(principle))
        assert math.isfinite(draws.quota_share(0.1).premium(principle))


def test_bare_draws_warn_when_a_few_of_them_carry_the_premium():
    with pytest.warns(BayesrateWarning, match="may be infinite"):
        Draws(losses(5000)).premium(Exponential(2))


def test_cover_terms_keep_the_standard_error():
    values = losses(5000)
    premium = Draws(values).layer(2, 3).premium(Net())
    paid = np.clip(values - 2, 0, 3)
    assert premium == approx(paid.mean())
    assert premium.mcse == approx(paid.std() / 5000**0.5, rel=3 * 0.09)
    assert "±" in repr(Draws(values).premium(TVaR(0.9)))
