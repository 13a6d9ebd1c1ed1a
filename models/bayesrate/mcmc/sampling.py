"""Run NUTS on any PyMC model."""

import logging
import sys
import time
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr

from bayesrate.errors import BayesrateWarning, InputError
from bayesrate.mcmc import stack
from bayesrate.mcmc.bridge import nutpie_target
from bayesrate.mcmc.compiled import CompiledModel, Taped, interpreted, usable_cores
from bayesrate.mcmc.diagnostics import diagnose
from bayesrate.mcmc.laplace import laplace
from bayesrate.mcmc.settings import Run, Sampling
from bayesrate.mcmc.unsampled import sampled_part

# Beyond this many coordinates a dense change of coordinates costs more than it saves.
_MOST_DENSE = 150
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def sample(model: pm.Model, settings: Sampling, monitored: Sequence[str] = ()) -> Run:
    """Sample the posterior, less what comes next. `monitored` defaults to the free variables."""
    settings, model = settings.seeded(), sampled_part(model, monitored)
    monitored = [name for name in monitored if name in model.named_vars]
    sampler = _with_nutpie if settings.sampler == "nutpie" else _with_pymc
    began = time.perf_counter()
    groups, seconds = sampler(model, settings)
    names = list(monitored) or [variable.name for variable in model.free_RVs]
    run = Run(groups, settings, names, seconds, time.perf_counter() - began - seconds)
    if not settings.retry or diagnose(run).ok:
        return run
    careful = replace(
        settings, draws=3 * settings.draws, tune=2 * settings.tune, target_accept=0.99, retry=False
    )
    warnings.warn(
        f"The first run failed its diagnostics, so sampling is repeated with "
        f"draws={careful.draws}, tune={careful.tune} and target_accept={careful.target_accept}.",
        BayesrateWarning,
        stacklevel=2,
    )
    return sample(model, careful, monitored)


def _with_nutpie(model: pm.Model, settings: Sampling) -> tuple[dict[str, xr.Dataset], float]:
    compiled = CompiledModel(model, threads := min(settings.chains, usable_cores()))
    density, size = compiled.density, len(compiled.start)
    if not np.isfinite(density(compiled.start)[0]):
        raise InputError(
            "The model's density is zero at its starting point. Check that the priors allow "
            "the data, or give the variables an initval."
        )
    is_dense = size <= _MOST_DENSE
    centre, factor = laplace(density, compiled.start) if is_dense else (compiled.start, None)

    cores = threads if isinstance(compiled.backend, Taped) else 1
    target = nutpie_target(compiled, centre, factor)
    began = time.perf_counter()
    groups = stack.groups_of(_run_nutpie(target, settings, cores))
    seconds = time.perf_counter() - began

    z = groups["posterior"]["z"].to_numpy().reshape(-1, size)
    _, from_data, named = compiled.evaluate(centre + (z if factor is None else z @ factor.T))
    stats = groups["sample_stats"][list(_STATS)].rename(_STATS)
    shape = settings.chains, settings.draws
    stats["data_log_likelihood"] = ("chain", "draw"), from_data.reshape(shape)
    stats.attrs = {"inference_library": "nutpie", "inference_library_version": nutpie.__version__}
    drawn = {name: values.reshape(*shape, *values.shape[1:]) for name, values in named.items()}
    posterior = _labelled(model, drawn, ("chain", "draw")).assign_coords(stats.coords)
    with interpreted():
        observed = {rv.name: _observations(model.rvs_to_values[rv]) for rv in model.observed_RVs}
    groups = {"posterior": posterior, "sample_stats": stats}
    return groups | {"observed_data": _labelled(model, observed, ())}, seconds


def _run_nutpie(target: Any, settings: Sampling, cores: int) -> Any:
    # Blocking, nutpie would turn Ctrl-C into a short trace that looks complete.
    running = nutpie.sample(
        target,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=cores,
        seed=settings.seed,
        target_accept=settings.target_accept,
        progress_bar=settings.progress,
        save_warmup=False,
        blocking=False,
    )
    try:
        return running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise


def _observations(value: Any) -> Any:
    return value.get_value() if hasattr(value, "get_value") else value.eval()


def _labelled(model: pm.Model, arrays: dict[str, Any], leading: tuple[str, ...]) -> xr.Dataset:
    variables = {}
    for name, array in arrays.items():
        own = model.named_vars_to_dims.get(name) or [None] * (array.ndim - len(leading))
        dims = [dim or f"{name}_dim_{k}" for k, dim in enumerate(own)]
        variables[name] = ([*leading, *dims], array)
    data = xr.Dataset(variables)
    return data.assign_coords(
        {dim: list(model.coords.get(dim) or range(data.sizes[dim])) for dim in map(str, data.dims)}
    )


def _with_pymc(model: pm.Model, settings: Sampling) -> tuple[dict[str, xr.Dataset], float]:
    # Its messages repeat our diagnostics, and standard output is reserved for results.
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            trace = pm.sample(
                settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                cores=1,
                random_seed=settings.seed,
                target_accept=settings.target_accept,
                nuts_sampler="pymc",
                progressbar=settings.progress,
                compute_convergence_checks=False,
                model=model,
            )
    finally:
        logger.setLevel(level)
    groups = stack.groups_of(trace)
    if dict(groups["sample_stats"]["energy"].sizes) != {
        "chain": settings.chains,
        "draw": settings.draws,
    }:
        raise KeyboardInterrupt  # PyMC has swallowed it and returned what it had.
    seconds = float(groups["posterior"].attrs["sampling_time"])
    groups["sample_stats"] = groups["sample_stats"][list(_STATS.values())]
    kept = ("posterior", "sample_stats", "observed_data")
    return {name: groups[name] for name in kept if name in groups}, seconds
