"""Figures marked actuar are those of cm() in that R package. Numbered examples are from chapter 9
of Loss Data Analytics, first edition."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesrate as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesrate.BayesrateWarning")
STATES = {"risk": "state", "ratio": "mean_claim", "weight": "claims"}
COLUMNS = {"risk": "risk", "ratio": "x", "weight": "w"}


@pytest.fixture
def states(data_dir):
    frame = br.datasets.hachemeister()
    return frame.assign(cohort=np.where(frame["state"].isin([1, 3]), "A", "B"))


def simulated(seed, regions=3, groups=3, risks=4, periods=5, kept=0.8):
    rng = np.random.default_rng(seed)
    region, group, risk, t = np.indices((regions, groups, risks, periods)).reshape(4, -1)
    group += groups * region
    risk += risks * group
    w = rng.uniform(1, 9, len(t))
    effects = [
        rng.normal(0, sd, at.max() + 1)[at] for sd, at in [(9, region), (6, group), (4, risk)]
    ]
    x = 100 + sum(effects) + rng.normal(0, 5 / np.sqrt(w))
    frame = pd.DataFrame({"region": region, "zone": group, "risk": risk, "t": t, "x": x, "w": w})
    return frame[rng.random(len(t)) < kept]


@pytest.mark.parametrize(
    ("estimator", "structure", "cohorts", "premiums"),
    [
        (
            "buhlmann-gisler",
            [1742.220123, 87263.69576, 13414.84314],
            [1941.675409, 1542.764837],
            [2049.732556, 1522.03165, 1864.280056, 1488.504347, 1587.096721],
        ),
        (
            "ohlsson",
            [1745.054816, 88476.10893, 11628.44545],
            [1946.859181, 1543.250451],
            [2048.750246, 1523.250816, 1871.491333, 1494.228905, 1585.748414],
        ),
        (
            "iterative",
            [1746.246271, 88981.28907, 10951.90716],
            [1948.997147, 1543.495396],
            [2048.323658, 1523.799691, 1874.625419, 1496.562992, 1585.168722],
        ),
    ],
)
def test_jewell_as_in_actuar(states, estimator, structure, cohorts, premiums):
    fit = br.credibility(states, **STATES, group="cohort", estimator=estimator)
    found = fit.structure
    figures = [found.collective, found.group_variances["cohort"], found.between_variance]
    assert figures == pytest.approx(structure, rel=1e-7)
    assert fit.groups["cohort"]["premium"].tolist() == pytest.approx(cohorts, rel=1e-8)
    assert fit.premiums.tolist() == pytest.approx(premiums, rel=1e-8)


@pytest.mark.parametrize(
    ("options", "premiums"),
    [
        ({"centred": False}, [2436.752214, 1650.532915, 2073.296095, 1507.070105, 1759.403032]),
        ({}, [2456.519163, 1651.005246, 2071.252396, 1596.987076, 1697.871206]),
        (
            {"estimator": "iterative"},
            [2446.439091, 1670.79334, 2062.014984, 1617.077146, 1715.502635],
        ),
    ],
)
def test_hachemeister_as_in_actuar(states, options, premiums):
    fit = br.credibility(states, **STATES, time="quarter", at=13, **options)
    assert fit.premiums.tolist() == pytest.approx(premiums, rel=1e-7)
    start = pd.PeriodIndex(pd.Period("1970Q2") + states["quarter"]).to_timestamp()
    dated = br.credibility(
        states.assign(day=start), **STATES, time="day", at="1973-07-01", **options
    )
    assert dated.premiums.tolist() == pytest.approx(premiums, rel=1e-7)


def test_example_9_6_3_is_not_balanced():
    fleets = {"risk": list("AAAABBB"), "n": [0, 2, 2, 3, 0, 1, 2], "w": [1, 2, 2, 2, 2, 3, 4]}
    fit = br.credibility(fleets, risk="risk", loss="n", weight="w", balanced=False)
    assert fit.premiums.tolist() == pytest.approx([0.9139, 0.3882], abs=5e-5)


def test_example_9_6_5_is_semiparametric():
    counts = pd.DataFrame({"n": range(6), "years": 5, "many": [923, 682, 249, 70, 51, 25]})
    options = {"loss": "n", "weight": "years", "within": "poisson"}
    fit = br.credibility(counts, policies="many", **options)
    # The book prints 0.2764. Its formulas, with nothing rounded on the way, give 0.27619.
    claims = np.repeat(counts["n"], counts["many"])
    factor = 1 - claims.mean() / claims.var(ddof=1)
    assert fit.premiums.iloc[3] == pytest.approx((3 * factor + (1 - factor) * claims.mean()) / 5)
    assert fit.premiums.iloc[3] == pytest.approx(0.2764, rel=1e-3)
    listed = br.credibility(counts.loc[counts.index.repeat(counts["many"])], **options)
    assert vars(listed.structure) == pytest.approx(vars(fit.structure))
    assert listed.risks["root_mse"].iloc[0] == pytest.approx(fit.risks["root_mse"].iloc[0])


def test_examples_9_2_1_and_9_2_7_of_limited_fluctuation():
    assert br.limited_fluctuation(probability=0.95).claims_needed == 1537
    found = br.limited_fluctuation(1000, probability=0.95, severity=stats.lomax(3))
    assert (found.claims_needed, round(found.factor, 2)) == (6147, 0.4)
    assert br.limited_fluctuation(9999, observed=3, manual=5).premium == 3
    with pytest.raises(br.InputError, match="infinite"):
        br.limited_fluctuation(severity=stats.lomax(2))
    with pytest.raises(br.InputError, match="all three"):
        br.limited_fluctuation(10, observed=3)


def best_linear(rows, design, covariance, within, wanted_design, wanted_covariance):
    """Henderson's best linear unbiased predictor, from the covariance of all observations."""
    inverse = np.linalg.inv(covariance + np.diag(within / rows["w"]))
    fixed = np.linalg.solve(design.T @ inverse @ design, design.T @ inverse @ rows["x"])
    return wanted_design @ fixed + wanted_covariance @ inverse @ (rows["x"] - design @ fixed)


