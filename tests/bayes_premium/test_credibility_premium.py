import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import bayesrate as br

pytestmark = pytest.mark.filterwarnings("ignore:For the likelihood 'pareto'", "ignore:Under this")

# The observations, the prior, the known parameter, and the premium and factor of R's actuar.
PAIRS = {
    "poisson": ([5, 3, 0, 1, 1], br.Gamma(3, 3), {}, 1.625, 0.625),
    "bernoulli": ([0, 1, 1, 0, 0, 1, 0, 0], br.Beta(2, 7), {}, 0.2941176471, 0.4705882353),
    "geometric": ([2, 0, 5, 1], br.Beta(4.5, 6), {}, 1.866666667, 0.5333333333),
    "exponential": ([120, 850, 430, 75], br.Gamma(4, 1000), {}, 353.5714286, 0.5714285714),
    "normal": ([102.5, 97.1, 110.3], br.Normal(100, 4), {"sd": 9}, 101.227907, 0.3720930233),
    "binomial": ([2, 0, 3, 1, 4], br.Beta(3, 12), {"size": 10}, 2, 0.7692307692),
    "negative binomial": ([4, 9, 2, 6], br.Beta(5, 4), {"size": 3}, 4.6875, 0.75),
    "gamma": ([900, 1500, 640], br.Gamma(5, 2000), {"shape": 2.5}, 1095.652174, 0.652173913),
    "pareto": (
        [1.5, 2.2, 1.1, 5.8, 1.3],
        br.Gamma(4, 2),
        {"minimum": 1},
        1.695089287,
        0.6233134919,
    ),
}
MCMC = {"method": "mcmc", "seed": 1, "progress": False}


def figures(answer):
    return [getattr(answer, k) for k in ("bayes", "buhlmann", "factor", "collective", "epv", "vhm")]


@pytest.mark.parametrize("name", PAIRS)
def test_a_conjugate_pair_three_ways_as_in_actuar(name):
    x, prior, known, premium, factor = PAIRS[name]
    formula = br.credibility_premium(x, name, prior, **known)
    assert formula.method == "formula"
    assert figures(formula)[:3] == pytest.approx([premium, premium, factor], rel=1e-9)
    integrated = br.credibility_premium(x, name, prior, method="quadrature", **known)
    assert figures(integrated) == pytest.approx(figures(formula), rel=1e-9)
    levels = np.array([0.001, 0.5, 0.99])
    assert integrated.posterior.quantile(levels) == pytest.approx(
        formula.posterior.quantile(levels)
    )
    drawn = br.credibility_premium(x, name, prior, **known, **MCMC)
    assert drawn.cross_check.passed and drawn.diagnostics.ok
    assert 0 < abs(drawn.bayes - premium) < 4 * drawn.bayes.mcse


@settings(max_examples=15)
@given(
    st.sampled_from(["poisson", "exponential", "geometric", "bernoulli"]),
    st.floats(2.05, 500),
    st.floats(0.05, 1e4),
    st.lists(st.tuples(st.floats(0, 1), st.integers(1, 10**5)), max_size=4),
)
def test_quadrature_meets_the_formula_with_any_exposures(name, first, second, periods):
    # A beta law with a tiny second parameter has its own test, below.
    assume(name in ("poisson", "exponential") or second >= 0.2)
    assert_quadrature_meets_the_formula(name, first, second, periods)


@pytest.mark.xfail(reason="A sixth of the prior lies within 1e-16 of 1: the error is 1e-5.")
def test_quadrature_meets_the_formula_when_floats_cannot_tell_the_prior_from_one():
    assert_quadrature_meets_the_formula("geometric", 3.0, 0.05, [(0.0, 327)])


def assert_quadrature_meets_the_formula(name, first, second, periods):
    prior = (br.Gamma if name in ("poisson", "exponential") else br.Beta)(first, second)
    least = int(name == "exponential")  # Exponential amounts cannot add up to 0.
    x, exposures = [max(round(rate * m), least) for rate, m in periods], [m for _, m in periods]
    found, expected = (
        figures(br.credibility_premium(x, name, prior, exposures=exposures, horizon=3, method=how))
        for how in ("quadrature", "formula")
    )
    assert found == pytest.approx(expected, rel=1e-5)


