"""A portfolio that learns a user's own family, or one of the built-in laws made like one."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from pytest import approx
from scipy import special, stats

import bayesrate as br
from tests.priors.own.hard_laws import log_terms
from tests.simulated import book_of, simulate

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.errors.BayesrateWarning")
WIDE, QUIET = br.LogNormal(0, 1), {"seed": 1, "progress": False}
SCALES = {"shape": WIDE, "scale": br.LogNormal(-2, 2)}
IN_SCIPY = br.Family(lambda shape, scale: stats.weibull_min(shape, scale=scale), SCALES)
IN_PYMC = br.Family(lambda shape, scale: pm.Weibull.dist(shape, scale), SCALES)
GAMMA = br.Family(
    lambda mean, shape: pm.Gamma.dist(shape, shape / mean),
    {"mean": br.LogNormal(np.log(0.1), 2), "shape": br.LogNormal(0, 2)},
)
BETA = br.Family(lambda a, b: pm.Beta.dist(a, b), {"a": WIDE, "b": br.LogNormal(1, 1)})
# By maximum likelihood on freMTPLfreq, computed apart from bayesrate: the mean frequency, another
# parameter, and the log-likelihood.
FRENCH = {
    "weibull": (0.070455, {"frequency_shape": 0.839304}, -68198.536),
    "invgamma": (0.0708086, {"frequency_shape": 2.381245}, -68195.0153),
    "lindley": (0.0702528, {"frequency_rate": 15.117462}, -68212.2772),
}


@pytest.fixture(scope="module")
def book():
    rng = np.random.default_rng(5)
    urban = rng.integers(2, size=3000)
    return simulate(rng, rng.weibull(0.9, 3000) * 1.5**urban, rng.beta(2, 5, 3000), urban=urban)


@pytest.fixture(scope="module")
def french():
    if not (path := Path(os.environ.get("BAYESRATE_DATA", "")) / "freMTPLfreq.csv.gz").exists():
        pytest.skip("BAYESRATE_DATA does not have freMTPLfreq.csv.gz")
    return br.read_portfolio(path, factors=[])


@pytest.mark.parametrize(
    ("name", "family"),
    [*zip(FRENCH, FRENCH, strict=True), ("weibull", IN_SCIPY), ("weibull", IN_PYMC)],
)
def test_the_french_maximum(french, name, family):
    fit, (mean, other, height) = br.fit(french, frequency=family, method="ml"), FRENCH[name]
    expected = {"frequency_mean": mean} | other
    assert dict(fit.parameters["estimate"][list(expected)]) == approx(expected, rel=1e-5)
    assert fit.log_likelihood["claims"] == approx(height, abs=1e-3)


def test_no_family_beats_sichels_limits_or_the_nonparametric_maximum(french):
    sichel, free = (br.fit(french, frequency=f, method="ml") for f in ("gig", "nonparametric"))
    best = max(height for *_, height in FRENCH.values())
    assert free.log_likelihood["claims"] > sichel.log_likelihood["claims"] > best - 1e-3


def test_no_point_mass_would_raise_the_nonparametric_likelihood(book, tmp_path):
    """That condition defines the maximum (Lindsay 1983)."""
    br.fit(book, frequency="nonparametric", method="ml").save(tmp_path / "fit.nc")
    law, patterns = br.load(tmp_path / "fit.nc").prior.frequency, book.patterns

    def chances(theta):
        return stats.poisson.pmf(patterns.claims, patterns.exposure * theta)

    fitted = sum(weight * chances(point.value) for weight, point in law.components())
    fitted += (law.mass_at_zero() or 0) * chances(0)
    gains = patterns.weight @ (chances(np.linspace(0, 30, 3001)[:, None]) / fitted - 1).T
    assert gains.max() < 0.01


HARD = {
    "narrow": (lambda a: stats.lognorm(0.01, scale=a), 0.4),
    "heavy tail": (lambda a: stats.invgamma(1.6, scale=a), 0.3),
    "bounded": (lambda a: stats.uniform(0.1, a), 0.8),
    "infinite at zero": (lambda a: stats.gamma(0.15, scale=a), 3.0),
}


@pytest.mark.parametrize("name", HARD)
def test_a_hard_law_with_a_fleet_has_the_likelihood_of_a_plain_sum(name):
    (build, truth), rng = HARD[name], np.random.default_rng(2)
    claims = rng.poisson(2 * np.minimum(build(truth).rvs(300, rng), 4))
    book = book_of([2.0] * 300 + [5000.0], [*claims, 2000])
    fit = br.fit(book, frequency=br.Family(build, {"a": WIDE}), method="ml")

    def height(a):
        cells = zip(book.patterns.exposure, book.patterns.claims, strict=True)
        return book.patterns.weight @ [
            special.logsumexp(log_terms(build(a), *cell, 40_000)[1]) for cell in cells
        ]

    estimate, error = fit.parameters.loc["frequency_a", ["estimate", "sd"]]
    below, at, above = (height(estimate + step * error / 10) for step in (-1, 0, 1))
    assert fit.log_likelihood["claims"] == approx(at, abs=1e-4)
    assert max(below, above) < at


@pytest.mark.parametrize("options", [{}, {"formula": "urban"}])
def test_a_users_gamma_and_beta_give_the_built_in_fit(book, options):
    ours, theirs = (
        br.fit(book, method="ml", **options, **own)
        for own in ({}, {"frequency": GAMMA, "share": BETA})
    )
    assert theirs.log_likelihood == approx(ours.log_likelihood, abs=1e-5)
    shared = [name for name in ours.parameters.index if not name.startswith("share")]
    assert theirs.parameters.loc[shared, "estimate"].values == approx(
        ours.parameters.loc[shared, "estimate"].values, rel=1e-4
    )
    assert theirs.parameters.loc[shared, "sd"].values == approx(
        ours.parameters.loc[shared, "sd"].values, rel=0.02
    )
    prices = [
        fit.price(book, ["sd:1", "tvar:0.9"], (4, 1))["premium"].values for fit in (ours, theirs)
    ]
    assert prices[1] == approx(prices[0], rel=1e-4)


def test_a_users_gamma_has_the_built_in_posterior(book):
    ours, theirs = (br.fit(book, frequency=f, share=None, method="exact") for f in ("gamma", GAMMA))
    assert theirs.parameters.values == approx(ours.parameters.values, rel=1e-3)


def test_factors_move_the_logit_of_a_users_share(book):
    family = br.Family(
        lambda mu, sigma: pm.LogitNormal.dist(mu, sigma), {"mu": br.Normal(0, 2), "sigma": WIDE}
    )
    ours, theirs = (
        br.fit(book, share=s, share_formula="urban", method="ml") for s in ("logitnormal", family)
    )
    rows = ["share_median", "share_sigma", "share:Intercept", "share:urban"]
    assert theirs.parameters.loc[rows].values == approx(
        ours.parameters.loc[rows].values, rel=2e-3, abs=1e-4
    )
    prices = [fit.price(book, "sd:1", (4, 1))["premium"].values for fit in (ours, theirs)]
    assert prices[1] == approx(prices[0], rel=1e-4)


def test_a_function_that_takes_no_arrays_is_called_for_each_value(book):
    family = br.Family(
        lambda shape, scale: stats.weibull_min(float(shape), scale=max(scale, 0)), SCALES
    )
    slow, quick = (br.fit(book, frequency=f, method="ml") for f in (family, "weibull"))
    assert slow.log_likelihood == approx(quick.log_likelihood, abs=1e-5)


@pytest.fixture(scope="module")
def sampled(book):
    return br.fit(book, frequency=IN_PYMC, formula="urban", chains=2, **QUIET)


def test_mcmc_passes_its_checks_and_says_what_they_share(sampled):
    assert sampled.diagnostics.ok and sampled.cross_check.passed
    assert "shares the density of own weibull" in sampled.cross_check.reference
    assert sampled.likelihood_error < 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"frequency": "invgamma"},
        {"frequency": "lindley", "formula": "urban"},
        {"share": BETA},
        {"frequency": br.Family(lambda top: pm.Uniform.dist(0, top), {"top": WIDE})},
    ],
    ids=["invgamma", "lindley", "share", "moving bound"],
)
@pytest.mark.long
def test_other_families_by_mcmc(book, options):
    fit = br.fit(book, chains=2, **QUIET, **options)
    assert fit.diagnostics.ok and fit.cross_check.passed and fit.likelihood_error < 0.02


def test_a_family_that_was_sent_to_another_process_builds_the_same_model(sampled, book):
    arrived = pickle.loads(pickle.dumps(sampled.population))
    assert set(br.build_model(book, arrived).named_vars) == set(sampled.model.named_vars)


def test_a_process_without_the_family_gets_the_same_prices(sampled, book, tmp_path):
    sampled.save(tmp_path / "fit.nc")
    program = (
        "import sys, bayesrate as br; fit = br.load('fit.nc');"
        "risk = fit.risk(br.Experience(3, 2, 1), {'urban': 1});"
        "print([float(risk.premium(p, (4, 1))) for p in ('net', 'wang:0.5')]);"
        "assert 'pymc' not in sys.modules"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, check=True
    )
    risk = sampled.risk(br.Experience(3, 2, 1), {"urban": 1})
    assert json.loads(run.stdout) == [float(risk.premium(p, (4, 1))) for p in ("net", "wang:0.5")]


@pytest.mark.once
def test_a_loaded_fit_serves_totals_checks_and_reports(sampled, book, tmp_path):
    sampled.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.total(book).mean() == approx(loaded.price(book)["premium"].sum().item(), rel=1e-3)
    assert loaded.bonus_malus().equals(pickle.loads(pickle.dumps(sampled)).bonus_malus())
    assert br.predictive_check(loaded).ok
    others = {"lindley": br.fit(book, frequency="lindley", method="importance")}
    assert br.compare({"own": loaded} | others).table.index[0] == "own"
    br.write_report(loaded, tmp_path / "report.html")
    assert "own weibull" in (tmp_path / "report.html").read_text()
    with pytest.raises(br.InputError, match="is code, which a saved fit does not hold"):
        br.fit(book, loaded.population, method="ml")


def test_sensitivity_fits_a_scipy_family(book):
    priors = {name: br.Population(f) for name, f in {"own": IN_SCIPY, "ours": "weibull"}.items()}
    table = br.sensitivity(book, priors, progress=False)
    assert table.sel(prior="own").values == approx(table.sel(prior="ours").values, rel=2e-3)


def test_the_command_line_imports_a_family(cli, book, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my_laws.py").write_text(
        "import bayesrate as br\nfrom scipy import stats\n"
        "flat = br.Family(lambda scale: stats.expon(scale=scale), {'scale': br.LogNormal(0, 1)})\n"
    )
    Path("book.csv").write_text("exposure,claims\n" + "1,0\n" * 60 + "1,1\n" * 25 + "1,3\n" * 5)
    run = cli("fit", "book.csv", "--frequency", "my_laws:flat", "--method", "ml", "--json")
    assert run.json["parameters"]["frequency_mean"]["estimate"] == approx(40 / 90, rel=1e-5)
    run = cli("fit", "book.csv", "--frequency", "my_laws:flat", "--method", "importance", "--json")
    assert run.status == 0 and run.json["importance"]["ess"] > 3000
    assert "Cannot load --frequency" in cli("fit", "book.csv", "--frequency", "my_laws:absent").err
    assert "importance" in cli("fit", "book.csv", "--frequency", "my_laws:flat").err


@pytest.mark.parametrize(
    ("build", "hyperpriors", "message"),
    [
        (lambda mu: pm.Normal.dist(mu, 1), {"mu": WIDE}, "at frequency_mu = 1 it allows -"),
        (
            lambda r: pm.CustomDist.dist(
                r, logp=lambda x, r: pm.math.switch(x > 0, -r * x, -np.inf)
            ),
            {"r": WIDE},
            "integrates to 0.69.* at frequency_r = 1.4",
        ),
        (lambda shape, scale: None, {"shape": WIDE}, "'scale' has no hyperprior"),
        (lambda shape: None, {"shape": WIDE, "rate": WIDE}, "hyperprior for 'rate'"),
        (lambda shape: None, {"shape": 2.0}, "hyperprior of 'shape'"),
        (lambda s: pm.HalfCauchy.dist(s), {"s": WIDE}, "infinite mean at frequency_s"),
        (lambda mean: stats.expon(scale=2 * mean), {"mean": WIDE}, "frequency_mean is always"),
        (lambda s: pm.Poisson.dist(s), {"s": WIDE}, "continuous"),
        (lambda s: s, {"s": WIDE}, "must return"),
        (lambda s: 1 / 0, {"s": WIDE}, "failed at frequency_s = 1"),
    ],
)
def test_a_bad_family_gets_a_message(book, build, hyperpriors, message):
    with pytest.raises(br.InputError, match=message):
        br.fit(book, frequency=br.Family(build, hyperpriors), method="ml")


def test_a_density_is_checked_again_where_it_was_fitted(book):
    class Careless(stats.rv_continuous):
        def _pdf(self, x, mean):
            return np.exp(-x / mean) / mean * np.where(mean > 0.5, 1.5, 1)

    family = br.Family(lambda m: Careless(a=0)(m), {"m": br.LogNormal(-2, 0.5)})
    with pytest.raises(br.InputError, match=r"integrates to 1\.5 at frequency_m"):
        br.fit(book, frequency=family, share=None, method="ml")


def test_an_infinite_mean_at_the_fitted_values_is_said():
    rng = np.random.default_rng(3)
    book = book_of(1.0, rng.poisson(np.minimum(0.05 * rng.pareto(0.6, 600), 25)))
    family = br.Family(lambda a: stats.lomax(a, scale=0.05), {"a": br.LogNormal(1, 0.5)})
    notes = br.fit(book, frequency=family, method="ml").warnings
    assert any("frequency_mean is infinite at frequency_a" in note for note in notes)


def test_parameters_that_only_act_together_are_named(book):
    family = br.Family(lambda a, b, c: stats.gamma(c, scale=a * b), dict.fromkeys("abc", WIDE))
    notes = br.fit(book, frequency=family, method="ml").warnings
    assert any(
        "cannot identify frequency_a, frequency_b: they can change together" in n for n in notes
    )
    assert not br.fit(book, frequency=IN_SCIPY, method="ml").warnings


def test_the_formula_checker_finds_a_slip_in_the_poisson_lindley_premium():
    def premium(prior, record, slip=0):
        n, total = record.claims, prior.frequency.rate + record.exposure
        return (n + 1) * (total + n + 2 + slip) / (total * (total + n + 1))

    def as_pymc(rate):
        return pm.Mixture.dist([rate / (1 + rate), 1 / (1 + rate)], pm.Gamma.dist([1, 2], rate))

    for family in ("lindley", br.Family(as_pymc, {"rate": WIDE})):
        options = {"priors": br.Population(family, share=None), "cases": 12}
        assert br.check_formula(premium, "frequency", **options).verdict == "agrees"
        wrong = br.check_formula(lambda p, r: premium(p, r, slip=1), "frequency", **options)
        # At its simplest, the rate and the exposure are 1: 5/6 against 4/6.
        found = wrong.counterexample
        assert (found.formula, found.reference) == approx((5 / 6, 4 / 6))


def test_a_density_with_jumps_has_the_right_likelihood_and_a_warning_about_its_prices(book):
    heights, edges = np.array([9, 1, 5, 1, 3, 0.5]), np.array([0, 0.3, 0.7, 1, 1.6, 2.5, 7])
    steps, patterns = stats.rv_histogram((heights, edges), density=True), book.patterns
    fit = br.fit(book, frequency=br.Family(lambda a: steps(scale=a), {"a": WIDE}), method="ml")
    scale, error = fit.parameters.loc["frequency_a", ["estimate", "sd"]]

    def chance(a, exposure, claims):
        """Each step holds a slice of a gamma law."""
        slices = np.diff(
            stats.gamma.cdf(a * edges[:, None], claims + 1, scale=1 / exposure), axis=0
        )
        return heights @ slices / (exposure * a * (heights @ np.diff(edges)))

    below, at, above = (
        patterns.weight @ np.log(chance(scale + k * error / 10, patterns.exposure, patterns.claims))
        for k in (-1, 0, 1)
    )
    assert fit.log_likelihood["claims"] == approx(at, abs=1e-5)
    assert 2 * at - below - above == approx(0.01, rel=0.02)
    [note] = [note for note in fit.warnings if "not smooth at frequency_a" in note]
    net = fit.risk(br.Experience(3, 2, 1)).premium("net", (1, 1))
    bound = float(note.rstrip(".").split()[-1])
    assert net == approx((chance(scale, 3, 3) / chance(scale, 3, 2)).item(), rel=bound)


def test_a_negative_parameter_is_plotted_where_it_lies(book):
    family = br.Family(lambda mu: br.LogNormal(mu, 1), {"mu": br.Normal(0, 2)})
    fit = br.fit(book, frequency=family, share=None, method="exact")
    lower, upper = fit.parameters.loc["frequency_mu", ["lower", "upper"]]
    left, right = br.plots.prior_posterior(fit, "frequency_mu").get_xlim()
    assert left < lower < upper < min(right, 0)
