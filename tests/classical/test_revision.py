import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from bayesrate.classical.decision import LinexLoss, SquaredLoss
from bayesrate.classical.revision import RevisionModel, revise
from bayesrate.errors import BayesrateWarning
from bayesrate.priors.families import Gamma, LogNormal, Normal

quietly = pytest.mark.filterwarnings("ignore::bayesrate.errors.BayesrateWarning")

FU = RevisionModel(Gamma(64, 432.4324), Normal(4000, 1000), 20_000)
YEARS = {"policies": [2427, 6982], "claims": [320, 951], "mean_claim": [4500, 4550]}
PRIORS = "--prior-frequency gamma:64,432.4324 --prior-size normal:4000,1000 --claim-sd 20000"
FU_ROWS = "1,2427,320,4500\n2,6982,951,4550\n"


@pytest.fixture
def command(cli, tmp_path):
    def run(rows, options="", header="year,policies,claims,mean_claim"):
        (path := tmp_path / "years.csv").write_text(f"{header}\n{rows}")
        words = PRIORS.split()
        usual = [
            pair
            for pair in zip(words[::2], words[1::2], strict=True)
            if pair[0] not in options.split()
        ]
        return cli("revise", path, *(word for pair in usual for word in pair), *options.split())

    return run


def test_fu_example(command):
    """The paper's figures, recomputed without its intermediate rounding."""
    run = command(FU_ROWS, "--safety 0.1 --expenses 0.15 --json")
    first, second = run.json["years"]
    assert (run.status, run.err) == (0, "")
    assert [first["frequency"], second["frequency"]] == pytest.approx(
        [0.134292, 0.135651], abs=5e-7
    )
    assert [first["mean_claim"], second["mean_claim"]] == pytest.approx(
        [4222.22, 4408.77], abs=5e-3
    )
    assert run.json["prior"]["net_premium"] == pytest.approx(592, abs=5e-3)
    assert second["net_premium"] == pytest.approx(598.05, abs=5e-3)
    assert second["gross_premium"] == pytest.approx(1.25 * second["net_premium"])
    assert "598.05" in command(FU_ROWS).out


@quietly
@given(
    st.lists(
        st.tuples(st.floats(0.1, 1e6), st.integers(0, 999), st.floats(1, 1e6)),
        min_size=1,
        max_size=6,
    )
)
def test_one_years_posterior_is_the_next_years_prior(rows):
    shape, rate, mean, variance = 64, 432.4324, 4000, 1e6
    years = dict(zip(YEARS, map(list, zip(*rows, strict=True)), strict=True))
    for (policies, claims, seen), found in zip(
        rows, revise(years, FU).years.itertuples(), strict=True
    ):
        shape, rate, precision = shape + claims, rate + policies, 1 / variance + claims / 4e8
        mean, variance = (mean / variance + claims * seen / 4e8) / precision, 1 / precision
        assert found.net_premium == pytest.approx(shape / rate * mean)
        assert found.mean_claim_sd == pytest.approx(variance**0.5)


@quietly
@pytest.mark.parametrize(
    ("model", "frequency", "size"),
    [
        (FU, stats.gamma(64, scale=1 / 432.4324), stats.norm(4000, 1000)),
        (
            RevisionModel(LogNormal(-2, 0.5), LogNormal(8, 0.4), 20_000),
            stats.lognorm(0.5, scale=math.exp(-2)),
            stats.lognorm(0.4, scale=math.exp(8)),
        ),
    ],
)
@pytest.mark.parametrize("loss", ["squared", "absolute", "linex:-20,-0.001", "linex:30,1e-7"])
def test_each_estimate_minimises_expected_loss(model, frequency, size, loss):
    years = {"policies": [90], "claims": [20], "mean_claim": [6000]}
    found = revise(years, model, loss=loss).years.loc[1]
    rates, sizes = np.linspace(1e-4, 1.2, 20_001), np.linspace(-5000, 70_000, 40_001)
    sides = {
        "frequency": (rates, frequency.pdf(rates) * stats.poisson.pmf(20, 90 * rates)),
        "mean_claim": (sizes, size.pdf(sizes) * stats.norm.pdf(6000, sizes, 20_000 / 20**0.5)),
    }
    for k, (name, (grid, density)) in enumerate(sides.items()):
        a = float(loss[6:].split(",")[k]) if ":" in loss else 0

        def slope(estimate, grid=grid, density=density, a=a):
            error = estimate - grid
            terms = {"squared": error, "absolute": np.clip(error / np.diff(grid)[0], -0.5, 0.5)}
            return integrate.trapezoid(terms.get(loss, np.expm1(a * error)) * density)

        assert found[name] == pytest.approx(optimize.brentq(slope, grid[0], grid[-1]), rel=1e-5)


