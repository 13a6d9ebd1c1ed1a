"""A population's parameters: by moments, by maximum likelihood, and their exact posterior."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special, stats

from bayesrate import datasets
from bayesrate.errors import InputError
from bayesrate.exact.population.hyperposterior import hyperposterior
from bayesrate.exact.population.likelihood import log_likelihood, log_likelihood_parts
from bayesrate.exact.population.maximum_likelihood import maximum_likelihood
from bayesrate.exact.population.moment_estimates import beta_by_moments, gamma_by_moments
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns, collapse
from bayesrate.experience.reading import load_portfolio
from bayesrate.priors.families import LogNormal
from bayesrate.priors.population import Population
from tests.exact import direct

pytestmark = pytest.mark.filterwarnings("error")

COUNTS = Population(share=None)

# Claims, large claims and policies of freMTPLfreq (CASdatasets) at a threshold of 5000.
FRENCH = [
    [0, 0, 397779],
    [1, 0, 14070],
    [1, 1, 563],
    [2, 0, 649],
    [2, 1, 67],
    [2, 2, 10],
    [3, 0, 22],
    [3, 1, 5],
    [3, 2, 1],
    [4, 0, 3],
]


def table(rows, exposure=1.0):
    claims, large, weight = np.array(rows).T
    return Patterns(
        exposure + 0.0 * claims, claims, np.c_[claims - large, large], weight.astype(float)
    )


def simulated(frequency, share, rng):
    exposure = rng.choice([1.0, 4.0], len(frequency))
    claims = rng.poisson(exposure * frequency)
    large = rng.binomial(claims, share)
    return collapse(Patterns(exposure, claims, np.c_[claims - large, large], np.ones(len(claims))))[
        0
    ]


class Fitted:
    """Maximum likelihood estimates, on the line and on their own scales."""

    def __init__(self, population, patterns, tariff=None):
        found = maximum_likelihood(population, tariff or Tariff(), patterns)
        assert found.converged
        self.covariance = pd.DataFrame(found.covariance, found.names, found.names)
        self.line = pd.Series(found.point, found.names)
        self.error = pd.Series(np.sqrt(np.diag(found.covariance)), found.names)
        self.value = {
            p.name: p.support.constrain(self.line[p.name]) for p in population.parameters()
        }
        values = {name: np.array([value]) for name, value in self.value.items()}
        for side in ("frequency", "share"):
            values[f"{side}_effects"] = self.line.filter(like=f"{side}:").to_numpy()[None]
        self.log_likelihood = log_likelihood_parts(population, values, patterns)


@pytest.fixture(scope="module")
def french(data_dir):
    return datasets.french_motor()


def test_moment_estimates_of_lemaires_belgian_portfolio():
    counts = [[claims, 0, n] for claims, n in enumerate([96978, 9240, 704, 43, 9])]
    assert gamma_by_moments(table(counts)).parameters() == approx([1.604935, 15.87777], abs=2e-6)


def test_moment_estimates_of_the_french_count_table():
    assert gamma_by_moments(table(FRENCH)).parameters() == approx([0.619875, 15.828019], abs=1e-6)
    assert beta_by_moments(table(FRENCH)).parameters() == approx([0.095322, 2.252323], abs=1e-6)


@pytest.mark.parametrize(
    ("estimate", "rows", "why"),
    [
        (gamma_by_moments, [[0, 0, 50], [1, 0, 50]], "must exceed their mean"),
        (gamma_by_moments, [[0, 0, 50]], "must exceed their mean"),
        (beta_by_moments, [[0, 0, 50], [1, 1, 5]], "no policy has two claims"),
        (beta_by_moments, [[2, 1, 50]], "no more than chance"),
        (beta_by_moments, [[2, 0, 50], [2, 2, 50]], "more than any beta"),
    ],
)
def test_moment_estimates_without_a_solution_say_why(estimate, rows, why):
    with pytest.raises(InputError, match=f"{why}.*--method ml"):
        estimate(table(rows))


def test_french_count_table_against_r_glm_nb_and_direct_optimisation():
    fit = Fitted(Population(), table(FRENCH))
    assert list(fit.value.values()) == approx([0.03916315, 0.61372, 0.0403454, 6.08542], rel=1e-5)
    assert fit.log_likelihood == approx({"claims": -68894.2346, "large": -2686.81904}, abs=1e-4)


def test_french_portfolio_against_r_glm_nb(french):
    fit = Fitted(Population(), french.patterns)
    assert len(french.patterns) == 555
    assert french.patterns.count_table().to_numpy().tolist() == FRENCH
    assert list(fit.value.values()) == approx([0.0704448, 0.706041, 0.0403454, 6.08542], rel=2e-6)
    assert fit.error["frequency_shape"] * 0.706041 == approx(0.04364, abs=5e-6)
    assert fit.log_likelihood == approx({"claims": -68198.93854, "large": -2686.81904}, abs=1e-5)


def test_french_portfolio_at_a_threshold_of_1000(data_dir):
    patterns = datasets.french_motor(1000).patterns
    fit = Fitted(Population(), patterns)
    assert patterns.summary()["large_claims"] == 11268
    assert fit.value["share_mean"] == approx(0.696417, abs=1e-6)
    assert fit.log_likelihood["large"] == approx(-9693.5226, abs=1e-4)
    values = fit.value | {"share_mean": 11268 / 16181, "share_concentration": 1e12}
    binomial = log_likelihood_parts(
        Population(), {k: np.array([v]) for k, v in values.items()}, patterns
    )
    assert binomial["large"] == approx(-9693.71766, abs=1e-5)
    with pytest.raises(InputError, match="no solution"):
        beta_by_moments(patterns)


def test_french_tariff_against_r_glm_nb(french):
    tariff = Tariff.learn(french, "Gas + Region", None)
    fit = Fitted(Population(formula="Gas + Region"), tariff.patterns(french)[0], tariff)
    names = ["frequency_mean", *fit.line.filter(like=":").index]
    contrast = np.array([1, *-np.array(tariff.frequency.centre)])
    assert contrast @ fit.line[names] == approx(-2.35942, abs=1e-5)
    assert fit.line[names[1:]].to_numpy() == approx(
        [
            -0.15084,
            -0.23557,
            -0.32355,
            -0.25396,
            -0.0686,
            -0.18964,
            -0.2558,
            -0.19386,
            -0.1713,
            -0.06965,
        ],
        abs=1e-5,
    )
    error = np.sqrt(contrast @ fit.covariance.loc[names, names] @ contrast)
    assert [error, fit.error["frequency:Gas[T.Regular]"]] == approx([0.02252, 0.01634], abs=5e-6)
    assert fit.value["frequency_shape"] == approx(0.741735, abs=1e-6)
    assert fit.log_likelihood["claims"] == approx(-68062.1716, abs=1e-4)


@pytest.mark.parametrize(
    ("load", "policies", "mean", "shape", "log_likelihood"),
    [
        (datasets.french_motor_2, 678013, 0.1026119, 0.711102, -146240.8848),
        (datasets.french_panel, 72749, 0.1705534, 0.430774, -83944.5381),
    ],
)
def test_other_portfolios_against_direct_optimisation(
    data_dir, load, policies, mean, shape, log_likelihood
):
    book = load()
    fit = Fitted(COUNTS, book.patterns)
    assert len(book) == policies
    assert list(fit.value.values()) == approx([mean, shape], rel=2e-6)
    assert fit.log_likelihood["claims"] == approx(log_likelihood, abs=1e-4)


def _correlated(rng, n):
    first, second = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], n).T
    return 0.4 * np.exp(0.7 * first - 0.245), special.expit(special.logit(0.2) + 1.2 * second)


@pytest.mark.parametrize(
    ("population", "draw", "truth"),
    [
        (Population(), lambda r, n: (r.gamma(2, 0.2, n), r.beta(1, 4, n)), [0.4, 2, 0.2, 5]),
        (
            Population("lognormal", "logitnormal"),
            lambda r, n: (0.4 * r.lognormal(-0.245, 0.7, n), special.expit(r.normal(0, 1.2, n))),
            [0.4, 0.7, 0.5, 1.2],
        ),
        (Population("invgauss", None), lambda r, n: (r.wald(0.4, 0.6, n), 0), [0.4, 1.5]),
        (
            Population("zero+gamma", None),
            lambda r, n: (r.gamma(3, 0.2, n) * (r.random(n) > 0.3), 0),
            [0.42, 3, 0.3],
        ),
        (
            Population("gamma+gamma", None),
            lambda r, n: (np.where(r.random(n) < 0.2, r.gamma(8, 0.5, n), r.gamma(3, 0.1, n)), 0),
            [1.04, 3, 8, 0.2, np.log(4 / 0.3)],
        ),
        (Population("lognormal", "logitnormal", True), _correlated, [0.4, 0.7, 0.2, 1.2, 0.6]),
    ],
    ids=lambda value: str(value) if isinstance(value, Population) else "",
)
def test_each_family_recovers_known_parameters(population, draw, truth):
    rng = np.random.default_rng(4)
    fit = Fitted(population, simulated(*draw(rng, 20_000), rng))
    for parameter, value in zip(population.parameters(), truth, strict=True):
        gap = fit.line[parameter.name] - parameter.support.unconstrain(value)
        assert abs(gap) < 4 * fit.error[parameter.name] < 0.8, parameter.name


def test_factors_that_change_between_periods_against_direct_optimisation():
    rng = np.random.default_rng(2)
    urban, van = rng.integers(0, 2, (600, 3)), rng.integers(0, 2, (600, 1))
    exposure = rng.choice([0.5, 1], (600, 3))
    claims = rng.poisson(rng.gamma(2, 0.4, (600, 1)) * exposure * np.exp(0.5 * urban))
    large = rng.binomial(claims, rng.beta(1 + van, 3 - van))
    columns = {"id": np.arange(600)[:, None], "year": [[2020, 2021, 2022]], "exposure": exposure}
    columns |= {"claims": claims, "large": large, "urban": urban, "van": van}
    book = load_portfolio({k: np.broadcast_to(v, (600, 3)).ravel() for k, v in columns.items()})
    tariff = Tariff.learn(book, "urban", "van")
    fit = Fitted(Population(formula="urban", share_formula="van"), tariff.patterns(book)[0], tariff)

    def deviance(x):
        expected, shape = exposure * np.exp(x[0] + x[1] * urban), np.exp(x[2])
        total, n = expected.sum(axis=1), claims.sum(axis=1)
        share, size = special.expit(x[3] + x[4] * van[:, 0]), np.exp(x[5])
        return -np.sum(
            stats.nbinom.logpmf(n, shape, shape / (shape + total))
            + stats.multinomial.logpmf(claims, n, expected / total[:, None])
            - stats.multinomial.logpmf(claims, n, exposure / exposure.sum(axis=1)[:, None])
            + stats.betabinom.logpmf(large.sum(axis=1), n, size * share, size * (1 - share))
        )

    best = optimize.minimize(deviance, np.zeros(6), jac="3-point")
    names = ["frequency:urban", "frequency_shape", "share:van", "share_concentration"]
    assert fit.line[names].to_numpy() == approx(best.x[[1, 2, 4, 5]], abs=1e-5)
    assert sum(fit.log_likelihood.values()) == approx(-best.fun, abs=1e-6)
    steps = 1e-3 * np.eye(6)
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(s * t * deviance(best.x + s * u + t * v) for s, t in signs) / 4e-6 for u in steps]
        for v in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(hessian)))
    assert fit.error[names[2:]].to_numpy() == approx(errors[4:], rel=1e-4)
    # The frequency's errors use the expected information, which differs by chance alone.
    assert fit.error[names[:2]].to_numpy() == approx(errors[1:3], rel=600**-0.5)


@pytest.mark.parametrize("family", ["gamma", "lognormal", "invgauss"])
def test_without_overdispersion_the_fit_is_poisson_and_the_spread_has_no_error(family):
    fit = Fitted(Population(family, None), table([[0, 0, 600], [1, 0, 350], [2, 0, 50]]))
    poisson = stats.poisson.logpmf([0, 1, 2], 0.45) @ [600, 350, 50]
    assert fit.value["frequency_mean"] == approx(0.45, rel=1e-6)
    assert fit.log_likelihood["claims"] == approx(poisson, abs=1e-4)
    assert fit.error.iloc[0] == approx(450**-0.5, rel=1e-3) and np.isnan(fit.error.iloc[1])


@pytest.mark.parametrize("rows", [[[0, 0, 100]], [[3, 1, 1]], [[0, 0, 90], [1, 0, 6], [3, 0, 2]]])
@pytest.mark.parametrize("population", [Population(), Population("lognormal", "logitnormal")])
def test_thin_data_give_finite_answers(rows, population):
    fit = Fitted(population, table(rows))
    assert np.isfinite([*fit.line, *fit.log_likelihood.values()]).all()
    assert fit.error.isna().any()
    for block in hyperposterior(population, table(rows)):
        assert block.error < 2e-3 and block.mass.sum() == approx(1)


def test_a_records_likelihood_is_its_probability():
    values = {"frequency_mean": 0.2, "frequency_shape": 2, "share_median": 0.5, "share_sigma": 1}
    values = {k: np.array([v]) for k, v in (values | {"correlation": 0.4}).items()}
    patterns = table([[0, 0, 1], [3, 1, 7]], exposure=2.5)
    found = log_likelihood(Population("invgauss", "logitnormal", True), values, patterns)
    expected = [
        direct.DenseGrid(
            "invgauss:0.2,0.4", "logitnormal:0,1", 0.4, patterns.rows(k, k + 1)
        ).probability
        for k in (0, 1)
    ]
    assert np.exp(found[:, 0]) == approx(expected, rel=1e-8)


def _moments(mass, values):
    mass = np.exp(mass - special.logsumexp(mass))
    return [(m := np.sum(mass * v), np.sqrt(np.sum(mass * (v - m) ** 2))) for v in values]


def test_the_conjugate_hyperposterior_matches_a_dense_grid():
    rng = np.random.default_rng(3)
    exposure = rng.uniform(0.5, 6, 150)
    claims = rng.poisson(exposure * rng.gamma(1.5, 0.3, 150))
    large = rng.binomial(claims, rng.beta(1, 3, 150))
    patterns = Patterns(exposure, claims, np.c_[claims - large, large], np.ones(150))
    population = Population(hyperpriors={"frequency_shape": LogNormal(0.5, 1)})
    margins = {k: m for b in hyperposterior(population, patterns) for k, m in b.margins.items()}

    u, w = np.meshgrid(np.linspace(-2, 0.5, 80), np.linspace(-3, 14, 120))
    mean, shape = np.exp(u)[..., None], np.exp(w)[..., None]
    mass = stats.nbinom.logpmf(claims, shape, shape / (shape + mean * exposure)).sum(axis=-1)
    mass += stats.norm.logpdf(u, np.log(0.1), 2) + stats.norm.logpdf(w, 0.5, 1)
    expected = _moments(mass, [np.exp(u), np.exp(w)])
    mean = special.expit(u := 1.5 * u + 0.1)[..., None]
    mass = stats.betabinom.logpmf(large, claims, shape * mean, shape * (1 - mean)).sum(axis=-1)
    mass += stats.norm.logpdf(u, 0, 2) + stats.norm.logpdf(w, np.log(10), 1.5)
    expected += _moments(mass, [special.expit(u), np.exp(w)])
    for (name, margin), (mean, deviation) in zip(margins.items(), expected, strict=True):
        assert margin.mean() == approx(mean, abs=1e-5 * deviation), name
        assert margin.std() == approx(deviation, rel=1e-3), name


def test_a_lognormal_hyperposterior_matches_a_dense_grid():
    (block,) = hyperposterior(Population("lognormal", None), table(FRENCH))
    mean, sigma = np.meshgrid(np.linspace(0.0365, 0.042, 45), np.linspace(0.8, 1.2, 45))
    scores, widths = np.polynomial.hermite_e.hermegauss(120)
    rate = mean[..., None] * np.exp(sigma[..., None] * scores - sigma[..., None] ** 2 / 2)
    mass = stats.lognorm.logpdf(mean, 2, scale=0.1) + stats.gamma.logpdf(sigma, 2, scale=0.5)
    for claims, _, policies in FRENCH:
        mass += policies * np.log(stats.poisson.pmf(claims, rate) @ widths)
    for margin, expected in zip(block.margins.values(), _moments(mass, [mean, sigma]), strict=True):
        assert (margin.mean(), margin.std()) == approx(expected, rel=1e-5)


def test_the_french_hyperposterior_agrees_with_a_separate_sampler(french):
    margins = {
        k: m for b in hyperposterior(Population(), french.patterns) for k, m in b.margins.items()
    }
    sampled = {"frequency_mean": (0.0704, 0.00057), "frequency_shape": (0.71, 0.044)}
    for name, (mean, deviation) in (sampled | {"share_mean": (0.0404, 0.0016)}).items():
        assert margins[name].mean() == approx(mean, abs=0.1 * deviation)
        assert margins[name].std() == approx(deviation, rel=0.04)


@pytest.mark.parametrize(
    ("population", "why"),
    [
        (Population(formula="Gas"), "rating factors"),
        (Population(correlated=True), "a correlation"),
        (Population("gamma+gamma"), "a mixture"),
    ],
)
def test_quadrature_points_to_mcmc_for_a_model_it_cannot_fit(population, why):
    with pytest.raises(InputError, match=f"{why}.*--method mcmc"):
        hyperposterior(population, table(FRENCH))
