"""The log density of each of PyMC's distributions: the tape has PyTensor's, or leaves it to it."""

import inspect

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph import graph_replace

from bayesrate.mcmc.engine.compiled import CompiledModel, Linked, Taped, interpreted

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:.*Wishart")

REAL = np.array([-1.3, 0.0, 0.2, 0.6, 1.0, 2.4, np.inf, np.nan])
WHOLE = np.array([-1, 0, 1, 2, 5, 9])
RING = np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]])


def simplex(p):
    return pt.stack([p[0], p[1], 1 - p[0] - p[1]])


def matrix(p):
    return pt.eye(3) + pt.outer(p[:3], p[:3])


def named(names, values=REAL, **fixed):
    """Each named parameter is an unknown between 0 and 1/2."""
    return lambda kind, p: (
        kind.dist(**{n: p[k] for k, n in enumerate(names.split())}, **fixed),
        values,
    )


def given(parameters, values=REAL):
    return lambda kind, p: (kind.dist(*parameters(p)), values)


def alike(names, case):
    return dict.fromkeys(names.split(), case)


def walk(**extra):
    def case(kind, p):
        options = {name: make(p) for name, make in extra.items()}
        return kind.dist(**{"init_dist": pm.Normal.dist(p[3])} | options, shape=6), REAL[:6]

    return case


def vector_walk(**fixed):
    def case(kind, p):
        first = pm.MvNormal.dist(p[:3], np.eye(3))
        options = {"mu": p[:3], "init_dist": first, "steps": 1, "chol": matrix(p)} | fixed
        return kind.dist(**options), REAL[:6].reshape(2, 3)

    return case


CASES = {
    **alike("Normal LogNormal LogitNormal Moyal", named("mu sigma")),
    **alike("Beta Gamma InverseGamma Cauchy Weibull", named("alpha beta")),
    **alike("Flat HalfFlat", named("")),
    **alike("Bernoulli Geometric", named("p", WHOLE)),
    "AsymmetricLaplace": named("kappa mu b"),
    "ChiSquared": named("nu"),
    "ExGaussian": named("mu sigma nu"),
    "Exponential": named("lam"),
    "Gumbel": named("mu beta"),
    "HalfCauchy": named("beta"),
    "HalfNormal": named("sigma"),
    "HalfStudentT": named("nu sigma"),
    "Interpolated": given(lambda p: (np.linspace(-2, 3, 6), np.arange(1.0, 7))),
    "Kumaraswamy": named("a b"),
    "Laplace": named("mu b"),
    "Logistic": named("mu s"),
    "Pareto": named("alpha m"),
    "PolyaGamma": named("h z"),
    "Rice": named("nu sigma"),
    "SkewNormal": named("alpha mu sigma"),
    "SkewStudentT": named("a b mu sigma"),
    "StudentT": named("nu mu sigma"),
    "Triangular": given(lambda p: (-p[0], 1 + p[1], p[2])),
    "TruncatedNormal": named("mu sigma lower", upper=2.0),
    "Uniform": given(lambda p: (-p[0], 1 + p[1])),
    "VonMises": named("mu kappa"),
    "Wald": named("mu lam"),
    "BetaBinomial": named("alpha beta", WHOLE, n=5),
    "Binomial": named("p", WHOLE, n=5),
    "Categorical": given(lambda p: [simplex(p)], WHOLE),
    "DiracDelta": named("", c=0.2),
    "DiscreteUniform": given(lambda p: (-3 * p[0], 19 * p[1]), WHOLE),
    "DiscreteWeibull": named("q beta", WHOLE),
    "HyperGeometric": given(lambda p: (20 + 9 * p[0], 7, 5), WHOLE),
    "NegativeBinomial": named("mu alpha", WHOLE),
    **alike("OrderedLogistic OrderedProbit", given(lambda p: (p[0], pt.cumsum(p[1:3])), WHOLE)),
    "Poisson": named("mu", WHOLE),
    "HurdleGamma": named("psi alpha beta"),
    "HurdleLogNormal": named("psi mu sigma"),
    **alike("HurdleNegativeBinomial ZeroInflatedNegativeBinomial", named("psi mu alpha", WHOLE)),
    **alike("HurdlePoisson ZeroInflatedPoisson", named("psi mu", WHOLE)),
    "ZeroInflatedBinomial": named("psi p", WHOLE, n=5),
    "Mixture": given(lambda p: (simplex(p), pm.Poisson.dist(p[1:])), WHOLE),
    "NormalMixture": given(lambda p: (simplex(p), p[1:], p[:3])),
    "Censored": given(lambda p: (pm.Normal.dist(p[0], p[1]), 0.0, 1.0)),
    "Truncated": given(lambda p: (pm.LogNormal.dist(p[0], p[1]), p[2] / 3, 2.0)),
    "Dirichlet": given(lambda p: [p[:3]], np.array([[0.2, 0.3, 0.5], [-0.1, 0.6, 0.5]])),
    "StickBreakingWeights": named("alpha", np.array([0.2, 0.3, 0.5]), K=2),
    "Multinomial": given(lambda p: (5, simplex(p)), np.array([[0, 2, 3], [1, 1, 1]])),
    "DirichletMultinomial": given(lambda p: (5, p[:3]), np.array([[0, 2, 3], [1, 1, 1]])),
    "OrderedMultinomial": given(lambda p: (p[0], pt.cumsum(p[1:3]), 5), np.array([0, 2, 3])),
    "ZeroSumNormal": named("sigma", np.array([-1.0, 0.25, 0.75]), shape=3),
    "MvNormal": given(lambda p: (p[:3], matrix(p)), REAL[:3]),
    "MvStudentT": lambda kind, p: (kind.dist(p[3], mu=p[:3], scale=matrix(p)), REAL[:3]),
    "MatrixNormal": lambda kind, p: (
        kind.dist(pt.zeros((3, 3)), rowcov=matrix(p), colcov=np.eye(3)),
        1.0 * RING,
    ),
    "KroneckerNormal": given(lambda p: (pt.zeros(6), [matrix(p), np.eye(2)]), REAL[:6]),
    "CAR": given(lambda p: (p[:3], RING, p[0], p[1]), REAL[:3]),
    "ICAR": named("sigma", REAL[:3], W=RING),
    "Wishart": given(lambda p: (4, matrix(p)), 2.0 * np.eye(3)),
    "LKJCorr": lambda kind, p: (d := kind.dist(2, 2.0), np.eye(2) if d.ndim == 2 else np.zeros(1)),
    "LKJCholeskyCov": lambda kind, p: (
        kind.dist(n=2, eta=2.0, sd_dist=pm.Exponential.dist(p[0]), compute_corr=False),
        np.array([1.0, 0.2, 0.8]),
    ),
    "AR": walk(rho=lambda p: p[:1], sigma=lambda p: p[1]),
    "GaussianRandomWalk": walk(mu=lambda p: p[0], sigma=lambda p: p[1]),
    "RandomWalk": walk(innovation_dist=lambda p: pm.Laplace.dist(p[0], p[1])),
    "EulerMaruyama": walk(
        dt=lambda p: 0.1, sde_fn=lambda p: lambda x, a: (a * x, 1.0), sde_pars=lambda p: [p[0]]
    ),
    "GARCH11": named("omega alpha_1 beta_1 initial_vol", REAL[:6], shape=6),
    "MvGaussianRandomWalk": vector_walk(),
    "MvStudentTRandomWalk": vector_walk(nu=4),
}
# Base classes, and wrappers of a user's own functions.
WITHOUT_A_DENSITY = {
    "Distribution",
    "Continuous",
    "Discrete",
    "CustomDist",
    "DensityDist",
    "Simulator",
}
EVERY = sorted(
    {kind.__name__ for kind in vars(pm).values() if inspect.isclass(kind) and hasattr(kind, "dist")}
    - WITHOUT_A_DENSITY
)
# Every other distribution must be on the tape, so that refusing cannot pass for agreeing.
MAY_BE_LEFT_TO_PYTENSOR = {
    "LKJCorr",
    *("GARCH11", "Interpolated", "PolyaGamma", "Rice", "VonMises", "Wishart", "KroneckerNormal"),
    *("MatrixNormal", "MvNormal", "MvStudentT", "MvGaussianRandomWalk", "MvStudentTRandomWalk"),
}


