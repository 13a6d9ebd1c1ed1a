import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
from scipy import optimize, stats

from bayesrate import datasets
from bayesrate.errors import InputError
from bayesrate.experience import downloads
from bayesrate.experience.reading import load_portfolio


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A loopback server that holds a stand-in for danishuni.rda."""
    (tmp_path / "danishuni.rda").write_bytes(b"losses")
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    monkeypatch.delenv("BAYESRATE_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("BAYESRATE_MIRROR", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("BAYESRATE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setitem(
        downloads._FILES, "danishuni.rda", ("", hashlib.sha256(b"losses").hexdigest())
    )
    yield server
    server.shutdown()
    server.server_close()


def test_a_download_is_cached(mirror, tmp_path):
    assert datasets.data_file("danishuni.rda").read_bytes() == b"losses"
    (tmp_path / "danishuni.rda").unlink()
    assert datasets.data_file("danishuni.rda").read_bytes() == b"losses"


def test_a_changed_download_is_refused(mirror, tmp_path):
    (tmp_path / "danishuni.rda").write_bytes(b"other")
    with pytest.raises(InputError, match="SHA256"):
        datasets.data_file("danishuni.rda")
    assert not list((tmp_path / "cache").iterdir())


def test_offline_says_what_to_do(mirror):
    mirror.shutdown()
    mirror.server_close()
    with pytest.raises(InputError, match=r"offline.*set BAYESRATE_DATA"):
        datasets.data_file("danishuni.rda")


def test_a_data_folder_rules_out_downloads(mirror, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESRATE_DATA", str(tmp_path / "empty"))
    with pytest.raises(InputError, match=r"has no danishuni\.rda"):
        datasets.danish_fire()


def test_the_sample_is_clean_and_its_factors_matter():
    book = datasets.sample_portfolio()
    assert book.source.warnings == ()
    rows = book.factors
    for better in (rows["Fuel"] == "Petrol", rows["Region"] == "North", rows["DriverAge"] > 45):
        share = book.exposure[better].sum() / book.exposure.sum()
        test = stats.binomtest(book.claims[better].sum(), book.claims.sum(), share, "less")
        assert test.pvalue < 0.001


def test_checksums_are_those_of_the_public_files(data_dir):
    for name, (_, checksum) in downloads._FILES.items():
        assert hashlib.sha256((data_dir / name).read_bytes()).hexdigest() == checksum


def test_french_motor_from_r_and_from_csv(data_dir):
    book = datasets.french_motor()
    text = load_portfolio(data_dir / "freMTPLfreq.csv.gz", data_dir / "freMTPLsev.csv.gz", 5000)
    assert text.ids.equals(book.ids)
    assert len(text.patterns) == len(book.patterns) == 555
    assert book.summary()["exposure"] == pytest.approx(231824.1677, abs=1e-4)
    quoted = datasets.french_counts()
    assert book.patterns.count_table().equals(quoted.patterns.count_table())
    assert book.source.mean_large_amount == pytest.approx(quoted.source.mean_large_amount)
    assert book.source.mean_small_amount == pytest.approx(quoted.source.mean_small_amount)


@pytest.mark.parametrize(
    ("load", "policies", "mean", "shape", "log_likelihood"),
    [
        (datasets.french_motor_2, 678_013, 0.1026119, 0.711102, -146240.8848),
        (datasets.french_panel, 72_749, 0.1705534, 0.430774, -83944.5381),
    ],
)
def test_maximum_likelihood_of_what_is_read(data_dir, load, policies, mean, shape, log_likelihood):
    patterns = load().patterns

    def loss(point):
        chance = point[1] / (point[1] + point[0] * patterns.exposure)
        return -patterns.weight @ stats.nbinom.logpmf(patterns.claims, point[1], chance)

    best = optimize.minimize(loss, [0.15, 0.6], method="Nelder-Mead", options={"xatol": 1e-7})
    assert patterns.weight.sum() == policies
    assert best.x == pytest.approx([mean, shape], rel=1e-5)
    assert -best.fun == pytest.approx(log_likelihood, abs=1e-3)


def test_the_tables_of_french_motor_2_disagree(data_dir):
    with pytest.raises(InputError, match="in 9,117 policies"):
        load_portfolio(
            data_dir / "freMTPL2freq.rda", data_dir / "freMTPL2sev.rda", 5000, factors=[]
        )
    assert datasets.french_motor_2(trust="claims").claims.sum() == 26_444


def test_danish_fire_and_hachemeister(data_dir):
    losses = datasets.danish_fire()
    assert (len(losses), losses["Date"].dt.year.min(), losses["Date"].dt.year.max()) == (
        2167,
        1980,
        1990,
    )
    assert datasets.hachemeister().groupby("state").size().tolist() == [12] * 5
