"""Severities that a fit learns from a book, and the prices that follow."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrate as br
from bayesrate.checks.cross_check.tail import tail_rows
from bayesrate.fitting.amounts.observed import Claims, rounded

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")
THRESHOLD, LIMIT = 5000, 100_000


def book_of(amounts, threshold=THRESHOLD, policies=3000):
    rng = np.random.default_rng(0)
    frequency = rng.gamma(2, size=policies)
    owners = rng.choice(policies, len(amounts), p=frequency / frequency.sum())
    table = pd.DataFrame({"id": range(policies), "exposure": 1.0})
    table = table.assign(claims=np.bincount(owners, minlength=policies), zone=table["id"] % 2 == 0)
    return br.read_portfolio(table, pd.DataFrame({"id": owners, "amount": amounts}), threshold)


def claims(shape=0.8, large=200, small=600):
    rng = np.random.default_rng(1)
    tail = stats.genpareto(shape, THRESHOLD, 4000).rvs(large, random_state=rng)
    return np.append(rng.uniform(50, THRESHOLD, small), tail).round(2)


@pytest.fixture(scope="module")
def book():
    return book_of(claims())


@pytest.fixture(scope="module")
def fit(book):
    return br.fit(book, method="exact", severity="pareto")


@pytest.fixture(scope="module")
def french(data_dir):
    return br.read_portfolio(data_dir / "freMTPLfreq.csv.gz", data_dir / "freMTPLsev.csv.gz", 5000)


def tail_draws(amounts, size, rng):
    """From the posterior, by importance sampling with SciPy's density."""
    shape, log_scale = rng.uniform(0.2, 1.6, 20_000), rng.uniform(7.5, 9.1, 20_000)
    logs = stats.genpareto.logpdf(
        amounts[amounts >= THRESHOLD, None], shape, THRESHOLD, np.exp(log_scale)
    )
    logs = (
        logs.sum(axis=0)
        + stats.norm.logpdf(shape)
        + stats.norm.logpdf(log_scale, np.log(5000), 2.5)
    )
    weights = np.exp(logs - logs.max())
    chosen = rng.choice(len(shape), size, p=weights / weights.sum())
    return shape[chosen], np.exp(log_scale[chosen])


def test_maximum_likelihood_matches_scipy(book):
    found = br.fit(book, method="ml", severity="pareto")
    shape, _, scale = stats.genpareto.fit(claims()[600:], 0.8, floc=THRESHOLD, scale=4000)
    estimates = found.parameters["estimate"]
    assert estimates[["tail_shape", "tail_scale"]].tolist() == pytest.approx([shape, scale], 1e-3)
    assert found.parameters.loc["tail_shape", "sd"] == pytest.approx((1 + shape) / 200**0.5, 0.15)


@pytest.mark.once
def test_the_french_book(french):
    found = br.fit(french, method="ml", severity="pareto")
    estimates = found.parameters["estimate"]
    assert estimates[["tail_shape", "tail_scale"]].tolist() == pytest.approx([1.003647, 3715.191])
    assert found.log_likelihood["tail"] == pytest.approx(-6717.05783)
    assert "posterior probability 0.52" in found.risk().premium("net").reason
    # The limited cost per year. The tail's posterior leaves its mean in doubt by 2.5%.
    observed = np.minimum(french.amounts["amount"], LIMIT).sum() / french.exposure.sum()
    net = found.price(french, claim_limit=LIMIT)["premium"].mean()
    assert net == pytest.approx(observed, rel=0.025)


def test_empirical_amounts_have_the_moments_of_the_claims(book):
    amounts, found = claims(), br.fit(book, method="ml", severity="empirical")
    risk, small, large = found.risk(), amounts[:600], amounts[600:]
    assert risk.mean() == pytest.approx(risk.mean((large.mean(), small.mean())), rel=1e-12)
    squares = risk.mean((np.mean(large**2), np.mean(small**2)))
    assert risk.variance_split().process == pytest.approx(squares, rel=1e-6)
    paid = [np.clip(part - 1000, 0, 20_000).mean() for part in (large, small)]
    assert risk.mean(claim_deductible=1000, claim_limit=20_000) == pytest.approx(
        risk.mean(paid), 1e-3
    )