@given(st.integers(0, 2**32), st.sampled_from(["buhlmann-gisler", "ohlsson", "iterative"]))
def test_three_levels_with_gaps_give_the_best_linear_predictor(seed, estimator):
    rows = simulated(seed)
    fit = br.credibility(rows, **COLUMNS, group=["region", "zone"], estimator=estimator)
    variances = dict(fit.structure.group_variances, risk=fit.structure.between_variance)
    covariance = sum(v * np.equal.outer(*[rows[k].to_numpy()] * 2) for k, v in variances.items())
    ones, within = np.ones((len(rows), 1)), fit.structure.within_variance
    expected = best_linear(rows, ones, covariance, within, ones, covariance)
    assert fit.premiums[rows["risk"].astype(str)].to_numpy() == pytest.approx(expected)


def test_the_variances_of_three_levels_are_those_simulated():
    rows = simulated(1, regions=800)
    found = br.credibility(rows, **COLUMNS, group="region,zone", estimator="ohlsson").structure
    # Each estimate is about a chi-square, of the variance of one member's mean.
    assert found.group_variances["region"] == pytest.approx(81, abs=4 * 95 * np.sqrt(2 / 800))
    assert found.group_variances["zone"] == pytest.approx(36, abs=4 * 41 * np.sqrt(2 / 1600))
    assert found.between_variance == pytest.approx(16, abs=4 * 18 * np.sqrt(2 / 7200))


def test_an_uncentred_trend_with_gaps_gives_the_best_linear_predictor():
    rows = simulated(2, periods=8, kept=0.7)
    rows = rows.assign(x=rows["x"] + rows["t"] * (rows["risk"] % 5))
    fit = br.credibility(rows, **COLUMNS, time="t", at=9, centred=False)
    found, same = fit.structure, np.equal.outer(*[rows["risk"].to_numpy()] * 2)
    design = np.column_stack([np.ones(len(rows)), rows["t"] - found.centre])
    ahead = np.tile([1, 9 - found.centre], (len(rows), 1))
    own, wanted = (same * (x @ found.between_covariance @ design.T) for x in (design, ahead))
    expected = best_linear(rows, design, own, found.within_variance, ahead, wanted)
    assert fit.premiums[rows["risk"].astype(str)].to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("centred", [True, False])
def test_a_trend_prices_a_risk_seen_once_and_one_never_seen(centred):
    new = pd.DataFrame({"risk": [98, 99], "t": 4, "x": [150, np.nan], "w": [2, 0]})
    fit = br.credibility(pd.concat([simulated(3), new]), **COLUMNS, time="t", at=4, centred=centred)
    assert fit.structure.collective + 30 < fit.premiums["98"] < 150
    assert fit.premiums["99"] == pytest.approx(fit.structure.collective)


