"""What every family must keep to, and the defaults that one gets by giving only the minimum."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytest import approx
from scipy import integrate, special, stats

import bayesrate as br
from bayesrate.mcmc.engine import interpreted
from bayesrate.mcmc.models.families import symbolic
from bayesrate.mcmc.models.families.base import SymbolicLaw
from bayesrate.priors import maths
from bayesrate.priors.families import families
from bayesrate.priors.law import Law, Support

FREQUENCIES, SHARES = families(Support.POSITIVE), families(Support.UNIT)
POSITIONS = np.array([-6.0, -2.0, -0.5, 0.7])


@dataclass(frozen=True)
class Weibull(Law):
    shape: float
    scale: float
    family = "weibull"
    support = Support.POSITIVE

    def mean(self):
        return self.scale * maths.exp(maths.gammaln(1 + 1 / self.shape))

    def variance(self):
        return self.scale**2 * maths.exp(maths.gammaln(1 + 2 / self.shape)) - self.mean() ** 2

    def unconstrained_log_density(self, position):
        z = np.minimum(self.shape * (position - np.log(self.scale)), 300)
        return np.log(self.shape) + z - np.exp(z)


class SymbolicWeibull(SymbolicLaw):
    def distribution(self):
        return pm.Weibull.dist(self.law.shape, self.law.scale)


def law_of(family, level, within=None):
    return family.law(level, dict.fromkeys(family.others, 0.7), within)


def as_tensors(law):
    return law.map(lambda value: pt.constant(value, dtype="float64"))


def values_of(*tensors):
    with interpreted():
        return np.array([tensor.eval() for tensor in tensors])


@pytest.mark.parametrize("name", [name for name in FREQUENCIES if name != "lindley"])
def test_a_frequencys_level_is_its_mean_and_only_scales_it(name):
    one, triple = (law_of(FREQUENCIES[name], level) for level in (0.2, 0.6))
    assert (FREQUENCIES[name].level, one.mean()) == ("mean", approx(0.2))
    assert triple.quantile([0.1, 0.9]) == approx(3 * one.quantile([0.1, 0.9]))


@pytest.mark.parametrize("name", FREQUENCIES | SHARES)
def test_a_family_is_the_same_law_in_numpy_and_in_pymc(name):
    law = law_of((FREQUENCIES | SHARES)[name], 0.3)
    ours, at = symbolic(name)(as_tensors(law)), pt.constant(POSITIONS)
    own, below = values_of(ours.log_density(at), ours.tails(at)[0])
    assert own == approx(law.unconstrained_log_density(POSITIONS), abs=1e-8)
    tails = law.unconstrained_log_tails(POSITIONS)[0]
    if name == "gig":  # PyMC has no such distribution, and the tails are sums of 50 terms.
        assert np.log(below) == approx(tails, abs=1e-4)
        return
    assert values_of(SymbolicLaw.log_density(ours, at))[0] == approx(own, abs=1e-8)
    assert np.log(below) == approx(tails, abs=1e-7)


def test_a_lower_split_scales_a_concentration_but_not_a_sigma():
    beta = SHARES["beta"].law(special.logit(0.25), {"concentration": 20}, within=0.4)
    assert beta.parameters() == approx([2, 6])
    assert law_of(SHARES["logitnormal"], -1, within=0.4) == br.LogitNormal(-1, 0.7)


@pytest.mark.parametrize("shape", [0.05, 0.8, 3, 200])
def test_default_tails_match_scipy(shape):
    law, peer = Weibull(shape, 0.4), stats.weibull_min(shape, scale=0.4)
    values = np.append(peer.ppf([1e-12, 1e-3, 0.3, 0.63, 0.9]), peer.isf(1e-40))
    below, above = law.unconstrained_log_tails(np.log(values))
    assert below == approx(peer.logcdf(values), abs=1e-6)
    assert above == approx(peer.logsf(values), abs=1e-6)
    assert law.quantile(0.25) == approx(peer.ppf(0.25), rel=1e-6)


def test_default_tails_serve_a_batch_of_laws():
    shapes = np.linspace(0.5, 3, 3000)[:, None]
    expected = stats.weibull_min.cdf([0.1, 0.9], shapes, scale=0.4)
    assert Weibull(shapes, 0.4).cdf(np.array([0.1, 0.9])) == approx(expected, abs=1e-7)


@pytest.mark.parametrize(("exposure", "claims"), [(0, 0), (3, 4), (500, 90)])
def test_the_default_placement_lies_on_the_posterior(exposure, claims):
    logs = np.linspace(-25, 5, 30_001)
    theta = np.exp(logs)
    log_mass = stats.weibull_min.logpdf(theta, 0.8, scale=0.4) + (claims + 1) * logs
    mass = special.softmax(log_mass - exposure * theta)
    sd = np.sqrt(mass @ (logs - mass @ logs) ** 2)
    centre, left, right = values_of(
        *SymbolicWeibull(as_tensors(Weibull(0.8, 0.4))).place(exposure, claims)
    )
    assert abs(centre - mass @ logs) < sd
    assert sd / 3 < right <= left < 3 * sd


def test_an_unknown_tail_rate_refuses_only_the_premiums_that_need_it():
    def moment(k):
        density = stats.weibull_min(0.8, scale=0.4).pdf
        return integrate.quad(lambda t: t**k * np.exp(-3 * t) * density(t), 0, 60)[0]

    def fit(frequency):
        return br.fit(br.Experience(3, 4, 1), br.Prior(frequency, br.Beta(2, 6)), method="exact")

    law = Weibull(0.8, 0.4)
    assert fit(law).premium("net", weights=br.Weights(1, 1)) == approx(moment(5) / moment(4))
    for frequency in (law, br.Mixture([br.Gamma(2, 10), law], [0.5, 0.5])):
        for principle in ("exponential:0.01", "esscher:0.01"):
            with pytest.raises(br.InputError, match="how fast its tail decays"):
                fit(frequency).premium(principle)