def test_one_class_needs_no_threshold():
    found = br.fit(book_of(claims(), None), method="ml", severity="empirical")
    assert found.risk().mean() == pytest.approx(found.risk().mean((1, 1)) * claims().mean())


@given(st.lists(st.floats(0, 1e7).map(round), min_size=1, max_size=60))
def test_rounding_keeps_the_mean_and_moves_no_amount_far(amounts):
    values, counts = np.unique(np.array(amounts, dtype=float), return_counts=True)
    table = rounded(Claims(values, 1.0 * counts, 1.0 * counts))
    assert table.expect(lambda v: v) == pytest.approx(np.mean(amounts))
    assert table.values[[0, -1]] == pytest.approx(values[[0, -1]], rel=0.02)


def test_without_a_limit_the_premium_is_infinite_with_the_posterior_probability(fit):
    shapes, _ = tail_draws(claims(), 20_000, np.random.default_rng(2))
    assert fit.parameters.loc["tail_shape", "estimate"] == pytest.approx(shapes.mean(), abs=0.01)
    chance = fit.sizes.learned.tail.posterior.chance_from(1)
    assert chance == pytest.approx((shapes >= 1).mean(), abs=0.015)
    for kind in ("predictive", "plug_in", "posterior_mean"):
        premium = fit.risk().premium("net", kind=kind)
        assert premium == math.inf
        assert f"probability {chance:.2g}" in premium.reason and "--claim-limit" in premium.reason
    with pytest.raises(br.InputError, match="--claim-limit"):
        fit.bonus_malus()


def test_a_tail_that_is_surely_light_enough_has_a_mean_but_no_variance():
    risk = br.fit(book_of(claims(0.45, 600)), method="exact", severity="pareto").risk()
    assert math.isfinite(risk.premium("tvar:0.99")) and risk.premium("sd:0.1") == math.inf


@pytest.mark.parametrize(("policies", "periods"), [(4, 200_000), (3000, 2000)])
def test_a_total_matches_simulated_years_that_share_one_tail(book, fit, policies, periods):
    part = br.select_rows(book, np.arange(len(book)) < policies)
    rng, amounts, paid = np.random.default_rng(3), claims(), []
    # A total at fixed amounts, which has its own tests, spells out both counts.
    large, small = np.divmod(np.rint(fit.total(part, (4096, 1)).sample(periods, rng)), 4096)
    shape, scale = tail_draws(amounts, periods, rng)
    years = [np.repeat(np.arange(periods), count.astype(int)) for count in (large, small)]
    paid = [
        stats.genpareto.rvs(shape[years[0]], THRESHOLD, scale[years[0]], random_state=rng),
        rng.choice(amounts[:600], len(years[1])),
    ]
    draws = sum(
        np.bincount(y, np.minimum(p, LIMIT), periods) for y, p in zip(years, paid, strict=True)
    )
    total, error = fit.total(part, claim_limit=LIMIT), 4 / math.sqrt(periods)
    assert total.method == ("convolution" if policies < 10 else "pooled")
    assert abs(total.mean() - draws.mean()) < error * draws.std()
    assert abs(total.variance() - draws.var()) < error * ((draws - draws.mean()) ** 2).std()
    assert abs((draws > total.quantile(0.9)).mean() - 0.1) < error * 0.3
    assert total.table().expect(lambda v: (v - total.mean()) ** 2) == pytest.approx(
        total.variance(), 5e-3
    )
    assert total.premium("esscher:1e-9") - total.mean() == pytest.approx(
        1e-9 * total.variance(), 5e-3
    )
    assert total.mean() == pytest.approx(fit.price(part, claim_limit=LIMIT)["premium"].sum())
    assert total.allocate("tvar:0.9")["premium"].sum() == pytest.approx(total.premium("tvar:0.9"))


