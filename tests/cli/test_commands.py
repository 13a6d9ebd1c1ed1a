import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import typer

import bayesrate as br
from bayesrate.cli.dispatch import app

POLICIES, CLAIMS = br.datasets.sample_files()
TABLES = [POLICIES, "--claims", CLAIMS]
PRIORS = ["--prior-frequency", "gamma:0.6199,15.83", "--prior-share", "beta:0.02485,0.6919"]
RISK = ["risk", *PRIORS, "--exposure", 10, "--claims", 3, "--large", 1, "--weights", "1.5,0.8"]


@pytest.fixture
def saved(cli, tmp_path):
    path = tmp_path / "fit.nc"
    assert cli("fit", *TABLES, "--threshold", 5000, "--method", "exact", "--out", path).status == 0
    return path


def test_risk_reports_the_independently_computed_values(cli):
    result = cli(*RISK, "--principle", "sd:0.5", "--principle", "exponential:3", "--json").json
    found = [result[key] for key in ("mean", "process_variance", "credibility", "collective")]
    assert found == pytest.approx([0.13916458877, 0.15190666102, 0.88181540801, 0.03227823886])
    assert result["posterior"]["large_share"]["mean"] == pytest.approx(0.27573821215)
    assert result["posterior"]["frequency"]["sd"] == pytest.approx(3.6199**0.5 / 25.83)
    assert result["predictive"]["variance"] == pytest.approx(0.15777677604)
    assert result["predictive"]["p_zero"] == pytest.approx(0.87153566677)
    assert result["premiums"]["sd:0.5"]["plug_in"] == pytest.approx(0.33404061412)
    assert result["premiums"]["exponential:3"]["predictive"] == "inf"


def test_risk_by_mcmc_is_checked_and_a_bad_run_exits_with_1(cli):
    run = cli(*RISK, "--method", "mcmc", "--seed", 1, "--json")
    assert (run.status, run.json["diagnostics"]["ok"]) == (0, True)
    assert run.json["cross_check"]["passed"]
    assert {"quantity", "mcmc", "exact", "mcse", "z"} <= set(run.json["cross_check"]["rows"][0])
    short = cli(*RISK, "--method", "mcmc", "--seed", 1, "--draws", 20)
    assert short.status == 1
    assert "Premiums" in short.out
    assert "INCONCLUSIVE" in short.out


def test_a_users_principle_and_gross_loadings(cli, tmp_path, monkeypatch):
    (tmp_path / "own_rules.py").write_text("def double(v):\n    return 2 * v.mean()\n")
    monkeypatch.chdir(tmp_path)
    run = cli(
        *RISK, "--principle", "own_rules:double", "--safety", 0.1, "--expenses", 0.2, "--json"
    )
    premium = run.json["premiums"]["own_rules:double"]["predictive"]
    assert premium == pytest.approx(1.3 * 2 * 0.13916458877)


def test_fit_check_and_price(cli, tmp_path):
    path, out = tmp_path / "fit.nc", tmp_path / "premiums.csv"
    fitted = cli("fit", *TABLES, "--threshold", 5000, "--seed", 1, "--out", path, "--json")
    assert fitted.status == 0
    assert fitted.json["data"]["policies"] == 5000
    checked = cli("check", path, "--json")
    assert checked.json["cross_check"] == fitted.json["cross_check"]
    assert checked.json["predictive_check"]
    assert "Cross-check passed" in cli("check", path).out

    priced = cli(
        "price", path, *TABLES, "--principle", "net", "--principle", "sd:.50", "--out", out
    )
    assert "the mean large and small amounts" in priced.out
    table, policies, claims = (
        pd.read_csv(file, dtype={0: str}) for file in (out, POLICIES, CLAIMS)
    )
    assert list(table)[7:] == ["net", "sd:.50"]
    assert list(table["id"]) == list(policies["PolicyID"])
    means = claims.groupby(claims["ClaimAmount"] >= 5000)["ClaimAmount"].mean()
    severity = table["large_share"] * means[True] + (1 - table["large_share"]) * means[False]
    # Frequency and share have independent posteriors, but for Monte Carlo noise.
    np.testing.assert_allclose(table["net"], table["frequency"] * severity, rtol=5e-3)


def test_a_rated_fit_is_cross_checked_by_importance_sampling(cli):
    run = cli("fit", *TABLES, "--threshold", 5000, "--formula", "Fuel", "--seed", 1, "--json")
    check = run.json["cross_check"]
    assert (run.status, check["passed"], check["reference"]) == (0, True, "importance sampling")


def test_bonus_malus_from_priors_and_from_a_fit(cli, saved, tmp_path):
    rows = cli("bonus-malus", "--prior-frequency", "gamma:1.604935,15.87777", "--json").json["rows"]
    assert [round(row["relativity"], 2) for row in rows[:4]] == [100, 94.08, 152.69, 211.31]
    run = cli("bonus-malus", saved, "--out", tmp_path / "table.csv")
    assert "Points added when one of the claims is large" in run.out
    assert (pd.read_csv(tmp_path / "table.csv")["large_surcharge"].dropna() > 0).all()


def test_the_demo(cli, tmp_path):
    run = cli("demo", "--out", tmp_path / "report.html", "--json")
    assert (run.status, run.json["cross_check"]["passed"]) == (0, True)
    shape = run.json["parameters"]["frequency_shape"]
    assert abs(shape["estimate"] - 0.61372) < shape["sd"]  # R's glm.nb without exposure
    net = [premiums["net"] for premiums in run.json["premiums"].values()]
    assert net[1] < net[0] < net[2] < net[3] < net[4]
    assert "<html" in (tmp_path / "report.html").read_text("utf-8")


