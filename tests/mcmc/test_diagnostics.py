from dataclasses import replace

import numpy as np
import xarray as xr

from bayesrate.mcmc.diagnostics import diagnose
from bayesrate.mcmc.settings import Run, Sampling


def groups(divergences):
    dims, draws = ("chain", "draw"), np.random.default_rng(0).normal(size=(4, 500))
    diverging = np.arange(draws.size).reshape(draws.shape) < divergences
    return {
        "posterior": xr.Dataset({"x": (dims, draws)}),
        "sample_stats": xr.Dataset({"diverging": (dims, diverging)}),
    }


def test_each_run_is_diagnosed_once_and_on_its_own():
    run = Run(groups(0), Sampling())
    assert diagnose(run) is diagnose(run)
    assert diagnose(replace(run, groups=groups(3))).divergences == 3
    assert diagnose(run).ok
