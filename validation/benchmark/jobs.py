"""Run a job in a process of its own, and measure it."""

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent


class Absent(Exception):
    """A peer is not installed."""


class Failed(RuntimeError):
    """A job ended with an error."""


@dataclass
class Measured:
    name: str
    seconds: float
    megabytes: float
    phases: dict[str, float] = field(default_factory=dict)
    ess: float | None = None
    estimates: dict[str, list[float]] = field(default_factory=dict)
    draws: list[int] | None = None
    faults: list[str] = field(default_factory=list)
    shape: float | None = None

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
        raise Failed(f"'{name}' ended with status {job.returncode}.")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Measured(
        name, seconds, megabytes, **json.loads(output.splitlines()[-1]) if reports else {}
    )


def median_of_three(run: Callable[[], Measured], phase: str | None = None) -> Measured:
    """For jobs of a few seconds, whose time a busy machine can double."""
    return median([run() for _ in range(3)], phase)


def median(runs: Sequence[Measured], phase: str | None = None) -> Measured:
    ranked = sorted(runs, key=lambda one: one.phases[phase] if phase else one.seconds)
    return ranked[(len(runs) - 1) // 2]


def ours(name: str, job: str = "fit", cache: Path | None = None, **arguments: Any) -> Measured:
    command = [sys.executable, HERE / "ours.py", job, json.dumps(arguments)]
    return measure(name, command, True, **{"BAYESRATE_CACHE": str(cache)} if cache else {})


def command(name: str, *arguments: Any) -> Measured:
    return measure(name, [sys.executable, "-m", "bayesrate", *arguments], False)


def peer(
    python: Path,
    name: str,
    job: str,
    needs: str,
    script: str = "peers.py",
    environment: dict[str, str] | None = None,
    **arguments: Any,
) -> Measured:
    probe = f"import importlib.util as u, sys; sys.exit(not u.find_spec('{needs}'))"
    if not python.exists() or subprocess.run([python, "-c", probe]).returncode:
        raise Absent(f"{needs} is not in the peers' environment")
    return measure(name, [python, HERE / script, job, json.dumps(arguments)], **environment or {})


def require_r(library: str) -> None:
    try:
        subprocess.run(["Rscript", "-e", f"library({library})"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        packages = f"r-base-core, r-cran-{library.lower()}"
        raise Absent(f"R with {library} is not installed ({packages})") from None


def in_r(name: str, script: str, library: str) -> Measured:
    require_r(library)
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
    """Between two fits' estimates: in Monte Carlo errors, or in hundredths of a standard error.

    A posterior mean is not quite the mode, so between those a twentieth of one is added.
    """
    shared = (first.estimates.keys() & second.estimates.keys()) - {"Intercept"}
    if 2 * len(shared) < min(len(first.estimates), len(second.estimates)):
        return math.inf  # The two sides name their estimates differently.
    noise = [1 / run.ess for run in (first, second) if run.ess]
    unit = math.sqrt(sum(noise) + (0.01, 0.05, 0)[len(noise)] ** 2)
    pairs = [(first.estimates[name], second.estimates[name]) for name in shared]
    gaps = [abs(a[0] - b[0]) / (max(a[1], b[1]) * unit) for a, b in pairs]
    return max(gaps) if all(map(math.isfinite, gaps)) else math.inf
