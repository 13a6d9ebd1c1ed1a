import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesrate.checks.replication.runner import replicate
from bayesrate.checks.replication.task_digest import digest
from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.priors.families import Gamma


def expected(count, seed):
    """NumPy's own way to give each replicate a stream."""
    streams = np.random.SeedSequence(seed).spawn(count)
    return np.array([np.random.default_rng(stream).normal(size=2) for stream in streams])


def logged(folder):
    """A task that notes each call in `folder`, and fails at case 7 while `broken` is there."""

    def task(case, rng):
        if case == 7 and (folder / "broken").exists():
            raise RuntimeError("broken")
        with (folder / "calls").open("a") as log:
            log.write(f"{case}\n")
        return {"draws": rng.normal(size=2), "case": case}

    return task


def calls(folder):
    """The cases run since this was last asked."""
    path = folder / "calls"
    cases = sorted(map(int, path.read_text().split())) if path.exists() else []
    path.unlink(missing_ok=True)
    return cases


@given(count=st.integers(1, 250), threads=st.integers(1, 4), seed=st.integers(0, 2**70))
def test_results_do_not_depend_on_the_workers(count, threads, seed):
    with ThreadPoolExecutor(threads) as pool:
        results = replicate(
            lambda _, rng: {"x": rng.normal(size=2)}, count, seed=seed, executor=pool
        )
    np.testing.assert_array_equal(results["x"], expected(count, seed))


def test_a_grid_keeps_its_order():
    grid = (Gamma(shape, 2) for shape in (3, 1, 2))
    results = replicate(lambda law, _: {"file": law.mean()}, grid, seed=0, executor=1)
    assert results["file"].tolist() == [1.5, 0.5, 1]


def test_local_processes_from_a_script_without_a_main_guard(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import os, numpy\n"
        "from bayesrate.checks.replication.runner import replicate\n"
        "task = lambda _, rng: {'x': rng.normal(size=2), 'pid': os.getpid()}\n"
        "results = replicate(task, 30, seed=4, executor=2)\n"
        "assert os.getpid() not in results['pid']\n"
        "numpy.save('x.npy', results['x'])\n"
    )
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True, timeout=200)
    np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), expected(30, 4))


def test_an_interrupted_study_resumes_and_can_be_extended(tmp_path):
    run = partial(replicate, logged(tmp_path), seed=3, executor=1, checkpoint=tmp_path / "kept")
    (tmp_path / "broken").touch()
    with pytest.raises(RuntimeError, match="broken") as caught:
        run(12)
    assert caught.value.__notes__ == ["This was replicate 7 of seed 3."]
    calls(tmp_path)
    (tmp_path / "broken").unlink()
    np.testing.assert_array_equal(run(12)["draws"], expected(12, 3))
    assert calls(tmp_path) == [7, 8, 9, 10, 11]
    np.testing.assert_array_equal(run(5)["draws"], expected(5, 3))
    np.testing.assert_array_equal(run(14)["draws"], expected(14, 3))
    assert calls(tmp_path) == [12, 13]


def test_checkpoints_are_plain_arrays_and_a_damaged_one_is_run_again(tmp_path):
    run = partial(replicate, logged(tmp_path), 4, seed=3, executor=1, checkpoint=tmp_path / "kept")
    run()
    files = sorted((tmp_path / "kept").glob("*/*"))
    for file in files:
        with np.load(file, allow_pickle=False) as stored:
            assert all(array.dtype != object for array in stored.values())
    calls(tmp_path)
    files[2].write_bytes(files[2].read_bytes()[:100])
    with pytest.warns(BayesrateWarning, match="damaged"):
        np.testing.assert_array_equal(run()["draws"], expected(4, 3))
    assert calls(tmp_path) == [2]