def test_example_9_4_2_of_loss_data_analytics():
    answer = br.credibility_premium([13], "poisson", br.Beta(2, 2), exposures=[36], horizon=18)
    assert (answer.factor, answer.buhlmann) == pytest.approx((0.7826087, 7.0435), rel=1e-5)
    kernel = [
        integrate.quad(lambda t, k=k: t**k * (1 - t) * math.exp(-36 * t), 0, 1, epsabs=0)[0]
        for k in (14, 15)
    ]
    assert answer.bayes == pytest.approx(18 * kernel[1] / kernel[0])


def test_example_9_3_5_has_classes_of_compound_totals():
    rates, means, shares = np.array([[0.5, 1, 2], [1000, 1500, 2000], [0.5, 0.3, 0.2]])

    def total(k, years):
        return br.CompoundPoisson(years * rates[k], stats.expon(scale=means[k]))

    answer = br.credibility_premium([5000], total, br.Discrete([0, 1, 2], shares), exposures=5)
    assert [answer.epv, answer.vhm, answer.buhlmann] == pytest.approx([5.05e6, 1.75e6, 1182.971])
    n = np.c_[1:80]
    joint = shares * (stats.poisson.pmf(n, 5 * rates) * stats.gamma.pdf(5000, n, 0, means)).sum(0)
    assert answer.bayes == pytest.approx(joint @ (rates * means) / joint.sum(), rel=1e-4)


def test_two_urns_by_hand():
    urns = {1: br.Discrete([0, 100], [0.9, 0.1]), 2: br.Discrete([0, 100], [0.5, 0.5])}
    answer = br.credibility_premium([100], urns, br.Discrete([1, 2], [0.8, 0.2]))
    assert answer.posterior.pmf(2) == pytest.approx(0.1 / 0.18)
    assert answer.predictive.pmf(100) == pytest.approx((0.008 + 0.05) / 0.18)
    assert [answer.collective, answer.epv, answer.vhm] == pytest.approx([18, 1220, 256])


@pytest.mark.parametrize(
    "uniform",
    [lambda t: stats.uniform(0, t), lambda t: stats.uniform(0, t.max() if np.ndim(t) else t)],
    ids=["arrays", "numbers"],
)
def test_a_likelihood_that_jumps(uniform):
    """The posterior is Pareto(5, 600)."""
    answer = br.credibility_premium([400, 600], uniform, stats.pareto(3, scale=500))
    assert figures(answer) == pytest.approx([375, 450, 0.6, 375, 62500, 46875], rel=1e-9)
    assert answer.posterior.cdf([590, 700]) == pytest.approx([0, 1 - (6 / 7) ** 5])


def test_two_narrow_peaks_far_apart_are_both_found():
    answer = br.credibility_premium([900], lambda t: stats.norm(t**2, 0.01), br.Normal(3, 20))
    assert answer.posterior.cdf(0) == pytest.approx(special.expit(-(33**2 - 27**2) / 800))


def test_priors_with_atoms():
    answer = br.credibility_premium([0, 0], "poisson", br.ZeroInflated(br.Gamma(2, 10), 0.3))
    active = 0.7 * (10 / 12) ** 2
    assert answer.bayes == pytest.approx(active / (active + 0.3) * 2 / 12)
    # Thinning: the trials that failed are Poisson, whatever was seen.
    answer = br.credibility_premium([7], lambda n: stats.binom(n, 0.3), stats.poisson(20))
    assert answer.posterior.mean() == pytest.approx(7 + 14)


@pytest.mark.parametrize("method", ["formula", "quadrature"])
@pytest.mark.parametrize("shape", [0.5, 1, 1.01, 2, 2.01])
def test_a_moment_is_infinite_just_where_it_does_not_exist(shape, method):
    answer = br.credibility_premium([5], "exponential", br.Gamma(shape, 1), method=method)
    assert answer.collective == pytest.approx(1 / (shape - 1) if shape > 1 else math.inf)
    assert math.isinf(answer.epv) == math.isinf(answer.vhm) == (shape <= 2)
    assert answer.bayes == pytest.approx(6 / shape)
    assert math.isinf(answer.premium("sd:1")) == (shape <= 1)
    assert bool(answer.warnings) == (shape <= 2)


