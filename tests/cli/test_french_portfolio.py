"""The main job on the real data. Expected values are R's, or an independent SciPy calculation."""

import pandas as pd
import pytest


@pytest.fixture
def tables(data_dir):
    return [data_dir / "freMTPLfreq.csv.gz", "--claims", data_dir / "freMTPLsev.csv.gz"]


def test_fit_check_and_price_every_policy(cli, tables, tmp_path):
    path, out = tmp_path / "fit.nc", tmp_path / "premiums.parquet"
    run = cli("fit", *tables, "--threshold", 5000, "--seed", 1, "--out", path, "--json")
    result = run.json
    assert run.status == 0
    assert [result["data"][key] for key in ("policies", "large_claims", "patterns")] == [
        413_169,
        657,
        555,
    ]
    assert result["diagnostics"]["max_r_hat"] <= 1.01
    assert result["diagnostics"]["divergences"] == 0
    assert result["cross_check"]["passed"]
    expected = {
        "frequency_mean": (0.0704, 0.00057),
        "frequency_shape": (0.71, 0.044),
        "share_mean": (0.0404, 0.0016),
    }
    for name, (mean, sd) in expected.items():
        assert result["parameters"][name]["estimate"] == pytest.approx(mean, abs=0.2 * sd)
        assert result["parameters"][name]["sd"] == pytest.approx(sd, rel=0.1)

    summary = cli(
        "price",
        path,
        *tables,
        "--principle",
        "net",
        "--principle",
        "tvar:0.99",
        "--out",
        out,
        "--json",
    ).json
    assert summary["weights"]["large"] == pytest.approx(25438.3988)
    prices = pd.read_parquet(out)
    assert len(prices) == 413_169
    assert (prices["tvar:0.99"] > prices["net"]).all()
    assert prices["frequency"].mean() == pytest.approx(0.0704448, rel=1e-3)


def test_gas_and_region_as_glm_nb(cli, tables):
    result = cli("fit", tables[0], "--method", "ml", "--formula", "Gas + Region", "--json").json
    expected = {"Intercept": (-2.35942, 0.02252), "Gas[T.Regular]": (-0.15084, 0.01634)}
    for name, (estimate, sd) in expected.items():
        assert result["parameters"][name]["estimate"] == pytest.approx(estimate, abs=5e-6)
        assert result["parameters"][name]["sd"] == pytest.approx(sd, abs=5e-6)
    assert result["log_likelihood"]["claims"] == pytest.approx(-68062.1716, abs=5e-5)


def test_moments_without_a_solution_say_why(cli, tables):
    run = cli("fit", *tables, "--threshold", 1000, "--method", "moments")
    assert run.status == 2
    assert "no solution" in run.err
    assert "--method ml" in run.err
