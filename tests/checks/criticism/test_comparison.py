import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesrate as br
from bayesrate.checks.criticism import leave_one_out as loo
from bayesrate.exact.population.likelihood import log_likelihood
from bayesrate.exact.population.many_draws import pointwise
from bayesrate.mcmc.compat import as_trace, az
from tests.checks.books import fitted, frame, quietly

TABLE = frame(1, 240, mean=0.9, effect=0.7)


@pytest.fixture(scope="module")
def fits():
    formulas = {"flat": None, "fuel": "fuel", "zone": "zone"}
    options = {"seed": 1, "draws": 500, "progress": False}
    return {name: fitted(TABLE, "mcmc", formula=f, **options) for name, f in formulas.items()}


def by_policy(fit, table=TABLE):
    """The log-likelihood by (draw, policy), from SciPy's laws and the table's own rows."""
    d = {name: column[:, None] for name, column in fit.draws.items()}
    mean = d["frequency_mean"] * table["exposure"].to_numpy()
    if design := fit.tariff.frequency:
        rows = design.matrix(br.read_portfolio(table).factors)
        mean = mean * np.exp(fit.draws["frequency_effects"] @ rows.T)
    shape, a = d["frequency_shape"], d["share_mean"] * d["share_concentration"]
    claims, large = table["claims"].to_numpy(), table["large"].to_numpy()
    sizes = stats.betabinom.logpmf(large, claims, a, d["share_concentration"] - a)
    return stats.nbinom.logpmf(claims, shape, shape / (shape + mean)) + sizes


def arviz_loo(fit):
    values = by_policy(fit).reshape(4, -1, len(TABLE))
    groups = {"log_likelihood": xr.Dataset({"y": (("chain", "draw", "policy"), values)})}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return az.loo(as_trace(groups | {"posterior": fit.run.posterior}), pointwise=True, reff=1.0)


