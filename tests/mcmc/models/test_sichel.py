"""The coordinates in which the order and the concentration of Sichel's law are sampled."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytest import approx
from scipy import stats

import bayesrate as br
from bayesrate.mcmc.engine import CompiledModel, interpreted
from bayesrate.mcmc.models.sichel import NAMES, Elliptic, order_and_concentration

PRIORS = br.Normal(-0.5, 2), br.Gamma(2, 3)


def test_the_sampled_density_is_the_hyperpriors_times_the_jacobian():
    with pm.Model() as model, interpreted():
        order_and_concentration(*PRIORS)
    points, step = np.random.default_rng(0).normal(size=(20, 2)), 1e-5
    compiled = CompiledModel(model)

    def pair(at):
        found = compiled.evaluate(at)[2]
        return np.column_stack([found[name] for name in NAMES])

    slopes = [(pair(points + move) - pair(points - move)) / (2 * step) for move in step * np.eye(2)]
    order, concentration = pair(points).T
    expected = stats.norm.logpdf(order, -0.5, 2) + stats.gamma.logpdf(concentration, 2, scale=1 / 3)
    expected += np.linalg.slogdet(np.stack(slopes, axis=-1))[1]
    assert compiled.evaluate(points)[0] == approx(expected, abs=1e-6)
    with interpreted():
        back = Elliptic().forward(pt.as_tensor([order[0], np.log(concentration[0])])).eval()
    assert back == approx(points[0])


def test_draws_from_the_prior_have_the_hyperpriors():
    with pm.Model(), interpreted():
        drawn = pm.draw([*order_and_concentration(*PRIORS).values()], 500, random_seed=1)
    for draws, law in zip(drawn, [stats.norm(-0.5, 2), stats.gamma(2, scale=1 / 3)], strict=True):
        assert stats.kstest(draws, law.cdf).pvalue > 0.001


@pytest.mark.long
def test_the_french_counts_are_sampled_well(data_dir):
    with pytest.warns(br.BayesrateWarning, match="exposure is above 1"):
        book = br.read_portfolio(data_dir / "freMTPLfreq.csv.gz", factors=[])
    fit = br.fit(book, frequency="gig", seed=1, progress=False)
    assert fit.diagnostics.ok and fit.cross_check.passed