@pytest.fixture(autouse=True)
def without_compiling():
    with interpreted():
        yield


@pytest.mark.parametrize("name", EVERY)
def test_the_log_density_is_pytensors(name):
    if name == "PolyaGamma":
        pytest.importorskip("polyagamma")
    x, shift = pt.vector("x", shape=(4,)), pt.scalar("shift")
    start = {x: np.full(4, 0.3), shift: np.zeros(())}
    law, values = CASES[name](getattr(pm, name), x)
    data = pytensor.shared(values, shape=values.shape)
    # A continuous value moves too, as it does when the distribution is a prior.
    terms = pm.logp(law, data + shift if law.dtype.startswith("float") else data).ravel()
    outputs = rewrite_pregrad([terms.sum(), terms])
    reference, rng = Linked(start, outputs), np.random.default_rng(0)
    inside = np.c_[rng.uniform(0.05, 0.45, (3, 4)), [0, 0, 0.07]]
    expected = reference.values(inside)
    possible = np.isfinite(expected[0, 1:])
    assert possible.any()
    try:
        taped = Taped(start, outputs, 1)
    except NotImplementedError:
        assert name in MAY_BE_LEFT_TO_PYTENSOR
        with pm.Model() as model:
            unknowns = {x: pm.Flat("x", initval=start[x], shape=4), shift: pm.Flat("shift")}
            pm.Potential("total", graph_replace(terms.sum(), unknowns, strict=False))
        compiled = CompiledModel(model)
        assert isinstance(compiled.backend, Linked)
        np.testing.assert_allclose(compiled.evaluate(inside)[0], expected[:, 0])
        return
    edges = np.c_[rng.choice([-0.2, 0.0, 0.3, 1.0, 2.5, np.inf, np.nan], (12, 4)), np.zeros(12)]
    points = np.r_[inside, edges]
    np.testing.assert_allclose(taped.values(points), reference.values(points), 1e-9, 1e-9)

    # A gradient needs values that are possible, and off the edges of the support.
    if len(possible) == len(values) > 1:
        data.set_value(np.resize(values[possible][::-1][:2], values.shape))
    taped, compared = Taped(start, outputs, 1), 0
    for point in inside:
        density, slope = reference.density(point)
        if np.isfinite(density):
            np.testing.assert_allclose(taped.density(point)[1], slope, 1e-5, 1e-7)
            compared += 1
    assert compared
