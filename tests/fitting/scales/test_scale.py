from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import bayesrate as br
from bayesrate.fitting.scales.rules import Rules

DRIVERS = br.Gamma(0.889, rate=0.889 / 0.1474)
SIZED = br.Prior(br.Gamma(1.2, rate=10), br.Beta(1, 4))


def listed_chain(levels, down, ups, rates):
    """The transition matrix, from a list of every year's claims by class."""
    matrix, chances = np.zeros((levels, levels)), stats.poisson.pmf(np.c_[:25], rates)
    for counts in product(range(25), repeat=len(rates)):
        move = np.dot(counts, ups) if any(counts) else -down
        to = np.clip(np.arange(levels) + move, 0, levels - 1)
        matrix[np.arange(levels), to] += chances[counts, range(len(rates))].prod()
    return matrix


def top_scale(levels, transform):
    """E π for the scale −1/top, whose law is made of terms e^(−kθ), from their means."""
    powers = np.array([transform(k) for k in range(levels - 1, -1, -1)])
    return np.diff(powers, prepend=0)


@given(
    st.integers(2, 9),
    st.integers(1, 3),
    st.tuples(st.integers(0, 3), st.integers(1, 10)),
    st.tuples(st.floats(0.01, 2), st.floats(0.01, 2)),
)
def test_the_chain_is_that_of_the_listed_claims(levels, down, ups, rates):
    rules, matrix = Rules.of_steps(levels, down, ups), listed_chain(levels, down, ups, rates)
    assert rules.transitions(np.array([rates]))[0] == pytest.approx(matrix, abs=1e-12)
    law = rules.stationary(np.array([rates]))[0]
    assert (law @ matrix, law.sum()) == (pytest.approx(law, abs=1e-12), pytest.approx(1))
    for years in (3, 50):
        expected = np.linalg.matrix_power(matrix, years)[1]
        assert rules.after_years(np.array([rates]), 1, years)[0] == pytest.approx(expected)


@pytest.mark.parametrize("shape", [0.02, 0.889, 5000])
def test_the_top_scale_has_a_closed_form(shape):
    rate = shape / 0.15
    found = br.scale(br.Gamma(shape, rate), 12, 1, "top")
    share, cost = (top_scale(12, lambda k, a=a: (1 + k / rate) ** -a) for a in (shape, shape + 1))
    assert found.shares.to_numpy() == pytest.approx(share, rel=1e-7)
    assert found.relativities.to_numpy() == pytest.approx(100 * cost / share, rel=1e-7)


def test_figures_from_a_separate_dense_integration():
    found = br.scale(DRIVERS, 6, 1, 2)
    relativities = [62.34612483, 130.2207006, 142.8658213, 207.715, 241.4283111, 309.1295254]
    assert found.relativities.tolist() == pytest.approx(relativities, rel=1e-6)
    efficiency = [0.1426137336, 0.3159996407, 0.6130937799, 0.5643574493]
    assert found.efficiency([0.05, 0.1, 0.2, 0.5]) == pytest.approx(efficiency, rel=1e-6)
    found = br.scale(SIZED, 6, 1, 1, 3, weights=(5, 1))
    shares = [0.81124325, 0.08547926, 0.0391232, 0.03225384, 0.0180725, 0.01382795]
    assert found.shares.tolist() == pytest.approx(shares, rel=1e-6)
    relativities = [78.29264, 141.45158, 190.2097, 216.57392, 285.8108, 347.28078]
    assert found.relativities.tolist() == pytest.approx(relativities, rel=1e-6)


def test_a_mass_at_zero_rests_at_the_best_level():
    plain, found = (br.scale(law, 6, 1, 2) for law in (DRIVERS, br.ZeroInflated(DRIVERS, 0.3)))
    assert found.shares.to_numpy() == pytest.approx(0.7 * plain.shares + 0.3 * np.eye(6)[0])


def test_three_classes_are_two_where_the_rules_and_costs_join_them():
    three = br.ClassPrior(SIZED.frequency, br.Dirichlet([2.5, 1.5, 1]))
    found = br.scale(three, 6, 1, 1, 3, weights=[1, 1, 5]).table
    expected = br.scale(SIZED, 6, 1, 1, 3, weights=(5, 1)).table
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-4)


def test_three_penalties_against_gauss_rules():
    found = br.scale(br.ClassPrior(br.Gamma(2, 10), br.Dirichlet([3, 2, 1])), 5, 1, [1, 2, "top"])
    axes = [
        special.roots_genlaguerre(30, 1),
        *(special.roots_sh_jacobi(12, *pq) for pq in [(5, 1), (4, 2)]),
    ]
    theta, top, middle = (a.ravel() for a in np.meshgrid(*(x for x, _ in axes), indexing="ij"))
    mass = np.einsum("i,j,k", *(w / w.sum() for _, w in axes)).ravel()
    rates = theta / 10 * np.array([(1 - top) * (1 - middle), (1 - top) * middle, top])
    assert found.shares.to_numpy() == pytest.approx(
        mass @ found.rules.stationary(rates.T), rel=1e-4
    )


