"""Every integrated or reparametrised model is held to the textbook's, density against density."""

import numpy as np
import pymc as pm
import pytest
from pytest import approx
from scipy import special

import bayesrate as br
from bayesrate.mcmc.models.risk import risk_model
from bayesrate.mcmc.models.textbook import textbook_model

EXPOSURE, CLAIMS, LARGE = np.array([[1, 0.5, 2, 1, 1], [0, 1, 4, 2, 0], [0, 1, 1, 0, 0]])
HYPER = ["frequency_mean", "frequency_shape", "share_mean", "share_concentration"]
pytestmark = pytest.mark.filterwarnings("ignore:.*exposure is above 1")


@pytest.fixture(scope="module")
def book():
    return br.read_portfolio({"exposure": EXPOSURE, "claims": CLAIMS, "large": LARGE})


@pytest.fixture(scope="module")
def textbook():
    return textbook_model(EXPOSURE, CLAIMS.astype(int), LARGE.astype(int), CLAIMS.astype(int))


def terms_of(model):
    """Each variable's log density, as a function of the variables on their own scales."""
    plain = pm.model.transform.conditioning.remove_value_transforms(model)
    terms = plain.compile_fn(plain.logp(sum=False), mode="FAST_COMPILE", on_unused_input="ignore")
    names = [rv.name for rv in plain.basic_RVs]
    return lambda values: dict(zip(names, terms(values), strict=True))


def densities(model, names, seed):
    """At a random point: the named variables, and their log density under the model."""
    outputs = [model.logp(), *model.replace_rvs_by_values([model[name] for name in names])]
    function = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    start = model.initial_point()
    ends = np.cumsum([value.size for value in start.values()])

    def at(position):
        parts = zip(start.items(), np.split(position, ends[:-1]), strict=True)
        density, *values = function({k: part.reshape(v.shape) for (k, v), part in parts})
        return density, values, np.concatenate([np.ravel(value) for value in values])

    position = np.concatenate([np.ravel(value) for value in start.values()])
    position = position + np.random.default_rng(seed).normal(0, 0.4, ends[-1])
    slopes = [(at(position + e)[2] - at(position - e)[2]) / 2e-6 for e in 1e-6 * np.eye(ends[-1])]
    density, values, _ = at(position)
    return dict(zip(names, values, strict=True)), density - np.linalg.slogdet(slopes)[1]


@pytest.mark.parametrize("form", [risk_model, br.build_model])
@pytest.mark.parametrize("parameters", [(3.0, 3.0, 2.0, 9.0), (0.2, 5.0, 0.3, 0.4)])
def test_a_risks_model_has_the_textbooks_density(form, parameters):
    prior = br.Prior(br.Gamma(*parameters[:2]), br.Beta(*parameters[2:]))
    model = form(br.Experience(2.5, 4, 0, unknown=1), prior)
    expected = terms_of(textbook_model(2.5, 4, 0, 3, parameters))
    for seed in range(3):
        theta, density = densities(model, ["frequency", "large_share"], seed)
        assert density == approx(sum(expected(theta).values()), abs=1e-6)


def test_build_model_hands_out_the_textbooks_own_variables():
    model = br.build_model(br.Experience(5, 10, 2), br.Prior(br.Gamma(3, 3), br.Beta(2, 9)))
    assert [rv.owner.op.name for rv in model.basic_RVs] == ["gamma", "beta", "poisson", "binomial"]


def test_the_latent_form_has_the_textbooks_density(book, textbook):
    model, expected = br.build_model(book, latent=True), terms_of(textbook)
    for seed in range(2):
        values, density = densities(model, [*HYPER, "frequency", "large_share"], seed)
        assert density == approx(sum(term.sum() for term in expected(values).values()), abs=1e-5)


def test_the_integrated_form_is_the_textbook_with_theta_integrated_out(book, textbook):
    model, terms, step = br.build_model(book), terms_of(textbook), 0.2
    for seed in range(2):
        values, density = densities(model, HYPER, seed)
        counts, sizes = [], []
        # Given the hyperparameters, each θ1 and each θ2 has an integral of its own.
        for position in np.arange(-70, 30, step):
            frequency, share = np.exp(position), special.expit(position)
            at = terms(
                values | {"frequency": np.full(5, frequency), "large_share": np.full(5, share)}
            )
            counts.append(at["frequency"] + at["claims"] + position)
            sizes.append(at["large_share"] + at["large"] + np.log(share * (1 - share)))
        integrals = special.logsumexp([counts, sizes], axis=1) + np.log(step)
        assert density == approx(integrals.sum() + sum(at[name] for name in HYPER), abs=1e-5)


@pytest.mark.long
def test_the_textbook_model_of_a_small_book_is_sampled_and_priced(book, textbook):
    with pytest.warns(br.BayesrateWarning, match="cannot identify"):
        fit = br.fit(book, model=textbook, seed=1, draws=2000, target_accept=0.95)
    with pytest.warns(br.BayesrateWarning, match="cannot identify"):
        exact = br.fit(book, method="exact")
    row = fit.cross_check.table.loc["frequency_mean 50%"]
    assert abs(row["z"]) < 4
    assert row["exact"] == approx(np.median(exact.draws["frequency_mean"]), rel=0.1)
    assert fit.learned is not None
