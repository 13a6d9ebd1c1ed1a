import pytest

from bayesrate import progress


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    return now


def run(clock, seconds_a_step, **options):
    with progress.Progress("Pricing", 4, **options) as bar:
        for _ in range(4):
            clock[0] += seconds_a_step
            bar.advance()


def test_a_log_is_told_the_time_left(clock, capsys):
    run(clock, 45)
    assert capsys.readouterr().err.splitlines()[:3] == [
        "Pricing: 25% done, about 0:02:15 left",
        "Pricing: 50% done, about 0:01:30 left",
        "Pricing: 75% done, about 0:00:45 left",
    ]


def test_a_terminal_gets_a_bar(clock, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    run(clock, 3)
    assert "100% done" in capsys.readouterr().err


def test_quick_or_quiet_work_shows_nothing(clock, capsys):
    run(clock, 0.1)
    run(clock, 45, shown=False)
    assert tuple(capsys.readouterr()) == ("", "")
