"""A portfolio split at several thresholds."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import bayesrate as br
from tests.fitting.classes.test_class_risk import PRINCIPLES

EDGES, TRUE = [1000, 5000], np.array([3.0, 1.5, 0.5])
SCALE = 1e-4


@pytest.fixture(scope="module")
def tables():
    """3,000 policies. The middle class's amounts lie on its threshold."""
    rng, size = np.random.default_rng(3), 3000
    exposure = rng.choice([0.5, 1.0], size)
    claims = rng.poisson(exposure * rng.gamma(3, 0.4, size))
    counts = rng.multinomial(claims, rng.dirichlet(TRUE, size))
    policy, kind = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), 3)
    amount = np.array([300, 1000, 9000])[kind] + (kind != 1) * rng.integers(0, 400, len(kind))
    policies = pd.DataFrame({"id": np.arange(size), "exposure": exposure, "claims": claims})
    return policies, pd.DataFrame({"id": policy, "amount": amount}), counts


@pytest.fixture(scope="module")
def book(tables):
    return br.read_portfolio(*tables[:2], threshold=5000)


@pytest.fixture(scope="module")
def by_mcmc(book):
    return br.fit(book, thresholds=EDGES, seed=1, progress=False)


def first(book, count):
    return br.select_rows(book, np.arange(len(book)) < count)


def test_one_threshold_reproduces_the_beta_fit_and_its_prices(book):
    ours, theirs = br.fit(book, thresholds=[5000], method="ml"), br.fit(book, method="ml")
    same = ours.parameters.drop("share_mean_1").to_numpy()
    assert same == approx(theirs.parameters.to_numpy(), rel=1e-4)
    assert ours.log_likelihood["classes"] == approx(theirs.log_likelihood["large"])
    assert ours.weights == approx([theirs.weights.small, theirs.weights.large])
    few = first(book, 12)
    for kind, principles in {"predictive": PRINCIPLES, "posterior_mean": PRINCIPLES[:5]}.items():
        found = ours.price(few, principles, [0.8, 1.5], horizon=2, kind=kind)
        expected = theirs.price(few, principles, (1.5, 0.8), horizon=2, kind=kind)
        for name in ("premium", "credibility", "frequency", "parameter_variance"):
            assert found[name].to_numpy() == approx(expected[name].to_numpy(), rel=1e-5), name


def test_the_maximum_is_that_of_scipys_likelihood(book, tables):
    fit, counts = br.fit(book, thresholds=EDGES, method="ml"), tables[2][tables[2].any(axis=1)]
    assert fit.classes["claims"].tolist() == counts.sum(axis=0).tolist()

    def height(a):
        return stats.dirichlet_multinomial.logpmf(counts, a, counts.sum(axis=1)).sum()

    best = np.array(fit.prior.shares.a)
    assert fit.log_likelihood["classes"] == approx(height(best))
    for move in (*np.eye(3), *-np.eye(3), np.ones(3), -np.ones(3)):
        assert height(best * np.exp(0.002 * move)) < height(best)


def test_mcmc_recovers_the_truth_and_passes_its_cross_check(by_mcmc):
    table, truth = by_mcmc.parameters, [1.2, 3, *TRUE / 5, 5]
    assert (abs(table["estimate"] - truth) < 3.5 * table["sd"]).all()
    assert by_mcmc.diagnostics.ok
    check = br.cross_check(by_mcmc)
    assert check.passed
    assert {"frequency_shape mean", "share_concentration 95%"} <= set(check.table.index)


def test_the_cross_check_fails_a_model_with_another_hyperprior(book):
    tight = {"share_concentration": br.LogNormal(3, 0.3)}
    model = br.build_model(book, thresholds=EDGES, hyperpriors=tight)
    with pytest.warns(br.BayesrateWarning, match="did not pass its cross-check"):
        fit = br.fit(book, thresholds=EDGES, model=model, seed=1, progress=False)
    assert fit.cross_check.verdict == "failed"


@pytest.mark.filterwarnings("ignore:The data cannot identify")
@pytest.mark.parametrize("policies", [30, 3000])
def test_the_reference_posterior_is_the_beta_quadrature_for_two_classes(book, policies):
    few = first(book, policies)
    table = br.fit(few, method="exact").parameters.iloc[2:]
    # Normal(0, 2) on the log odds is the default of a large share too.
    found = br.fit(few, thresholds=[5000], method="exact").parameters["estimate"].iloc[3:]
    assert (abs(found.to_numpy() - table["estimate"]) < 0.002 * table["sd"]).all()