def test_another_study_never_reads_these_checkpoints(tmp_path):
    def scaled(factor):
        return lambda case, rng: {"x": factor * (case + rng.random())}

    studies = [
        (scaled(1), [1, 2], 0),
        (scaled(2), [1, 2], 0),
        (scaled(1), [1, 3], 0),
        (scaled(1), [1, 2], 1),
        (lambda case, rng: {"x": case - rng.random()}, [1, 2], 0),
    ]
    for task, cases, seed in studies:
        run = partial(replicate, task, cases, seed=seed, executor=1)
        np.testing.assert_array_equal(run(checkpoint=tmp_path)["x"], run()["x"])
    assert len(list(tmp_path.iterdir())) == len(studies)


def test_the_digest_follows_data_and_code():
    def defined(source):
        exec(source + "\ndef task(case, rng): return helper(case)", scope := {"__name__": "m"})
        return scope["task"]

    def variants():
        return [
            defined("RATE = 1\ndef helper(x): return x * RATE"),
            defined("RATE = 2\ndef helper(x): return x * RATE"),
            defined("RATE = 1\ndef helper(x): return x + RATE"),
            defined("def helper(x): return helper(x - 1) if x else 0"),
            partial(print, np.arange(5000)),
            partial(print, np.arange(5000) % 4999),
            pd.DataFrame({"a": [1, 2], "b": ["x", "y"]}),
            pd.DataFrame({"a": [1, 2], "b": ["x", "z"]}),
            Gamma(1, 2),
            Gamma(2, 1),
            Gamma(2, 1).mean,
            np.random.default_rng(1),
            np.random.default_rng(2),
            [[1], 2],
            [[1, 2]],
        ]

    first, second = ([digest(value) for value in variants()] for _ in range(2))
    assert first == second and len(set(first)) == len(first)


def test_the_digest_is_the_same_in_another_process():
    code = (
        "from bayesrate.checks.replication.task_digest import digest; import math\n"
        "print(digest(lambda x: x in {'a', 'b', 'c'} or math.exp(x), {'p', 'q', 'r'}))"
    )
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": k}
        )
        for k in "12"
    }
    assert len(printed) == 1


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        (3, {}, "task must be a function"),
        (lambda c, r: 1.0, {}, "must return a dict"),
        (lambda c, r: {"x": None}, {}, "'x' must hold numbers"),
        (lambda c, r: {"x": np.ones(c + 1)}, {}, "same names and shapes"),
        (lambda c, r, lock=threading.Lock(): {}, {}, "cannot be sent"),  # noqa: B008
        (lambda c, r: {}, {"cases": 0}, "replicates must be"),
        (lambda c, r: {}, {"cases": []}, "no cases"),
        (lambda c, r: {}, {"seed": -1}, "seed must be"),
        (lambda c, r: {}, {"executor": 0}, "executor must be"),
        (lambda c, r: {}, {"checkpoint": __file__}, "Cannot keep checkpoints"),
    ],
)
def test_bad_input(task, options, message):
    with pytest.raises(InputError, match=message):
        replicate(task, **{"cases": 3, "seed": 0, "executor": 1} | options)


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install 'bayesrate\[dask\]'"):
        replicate(lambda c, r: {}, 1, seed=0, executor="inproc://unused")


def test_a_scheduler_loses_one_of_two_worker_processes(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=0, processes=False, **local) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard"]
        command += [f"--local-directory={tmp_path}"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=200)
            victim, seen = workers[0].pid, tmp_path / "seen"

            def task(case, rng):
                # The victim dies in its fourth replicate, and the other waits for that.
                if os.getpid() == victim:
                    with seen.open("a") as log:
                        log.write("x")
                    if seen.stat().st_size == 4:
                        os.kill(victim, signal.SIGKILL)
                else:
                    deadline = time.monotonic() + 200
                    while not (seen.exists() and seen.stat().st_size == 4):
                        assert time.monotonic() < deadline
                        time.sleep(0.01)
                return {"x": rng.normal(size=2), "pid": os.getpid()}

            results = replicate(task, 40, seed=5, executor=cluster.scheduler_address)
            assert workers[0].wait(200) == -signal.SIGKILL
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    np.testing.assert_array_equal(results["x"], expected(40, 5))
    assert workers[1].pid in results["pid"] and os.getpid() not in results["pid"]
