"""A portfolio that learns one family as the joint law of the frequency and the large share."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

import bayesrate as br
from bayesrate.exact.quadrature.integrals import integrate
from bayesrate.exact.quadrature.kernels import Record
from bayesrate.fitting.methods.own_families import prepared
from bayesrate.mcmc.engine import interpreted
from tests.fitting.methods.joint_laws import (
    ANY,
    BINORMAL,
    LINKED,
    WIDE,
    linked_book,
    linked_integral,
    linked_premium,
)
from tests.simulated import book_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.errors.BayesrateWarning")
QUIET = {"seed": 1, "progress": False}
COPULA = {"frequency": "lognormal", "share": "logitnormal", "correlated": True}
RATED = {"formula": "urban", "share_formula": "urban"}
RECORD, PRINCIPLES = br.Experience(3, 2, 1), ("net", "sd:1", "tvar:0.9", "wang:0.5")


@pytest.fixture(scope="module")
def book():
    return linked_book()


@pytest.fixture(scope="module")
def linked(book):
    return br.fit(book, frequency=LINKED, method="ml")


def premiums(fit, factors=None):
    return [float(fit.risk(RECORD, factors).premium(p, (4, 1))) for p in PRINCIPLES]


@pytest.mark.parametrize(
    ("form", "options"),
    [("binormal", {}), ("binormal_in_pymc", RATED), ("binormal_as_pair", {})],
)
def test_a_bivariate_normal_is_the_built_in_copula(book, form, options):
    ours = br.fit(book, method="ml", **COPULA, **options)
    theirs = br.fit(book, frequency=BINORMAL[form], method="ml", **options)
    assert theirs.log_likelihood == approx(ours.log_likelihood, abs=1e-3)
    names = {"joint_first": "frequency_sigma", "joint_second": "share_sigma"}
    found = theirs.parameters.rename(names).filter(ours.parameters.index, axis=0)
    assert len(found) == len(ours.parameters) - 1
    assert found.values == approx(ours.parameters.loc[found.index].values, rel=3e-3, abs=3e-4)
    rho = ours.parameters["estimate"]["correlation"]
    assert 2 * theirs.parameters["estimate"]["joint_chance"] - 1 == approx(rho, abs=1e-3)
    factors = {"urban": 1} if options else None
    assert premiums(theirs, factors) == approx(premiums(ours, factors), rel=2e-4)


def test_an_independent_pair_has_the_closed_forms_of_gamma_and_beta(book):
    family = br.Family(
        lambda shape, rate, a, b: (stats.gamma(shape, scale=1 / rate), stats.beta(a, b)),
        dict.fromkeys(["shape", "rate", "a", "b"], WIDE),
    )
    fit, patterns = br.fit(book, frequency=family, method="ml"), book.patterns
    shape, rate, a, b = fit.parameters["estimate"].filter(like="joint")
    counts = stats.nbinom.logpmf(patterns.claims, shape, rate / (rate + patterns.exposure))
    sizes = stats.betabinom.logpmf(patterns.large, patterns.claims, a, b)
    expected = {"claims": patterns.weight @ counts, "large": patterns.weight @ sizes}
    assert fit.log_likelihood == approx(expected, abs=1e-3)
    assert premiums(fit)[0] == approx((shape + 2) / (rate + 3) * (1 + 3 * (a + 1) / (a + b + 2)))
    assert premiums(fit) == approx(premiums(br.fit(book, method="ml")), rel=1e-4)


def test_a_dependent_share_has_the_maximum_of_a_plain_integral(book, linked):
    patterns, rows = book.patterns, linked.parameters.loc[["joint_mean", "joint_odds"]]
    records = [c[:, None] for c in (patterns.exposure, patterns.claims, patterns.large)]

    def height(values):
        return patterns.weight @ np.log(linked_integral(*values, *records))

    best, steps = rows["estimate"].values, np.diag(rows["sd"]) / 10
    assert sum(linked.log_likelihood.values()) == approx(height(best), abs=1e-3)
    assert max(map(height, [*(best + steps), *(best - steps)])) < height(best)
    net = linked.risk(RECORD).premium("net", (1, 0))
    assert net == approx(linked_premium(*best, 3, 2, 1), rel=1e-5)


@pytest.fixture(scope="module")
def population():
    return prepared(br.Population(LINKED))


@given(st.floats(0.05, 3), st.floats(0.2, 20), st.floats(0.1, 3000), st.floats(0, 1))
def test_any_record_up_to_a_fleet_has_the_plain_integral(population, mean, odds, exposure, share):
    claims = round(exposure * mean * (0.5 + share))
    record = Record(exposure, claims, large := round(share * claims / 2), claims - large)
    found = integrate(population.prior({"joint_mean": mean, "joint_odds": odds}), record)
    expected = linked_integral(mean, odds, exposure, claims, large)
    assert found.log_evidence + record.log_constant(1) == approx(np.log(expected), abs=1e-4)
    assert found.raw[1, 1] == approx(linked_premium(mean, odds, exposure, claims, large), rel=1e-4)


def test_a_loaded_fit_holds_no_code_and_gives_the_same_prices(book, tmp_path):
    fit = br.fit(book, frequency=BINORMAL["binormal"], method="ml", **RATED)
    fit.save(tmp_path / "fit.nc")
    program = (
        "import sys, bayesrate as br; fit = br.load('fit.nc');"
        "risk = fit.risk(br.Experience(3, 2, 1), {'urban': 1});"
        f"print([float(risk.premium(p, (4, 1))) for p in {PRINCIPLES}]);"
        "assert not {'pymc', 'tests'} & set(sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, check=True
    )
    assert json.loads(run.stdout) == premiums(fit, {"urban": 1})
    with pytest.raises(br.InputError, match="is code, which a saved fit does not hold"):
        br.fit(book, br.load(tmp_path / "fit.nc").population, method="ml")


def test_the_fitted_law_is_a_prior_for_one_risk(linked, tmp_path):
    br.fit(RECORD, linked.prior, method="exact").save(tmp_path / "risk.nc")
    best = linked.parameters["estimate"][["joint_mean", "joint_odds"]]
    net = br.load(tmp_path / "risk.nc").premium("net", (1, 0))
    assert net == approx(linked_premium(*best, 3, 2, 1), rel=1e-5)


def test_totals_and_scales_agree_with_the_prices(book, linked):
    total = linked.price(book, "net", (4, 1))["premium"].sum().item()
    assert linked.total(book, (4, 1)).mean() == approx(total, rel=1e-4)
    best = linked.parameters["estimate"][["joint_mean", "joint_odds"]]
    scale = linked.bonus_malus(weights=(1, 0))["premium"].sel(years=3, claims=2, large=1)
    assert scale.item() == approx(linked_premium(*best, 3, 2, 1), rel=1e-5)


def test_the_command_line_imports_a_joint_family(cli, book, linked, tmp_path, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[3])
    columns = [getattr(book.patterns, name) for name in ("exposure", "claims", "large")]
    rows = np.repeat(np.transpose(columns), book.patterns.weight.astype(int), axis=0)
    np.savetxt(
        path := tmp_path / "b.csv", rows, "%g", ",", header="exposure,claims,large", comments=""
    )
    command = (
        "fit",
        path,
        "--frequency",
        "tests.fitting.methods.joint_laws:LINKED",
        "--method",
        "ml",
    )
    found = cli(*command, "--json").json["parameters"]
    assert found["joint_odds"]["estimate"] == approx(linked.parameters["estimate"]["joint_odds"])
    assert "Leave out --correlated" in cli(*command, "--correlated").err


@pytest.fixture(scope="module")
def sampled(book):
    return br.fit(book, frequency=LINKED, chains=2, **QUIET)


@pytest.mark.long
def test_every_posterior_is_that_of_a_plain_grid(book, linked, sampled):
    rows, patterns = linked.parameters.loc[["joint_mean", "joint_odds"]], book.patterns
    axes = [np.log(m) + s / m * np.linspace(-5, 5, 15) for m, s in rows[["estimate", "sd"]].values]
    points = np.exp(np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2))
    records = [c[:, None] for c in (patterns.exposure, patterns.claims, patterns.large)]
    logs = [patterns.weight @ np.log(linked_integral(*point, *records)) for point in points]
    mass = special.softmax(logs + stats.norm.logpdf(np.log(points)).sum(axis=1))
    mean = mass @ points
    deviation = np.sqrt(mass @ (points - mean) ** 2)
    net = mass @ [linked_premium(*point, 3, 2, 1) for point in points]
    assert sampled.diagnostics.ok and sampled.cross_check.passed
    assert sampled.likelihood_error < 0.02
    exact, weighed = (
        br.fit(book, frequency=LINKED, method=method, **QUIET) for method in ("exact", "importance")
    )
    # Both kinds of draws are worth at least 1,000, and four standard errors are allowed.
    for fit, error in [(exact, 0.005), (weighed, 4 / np.sqrt(1000)), (sampled, 4 / np.sqrt(1000))]:
        found = fit.parameters.loc[rows.index]
        assert (found["estimate"].values - mean) / deviation == approx(0, abs=error)
        assert found["sd"].values == approx(deviation, rel=error)
        assert fit.risk(RECORD).premium("net", (1, 0)) == approx(net, rel=error / 20)


@pytest.mark.long
@pytest.mark.parametrize("options", [{}, RATED])
def test_mcmc_of_a_bivariate_law_passes_against_importance_sampling(book, options):
    fit = br.fit(book, frequency=BINORMAL["binormal_in_pymc"], **options, **QUIET)
    assert fit.diagnostics.ok and fit.cross_check.passed and fit.likelihood_error < 0.02
    assert "importance" in fit.cross_check.reference


def test_the_latent_form_has_the_joint_density_of_log_frequency_and_logit_share():
    model = br.build_model(linked_book(20), frequency=LINKED, latent=True)
    first, second = np.random.default_rng(0).normal(size=(2, 20))
    values = {"joint_mean": 0.8, "joint_odds": 1.7}
    values |= {"log_frequency": first, "logit_large_share": second}
    with interpreted():
        found = model["joint_law"].eval({model[name]: value for name, value in values.items()})
    frequency, share = np.exp(first), special.expit(second)
    density = stats.gamma.pdf(frequency, 1.5, scale=0.8 / 1.5)
    density *= stats.beta.pdf(share, 1.7 * frequency, 3)
    assert found == approx(np.log(density * frequency * share * (1 - share)))


@pytest.mark.long
def test_a_loaded_posterior_serves_checks_comparisons_and_reports(book, sampled, tmp_path):
    sampled.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert premiums(loaded) == premiums(pickle.loads(pickle.dumps(sampled)))
    assert br.predictive_check(loaded).ok
    fits = {"apart": br.fit(book, method="exact"), "linked": loaded}
    assert br.compare(fits).table.index[0] == "linked"
    br.write_report(loaded, tmp_path / "report.html")
    assert "as the joint family states it" in (tmp_path / "report.html").read_text()


@pytest.mark.long
def test_sensitivity_and_calibration_take_a_joint_family(book):
    priors = {"linked": br.Population(LINKED), "apart": br.Population()}
    assert np.isfinite(br.sensitivity(book, priors, progress=False)).all()
    study = br.calibrate(linked_book(200), priors["linked"], replicates=10, executor=1, **QUIET)
    assert study.passed and {"joint_mean", "joint_odds"} <= set(study.quantities)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"share": "logitnormal"}, "cannot go with share=logitnormal"),
        ({"share": "beta"}, "Leave out share=beta"),
        ({"share": None}, "Leave out share=None"),
        ({"correlated": True}, "states their dependence itself"),
        ({"thresholds": [1, 2]}, "cannot go with thresholds"),
        ({"hyperpriors": {"frequency_mean": WIDE}}, "Choose from .*joint_mean"),
        ({"frequency": BINORMAL["binormal"]}, "NUTS needs a gradient"),
    ],
)
def test_a_contradictory_option_gets_a_message(book, options, message):
    with pytest.raises(br.InputError, match=message):
        br.fit(book, **{"frequency": LINKED} | options)


class Doubled:
    def __init__(self, shape):
        self.shape = shape

    def logpdf(self, points):
        frequency, share = points.T
        return stats.gamma.logpdf(frequency, self.shape) + stats.beta.logpdf(share, 2, 4) + 0.6931


@pytest.mark.parametrize(
    ("build", "log_logit", "message"),
    [
        (lambda a: stats.multivariate_normal([a, 0]), False, "joint_a = 1 it allows.*log_logit"),
        (lambda a: (stats.gamma(a), stats.gamma(2)), False, "joint_a = 1 it allows a share of 1"),
        (lambda a: (stats.norm(a), stats.beta(2, 2)), False, "joint_a = 1 it allows -"),
        (lambda a: Doubled(a), False, "integrates to 2 at joint_a = 1"),
        (lambda a: stats.multivariate_t([a, 0], df=4), True, "infinite mean at joint_a = 1"),
        (lambda a, b: (stats.gamma(a), stats.beta(b, 2)), False, "'b' has no hyperprior"),
        (lambda a: stats.multivariate_normal([a, 0, 0]), True, "law of two numbers"),
        (lambda a: pm.Gamma.dist(a, 1, shape=2), False, "not an array of laws"),
        (lambda a: pm.MvNormal.dist([0, 0], [[a, 0], [0, 1]]), True, r"pm\.math\.stack"),
        (lambda a: (stats.gamma(a), pm.Beta.dist(2, 2)), False, "cannot mix PyMC and SciPy"),
        (lambda a: (stats.gamma(a), lambda f: f.absent), False, "failed at joint_a = 1, freq"),
        (lambda a: (stats.gamma(a), lambda f: stats.beta(2 - f, 3)), False, "exist at every"),
        (lambda a: stats.norm(a), True, "log_logit is for a joint law"),
    ],
)
def test_a_bad_joint_law_gets_a_message(book, build, log_logit, message):
    with pytest.raises(br.InputError, match=message):
        br.fit(book, frequency=br.Family(build, {"a": WIDE}, log_logit=log_logit), method="ml")


def test_parameters_of_the_share_that_only_act_together_are_named(book, linked):
    family = br.Family(
        lambda a, b, c: (br.Gamma(a, 1), br.Beta(b * c, 3)), dict.fromkeys("abc", WIDE)
    )
    [note] = br.fit(book, frequency=family, method="ml").warnings
    assert "cannot identify joint_b, joint_c: they can change together" in note
    assert not linked.warnings


def test_a_level_that_the_family_fixes_is_certain(book):
    family = br.Family(lambda mu: stats.multivariate_normal([mu, -1]), {"mu": ANY}, log_logit=True)
    fit = br.fit(book, frequency=family, method="ml")
    assert fit.parameters.loc["share_median"].values == approx(
        special.expit(-1) * np.array([1, 0, 1, 1]), abs=1e-6
    )
    assert not fit.warnings


def test_a_book_without_claims_does_not_make_a_law_look_wrong():
    family = br.Family(
        lambda a: (br.Gamma(a, 1), lambda f: br.Beta(f, 3)), {"a": br.LogNormal(-5, 0.1)}
    )
    fit = br.fit(book_of(1.0, np.zeros(50, int), 0), frequency=family, method="ml")
    assert any("there are no claims" in note for note in fit.warnings)


def test_a_jump_in_a_joint_law_is_said_with_a_bound_that_holds(book):
    def jumping(a):
        return br.Gamma(a, 1), lambda f: br.Beta(np.where(f > 1, 2, 1), 3)

    fit = br.fit(book, frequency=br.Family(jumping, {"a": WIDE}), method="ml")
    [note] = fit.warnings
    assert "jumping is not smooth at joint_a" in note
    shape = fit.parameters["estimate"]["joint_a"] + 2

    def moment(k):
        """E θ1^k θ2^(1 + k) (1 − θ2) given the counts, from each side of the jump."""
        low = stats.gamma.cdf(1, shape + k, scale=1 / 4)
        shares = [special.beta(a + 1 + k, 4) / special.beta(a, 3) for a in (1, 2)]
        return (shape / 4) ** k * np.dot([low, 1 - low], shares)

    bound = float(note.rstrip(".").split()[-1])
    assert fit.risk(RECORD).premium("net", (1, 0)) == approx(moment(1) / moment(0), rel=bound)
