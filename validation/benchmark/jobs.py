"""Run a job in a process of its own, and measure it."""

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent


class Absent(Exception):
    """A peer is not installed."""


@dataclass
class Measured:
    name: str
    seconds: float
    megabytes: float
    phases: dict[str, float] = field(default_factory=dict)
    ess: float | None = None
    estimates: dict[str, list[float]] = field(default_factory=dict)
    draws: list[int] | None = None

    @property
    def rate(self) -> float:
        """Least bulk ESS per second of sampling, warm-up included."""
        return (self.ess or math.nan) / self.phases["sample"]


def measure(name: str, command: list[Any], reports: bool = True, **environment: str) -> Measured:
    print(f"  {name} …", file=sys.stderr, flush=True)
    began = time.perf_counter()
    job = subprocess.Popen(
        [str(part) for part in command], stdout=subprocess.PIPE, env=os.environ | environment
    )
    assert job.stdout
    output = job.stdout.read()
    _, status, usage = os.wait4(job.pid, 0)
    seconds, job.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
    if job.returncode:
        raise RuntimeError(f"'{name}' ended with status {job.returncode}.")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Measured(
        name, seconds, megabytes, **json.loads(output.splitlines()[-1]) if reports else {}
    )


def median_of_three(run: Callable[[], Measured], phase: str | None = None) -> Measured:
    """For jobs of a few seconds, whose time a busy machine can double."""
    runs = [run() for _ in range(3)]
    return sorted(runs, key=lambda one: one.phases[phase] if phase else one.seconds)[1]


def ours(name: str, job: str = "fit", cache: Path | None = None, **arguments: Any) -> Measured:
    command = [sys.executable, HERE / "ours.py", job, json.dumps(arguments)]
    return measure(name, command, True, **{"BAYESRATE_CACHE": str(cache)} if cache else {})


def command(name: str, *arguments: Any) -> Measured:
    return measure(name, [sys.executable, "-m", "bayesrate", *arguments], False)


def peer(
    python: Path, name: str, job: str, needs: str, script: str = "peers.py", **arguments: Any
) -> Measured:
    probe = f"import importlib.util as u, sys; sys.exit(not u.find_spec('{needs}'))"
    if not python.exists() or subprocess.run([python, "-c", probe]).returncode:
        raise Absent(f"{needs} is not in the peers' environment")
    return measure(name, [python, HERE / script, job, json.dumps(arguments)])


def in_r(name: str, script: str, library: str) -> Measured:
    try:
        subprocess.run(["Rscript", "-e", f"library({library})"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        packages = f"r-base-core, r-cran-{library.lower()}"
        raise Absent(f"R with {library} is not installed ({packages})") from None
    return measure(name, ["Rscript", HERE / script])


def glm_nb() -> Measured:
    return in_r("R glm.nb", "glm_nb.R", "MASS")


def with_amounts(name: str, job: str, **arguments: Any) -> Measured:
    return measure(name, [sys.executable, HERE / "amounts.py", job, json.dumps(arguments)])


def of_panel(kind: str) -> Measured:
    return measure(
        f"bayesrate, the panel, {kind}", [sys.executable, HERE / "calendar_fit.py", kind]
    )


def largest_gap(first: Measured, second: Measured) -> float:
    """Between two fits' estimates: in Monte Carlo errors, or in hundredths of a standard error."""
    shared = (first.estimates.keys() & second.estimates.keys()) - {"Intercept"}
    unit = math.sqrt(1 / first.ess + 1 / second.ess) if first.ess and second.ess else 0.01
    pairs = [(first.estimates[name], second.estimates[name]) for name in shared]
    gaps = [abs(a[0] - b[0]) / (max(a[1], b[1]) * unit) for a, b in pairs]
    return max(gaps) if all(map(math.isfinite, gaps)) else math.inf