def risk_with(option, value):
    at = RISK.index(option) + 1
    return [*RISK[:at], value, *RISK[at + 1 :]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (risk_with("--claims", 2.5), "claims must be a whole number"),
        (risk_with("--claims", -1), "claims must be a whole number"),
        (risk_with("--large", 4), "large (4) is more than claims (3)"),
        (risk_with("--exposure", 0), "exposure is 0"),
        (risk_with("--prior-frequency", "gamma:-1,2"), "shape must be greater than 0"),
        (risk_with("--prior-share", "gamma:1,2"), "must lie in (0, 1)"),
        ([*RISK, "--correlation", 1], "correlation must lie strictly between"),
        ([*RISK, "--principle", "tvar:1.2"], "level of tvar"),
        ([*RISK, "--principle", "gini"], "Choose from net"),
        ([*RISK, "--horizon", 0], "horizon must be greater than 0"),
        ([*RISK, "--method", "ml"], "mcmc or exact"),
        (["fit", POLICIES, "--count", "Absent"], "Absent"),
        (["fit", POLICIES, "--correlated"], "needs claim sizes"),
        (["fit", POLICIES, "--hyperprior", "shape"], "NAME=PRIOR"),
        (["fit", POLICIES, "--out", POLICIES], "is also an input"),
        (
            ["fit", POLICIES, "--method", "ml", "--hyperprior", "frequency_shape=gamma:2,1"],
            "no hyperp",
        ),
        (["check", POLICIES], "not a saved bayesrate fit"),
        (["bonus-malus"], "either a saved fit"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(cli, arguments, message):
    run = cli(*arguments)
    assert (run.status, run.out) == (2, "")
    assert run.err.count("Error:") == 1
    assert message in run.err


def test_new_business_pays_a_new_policys_premium(cli, saved, tmp_path):
    (tmp_path / "new.csv").write_text("PolicyID,Exposure\nA,1\nB,0.5\n")
    run = cli("price", saved, tmp_path / "new.csv", "--count", "none", "--out", tmp_path / "p.csv")
    assert "no row has a history" in run.err
    np.testing.assert_allclose(pd.read_csv(tmp_path / "p.csv")["net"], br.load(saved).risk().mean())


def test_a_fit_that_counted_from_a_claims_table_needs_one_to_price(cli, tmp_path):
    options = ["--count", "none", "--threshold", 5000, "--method", "ml"]
    cli("fit", *TABLES, *options, "--out", tmp_path / "fit.nc")
    run = cli("price", tmp_path / "fit.nc", POLICIES, "--out", tmp_path / "p.csv")
    assert run.status == 2
    assert "Give one with --claims" in run.err


@pytest.mark.parametrize(
    ("options", "caution"),
    [(["--draws", 10, "--seed", 1], "failed its diagnostics"), (["--method", "moments"], "biased")],
)
def test_pricing_repeats_what_is_wrong_with_a_fit(cli, tmp_path, options, caution):
    cli("fit", POLICIES, *options, "--out", path := tmp_path / "fit.nc")
    for command in (["price", path, POLICIES, "--out", tmp_path / "p.csv"], ["bonus-malus", path]):
        assert caution in " ".join(cli(*command, "--json").json["warnings"])


def test_a_tail_premium_from_draws_is_set_beside_the_exact_one(cli):
    run = cli(*RISK, "--method", "mcmc", "--seed", 1, "--principle", "proportional-hazard:0.2")
    assert "too rare to simulate, so use --method exact" in run.err


def test_price_never_overwrites_the_fit(cli, saved):
    run = cli("price", saved, *TABLES, "--out", saved)
    assert run.status == 2
    assert br.load(saved).method == "exact"


def test_every_help_has_an_example(cli):
    for name in typer.main.get_command(app).commands:
        assert f"Example: bayesrate {name}" in " ".join(cli(name, "--help").out.split())
    assert cli("--version").out == f"bayesrate {br.__version__}\n"


def test_a_report_or_a_fit_never_replaces_a_table(cli, saved, tmp_path):
    (table := tmp_path / "book.csv").write_text("claims\n1\n")
    for command in (["report", saved], ["fit", *TABLES, "--threshold", 5000]):
        run = cli(*command, "--out", table)
        assert (run.status, "End its name in" in run.err) == (2, True)
    assert table.read_text() == "claims\n1\n"


def test_the_first_run_of_the_day_shows_no_notice_from_arviz(tmp_path):
    script = "import bayesrate.mcmc.models.portfolio"
    fresh = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], env=fresh, capture_output=True, text=True)
    assert (done.returncode, "ArviZ" in done.stderr) == (0, False)


@pytest.mark.once
def test_exact_results_and_pricing_load_no_sampler(saved, tmp_path):
    commands = [
        ["--help"],
        RISK,
        ["fit", *TABLES, "--threshold", 5000, "--method", "exact"],
        ["price", saved, *TABLES, "--principle", "tvar:0.9", "--out", tmp_path / "out.csv"],
        ["bonus-malus", saved],
    ]
    script = f"""
import sys
from bayesrate.cli.app import main
for command in {[[str(part) for part in command] for command in commands]}:
    try:
        main(command)
    except SystemExit as stop:
        assert not stop.code
print({{"pymc", "pytensor", "nutpie", "arviz", "numba", "matplotlib"}} & set(sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines()[-1] == "set()"