def test_a_scale_does_not_charge_again_for_the_tariff():
    rng = np.random.default_rng(1)
    power = rng.normal(size=4000).round(2)
    exposure = rng.choice([0.5, 1.0], 4000)
    claims = rng.poisson(exposure * 0.3 * np.exp(0.8 * power) * rng.gamma(2, 0.5, 4000))
    book = br.read_portfolio(pd.DataFrame({"claims": claims, "exposure": exposure, "power": power}))
    rated = br.fit(book, formula="power", method="ml")
    shape = rated.parameters.loc["frequency_shape", "estimate"]
    at_zero, at_one = (rated.risk(factors={"power": x}).mean() for x in (0, 1))
    means = at_zero * (at_one / at_zero) ** power
    share, cost = (
        top_scale(6, lambda k, a=a: np.average((1 + k * means / shape) ** -a, weights=exposure))
        for a in (shape, shape + 1)
    )
    found = br.scale(rated, 6, 1, "top")
    assert found.shares.to_numpy() == pytest.approx(share, rel=1e-6)
    assert found.relativities.to_numpy() == pytest.approx(100 * cost / share, rel=1e-6)
    blind = br.scale(br.fit(book, method="ml"), 6, 1, "top")
    assert np.ptp(found.relativities) < 0.7 * np.ptp(blind.relativities)


def test_a_table_of_rules_is_the_steps_written_out():
    rules = [[0, 2, 3], [0, 3, 3], [1, 3, 3], [2, 3, 3]]
    expected = br.scale(DRIVERS, 4, 1, 2).table.to_numpy()
    assert br.scale(DRIVERS, rules=rules).table.to_numpy() == pytest.approx(expected)


def test_levels_that_are_never_reached_are_named():
    with pytest.warns(br.BayesrateWarning, match=r"never reach level\(s\) 1, 3"):
        found = br.scale(DRIVERS, 5, 2, 2)
    assert found.relativities.isna().tolist() == [False, True, False, True, False]
    assert found.table.dropna().to_numpy() == pytest.approx(br.scale(DRIVERS, 3).table.to_numpy())


@pytest.mark.filterwarnings("ignore:In the long run")
@pytest.mark.parametrize(
    ("prior", "options", "message"),
    [
        (DRIVERS, {"down": 0, "up": 0}, "no single stationary law"),
        (br.ZeroInflated(DRIVERS, 0.3), {"down": 0}, "some risks never claim"),
        (DRIVERS, {"up_large": 2}, "no claim sizes"),
        (DRIVERS, {"up": "bottom"}, "unless it is 'top'"),
        (SIZED, {"up": [1, 2, 3]}, "3 entries"),
        (DRIVERS, {"start": 6}, "from 0 to 5"),
        (DRIVERS, {"years": 6}, "starting level"),
        (DRIVERS, {"levels": 1}, "2 or more"),
        (DRIVERS, {"levels": None, "rules": [[0, 2], [0, 1]]}, "one of those levels"),
        ("gamma", {}, "prior"),
    ],
)
def test_bad_rules(prior, options, message):
    with pytest.raises(br.InputError, match=message):
        br.scale(prior, **{"levels": 6} | options)


def test_the_command_takes_a_prior_or_a_fit(cli, tmp_path):
    rules = ["--levels", 6, "--down", 1, "--up", 1, "--up-large", "top", "--start", 4]
    priors = ["--prior-frequency", "gamma:1.2,10", "--prior-share", "beta:1,4", "--weights", "5,1"]
    found = cli("scale", *priors, *rules, "--years", 1, "--json").json
    assert found["rows"][3]["share"] == pytest.approx((10 / 11) ** 1.2)
    assert found["rows"][0] == {"level": 0, "share": 0, "relativity": None}
    fit = br.fit(br.datasets.sample_portfolio(), method="ml")
    fit.save(tmp_path / "fit.nc")
    assert cli("scale", tmp_path / "fit.nc", *rules, "--out", tmp_path / "s.csv").status == 0
    expected = br.scale(fit.prior, 6, 1, 1, "top", weights=fit.weights).table.to_numpy()
    assert pd.read_csv(tmp_path / "s.csv", index_col=0).to_numpy() == pytest.approx(expected)
    assert cli("scale", *priors, "--levels", 6, "--up", -1).status == 2


@pytest.mark.parametrize("law", [br.Discrete([0.05, 0.3], [0.8, 0.2]), stats.uniform(0.05, 0.3)])
def test_risk_classes_and_a_scipy_prior(law):
    share = top_scale(5, lambda k: law.expect(lambda t: np.exp(-k * t)))
    assert br.scale(law, 5, 1, "top").shares.to_numpy() == pytest.approx(share)


def test_a_tail_with_no_mean_needs_a_limit():
    heavy = {"severity_large": "gpd:2,1,1", "severity_small": "fixed:1"}
    with pytest.raises(br.InputError, match="No level has a relativity"):
        br.scale(SIZED, 6, **heavy)
    # The limited mean is 1 + ∫ (1 + 2y)^(−1/2) dy from 0 to 12, which is 5.
    expected = br.scale(SIZED, 6, 1, 1, 3, weights=(5, 1)).relativities.to_numpy()
    found = br.scale(SIZED, 6, 1, 1, 3, **heavy, claim_limit=13).relativities.to_numpy()
    assert found == pytest.approx(expected)
