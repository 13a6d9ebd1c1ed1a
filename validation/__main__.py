"""Run the studies. The exit status is 1 if one of our claims fails, and 2 for bad usage."""

import argparse
import importlib
import os
import platform
import sys
import tempfile
import time
import traceback
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import cloudpickle

import validation
from bayesrate.checks.replication.executors import open_executor
from bayesrate.errors import InputError
from validation.study import Study

# Each is a module of this package. A new study is one more line.
STUDIES: list[str] = [
    "zhang",
    "wen",
    "fu",
    "calibration",
    "cross_check",
    "importance",
    "priors",
    "causes",
    "backtest",
    "calendar_coverage",
]
# These run only when named.
ON_REQUEST: list[str] = []

RESULTS = Path(__file__).parent / "results"


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parse(arguments)
    out = options.out or (
        Path(tempfile.mkdtemp(prefix="bayesrate-validation-")) if options.quick else RESULTS
    )
    if options.scheduler:
        # The workers need bayesrate, but no copy of this folder.
        cloudpickle.register_pickle_by_value(validation)
    studies = []
    try:
        with open_executor(options.scheduler or options.workers) as executor:
            for name in options.names or STUDIES:
                checkpoint = out / ".checkpoints" / name
                studies.append(Study(name, out / name, options.quick, executor, checkpoint))
                run_study(studies[-1])
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"Interrupted. To go on, run it again with --out {out}", file=sys.stderr)
        return 130
    claims = [(study.name, claim) for study in studies for claim in study.claims]
    failed = [f"FAILED {name}: {claim.statement}" for name, claim in claims if not claim.holds]
    skipped = [f"SKIPPED {study.name}: {reason}" for study in studies for reason in study.skipped]
    total = f"{len(claims) - len(failed)} of {len(claims)} claims hold. The results are in {out}"
    print("", *skipped, *failed, total, sep="\n")
    return 1 if failed else 0


def run_study(study: Study) -> None:
    """Run it and write its page. A study that breaks has failed, and the others go on."""
    print(study.name, flush=True)
    began, title = time.perf_counter(), study.name
    resumed = " after resuming" if study.checkpoint and study.checkpoint.exists() else ""
    try:
        module = importlib.import_module(f"validation.{study.name}")
        title = (module.__doc__ or title).splitlines()[0].rstrip(".")
        module.run(study)
        study.forget_checkpoints()
    except Exception as error:
        traceback.print_exc()
        study.claim("The study runs to its end", False, type(error).__name__)
    if not study.claims and not study.skipped:
        study.claim("The study makes a claim", False)
    seconds = time.perf_counter() - began
    print(f"  {seconds:.0f} s", flush=True)
    if study.claims:  # A study that was skipped whole leaves its last page as it is.
        command = f"python -m validation {study.name}{' --quick' if study.quick else ''}"
        study.write_page(
            title,
            f"Written by `{command}` in {seconds:.0f} s{resumed}, with Python "
            f"{platform.python_version()} and PyMC {version('pymc')} on {os.cpu_count()} "
            f"{platform.machine()} cores.",
        )


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    known = [*STUDIES, *ON_REQUEST]
    parser = argparse.ArgumentParser(
        prog="python -m validation",
        description=__doc__,
        epilog="Example: python -m validation zhang --quick",
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="few replicates, to a new folder")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to work on")
    where.add_argument("--workers", type=int, metavar="N", help="local processes (one per core)")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: validation/results")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"there is no study '{unknown[0]}'. Choose from {', '.join(known)}.")
    if options.workers is not None and options.workers < 1:
        parser.error("--workers must be 1 or more.")
    if options.out and options.out.exists() and not options.out.is_dir():
        parser.error(f"--out must be a folder, and {options.out} is a file.")
    return options


if __name__ == "__main__":
    sys.exit(main())