def test_prices_average_the_closed_form_over_every_draw(by_mcmc, book, tables):
    posterior, weights = by_mcmc.run.posterior.stack(s=("chain", "draw")), by_mcmc.weights
    prices = by_mcmc.price(first(book, 40), ["net", "sd:1", "tvar:0.9", f"esscher:{SCALE}"])
    for k in (0, int(tables[2][:40].sum(axis=1).argmax())):
        shape = posterior["frequency_shape"].to_numpy()
        rate = shape / posterior["frequency_mean"].to_numpy() + book.exposure[k]
        a = (posterior["share_mean"] * posterior["share_concentration"]).T.to_numpy() + tables[2][k]
        shape = shape + book.claims[k]
        net = np.mean(shape / rate * (a @ weights) / a.sum(axis=1))
        assert prices["premium"][k, 0] == approx(net, rel=1e-4)
        rng = np.random.default_rng(k)
        shares = rng.gamma(np.tile(a, (100, 1)))
        frequency = rng.gamma(np.tile(shape, 100), 1 / np.tile(rate, 100)) / shares.sum(axis=1)
        drawn = br.Draws(rng.poisson(frequency[:, None] * shares) @ weights)
        for name in prices["principle"].to_numpy()[1:3]:
            expected = drawn.premium(br.parse_principle(name))
            assert prices["premium"].sel(principle=name)[k] == approx(
                expected, abs=4 * expected.mcse
            )
        risk = by_mcmc.policy(book, k)
        assert risk.premium(f"esscher:{SCALE}") == approx(prices["premium"][k, 3].item())
        assert risk.summary()["mean"].iloc[-1] == approx(prices["share_3"][k].item())


def test_weighted_rows_and_claims_of_unknown_size():
    policies = {"id": [1, 2, 3], "claims": [3, 2, 0], "exposure": [1, 1, 1], "n": [2, 1, 5]}
    claims = {"id": [1, 1, 2, 2], "amount": [100, 2000, 400, 6000]}
    with pytest.warns(br.BayesrateWarning):
        book = br.read_portfolio(policies, claims, 5000, weight="n", trust="policies")
        fit = br.fit(book, thresholds=EDGES, method="ml")
    assert fit.classes["claims"].tolist() == [3, 2, 1]
    assert fit.weights == approx([200, 2000, 6000])
    assert fit.policy(book, 1).record == br.ClassExperience(1, [1, 1, 0], unknown=1)
    assert any("share_concentration" in message for message in fit.warnings)


def test_a_saved_fit_prices_alike(by_mcmc, book, tmp_path):
    by_mcmc.save(tmp_path / "fit.nc")
    loaded, few = br.load(tmp_path / "fit.nc"), first(book, 9)
    assert loaded.price(few, ["sd:1", "wang:1"]).identical(by_mcmc.price(few, ["sd:1", "wang:1"]))
    assert repr(loaded) == repr(by_mcmc)
    assert br.cross_check(loaded).passed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlated": True}, "combined with a correlation"),
        ({"thresholds": [5000, 1000]}, "must rise"),
        ({"thresholds": 5000}, "must be a list"),
        ({"thresholds": [1000, 1e6]}, "No claim is in class 3"),
        ({"treshold": 1}, "no option 'treshold'"),
    ],
)
def test_what_is_not_supported_is_named(book, options, message):
    with pytest.raises(br.InputError, match=message):
        br.fit(book, **{"thresholds": EDGES} | options)


def test_thresholds_need_amounts(by_mcmc):
    counts_only = br.read_portfolio({"claims": [2], "large": [1], "exposure": [1]})
    with pytest.raises(br.InputError, match="each claim's amount"):
        by_mcmc.price(counts_only)


def test_the_command_fits_saves_and_prices_again(cli, tables, book, tmp_path):
    policies, claims, saved, out = (tmp_path / n for n in ("p.csv", "c.csv", "f.nc", "out.csv"))
    tables[0].to_csv(policies, index=False)
    tables[1].to_csv(claims, index=False)
    common = "classes", policies, "--claims", claims, "--principle", "sd:0.5"
    run = cli(*common, "--thresholds", "1000,5000", "--method", "ml", "--save", saved, "--json")
    expected = br.fit(book, thresholds=EDGES, method="ml").price(book, "sd:0.5")["premium"][:, 0]
    assert run.json["premiums"]["sd:0.5"]["total"] == approx(expected.sum().item())
    assert [row["upper"] for row in run.json["classes"]] == [1000, 5000, "inf"]
    assert "share_mean_3" in cli(*common, "--fit", saved, "--out", out).out
    assert pd.read_csv(out)["sd:0.5"].to_numpy() == approx(expected.to_numpy())
    for arguments, message in [
        (common, "either --thresholds"),
        ((*common, "--fit", saved, "--weights", "1,2"), "3 classes but 2 weights"),
        ((*common, "--thresholds", "a,b"), "takes numbers"),
    ]:
        run = cli(*arguments)
        assert (run.status, message in run.err) == (2, True), run.err
