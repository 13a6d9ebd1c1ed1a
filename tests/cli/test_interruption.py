"""Ctrl-C ends a command with one line, at once, and leaves no file behind."""

import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import bayesrate as br

STUCK = """
import pathlib, time

def premium(loss):
    pathlib.Path(__file__).with_name("started").touch()
    time.sleep(600)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize(
    ("sent", "ending"), [("SIGINT", (130, ["Interrupted."])), ("SIGTERM", (-15, []))]
)
def test_while_threads_price_the_parts_of_a_book(tmp_path, sent, ending):
    policies = pd.DataFrame({"exposure": 1.0, "claims": [0, 0, 0, 1, 5] * 20})
    policies.to_parquet(tmp_path / "book.parquet")
    br.fit(br.read_portfolio(policies), method="ml").save(tmp_path / "fit.nc")
    (tmp_path / "stuck.py").write_text(STUCK)
    (work := tmp_path / "work").mkdir()
    words = "price fit.nc book.parquet --principle stuck:premium --out work/prices.csv"
    words += " --out-of-core --part-rows 30 --scratch work"
    with subprocess.Popen(
        [sys.executable, "-m", "bayesrate", *words.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        # A test runner in the background ignores the signal, and so would its child.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while not (tmp_path / "started").exists():
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.05)
            assert list(work.iterdir())
            process.send_signal(getattr(signal, sent))
            said = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, said.splitlines()[1:]) == ending
    assert not list(work.iterdir())


def test_while_the_result_is_written(cli, write, tmp_path, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    book, out = write("exposure,claims\n1,0\n1,0\n1,0\n1,5\n"), write("earlier", "fit.nc")
    monkeypatch.setattr("os.fsync", interrupt)
    run = cli("fit", book, "--method", "ml", "--out", out)
    assert (run.status, run.err.splitlines()[-1]) == (130, "Interrupted.")
    assert out.read_text() == "earlier" and set(tmp_path.iterdir()) == {book, out}
