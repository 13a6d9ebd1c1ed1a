"""Every command's flags, JSON keys and written columns, as a user of the program sees them."""

import gc
import io
import json
import re
import runpy
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from unittest.mock import patch

import pandas as pd

from tests.release.cases import HERE

_BOOK = "{here}/policies.csv --claims {here}/claims.csv"
_RISK = "--prior-frequency gamma:2,10 --prior-share beta:2,8"
_SHORT = "--seed 1 --draws 100"
_REVISE = "revise years.csv --prior-frequency gamma:64,432 --prior-size normal:4000,1000"
_INPUTS = {
    "totals.csv": "paid\n870\n627\n599\n400\n437\n659\n",
    "years.csv": "year,policies,claims,mean_claim\n1,2427,320,4500\n2,6982,951,4550\n",
}
RUNS = {
    "demo": "demo --out report.html",
    "risk": f"risk {_RISK} --exposure 10 --claims 3 --large 1 --principle sd:0.5",
    "risk by mcmc": f"risk {_RISK} --exposure 10 --claims 3 --large 1 --method mcmc {_SHORT}",
    "inspect": f"inspect {_BOOK} --threshold 5000",
    "fit": f"fit {_BOOK} --threshold 5000 {_SHORT}",
    "fit by ml": f"fit {_BOOK} --threshold 5000 --method ml --formula Fuel --out fit.nc",
    "price": f"price {{here}}/fits/book_ml.nc {_BOOK} --principle sd:0.5 --out out.csv",
    "total": f"total {{here}}/fits/book_ml.nc {_BOOK} --principle sd:0.5 --out out.csv",
    "check": "check {here}/fits/book_mcmc.nc",
    "bonus-malus": "bonus-malus {here}/fits/book_ml.nc --years 1 --out out.csv",
    "bonus-malus from priors": f"bonus-malus {_RISK} --years 1",
    "compare": "compare {here}/fits/book_exact.nc {here}/fits/book_mcmc.nc",
    "report": "report {here}/fits/risk_exact.nc --out report.html",
    "classes": f"classes {_BOOK} --thresholds 1000,5000 --method ml --out out.csv",
    "classes from a fit": f"classes {_BOOK} --fit {{here}}/fits/class_book_ml.nc --out out.csv",
    "estimate": "estimate totals.csv --amount paid --principle sd:0.2",
    "estimate by mcmc": f"estimate totals.csv --amount paid --bayes mcmc {_SHORT}",
    "revise": f"{_REVISE} --claim-sd 20000",
    "revise by mcmc": f"{_REVISE} --claim-sd 20000 --method mcmc {_SHORT}",
}
COMMANDS = sorted({line.split()[0] for line in RUNS.values()})


def bayesrate(*arguments):
    """What `python -m bayesrate` prints. It runs in this process, to import PyMC only once."""
    out, err, threshold = io.StringIO(), io.StringIO(), gc.get_threshold()
    with (
        patch.object(sys, "argv", ["bayesrate", *arguments]),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            runpy.run_module("bayesrate", run_name="__main__")
        except SystemExit as stop:
            # Chains this short may fail their diagnostics, which is status 1.
            assert stop.code in (None, 0, 1), err.getvalue()
        finally:
            gc.set_threshold(*threshold)
    return out.getvalue()


def flags(command):
    text = bayesrate(*command.split(), "--help")
    return sorted(set(re.findall(r"^\W{1,6}(--[a-z][a-z-]*)", text, re.MULTILINE)))


def outputs(name, folder):
    """The path of every JSON key that a run prints, and the columns that it writes."""
    for file, text in _INPUTS.items():
        (folder / file).write_text(text)
    with chdir(folder):
        printed = bayesrate(*(word.format(here=HERE) for word in RUNS[name].split()), "--json")
    columns = pd.read_csv(folder / "out.csv").columns if "out.csv" in RUNS[name] else []
    return sorted({*_key_paths(json.loads(printed)), *(f"column {name}" for name in columns)})


def _key_paths(value, path=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from _key_paths(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from _key_paths(inner, f"{path}[]")