def test_an_infinite_linex_estimate_is_said_to_be():
    with pytest.warns(BayesrateWarning, match="infinite"):
        years = revise(YEARS, FU, loss=(LinexLoss(-5000), SquaredLoss())).years
    assert years.loc[1, "net_premium"] == math.inf
    assert years.loc[2, "frequency"] == pytest.approx(-1335 * math.log(1 - 5000 / 9841.4324) / 5000)


@pytest.mark.parametrize("mean", ["", "0", "NA", "77"])
def test_years_without_claims_or_policies(command, mean):
    run = command(f"2020,100,0,{mean}\n2021,0,0,{mean}\n", "--json")
    for year in run.json["years"]:
        assert (year["frequency"], year["mean_claim"]) == pytest.approx((64 / 532.4324, 4000))
    assert "no claims" in run.err
    assert "no policies" in run.err
    assert ("It is not used" in run.err) == (mean == "77")


def test_years_are_put_in_order_and_columns_recognised(command):
    rows, header = "2004,6982,951,4550\n2003,2427,320,4500\n", "Year,Exposure,Claim count,Avg"
    run = command(rows, "--mean-claim avg --json", header)
    assert [year["year"] for year in run.json["years"]] == [2003, 2004]
    assert run.json["years"][0]["mean_claim"] == pytest.approx(4222.22, abs=5e-3)
    assert "not in order" in run.err


def test_elicited_priors(command):
    options = "--prior-frequency elicit:0.148,0.25,0.95 --prior-size elicit:4000,0.49,0.95 --json"
    prior = command(FU_ROWS, options).json["prior"]
    assert prior["frequency_sd"] == pytest.approx(0.148 / 60.923**0.5, rel=1e-5)
    assert prior["mean_claim_sd"] == pytest.approx(1000, rel=1e-4)


def test_a_prior_in_other_units_is_noticed(command):
    assert "same units" in command(FU_ROWS, "--prior-size normal:4,1").err


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("1,0,3,500\n", "", "claims but no policies"),
        ("1,10,3,\n", "", "claims but no 'mean_claim'"),
        ("1,10,2.5,9\n", "", "not a whole number"),
        ("1,-10,2,9\n", "", "negative"),
        ("1,10,2,9\n1,10,2,9\n", "", "'year' is repeated"),
        ("1,10,2,9\n,10,3,8\n", "", "'year' is missing"),
        (FU_ROWS, "--claims number", "no column 'number'"),
        (FU_ROWS, "--claim-sd 0", "greater than 0"),
        (FU_ROWS, "--safety -0.1", "safety"),
        (FU_ROWS, "--prior-frequency beta:1,2", "prior of the frequency"),
        (FU_ROWS, "--prior-size normal:-1,2", "prior mean"),
        (FU_ROWS, "--prior-frequency elicit:0.148,2,0.5", "No gamma prior"),
        (FU_ROWS, "--prior-frequency elicit:0.148,0.25", "three numbers"),
        (FU_ROWS, "--loss huber", "Unknown loss"),
        (FU_ROWS, "--loss linex:1", "units of 1/quantity"),
        (FU_ROWS, "--method ml", "--method"),
    ],
)
def test_bad_input_is_one_message(command, rows, options, message):
    run = command(rows, f"{options} --json")
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert message in run.err