@pytest.mark.parametrize("trend", [{}, {"at": 2025}])
def test_a_wide_table_is_the_long_one_whatever_the_order_of_its_columns(trend):
    rows = simulated(4).assign(t=lambda rows: rows["t"] + 2019)
    wide = rows.pivot(index="risk", columns="t", values=["x", "w"])
    wide.columns = [f"{name}.{year}" for name, year in wide.columns]
    wide = wide[np.random.default_rng(0).permutation(wide.columns)].reset_index()
    long = br.credibility(rows, **COLUMNS, **trend, time="t" if trend else None)
    found = br.credibility(wide, risk="risk", ratio="x*", weight="w*", **trend)
    assert found.premiums.to_dict() == pytest.approx(long.premiums.to_dict())
    with pytest.raises(br.InputError, match="do not pair"):
        br.credibility(wide.rename(columns={"w.2019": "w.2018"}), ratio="x*", weight="w*")


def test_an_empty_ratio_is_left_out_aloud():
    rows = simulated(5).reset_index(drop=True)
    with pytest.warns(br.BayesrateWarning, match="'x' is missing in 1 row: row 3"):
        fit = br.credibility(rows.assign(x=rows["x"].mask(rows.index == 2)), **COLUMNS)
    assert fit.premiums.equals(br.credibility(rows.drop(2), **COLUMNS).premiums)


def test_groups_that_do_not_differ_get_no_credibility_aloud():
    rows = {"zone": list("AAAABBBB"), "risk": list("aabbccdd"), "x": [1, 2, 8, 9, 1, 2, 8, 9]}
    with pytest.warns(br.BayesrateWarning, match="groups of 'zone' differ no more"):
        fit = br.credibility(rows, risk="risk", ratio="x", group="zone")
    assert fit.groups["zone"]["premium"].tolist() == pytest.approx([5, 5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "best"}, "Unknown estimator"),
        ({"time": "t"}, "--at"),
        ({"at": 5}, "--time"),
        ({"time": "t", "at": "soon"}, "must be a number"),
        ({"time": "t", "at": 5, "group": "zone"}, "cannot be combined"),
        ({"time": "t", "at": 5, "centred": False, "estimator": "ohlsson"}, "only the estimator"),
        ({"group": "risk"}, "cannot be estimated"),
        ({"ratio": "y*"}, "no column like"),
        ({"ratio": "w"}, "of their own"),
        ({"ratio": "x,t"}, "repeats"),
        ({"loss": "x"}, "either --ratio"),
        ({"within": "normal"}, "poisson"),
        ({"policies": "t"}, "differs between the rows"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(br.InputError, match=message):
        br.credibility(simulated(6), **COLUMNS | options)


@pytest.mark.parametrize("more", [[], ["--group", "zone"], ["--time", "t", "--at", 5]])
def test_the_command_prints_and_writes_the_premiums(cli, tmp_path, more):
    simulated(7).to_csv(path := tmp_path / "rows.csv", index=False, sep=";", decimal=",")
    command = ["credibility", path, "--risk", "risk", "--ratio", "x", "--weight", "w", *more]
    options = {key.strip("-"): value for key, value in zip(more[::2], more[1::2], strict=True)}
    expected = br.credibility(simulated(7), **COLUMNS, **options)
    found = cli(*command, "--json", "--out", tmp_path / "out.csv").json
    premiums = {row["risk"]: row["premium"] for row in found["risks"]}
    assert premiums == pytest.approx(expected.premiums.to_dict())
    assert found["structure"]["collective"] == pytest.approx(expected.structure.collective)
    assert pd.read_csv(tmp_path / "out.csv")["premium"].tolist() == pytest.approx(
        [*premiums.values()]
    )
    assert f"{expected.premiums.iloc[0]:.5g}" in cli(*command).out


def test_a_stray_label_among_numbers_is_pointed_out():
    rows = simulated(8).astype({"risk": str}).reset_index(drop=True)
    rows.loc[1, "risk"] = "about 0"
    with pytest.warns(br.BayesrateWarning, match="mostly numbers, but has text in 1 row: row 2"):
        br.credibility(rows, **COLUMNS)
