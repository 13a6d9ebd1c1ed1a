import errno
import os

import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayesrate as br
from bayesrate.fitting.saving.container import read_groups, write_groups

SPECS = ["net", "sd:0.5", "tvar:0.99"]
SHORT = {"seed": 1, "draws": 100, "tune": 100, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore:The data cannot identify")


@pytest.fixture(scope="module")
def book():
    whole = br.datasets.sample_portfolio()
    return br.select_rows(whole, np.arange(len(whole)) < 400)


@pytest.fixture
def saved(book, tmp_path):
    br.fit(book, method="exact").save(path := tmp_path / "fit.nc")
    return path


@pytest.mark.parametrize(
    "options",
    [
        {"method": "exact"},
        {"method": "ml", "formula": "Fuel + bs(DriverAge, df=4)", "share": None},
        {"formula": "(1|Region)", "share_formula": "Fuel", **SHORT},
        {
            "frequency": "zero+gamma",
            "hyperpriors": {"share_mean": pm.Kumaraswamy.dist(1, 9)},
            **SHORT,
        },
    ],
)
def test_a_round_trip_gives_identical_prices(book, tmp_path, options):
    fit = br.fit(book, **options)
    fit.save(tmp_path / "fit.nc")
    loaded, few = br.load(tmp_path / "fit.nc"), br.select_rows(book, np.arange(400) < 8)
    xr.testing.assert_identical(loaded.price(few, SPECS, (1, 1)), fit.price(few, SPECS, (1, 1)))
    pd.testing.assert_frame_equal(loaded.parameters, fit.parameters)
    assert repr(loaded) == repr(fit)


def test_a_prior_that_is_code_is_saved_as_nodes(tmp_path):
    prior = br.Prior(pm.Weibull.dist(1.5, 0.2), br.Beta(2, 8))
    fit = br.fit(br.Experience(10, 3, 1), prior, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.premium("tvar:0.9") == fit.premium("tvar:0.9")
    assert loaded.exact.premium("wang:0.5") == pytest.approx(fit.exact.premium("wang:0.5"))
    xr.testing.assert_allclose(loaded.bonus_malus(years=2), fit.bonus_malus(years=2))
    assert br.cross_check(loaded).passed
    with pytest.raises(br.InputError, match="is code, which a saved fit does not hold"):
        _ = loaded.model


def test_no_policy_id_is_saved(tmp_path):
    rows = {"id": ["SECRET-1", "SECRET-1", "SECRET-2"], "exposure": [3, 1, 1], "claims": [1, 0, 4]}
    with pytest.warns(br.BayesrateWarning):
        br.fit(br.read_portfolio(rows), method="exact").save(tmp_path / "fit.nc")
    assert b"SECRET" not in (tmp_path / "fit.nc").read_bytes()


def test_foreign_and_missing_files(tmp_path):
    xr.Dataset({"x": ("k", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    for name in ("other.nc", "table.csv"):
        with pytest.raises(br.InputError, match=f"{name} is not a saved bayesrate fit"):
            br.load(tmp_path / name)
    with pytest.raises(br.InputError, match="Cannot open the saved fit"):
        br.load(tmp_path / "absent.nc")


def test_a_truncated_file(saved):
    saved.write_bytes(saved.read_bytes()[:-3000])
    with pytest.raises(br.InputError, match="cut short or damaged"):
        br.load(saved)


def test_a_changed_number_is_noticed(saved):
    with h5py.File(saved, "r+") as file:
        file["hyper_draws/frequency_mean"][0] *= 1.001
    with pytest.raises(br.InputError, match="damaged"):
        br.load(saved)


def test_a_newer_file(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["bayesrate_format"] = 99
    with pytest.raises(br.InputError, match=r"format version 99.*Upgrade"):
        br.load(saved)


def test_a_formula_in_a_saved_fit_is_never_run(book, tmp_path):
    br.fit(book, method="ml", formula="log(DriverAge)").save(path := tmp_path / "fit.nc")
    _, settings, groups = read_groups(path)
    marker = tmp_path / "ran"
    settings["tariff"]["frequency"]["formula"] = f"I(open('{marker}', 'w').write('') + DriverAge)"
    write_groups(path, settings, groups)
    with pytest.raises(br.InputError):
        br.load(path).price(book)
    assert not marker.exists()


@pytest.mark.parametrize(
    ("trouble", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "Full"), br.InputError)],
)
def test_an_interrupted_save_leaves_the_old_file(saved, book, monkeypatch, trouble, raised):
    def fail(_):
        raise trouble

    before, fit = saved.read_bytes(), br.fit(book, method="ml")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
