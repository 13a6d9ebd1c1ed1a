"""Maximum likelihood gives the same prices however a model is written, and when it has no peak."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, special, stats

import bayesrate as br
from bayesrate.exact.population.newton import maximise

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning"),
]


def policies(count=1500, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "exposure": rng.choice([1.0, 2.0], count),
            "year": rng.integers(1995, 2025, count),
            "tonnes": rng.integers(8, 25, count) / 10,
            "zone": rng.choice(["east", "north", "west"], count, p=[0.1, 0.45, 0.45]),
            "fuel": rng.choice(["diesel", "petrol"], count),
        }
    )
    bend = 0.004 * (table["year"] - 2010) ** 2
    mean = 0.4 * table["exposure"] * np.exp(bend + 0.3 * table["tonnes"])
    table["claims"] = rng.poisson(mean * rng.gamma(2, 0.5, count))
    share = special.expit(bend - 1.7)
    return table.assign(large=rng.binomial(table["claims"], rng.beta(4 * share, 4 - 4 * share)))


TABLE = policies()


def fitted(table, **options):
    return br.fit(br.read_portfolio(table), method="ml", **options)


def prices(fit, table):
    return fit.price(br.read_portfolio(table), "sd:0.5", (10, 1))["premium"].to_numpy().ravel()


def on_both_sides(table, formula):
    return fitted(table, formula=formula, share_formula=formula)


@pytest.fixture(scope="module")
def centred():
    return on_both_sides(TABLE, "I(year - 2010) + I((year - 2010)**2) + tonnes + zone")


def test_a_raw_year_and_its_square_reach_the_maximum_that_scipy_finds():
    fit, year = fitted(TABLE, formula="year + I(year**2)"), (TABLE["year"] - 2010) / 10

    def loss(x):
        mean, shape = TABLE["exposure"] * np.exp(np.polyval(x[:3], year)), np.exp(x[3])
        return -stats.nbinom.logpmf(TABLE["claims"], shape, shape / (shape + mean)).sum()

    best = optimize.minimize(loss, np.zeros(4), jac="3-point")
    assert fit.log_likelihood["claims"] == approx(-best.fun, abs=1e-6)
    assert fit.parameters["estimate"].iloc[-1] == approx(best.x[0] / 100, rel=1e-5)
    assert not fit.warnings


@settings(max_examples=15)
@given(
    origin=st.integers(-3000, 3000),
    units=st.tuples(st.integers(-6, 6), st.integers(-9, 9)),
    mixture=st.floats(-100, 100),
    reference=st.sampled_from(["east", "north", "west"]),
)
def test_any_way_to_write_a_model_gives_the_same_prices(centred, origin, units, mixture, reference):
    time = (TABLE["year"] - origin) * 10.0 ** units[0]
    mass = (TABLE["tonnes"] + mixture * TABLE["year"]) * 10.0 ** units[1]
    table = TABLE.assign(built=time, mass=mass)
    fit = on_both_sides(table, f"mass + C(zone, '{reference}') + I(built**2) + built")
    assert prices(fit, table) == approx(prices(centred, TABLE), rel=1e-6)
    assert fit.log_likelihood == approx(centred.log_likelihood, abs=1e-6)
    pd.testing.assert_frame_equal(fit.parameters[:4], centred.parameters[:4], rtol=1e-4)
    assert not fit.warnings


def emptied(chosen, lack):
    claims = TABLE["claims"].mask(chosen & (lack == "claims"), 0)
    return TABLE.assign(
        claims=claims, large=TABLE["large"].mask(chosen, claims * (lack == "small"))
    )


@pytest.mark.parametrize("zone", ["east", "west"], ids=["reference", "other"])
@pytest.mark.parametrize(
    ("lack", "option", "words", "column", "limit"),
    [
        ("claims", "formula", "no claims,", "frequency", 0),
        ("large", "share_formula", "no large claims", "large_share", 0),
        ("small", "share_formula", "no small claims", "large_share", 1),
        ("claims", "share_formula", "no claims of known size", "large_share", None),
    ],
)
def test_an_empty_level_is_named_and_changes_no_other(zone, lack, option, words, column, limit):
    table = emptied(chosen := TABLE["zone"] == zone, lack)
    fit, without = (fitted(t, **{option: "zone + tonnes"}) for t in (table, table[~chosen]))
    found = fit.price(br.read_portfolio(table))[column].to_numpy()
    expected = without.price(br.read_portfolio(table[~chosen]))[column].to_numpy()
    assert found[~chosen] == approx(expected, rel=1e-6)
    slope = "tonnes" if option == "formula" else "share:tonnes"
    assert list(fit.parameters.loc[slope]) == approx(list(without.parameters.loc[slope]), rel=1e-4)

    (warning,) = fit.warnings
    assert f"where zone is {zone}: there are {words}" in warning
    share = table["large"].sum() / table["claims"].sum()
    if limit is None:
        assert found[chosen].mean() == approx(found[~chosen].mean(), rel=0.02)
    else:
        assert found[chosen] == approx(limit, abs=1e-8)
    if option == "formula":
        observed = table["claims"].sum() / table["exposure"].sum()
        assert fit.prior.frequency.mean() == approx(observed, rel=0.03)
    else:
        assert fit.prior.large_share.mean() == approx(share, abs=0.015)
    after = [
        f.bonus_malus("net", (10, 1), years=1, claims=1)["premium"].values[0, 0, 0]
        for f in (fit, fitted(table))
    ]
    assert after[0] == approx(after[1], rel=0.05)


def test_a_level_with_one_claim_has_a_finite_effect():
    table = emptied(TABLE["zone"] == "east", "claims")
    table.loc[(table["zone"] == "east").idxmax(), "claims"] = 1
    fit = fitted(table, formula="zone")
    assert not fit.warnings and fit.parameters.loc["zone[T.west]", "sd"] == approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("formula", "query", "words"),
    [
        ("zone * fuel", "zone == 'east' and fuel == 'diesel'", "zone is east and fuel is diesel"),
        ("zone * tonnes", "zone == 'west'", "where zone is west:"),
        ("cut(year, [2000, 2010]) + fuel", "year < 2000", "where cut(year, [2000, 2010]) is "),
        ("maximum(year, 2020) + fuel", "year > 2020", "where year is from 2021 to 2024:"),
    ],
)
def test_empty_cells_of_any_term_are_named_and_priced_at_zero(formula, query, words):
    table = emptied(chosen := TABLE.eval(query), "claims")
    fit = fitted(table, formula=formula)
    assert words in fit.warnings[0] and len(fit.warnings) == 1
    assert ((prices(fit, table) < 1e-4) == chosen).all()


def test_a_level_of_unknown_share_is_not_moved_by_one_without_large_claims():
    table = emptied(TABLE["fuel"] == "petrol", "large")
    table.loc[(table["zone"] == "east"), ["claims", "large"]] = 0
    table = table[(table["zone"] != "east") | (table["fuel"] == "diesel") | (table.index % 3 == 0)]
    fit = fitted(table, share_formula="zone + fuel")
    east, west = (
        fit.risk(None, {"zone": z, "fuel": "diesel"}).mean((9, 1)) for z in ("east", "west")
    )
    assert east == approx(west, rel=0.2)


def test_levels_that_are_all_large_or_all_small_keep_the_books_share():
    table = TABLE.assign(large=TABLE["claims"] * (TABLE["zone"] == "east"))
    fit = fitted(table, share_formula="zone")
    east = np.average(table["zone"] == "east", weights=table["exposure"])
    assert fit.prior.large_share.mean() == approx(east)
    assert fit.price(br.read_portfolio(table))["large_share"].values == approx(
        1.0 * (table["zone"] == "east"), abs=1e-8
    )


def test_an_empty_level_survives_saving(tmp_path):
    table = emptied(TABLE["zone"] == "east", "claims")
    fit = on_both_sides(table, "zone")
    fit.save(tmp_path / "fit.nc")
    assert prices(br.load(tmp_path / "fit.nc"), table) == approx(prices(fit, table), rel=1e-12)


@pytest.mark.parametrize("code", [999_999, 99_999_999])
def test_a_wild_value_in_a_policy_without_claims_changes_no_other_price(code):
    table = TABLE.assign(lightness=-TABLE["tonnes"])
    row = (table["claims"] == 0).idxmax()
    table.loc[row, "lightness"] = code
    fit, without = (fitted(t, formula="lightness") for t in (table, table.drop(row)))
    assert np.delete(prices(fit, table), row) == approx(prices(without, table.drop(row)), rel=1e-4)
    assert fit.prior.frequency.mean() == approx(without.prior.frequency.mean(), rel=0.05)


class Slope:
    def value(self, point):
        return point[0]

    def slopes(self, point):
        return np.ones(1), np.zeros((1, 1))


def test_a_climb_that_a_bound_stops_has_not_converged():
    found = maximise(Slope(), np.zeros(1), np.array([-5.0]), np.array([5.0]), np.array([np.nan]))
    assert found.point == [5] and not found.converged


def test_an_offset_beside_an_empty_level_acts_as_exposure():
    table = emptied(TABLE["zone"] == "west", "claims")
    fit = fitted(table, formula="zone + offset(log(tonnes))")
    scaled = fitted(table.assign(exposure=table["exposure"] * table["tonnes"]), formula="zone")
    kept = ["frequency_shape", "Intercept", "zone[T.north]"]
    pd.testing.assert_frame_equal(fit.parameters.loc[kept], scaled.parameters.loc[kept], rtol=1e-4)
