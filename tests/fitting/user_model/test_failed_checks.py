"""Every MCMC fit carries its cross-check, and no premium from a failed fit comes quietly."""

import multiprocessing
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pymc as pm
import pytest

import bayesrate as br
from tests.simulated import gamma_beta

RECORD, PRIOR = br.Experience(10, 3, 1), br.Prior(br.Gamma(2, 10), br.Beta(2, 8))
QUIET = {"seed": 1, "progress": False}


def test_a_right_fit_is_checked_and_quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error", br.BayesrateWarning)
        fit = br.fit(RECORD, PRIOR, **QUIET)
        fit.premium("net")
    assert (fit.cross_check.verdict, fit.no_cross_check) == ("passed", None)


def test_the_check_can_be_turned_off():
    fit = br.fit(RECORD, PRIOR, cross_check=False, **QUIET)
    assert (fit.cross_check, fit.no_cross_check) == (None, "The cross-check was turned off.")


def test_a_failed_cross_check_is_repeated_with_every_premium(tmp_path):
    mistaken = br.build_model(RECORD, br.Prior(br.Gamma(2, 0.1), br.Beta(2, 8)))
    with pytest.warns(br.BayesrateWarning, match="did not pass its cross-check"):
        br.fit(RECORD, PRIOR, model=mistaken, **QUIET).save(tmp_path / "fit.nc")
    with pytest.warns(br.BayesrateWarning, match="did not pass its cross-check"):
        fit = br.load(tmp_path / "fit.nc")
    assert fit.cross_check.verdict == "failed"
    for ask in (lambda: fit.premium("net"), fit.predictive, fit.bonus_malus):
        with pytest.warns(br.BayesrateWarning, match="did not pass its cross-check"):
            ask()


@pytest.mark.filterwarnings("ignore")
def test_failed_diagnostics_are_repeated_with_every_price():
    book = gamma_beta(200, 1)
    fit = br.fit(book, draws=20, tune=20, **QUIET)
    policy = fit.policy(book, book.ids[0])
    for ask in (partial(fit.price, book), partial(fit.total, book), policy.predictive):
        with pytest.warns(br.BayesrateWarning, match="failed its diagnostics"):
            ask()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "make",
    [
        lambda: br.fit(RECORD, PRIOR, **QUIET),
        lambda: br.fit(RECORD, br.Prior(lambda: pm.Weibull("w", 1.5, 0.2), br.Beta(2, 8)), **QUIET),
        lambda: br.fit(gamma_beta(200, 1), draws=100, **QUIET),
        lambda: br.fit(gamma_beta(20, 1), latent=True, draws=50, tune=50, **QUIET),
    ],
)
def test_a_used_fit_pickles(make):
    fit = make()
    before = fit.predictive().mean(), fit.bonus_malus(years=1, claims=1), fit.trace, fit.model
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.predictive().mean() == before[0]
    assert copy.bonus_malus(years=1, claims=1).equals(before[1])
    assert set(copy.model.named_vars) == set(before[3].named_vars)


def test_a_fit_comes_back_from_a_process_pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        fit = pool.submit(partial(br.fit, RECORD, PRIOR, **QUIET)).result()
    premium = fit.premium("net")
    assert premium == pytest.approx(5 / 20, abs=4 * premium.mcse)