@pytest.mark.parametrize("method", ["formula", "quadrature"])
def test_a_lomax_predictive_under_the_principles(method):
    answer = br.credibility_premium(
        [100, 950, 450], "exponential", br.Gamma(4, 1000), method=method
    )
    at_risk = stats.lomax.ppf(0.99, 7, scale=2500)
    expected = {
        "value-at-risk:0.99": at_risk,
        "tvar:0.99": at_risk + (2500 + at_risk) / 6,
        "proportional-hazard:0.5": 2500 / 2.5,
        "proportional-hazard:0.125": math.inf,
        "dual-power:2": 2 * 2500 / 6 - 2500 / 13,
        "sd:1": stats.lomax.mean(7, scale=2500) + stats.lomax.std(7, scale=2500),
        "exponential:1e-9": math.inf,
    }
    assert {spec: answer.premium(spec) for spec in expected} == pytest.approx(expected, rel=2e-6)
    layer = 2500 / 6 * (1.2**-6 - 1.6**-6)
    assert answer.predictive.layer(500, 1000).mean() == pytest.approx(layer, rel=2e-6)


def test_a_heavy_discrete_predictive_is_the_beta_negative_binomial():
    loss = br.credibility_premium([4], "negative binomial", br.Beta(0.5, 2), size=3).predictive
    law = stats.betanbinom(3, 3.5, 6)
    assert loss.pmf([0, 5, 400]) == pytest.approx(law.pmf([0, 5, 400]))
    assert loss.expect(lambda v: v**2) == pytest.approx(law.moment(2), rel=1e-5)
    assert loss.moment(4) == math.inf


def test_poisson_claims_are_priced_as_a_fit_prices_them():
    prior = br.LogNormal(-1, 0.8)
    answer = br.credibility_premium([3], lambda t: stats.poisson(t), prior, exposures=4, horizon=40)
    fit = br.fit(br.Experience(4, 3), br.Prior(prior), method="exact")
    for spec in (
        "sd:0.5",
        "tvar:0.99",
        "wang:0.5",
        "esscher:0.05",
        "exponential:0.05",
        "exponential:0.2",
    ):
        assert answer.premium(spec) == pytest.approx(fit.premium(spec, horizon=40), rel=1e-6), spec


def test_a_generating_function_with_no_closed_form():
    classes = br.Discrete([1, 2], [0.5, 0.5])
    loss = br.credibility_premium([], lambda t: stats.logistic(0, t), classes).predictive
    assert loss.mgf(0.2) == pytest.approx(np.mean(1 / np.sinc([0.2, 0.4])), rel=1e-6)
    assert loss.mgf(0.6) == math.inf
    # SciPy's Laplace density underflows, so its far tail cannot be judged.
    with pytest.raises(br.InputError, match="may be infinite"):
        br.credibility_premium([], lambda t: stats.laplace(0, t), classes).predictive.mgf(0.6)


def test_each_translation_between_pymc_and_scipy_keeps_the_density():
    import pymc as pm

    from bayesrate.bayes_premium.distributions import as_distribution
    from bayesrate.mcmc.engine import interpreted
    from bayesrate.mcmc.models.one_parameter.translation import pymc_log_density

    laws = {
        (0.3,): "Bernoulli Geometric Exponential Poisson HalfNormal HalfCauchy",
        (1.5, 2.5): "Beta Cauchy Gamma Gumbel InverseGamma Laplace Logistic LogNormal Normal",
        (2.5, 1.25): "Pareto Wald Weibull NegativeBinomial StudentT",
        (2, 5): "Uniform DiscreteUniform",
        (5, 0.25): "Binomial",
        (2, 3, 5): "BetaBinomial",
        (1, 5, 2): "Triangular",
        (0.75, 2): "ZeroInflatedPoisson",
    }
    made = [
        getattr(pm, name).dist(*given) for given, names in laws.items() for name in names.split()
    ]
    made += [pm.TruncatedNormal.dist(1, 2, lower=0.5), pm.NormalMixture.dist([0.5, 0.5], [0, 1], 1)]
    for law in made[:-1]:
        ours = as_distribution(law)
        x = np.array([0, 1, 3]) if ours.is_discrete else np.array([0.7, 1.6, 3.1])
        with interpreted():
            assert ours.log_density(x) == pytest.approx(pm.logp(law, x).eval(), rel=1e-6), law
            if (back := pymc_log_density(getattr(ours, "frozen", None), x)) is not None:
                assert ours.log_density(x) == pytest.approx(back.eval(), rel=1e-6), law
    answer = br.credibility_premium([], lambda t: pm.Normal.dist(t, 1), made[-1])
    assert (answer.collective, answer.vhm) == pytest.approx((0.5, 1.25))