def test_it_agrees_with_arviz_on_the_expanded_rows(fits):
    theirs = {name: arviz_loo(fit) for name, fit in fits.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = az.compare(
            theirs, **{"round_to": "none"} if hasattr(theirs["flat"], "elpd") else {}
        )
    expected = expected.rename(columns={"elpd_loo": "elpd", "p": "p_loo", "dse": "se_diff"})
    table = quietly(br.compare, fits).table
    assert list(table.index) == list(expected.index)
    assert table.index[0] == "fuel"
    for column in ("elpd", "p_loo"):
        assert table[column].tolist() == pytest.approx(expected[column].tolist(), abs=1e-6)
    for column in ("se", "se_diff"):
        # ArviZ divides a variance by n in some places and versions, and by n − 1 in others.
        factors = 1, np.sqrt(len(TABLE) / (len(TABLE) - 1))
        assert any(np.allclose(table[column] * f, expected[column].tolist()) for f in factors)
    assert table["elpd_diff"].tolist() == pytest.approx(
        -expected["elpd_diff"].abs().to_numpy(float)
    )
    for name, result in theirs.items():
        assert table.loc[name, "max_pareto_k"] == pytest.approx(float(result.pareto_k.max()))
    assert table["paired"].all()


def test_a_score_is_that_of_a_fit_without_that_one_policy():
    table = frame(2, 60, mean=1.0, exposures=[1.0])
    fit, book = fitted(table, "exact"), br.read_portfolio(table)
    scores, values = loo.leave_one_out(fit), by_policy(fit, table)
    for row in (table["claims"].argmin(), table["claims"].argmax()):
        chance = np.exp(by_policy(fitted(table.drop(index=row), "exact"), table)[:, row])
        ratios = np.exp(-values[:, row])
        error = np.hypot(stats.variation(chance), stats.variation(ratios)) / np.sqrt(len(chance))
        assert scores.elpd[book.collapsed[1][row]] == pytest.approx(
            np.log(chance.mean()), abs=4 * error
        )


def test_fits_of_rows_in_another_order_give_an_upper_bound_and_say_so(fits):
    exact = quietly(br.compare, fits).table["se_diff"]
    shuffled = fitted(TABLE.sample(frac=1, random_state=0), formula="zone")
    assert shuffled.pairing.digest != fits["zone"].pairing.digest
    unmatched = fits | {"zone": replace(fits["zone"], pairing=shuffled.pairing)}
    with pytest.warns(br.BayesrateWarning) as caught:
        table = br.compare(unmatched).table
    assert any("upper bound" in str(warning.message) for warning in caught)
    assert table["paired"].to_dict() == {"fuel": True, "flat": True, "zone": False}
    assert table.loc["zone", "se_diff"] > exact["zone"]


def test_weights_count_as_policies():
    table = frame(3, 400, effect=0.5).drop(columns="id")
    counted = table.value_counts().rename("weight").reset_index()
    books = [br.read_portfolio(table), br.read_portfolio(counted, weight="weight")]
    first, second = (
        quietly(br.compare, [fitted(book, formula=f) for f in ("fuel", "zone", None)]).table
        for book in books
    )
    pd.testing.assert_frame_equal(first, second, rtol=1e-5)


def test_maximum_likelihood_is_scored_by_akaike_and_lands_near_loo(fits):
    fit = fitted(TABLE, formula="fuel")
    with pytest.warns(br.BayesrateWarning) as caught:
        table = br.compare({"ml": fit, "mcmc": fits["fuel"]}).table
    assert any("no posterior" in str(warning.message) for warning in caught)
    assert table.loc["ml", "elpd"] == pytest.approx(by_policy(fit).sum() - 5)
    assert table.loc["ml", "elpd"] == pytest.approx(table.loc["mcmc", "elpd"], abs=2)
    assert table["method"].to_dict() == {"ml": "aic", "mcmc": "psis-loo"}


@pytest.mark.parametrize("name", ["flat", "zone"])
def test_smoothing_only_the_influential_patterns_changes_little(fits, monkeypatch, name):
    fit = fits[name]
    whole = loo.leave_one_out(fit)
    monkeypatch.setattr(loo, "ALL_SMOOTHED", 0)
    monkeypatch.setattr(loo, "MOST_SMOOTHED", len(fit.patterns) // 2)
    quick = loo.leave_one_out(fit)
    assert np.isfinite(quick.pareto_k).sum() == len(fit.patterns) // 2
    assert fit.patterns.weight @ (quick.elpd - whole.elpd) == pytest.approx(0, abs=0.1)


def test_no_array_by_draws_and_policies_is_built(fits, monkeypatch):
    table = frame(4, 30_000, exposures=np.linspace(0.1, 1, 100_000))
    fit = replace(fits["flat"], patterns=br.read_portfolio(table).patterns)
    monkeypatch.setattr(loo, "MOST_SMOOTHED", 100)
    tracemalloc.start()
    loo.leave_one_out(fit)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * len(fit.patterns) / 4


@pytest.mark.parametrize(
    "options",
    [
        {"frequency": "lognormal", "share": "logitnormal"},
        {"frequency": "gamma", "share": "beta", "formula": "fuel", "share_formula": "zone"},
        {"frequency": "zero+invgauss", "share": "beta+logitnormal"},
        {"frequency": "gamma+lognormal", "share": "logitnormal", "share_formula": "zone"},
    ],
)
def test_the_quick_copula_is_the_adaptive_one(options):
    table = pd.concat([frame(5, 40, mean=1.0), frame(6, 2, exposures=[900.0])]).drop(columns="id")
    formulas = {key: value for key, value in options.items() if "formula" in key}
    base, population = fitted(table, **formulas), br.Population(correlated=True, **options)
    rng = np.random.default_rng(0)
    values = {p.name: rng.uniform(0.2, 0.9, 4) for p in population.parameters()}
    values |= {k: rng.normal(0, 0.5, (4, v.shape[1])) for k, v in base.draws.items() if v.ndim == 2}
    values["correlation"] = np.array([-0.94, 0.1, 0.7, 0.99])
    expected = log_likelihood(population, values, base.patterns)
    assert pointwise(population, values, base.patterns) == pytest.approx(expected, abs=2e-5)


def test_chosen_patterns_keep_their_spells():
    panel = pd.concat([frame(seed, 50).assign(year=seed) for seed in (7, 8)])
    fit = fitted(panel, formula="zone")
    chosen = np.arange(1, len(fit.patterns), 3)
    whole, part = (
        log_likelihood(fit.population, fit.draws, p)
        for p in (fit.patterns, fit.patterns.take(chosen))
    )
    assert len(fit.patterns.rating.spell_pattern) > len(fit.patterns)
    assert part == pytest.approx(whole[chosen])


@pytest.mark.parametrize(("method", "sign"), [("exact", "their weights"), ("mcmc", "Pareto k")])
def test_a_policy_that_sways_the_fit_is_reported_and_one_without_exposure_scores_zero(method, sign):
    odd = pd.DataFrame({"exposure": [0.0, 1.0], "claims": [0, 60], "large": [0, 15]})
    table = pd.concat([frame(9, 100, shape=50)[list(odd)], odd])
    fit = fitted(table, method, seed=1, progress=False)
    with pytest.warns(br.BayesrateWarning, match=f"1 of the policies may be too kind: {sign}"):
        result = br.compare(fit, fit)
    assert result.table.index[1].endswith("(2)")
    assert result.table[["elpd_diff", "se_diff"]].to_numpy().tolist() == [[0, 0], [0, 0]]
    assert loo.leave_one_out(fit).elpd[fit.patterns.exposure == 0] == pytest.approx(0, abs=1e-12)


def test_the_tied_draws_of_an_exact_fit_raise_no_alarm_and_agree_with_mcmc(fits):
    table = br.compare({"exact": fitted(TABLE, "exact"), "mcmc": fits["flat"]}).table
    assert table["method"].to_dict() == {"exact": "quadrature", "mcmc": "psis-loo"}
    assert table["unreliable"].sum() == 0
    # Each of the four parameters adds a variance of 2 to a draw's share of the elpd, at most.
    assert table["elpd_diff"].min() > -4 * np.sqrt(8 / fits["flat"].diagnostics.min_ess_bulk)


def test_what_cannot_be_compared_is_refused():
    book = br.datasets.sample_portfolio()
    fit = fitted(book)
    risk = br.fit(br.Experience(1, 0), br.Prior(br.Gamma(1, 1), br.Beta(1, 1)), method="exact")
    short = replace(fit, draws={k: np.repeat(v, 20) for k, v in fit.draws.items()})
    for others, message in [
        ([], "at least two"),
        ([fitted(br.with_threshold(book, 2000))], "different thresholds"),
        ([fitted(br.select_rows(book, np.arange(len(book.policy)) > 0))], "different data"),
        ([fitted(book, share=None)], "large claims"),
        ([risk], "fit of a portfolio"),
        ([short], "at least 100 draws"),
    ]:
        with pytest.raises(br.InputError, match=message):
            br.compare(fit, *others)


def test_the_command_pairs_saved_fits(fits, cli, tmp_path):
    paths = [tmp_path / f"{name}.nc" for name in fits]
    for fit, path in zip(fits.values(), paths, strict=True):
        fit.save(path)
    run, expected = cli("compare", *paths, "--json"), quietly(br.compare, fits).table
    assert run.status == 0
    models = pd.DataFrame(run.json["models"])
    assert models["name"].tolist() == [str(tmp_path / f"{name}.nc") for name in expected.index]
    for column in ("elpd", "elpd_diff", "se_diff"):
        assert models[column].tolist() == pytest.approx(expected[column].tolist())
    assert f"is '{paths[1]}'" in cli("compare", *paths).out
    assert cli("compare", paths[0]).status == 2
    assert cli("compare", paths[0], tmp_path / "missing.nc").status == 2


def test_the_command_exits_with_1_when_a_sampler_failed(fits, cli, tmp_path):
    fitted(TABLE, "mcmc", seed=1, draws=30, tune=50, progress=False).save(tmp_path / "short.nc")
    fits["flat"].save(tmp_path / "flat.nc")
    run = cli("compare", tmp_path / "short.nc", tmp_path / "flat.nc", "--json")
    assert (run.status, len(run.json["models"])) == (1, 2)
    assert "failed their diagnostics" in run.err
