"""A long run says how long it will take, shows how far it is, and stops on Ctrl-C."""

import re
import signal
import sys
import timeit
from functools import partial

import pymc as pm
import pytest

import bayesrate as br
from bayesrate import progress
from bayesrate.mcmc.engine import interpreted, nutpie_adapter, sample, sampling
from tests.simulated import book_of


@pytest.fixture(scope="module")
def model():
    with pm.Model() as normal:
        pm.Normal("y", pm.Normal("x"), observed=[0.0] * 20)
    return normal


@pytest.fixture
def ctrl_c():
    """A test runner in the background ignores the signal."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda *_, **__: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def counts(monkeypatch):
    """The count of draws that each run keeps. Progress is shown without any delay."""
    kept, awaited = [], nutpie_adapter._awaited
    monkeypatch.setattr(nutpie_adapter, "_awaited", lambda *a: kept.append(a[1]) or awaited(*a))
    monkeypatch.setattr(nutpie_adapter, "_SECONDS_BETWEEN_LOOKS", 0.001)
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_A_BAR", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    return kept


@pytest.mark.parametrize("through_python", [False, True])
def test_every_draw_is_counted_and_the_time_left_is_shown(
    model, counts, through_python, capsys, monkeypatch
):
    if through_python:
        monkeypatch.setitem(sys.modules, "nutpie.compile_pymc", None)
    sample(model, br.Sampling(draws=5000, tune=100, chains=1, seed=1))
    said = capsys.readouterr()
    shares = re.findall(r"Sampling: (\d+)% done, about \d:\d\d:\d\d left\n", said.err)
    assert counts == [5100]
    assert shares
    assert shares == sorted(shares, key=int)
    assert not said.out


def test_ctrl_c_stops_the_chains(model, counts, ctrl_c, monkeypatch):
    monkeypatch.setattr(progress.Progress, "advance", ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        sample(model, br.Sampling(draws=400_000, seed=1))
    stopped_at = int(counts[0][0])
    monkeypatch.setattr(progress.Progress, "advance", lambda *_: None)
    sample(model, br.Sampling(seed=1))
    assert counts[0] == stopped_at < 400_000


def test_ctrl_c_stops_every_chain_of_pymcs_sampler(model, ctrl_c, monkeypatch):
    draws = []

    def at_each_draw(**_):
        draws.append(1)
        if len(draws) == 30:
            ctrl_c()

    monkeypatch.setattr(pm, "sample", partial(pm.sample, callback=at_each_draw))
    with interpreted(), pytest.raises(KeyboardInterrupt):
        sample(model, br.Sampling(draws=50, tune=10, seed=1, sampler="pymc", progress=False))
    assert len(draws) == 30
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    ("seconds", "options", "expected"),
    [
        # Two chains one after the other, of 1,500 draws with ten steps each.
        (0.01, {}, "MCMC will take about 5 minutes, or more. Importance .* --method importance"),
        (0.02, {"max_depth": 2}, "MCMC will take about 3 minutes"),
        (0.01, {"latent": True, "draws": 1000, "tune": 500}, "about 5 minutes, or more.\\n"),
        (0.01, {"progress": False}, "^$"),
        (0.001, {}, "^$"),
    ],
)
def test_a_run_of_minutes_says_so_before_it_starts(seconds, options, expected, monkeypatch, capsys):
    def begin(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(timeit, "repeat", lambda *_, **__: [seconds])
    monkeypatch.setattr(sampling, "usable_cores", lambda: 2)
    monkeypatch.setattr(sampling, "Survey", begin)
    with pytest.raises(KeyboardInterrupt):
        br.fit(book_of([1.0] * 40, [0, 0, 1, 3] * 10), **options)
    assert re.search(expected, capsys.readouterr().err)
