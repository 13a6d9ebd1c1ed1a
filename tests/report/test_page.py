import hashlib
import re
from html.parser import HTMLParser

import matplotlib
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesrate as br
from bayesrate.report.wording import number

SECTIONS = "verdict data model diagnostics cross-check fit premiums bonus-malus repeat".split()  # noqa: SIM905


class Page(HTMLParser):
    """A page's tags, and its visible text by section."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.sections, self._section = [], {}, None
        self.html = path.read_text(encoding="utf-8")
        self.feed(self.html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "section":
            self._section = dict(attributes)["id"]

    def handle_data(self, data):
        if self._section:
            words = [self.sections.get(self._section, ""), *data.split()]
            self.sections[self._section] = " ".join(words).strip()


@pytest.mark.filterwarnings("error::bayesrate.BayesrateWarning")
@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        ("portfolio", "All three checks passed."),
        ("wrong model", "Do not use these results"),
        ("misfit", "Use with care"),
        ("no record", "The one check that applies passed."),
        ("zero", "The one check that applies passed."),
        ("fleet", "The one check that applies passed."),
        ("counts alone", "The one check that applies passed."),
        ("rated", "The one check that applies passed."),
    ],
)
def test_every_kind_of_fit_has_a_whole_page_with_the_verdict_first(report_of, name, verdict):
    page = Page(report_of(name))
    assert list(page.sections) == SECTIONS
    assert page.sections["verdict"].startswith(verdict)
    assert not re.search(
        r"\b(nan|None|inf)\b|left out\. ",
        " ".join(page.sections.values()).replace("splines are left out", ""),
    )
    assert ("FAILED" in page.sections["verdict"]) == (name == "wrong model")
    assert ('role="alert"' in page.html) == (name == "wrong model")


def test_the_page_needs_no_other_file_and_runs_no_script(report_of):
    page = Page(report_of("portfolio"))
    links = [
        value for _, each in page.tags for key, value in each.items() if key in ("src", "href")
    ]
    assert all(link.startswith(("#", "data:image/")) for link in links)
    assert not {"script", "link", "iframe", "object"} & {tag for tag, _ in page.tags}
    assert not re.search(r"url\(|@import", page.html)
    images = [each for tag, each in page.tags if tag == "img"]
    assert len(images) >= 8 and all(image["alt"] for image in images)


def test_a_converged_run_of_the_wrong_model_fails_the_cross_check_alone(report_of):
    page = Page(report_of("wrong model"))
    assert "Passed" in page.sections["diagnostics"] and "FAILED" in page.sections["cross-check"]
    assert "✗ frequency mean" in page.sections["cross-check"]
    assert "✗ large_share" not in page.sections["cross-check"]
    assert "a run that failed" in page.sections["premiums"]
    assert "<title>FAILED" in page.html


def test_the_premiums_are_the_closed_forms(fits, tmp_path):
    path = br.write_report(
        fits["exact risk"], tmp_path / "r.html", ["net", "exponential:1"], (10, 1)
    )
    text = Page(path).sections["premiums"]
    net = f"{5 / 30 * (0.2 * 10 + 0.8):.4f}"
    assert f"net {net} {net} {net}" in text
    assert "exponential:1 infinite" in text and "it is because E exp" in text


def test_the_same_fit_gives_the_same_page_whatever_the_users_style(fits, report_of, tmp_path):
    usual = report_of("no record").read_bytes()
    with matplotlib.rc_context({"figure.facecolor": "black", "font.size": 30}):
        again = br.write_report(fits["no record"], tmp_path / "again.html")
        assert matplotlib.rcParams["font.size"] == 30
    assert again.read_bytes() == usual


def test_a_part_that_cannot_be_computed_is_named_and_the_rest_is_written(fits, tmp_path):
    with pytest.warns(br.BayesrateWarning, match="left out"):
        path = br.write_report(fits["no record"], tmp_path / "r.html", {"mine": lambda v: "text"})
    sections = Page(path).sections
    assert "returned text" in sections["premiums"] and list(sections) == SECTIONS


def test_names_from_the_data_are_shown_as_text_and_the_run_can_be_repeated(cli, tmp_path):
    column, level, file = "<b>cover&", '"><i>gold</i> {{ 6 * 7 }}', tmp_path / "<u>book.csv"
    rows = pd.read_csv(br.datasets.sample_files()[0]).head(600)
    rows["Fuel"] = rows["Fuel"].replace("Petrol", level)
    rows.rename(columns={"Exposure": column}).to_csv(file, index=False)
    saved, out = tmp_path / "fit.nc", tmp_path / "report.html"
    options = "--exposure", column, "--formula", "Region + Fuel:DriverAge", "--method", "ml"
    assert cli("fit", file, *options, "--out", saved).status == 0
    run = cli("report", saved, "--out", out)
    assert run.status == 0 and str(out) in run.out
    page = Page(out)
    assert not {"b", "i", "u"} & {tag for tag, _ in page.tags}
    assert column in page.sections["data"] and level in page.sections["model"]
    checksum = hashlib.sha256(file.read_bytes()).hexdigest()
    for needed in (f"{file.name} {checksum}", "bayesrate fit", f"bayesrate {br.__version__}"):
        assert needed in page.sections["repeat"]
    assert "SIM0001" not in page.html


def test_a_failed_run_is_written_and_exits_with_1(cli, fits, tmp_path):
    fits["hasty"].save(saved := tmp_path / "fit.nc")
    run = cli("report", saved, "--out", out := tmp_path / "report.html", "--json")
    assert (run.status, run.json["status"], run.json["report"]) == (1, "failed", str(out))
    sections = Page(out).sections
    assert "Raise draws" in sections["diagnostics"] and "Seed 1 " in sections["repeat"]


def test_one_chain_has_a_trace_and_no_rank_plot(report_of):
    images = [each["alt"] for tag, each in Page(report_of("one chain")).tags if tag == "img"]
    assert [alt.split()[0] for alt in images if alt.startswith(("Trace", "Ranks"))] == ["Trace"]


def test_a_poor_fit_is_a_warning_as_in_check(cli, fits, tmp_path):
    fits["misfit"].save(saved := tmp_path / "fit.nc")
    run = cli("report", saved, "--out", tmp_path / "report.html")
    assert run.status == 0
    assert run.out.startswith("Use with care") and "predictive check FAILED" in run.err


@pytest.mark.parametrize(
    ("out", "more", "message"),
    [
        ("fit.nc", [], "also an input"),
        ("nowhere/r.html", [], "does not exist"),
        ("r.html", ["--principle", "cheap"], "Unknown principle"),
        ("r.html", ["--weights", "3,1"], "no claim sizes"),
    ],
)
def test_bad_input_writes_nothing(cli, fits, tmp_path, out, more, message):
    fits["counts alone"].save(saved := tmp_path / "fit.nc")
    before = saved.read_bytes()
    run = cli("report", saved, "--out", tmp_path / out, *more)
    assert run.status == 2 and message in run.err
    assert list(tmp_path.iterdir()) == [saved] and saved.read_bytes() == before


@given(st.floats(-1e300, 1e300).filter(lambda value: abs(value) > 1e-300))
def test_a_worded_number_reads_back_to_four_digits(value):
    assert float(number(value).replace(",", "").replace("−", "-")) == pytest.approx(
        value, rel=6e-4, abs=0
    )
