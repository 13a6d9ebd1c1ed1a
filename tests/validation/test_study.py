import sys
from types import ModuleType

import pandas as pd
import pytest

from validation import __main__ as command
from validation.study import markdown_table, printed_table


@pytest.fixture
def validate(monkeypatch, tmp_path):
    """Run the command on studies given as functions."""

    def run(*arguments, **studies):
        for name, function in studies.items():
            module = ModuleType(f"validation.{name}", f"The {name} study.")
            module.run = function
            monkeypatch.setitem(sys.modules, module.__name__, module)
        monkeypatch.setattr(command, "STUDIES", list(studies))
        monkeypatch.setattr(command, "RESULTS", tmp_path / "results")
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
        return command.main(["--workers", "1", *arguments])

    return run


def sound(study):
    study.table("sums", pd.DataFrame({"n": [study.size(100, 1)], "sum": [0.5]}), "Sums")
    with study.figure("line", "A line") as figure:
        figure.subplots().plot([0, 1])
    study.claim("One is less than two", True, "by 1")


def test_a_study_writes_its_page(validate, tmp_path):
    assert validate(sound=sound) == 0
    folder = tmp_path / "results" / "sound"
    page = (folder / "README.md").read_text(encoding="utf-8")
    assert page.startswith("# The sound study\n")
    assert "| One is less than two | holds | by 1 |" in page and "| 100 | 0.5 |" in page
    assert (folder / "sums.csv").read_text() == "n,sum\n100,0.5\n"
    assert (folder / "line.png").read_bytes().startswith(b"\x89PNG")


def test_the_quick_form_leaves_the_results_alone(validate, tmp_path):
    assert validate("--quick", sound=sound) == 0
    assert not (tmp_path / "results").exists()
    assert next(tmp_path.glob("*/sound/sums.csv")).read_text() == "n,sum\n1,0.5\n"


@pytest.mark.parametrize(
    "faulty", [lambda study: study.claim("No", False), lambda study: 1 / 0, lambda study: None]
)
def test_a_failure_sets_the_status_and_the_rest_still_run(validate, faulty, capsys):
    assert validate(faulty=faulty, sound=sound) == 1
    printed = capsys.readouterr().out
    assert "FAILED faulty" in printed and "1 of 2 claims hold" in printed
    assert validate("sound", faulty=faulty, sound=sound) == 0


def test_a_study_without_its_data_skips_aloud(validate, monkeypatch, capsys, tmp_path):
    monkeypatch.delenv("BAYESRATE_DATA", raising=False)
    assert validate(real=lambda study: study.has_data("The backtest")) == 0
    assert "SKIPPED real: The backtest: set BAYESRATE_DATA" in capsys.readouterr().out
    assert not (tmp_path / "results" / "real").exists()


def test_an_interrupted_run_resumes(validate, tmp_path):
    log, stop = tmp_path / "log", [True]

    def task(case, rng):
        with log.open("a") as file:
            file.write("x")
        return {"x": rng.random()}

    def long(study):
        study.replicate(task, 5, seed=1)
        if stop and stop.pop():
            raise KeyboardInterrupt
        study.claim("Done", True)

    assert (validate(long=long), validate(long=long), log.read_text()) == (130, 0, "x" * 5)
    assert (validate(long=long), log.read_text()) == (0, "x" * 10)


def test_an_unknown_study(validate, capsys):
    with pytest.raises(SystemExit, match="2"):
        validate("sond", sound=sound)
    assert "no study 'sond'. Choose from sound" in capsys.readouterr().err


def test_printed_digits_are_the_tolerance():
    table = printed_table([("a", "15.83", 15.828), ("b", "15.830", 15.828), ("c", "600", 598.05)])
    assert table["verdict"].tolist() == ["agrees", "differs", "differs"]


def test_markdown_cells():
    table = pd.DataFrame({"|z|": [-0.0, float("nan"), 413169.2]})
    assert markdown_table(table).splitlines() == [
        "| \\|z\\| |",
        "| --: |",
        "| 0 |",
        "|  |",
        "| 413169 |",
    ]