def test_mcmc_samples_the_tail_checks_it_and_saves_it(book, fit, tmp_path):
    drawn = br.fit(book, severity="pareto", seed=1, progress=False)
    assert drawn.diagnostics.ok and "tail_shape" in drawn.diagnostics.table.index
    assert drawn.cross_check.passed and "tail_scale 95%" in drawn.cross_check.table.index
    layer = {"claim_deductible": 50_000, "claim_limit": 500_000}
    known = fit.risk().risk_premium(**layer)
    error = known.std() / math.sqrt(drawn.diagnostics.min_ess_bulk)
    assert abs(drawn.risk().mean(**layer) - known.mean()) < 4 * error
    drawn.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.risk().premium("tvar:0.99", **layer) == drawn.risk().premium("tvar:0.99", **layer)
    assert loaded.risk().premium("net").reason == drawn.risk().premium("net").reason
    assert tail_rows(loaded) == tail_rows(drawn)


def test_a_saved_fit_holds_no_single_claim(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        kept = [v.to_numpy().ravel() for node in tree.children.values() for v in node.values()]
    kept = np.unique(np.concatenate(kept).round(6))
    for amounts in (claims(), claims()[600:] - THRESHOLD):
        assert not np.isin(amounts.round(6), kept).any()


def test_rating_factors_and_more_classes_work_with_a_tail(book):
    found = br.fit(book, method="ml", severity="pareto", formula="zone", thresholds=[1000, 5000])
    prices = found.price(book, ["net", "tvar:0.99"], claim_limit=LIMIT)["premium"]
    assert prices[:, 0].sum() == pytest.approx(np.minimum(claims(), LIMIT).sum(), rel=0.05)
    alone = found.policy(book, 7).premium("tvar:0.99", claim_limit=LIMIT)
    assert prices[7, 1] == pytest.approx(alone, rel=1e-4)


def test_capped_claims_count_as_that_much_or_more():
    amounts = np.minimum(claims(), 30_000)
    with pytest.warns(br.BayesrateWarning, match="tied at the largest amount, 30,000"):
        found = br.fit(book_of(amounts), method="ml", severity="pareto").parameters["estimate"]
    censored = stats.CensoredData.right_censored(amounts[600:], amounts[600:] == 30_000)
    shape, _, scale = stats.genpareto.fit(censored, 0.8, floc=THRESHOLD, scale=4000)
    assert found[["tail_shape", "tail_scale"]].tolist() == pytest.approx([shape, scale], 1e-3)


@pytest.mark.parametrize(
    ("amounts", "threshold", "severity", "message"),
    [
        (claims(large=0), THRESHOLD, "empirical", "No claim of known size lies from 5000"),
        (claims(large=9), THRESHOLD, "pareto", "Only 9 claims are 5000 or more"),
        (np.append(claims(), [6000] * 100), THRESHOLD, "pareto", "tied at 6000"),
        (claims(-1), THRESHOLD, "pareto", "end too abruptly"),
        (claims(), None, "pareto", "needs a threshold"),
        (claims(), THRESHOLD, "gamma", "Unknown severity"),
    ],
)
def test_amounts_that_cannot_be_learned_are_refused(amounts, threshold, severity, message):
    with pytest.raises(br.InputError, match=message):
        br.fit(book_of(amounts, threshold), method="ml", severity=severity)


def test_a_threshold_below_the_tail_gives_a_warning(fit):
    assert not [note for note in fit.warnings if "badly" in note]
    with pytest.warns(br.BayesrateWarning, match="fits the claims from 1000 on badly"):
        br.fit(book_of(claims(small=3000), 1000), method="ml", severity="pareto")


def test_a_book_without_amounts_is_refused():
    with pytest.raises(br.InputError, match="--claims"):
        br.fit(br.read_portfolio({"exposure": [1, 1], "claims": [0, 2]}), severity="empirical")
