import pytest

from bayesrate.classical.period_totals import read_totals


@pytest.fixture
def estimate(cli, tmp_path):
    def run(text, *options):
        (path := tmp_path / "totals.csv").write_text(text)
        return cli("estimate", path, "--amount", "paid", *options)

    return run


def test_danish_yearly_totals(cli, data_dir):
    """Computed independently with NumPy from the eleven yearly totals."""
    options = ["--amount", "Loss", "--period", "Date", "--principle", "sd:0.2", "--json"]
    run = cli("estimate", data_dir / "danishuni.rda", *options)
    premium = run.json["premiums"]["sd:0.2"]
    assert (run.status, run.json["n"], len(run.json["warnings"])) == (0, 11, 1)
    assert premium["estimate"] == pytest.approx(697.35508, abs=1e-5)
    assert premium["standard_error"] == pytest.approx(45.39996, abs=1e-5)


def test_json_contract(estimate):
    run = estimate(
        "year;paid\n2001;1,0\n2002;3,0\n", "--principle", "sd:0.50", "--level", 0.9, "--json"
    )
    error = 0.5**0.5
    ends = {"lower": 2.5 - 1.6448536 * error, "upper": 2.5 + 1.6448536 * error}
    assert run.json["n"] == 2
    assert run.json["premiums"]["sd:0.50"] == pytest.approx(
        {"estimate": 2.5, "standard_error": error} | ends
    )
    assert "too narrow" in run.err


def test_a_year_without_claims_is_a_total_of_zero(estimate):
    text = "day,paid\n2020-03-01,5\n2022-12-31,1\n2020-12-31,2\n"
    run = estimate(text, "--period", "day", "--last", 2023, "--json")
    assert run.json["totals"] == {"2020": 7, "2021": 0, "2022": 1, "2023": 0}
    assert run.json["premiums"]["net"]["estimate"] == 2
    assert "No claims in 2 of the 4 years: 2021, 2023" in run.err


@pytest.mark.parametrize(
    ("periods", "options", "expected"),
    [
        (["2001-Q4", "2002-Q2"], {}, {"2001-Q4": 1, "2002-Q1": 0, "2002-Q2": 2}),
        (["2001-Q4", "2002-Q2"], {"per": "year"}, {"2001": 1, "2002": 2}),
        ([200112, 200202], {}, {"2001-12": 1, "2002-01": 0, "2002-02": 2}),
        (["2021-02-28", "2021-03-01"], {"per": "month"}, {"2021-02": 1, "2021-03": 2}),
        (["2021-06-30", "2021-07-01"], {"per": "half-year"}, {"2021-H1": 1, "2021-H2": 2}),
        (["2019/20", "2020/21"], {}, {"2019": 1, "2020": 2}),
        ([3, 1], {}, {"1": 2, "2": 0, "3": 1}),
    ],
)
def test_periods(periods, options, expected):
    read = read_totals({"when": periods, "paid": [1, 2]}, period="when", **options)
    assert read.totals.to_dict() == expected


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        ("year,paid\n2001,1\n2001,2\n2002,4\n", [], "total them with --period year"),
        ("year,paid\n2001,1\n2003,4\n", [], "skips some periods"),
        ("year,paid\n2001,1\n2002,2\n2003,4\n", ["--period", "year", "--first", 2002], "Left out"),
        ("paid\n4\n4\n", [], "All 2 totals are 4"),
        (
            "day,paid\n"
            + "".join(f"{2020 + m // 12}-{m % 12 + 1:02}-15,1\n" for m in range(14)) * 3,
            ["--period", "day"],
            "the last year may be incomplete",
        ),
    ],
)
def test_doubts_are_said_aloud(estimate, text, options, warning):
    run = estimate(text, *options, "--json")
    assert run.status == 0
    assert warning in run.err
    assert warning in " ".join(run.json["warnings"])


def test_own_g_and_the_bayesian_answer(estimate, tmp_path, monkeypatch):
    source = "import bayesrate as br\ncubic = br.VarianceRelated(lambda m, v: v**1.5 / m**2)\n"
    (tmp_path / "own_loading.py").write_text(source)
    monkeypatch.chdir(tmp_path)
    options = ["--principle", "own_loading:cubic", "--bayes", "exact"]
    result = estimate("paid\n2\n6\n", *options, "--json").json
    assert result["premiums"]["own_loading:cubic"]["estimate"] == 4.5
    assert result["bayes"]["premiums"]["own_loading:cubic"]["upper"] > 4.5
    assert "Bayesian premiums" in estimate("paid\n2\n6\n", *options).out


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("paid\n5\n", [], "at least two periods"),
        ("paid\n", [], "no rows"),
        ("loss\n1\n2\n", [], "no column 'paid'"),
        ("year,paid\n2001,1\n2002,\n", [], "row 3"),
        ("paid\n1\n-2\n", [], "negative"),
        ("year,paid\n2001,1\n2001,2\n", ["--period", "year"], "at least two periods"),
        ("year,paid\n2001,1\n,2\n2002,3\n", ["--period", "year"], "'year' is missing"),
        ("day,paid\n3654,1\n4000,2\n", ["--period", "day"], "day numbers"),
        ("year,paid\n2001,1\n2002,2\n", ["--period", "year", "--per", "month"], "whole years"),
        ("year,paid\n2001,1\n2002,2\n", ["--period", "year", "--first", 2010], "2001 to 2002"),
        ("paid\n1\n2\n", ["--per", "month"], "give --period"),
        ("paid\n1\n2\n", ["--principle", "wang:1"], "variance-related"),
        ("paid\n1\n2\n", ["--prior-size", "gamma:1,1"], "--bayes"),
    ],
)
def test_bad_input_is_one_message(estimate, text, options, message):
    run = estimate(text, *options, "--json")
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert message in run.err