def test_pymc_laws_are_integrated_and_sampled():
    import pymc as pm

    problem = [100, 950, 450], lambda rate: pm.Exponential.dist(rate), pm.Gamma.dist(4, 1000)
    assert br.credibility_premium(*problem).bayes == pytest.approx(2500 / 6)
    assert br.credibility_premium(*problem, **MCMC).cross_check.passed


@pytest.mark.parametrize(
    "problem",
    [
        ([400, 600], lambda t: stats.uniform(0, t), stats.pareto(3, scale=500)),
        ([0, 2, 1], "poisson", br.Discrete([0.05, 0.3], [0.8, 0.2])),
    ],
    ids=["jump", "classes"],
)
def test_other_problems_are_sampled(problem):
    answer = br.credibility_premium(*problem, **MCMC)
    assert answer.cross_check.passed and answer.diagnostics.ok


def test_the_cross_check_fails_when_the_sampler_has_another_model(monkeypatch):
    import pymc as pm

    from bayesrate.mcmc.models.one_parameter import model

    monkeypatch.setitem(model._NAMED, "Poisson", lambda t, m, _: pm.Poisson.dist(1.2 * m * t))
    with pytest.warns(br.BayesrateWarning, match="did not pass its cross-check"):
        br.credibility_premium([5, 3, 0], "poisson", br.Gamma(3, 3), **MCMC)


@pytest.mark.parametrize(
    ("x", "likelihood", "prior", "options", "message"),
    [
        ([1.5], "poisson", br.Gamma(1, 1), {}, "Observation 1 is 1.5"),
        ([1, math.nan], "poisson", br.Gamma(1, 1), {}, "Observation 2 is nan"),
        ([11], "binomial", br.Beta(1, 1), {"size": 10}, "from 0 to its size"),
        ([1], "binomial", br.Beta(1, 1), {}, "needs the keyword size"),
        ([1], "weibull", br.Gamma(1, 1), {}, "Unknown likelihood"),
        ([1], "poisson", br.Normal(1, 1), {}, "not defined at θ"),
        ([1], "bernoulli", br.Discrete([0.5, 2], [0.5, 0.5]), {}, "not defined at θ = 2"),
        ([1], "poisson", stats.gamma, {}, "The prior must be"),
        ([1], "poisson", br.LogNormal(0, 1), {"method": "formula"}, "only for a named"),
        ([1], "poisson", br.Gamma(1, 1), {"seed": 1}, "for sampling"),
        ([1], "poisson", br.Gamma(1, 1), {"exposures": [1, 2]}, "one exposure for each"),
        ([9], lambda t: stats.uniform(0, t), stats.uniform(1, 2), {}, "impossible"),
        ([1], lambda t: t, br.Gamma(1, 1), {}, "must return"),
        ([1], stats.lognorm, br.Beta(2, 2), {"exposures": 2}, "two arguments"),
        ([1], lambda t, m: stats.norm(t, m**-0.5), br.Normal(1, 1), {"exposures": 2}, "totals"),
    ],
)
def test_bad_input(x, likelihood, prior, options, message):
    with pytest.raises(br.InputError, match=message):
        br.credibility_premium(x, likelihood, prior, **options)


def test_the_exact_answers_do_not_load_pymc():
    script = """import sys, bayesrate as br
br.credibility_premium([1], "poisson", br.LogNormal(0, 1)).premium("tvar:0.9")
br.scale(br.Gamma(1, 9), 3), br.buhlmann([[3, 5, 7], [6, 12, 9]])
assert not {"pymc", "pytensor"} & set(sys.modules)"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_risk_classes_give_what_a_fit_gives():
    prior = br.Prior(br.Discrete([0, 0.05, 0.3], [0.1, 0.7, 0.2]))
    fit = br.fit(br.Experience(4, 0), prior, method="exact")
    assert br.credibility_premium([0] * 4, "poisson", prior).bayes == pytest.approx(fit.mean())
