"""Random amounts and cover per claim, through the commands."""

import pandas as pd
import pytest

import bayesrate as br

RISK = [
    *("--prior-frequency", "gamma:2,10", "--prior-share", "beta:2,18"),
    *("--severity-large", "gpd:0.6,4000,5000", "--severity-small", f"gamma:2,{1 / 600}"),
]
COVER = ["--claim-deductible", 300, "--claim-limit", 250_000]
RECORD = ["--exposure", 6, "--claims", 3, "--large", 1]


def test_risk_reports_premiums_with_the_error_of_the_lattice(cli):
    specs = ["--principle", "value-at-risk:0.99", "--principle", "sd:0.1", "--json"]
    premiums = cli("risk", *RISK, *RECORD, *COVER, *specs).json["premiums"]
    at_risk = premiums["value-at-risk:0.99"]
    assert abs(at_risk["predictive"] - 14190) < at_risk["lattice_error"] + 1 < 3
    assert premiums["sd:0.1"]["predictive"] == pytest.approx(1317.03, abs=0.01)
    unlimited = cli("risk", *RISK, *RECORD, *specs)
    assert unlimited.json["premiums"]["sd:0.1"]["predictive"] == "inf"
    assert "--claim-limit" in unlimited.err


def test_bonus_malus_has_the_premium_of_each_history(cli):
    rows = cli("bonus-malus", *RISK, *COVER, "--years", 6, "--principle", "tvar:0.99", "--json")
    table = pd.DataFrame(rows.json["rows"]).set_index(["years", "claims", "large"])
    assert table.loc[(6, 3, 1), "premium"] == pytest.approx(34060.8, abs=0.1)


@pytest.mark.once
def test_a_book_is_fitted_priced_totalled_and_reported(cli, tmp_path):
    policies, claims = br.datasets.sample_files()
    tables, saved = [policies, "--claims", claims], tmp_path / "fit.nc"
    options = ["--threshold", 5000, "--method", "exact", "--severity", "pareto", "--json"]
    assert "tail_scale" in cli("fit", *tables, *options, "--out", saved).json["parameters"]
    specs = ["--principle", "net", "--principle", "value-at-risk:0.99"]
    prices = cli(
        "price", saved, *tables, *COVER, *specs, "--out", tmp_path / "p.csv", "--json"
    ).json
    total = cli(
        "total", saved, *tables, *COVER, "--level", 0.99, "--principle", "wang:0.5", "--json"
    ).json
    assert total["mean"] == pytest.approx(prices["premiums"]["net"]["total"])
    at_risk = prices["premiums"]["value-at-risk:0.99"]
    assert 0 < at_risk["lattice_error"] < 1e-3 * at_risk["mean"]
    assert total["weights"]["claim_limit"] == 250_000
    assert 0 < total["levels"][0]["lattice_error"] < 1e-3 * total["sd"]
    assert total["premiums"]["wang:0.5"]["lattice_error"] > 0
    cli("report", saved, *COVER, "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in ("straight line", "makes this level", "fitted tail", "What the premium pays for"):
        assert words in page
    assert "left out" not in page


@pytest.mark.once
def test_a_table_of_totals_is_priced_in_money(cli, data_dir, tmp_path):
    table, saved = data_dir / "ausprivauto0405.rda", tmp_path / "fit.nc"
    options = ["--threshold", 2000, "--method", "ml", "--severity", "empirical"]
    assert cli("fit", table, *options, "--out", saved).status == 0
    net = cli("price", saved, table, "--out", tmp_path / "p.csv", "--json").json["premiums"]["net"]
    # Claims on rows with several are taken to be like the others, whose mean is known to 3%.
    exposure = br.load(saved).data["exposure"]
    assert net["mean"] == pytest.approx(9_314_604.44 / exposure, rel=0.06)
