"""The options of time on the real data. Expected values are an independent SciPy calculation."""

import pytest


def test_the_french_exposure_power_and_what_pro_rata_collects(cli, data_dir, tmp_path):
    book, saved = data_dir / "freMTPLfreq.csv.gz", tmp_path / "fit.nc"
    result = cli("fit", book, "--method", "ml", "--exposure-power", "--out", saved, "--json").json
    expected = {"frequency_mean": 0.0569891, "frequency_shape": 0.80376, "exposure_power": 0.509556}
    for name, value in expected.items():
        assert result["parameters"][name]["estimate"] == pytest.approx(value, rel=1e-5)
    assert result["log_likelihood"]["claims"] == pytest.approx(-67291.1166, abs=1e-4)
    # A year's price times the book's exposure, over its claims.
    assert result["pro_rata"] == pytest.approx(0.0569891 * 231824.17 / 16181, abs=1e-3)


def test_the_panel_s_free_levels(cli, data_dir):
    book = data_dir / "fremotor2freq9907b.rda"
    rows = cli("fit", book, "--method", "ml", "--calendar", "--json").json["parameters"]
    last = rows["frequency_mean"]["estimate"]
    found = [last * rows[f"calendar[{year}]"]["estimate"] for year in range(1999, 2008)]
    early = [0.1850303, 0.1867257, 0.184459, 0.1786495, 0.1782364]
    assert found == pytest.approx([*early, 0.1785793, 0.1722433, 0.1696733, 0.1530095], rel=1e-5)
    assert rows["frequency_shape"]["estimate"] == pytest.approx(0.4305418, rel=1e-5)


def test_every_command_takes_a_fit_with_both_options(cli, panel, tmp_path):
    book, saved = tmp_path / "panel.csv", tmp_path / "fit.nc"
    panel[0].to_csv(book, index=False)
    options = "--exposure-power", "--calendar", "--drop-last-period", "--trend", 0.05
    run = cli("fit", book, "--method", "importance", *options, "--out", saved)
    assert run.status == 0
    assert "calendar[2020]" in run.out
    assert "calendar[2021]" not in run.out
    assert "pro rata" in cli("price", saved, book, "--out", tmp_path / "prices.csv").out
    assert cli("total", saved, book, "--json").json["variance"]["shared"] > 0
    assert cli("bonus-malus", saved).status == 0
    assert cli("report", saved, "--out", tmp_path / "page.html").status == 0
    assert "2021 left out" in (tmp_path / "page.html").read_text("utf-8")


def test_rows_are_not_summed_out_of_core_before_they_are_raised(cli, panel, tmp_path):
    panel[0].to_parquet(book := tmp_path / "panel.parquet")
    words = "fit", book, "--exposure-power", "--method", "ml", "--json"
    whole, parts = (cli(*words, *more).json["parameters"] for more in ([], ["--out-of-core"]))
    assert parts["exposure_power"] == pytest.approx(whole["exposure_power"], rel=1e-5)


@pytest.mark.parametrize("model", ["--exposure-power --threshold 3000", "--thresholds 1000,3000"])
def test_a_total_out_of_core_keeps_the_rows_and_amounts_that_it_needs(cli, panel, tmp_path, model):
    panel[0].to_parquet(book := tmp_path / "panel.parquet")
    panel[1].to_parquet(claims := tmp_path / "claims.parquet")
    tables, saved = (book, "--claims", claims), tmp_path / "fit.nc"
    cli("fit", *tables, *model.split(), "--method", "ml", "--out", saved)
    whole, parts = (
        cli("total", saved, *tables, "--json", *more).json
        for more in ([], ["--out-of-core", "--part-rows", "300"])
    )
    assert parts["data"] == pytest.approx(whole["data"])
    assert parts["variance"] == pytest.approx(whole["variance"], rel=1e-9)
