"""Sample any PyMC model: by NUTS, by jumps between modes, or by PyMC's own step methods."""

import logging
import math
import signal
import sys
import threading
import time
import timeit
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesrate.arrays import Floats
from bayesrate.errors import caution
from bayesrate.mcmc.diagnostics import diagnose
from bayesrate.mcmc.engine.compiled import CompiledModel, Taped, interpreted
from bayesrate.mcmc.engine.groups import Groups, data_groups, labelled
from bayesrate.mcmc.engine.jumps import jump_chains
from bayesrate.mcmc.engine.modes import Survey
from bayesrate.mcmc.engine.nutpie_adapter import STATS, run_nutpie
from bayesrate.mcmc.engine.starts import Unknowns, feasible, within_reach
from bayesrate.mcmc.engine.unsampled import sampled_part
from bayesrate.mcmc.settings import Run, Sampling
from bayesrate.processors import usable_cores

# With no more coordinates and observations than these, a density is cheap to search.
_FEW_COORDINATES, _FEW_OBSERVATIONS = 20, 12
# With this many observations, the likelihood is nearly all that a density costs.
_MANY_OBSERVATIONS = 2000
# A run that is expected to outlast this says so first. Paths in good coordinates have ten steps.
_SECONDS_TO_ANNOUNCE, _USUAL_STEPS = 90.0, 10


def sample(
    model: pm.Model, settings: Sampling, monitored: Sequence[str] = (), quicker: str = ""
) -> Run:
    """Sample a model's posterior. Next period's claims are left out, to be drawn afterwards.

    `monitored` names the variables whose convergence is judged: by default, the free ones. If the
    run will take minutes it says so first, and adds the sentence `quicker`.
    """
    settings, model = settings.seeded(), sampled_part(model, monitored)
    monitored = [name for name in monitored if name in model.named_vars]
    if (discrete := _discrete(model)) and settings.sampler != "pymc":
        settings = replace(settings, sampler="pymc")
        caution(
            f"The variable '{discrete[0]}' is discrete, so PyMC's own samplers are used. They are "
            "slower, and may miss a mode. To avoid them, sum it out, for example with pm.Mixture."
        )
    began = time.perf_counter()
    groups, seconds = _sampled(model, settings, data := data_groups(model), quicker)
    names = list(monitored) or [variable.name for variable in model.free_RVs]
    run = Run(groups | data, settings, names, seconds, time.perf_counter() - began - seconds)
    if not settings.retry or diagnose(run).ok:
        return run
    careful = settings.more_careful()
    depth = f"max_depth={careful.max_depth}, " * (careful.max_depth != settings.max_depth)
    caution(
        f"The first run failed its diagnostics, so sampling is repeated with {depth}"
        f"draws={careful.draws}, tune={careful.tune} and target_accept={careful.target_accept}."
    )
    return sample(model, careful, monitored, quicker)


def _discrete(model: pm.Model) -> list[str]:
    return [rv.name for rv in model.free_RVs if not rv.dtype.startswith("float")]


def _announce_length(compiled: CompiledModel, settings: Sampling, cores: int, quicker: str) -> None:
    """This is progress and no warning, because it depends on the machine."""
    with np.errstate(all="ignore"):
        gradient = min(timeit.repeat(lambda: compiled.density(compiled.start), repeat=3, number=1))
    steps = min(2**settings.max_depth - 1, _USUAL_STEPS) * (settings.tune + settings.draws)
    if (seconds := gradient * steps * math.ceil(settings.chains / cores)) >= _SECONDS_TO_ANNOUNCE:
        length = f"MCMC will take about {round(seconds / 60)} minutes, or more."
        print(f"{length} {quicker}".strip(), file=sys.stderr, flush=True)


def _sampled(
    model: pm.Model, settings: Sampling, data: Groups, quicker: str
) -> tuple[Groups, float]:
    """The groups posterior and sample_stats, and the seconds that the sampling itself took."""
    threads, rng = min(settings.chains, usable_cores()), np.random.default_rng(settings.seed)
    compiled = None if _discrete(model) else CompiledModel(model, threads)
    unknowns = Unknowns(model)
    observations = sum(array.size for array in data["observed_data"].values())
    thorough = len(unknowns.start) <= _FEW_COORDINATES and observations <= _FEW_OBSERVATIONS
    draws = unknowns.prior_draws(max(settings.chains, 12, min(600 // len(unknowns.start), 32)), rng)
    if compiled is None or (
        settings.sampler == "pymc" and not getattr(compiled.backend, "has_gradient", True)
    ):
        with interpreted():
            at = model.compile_logp()

        def log_density(point: Floats) -> float:
            return at(unknowns.named(point))

        with np.errstate(all="ignore"):
            start = feasible(log_density, unknowns.start, draws)
            starts = [within_reach(log_density, start, draw) for draw in draws[: settings.chains]]
        return _with_pymc(model, settings, unknowns, starts)[:2]

    cores = threads if settings.sampler == "nutpie" and isinstance(compiled.backend, Taped) else 1
    if settings.progress:
        _announce_length(compiled, settings, cores, quicker)
    survey = Survey(compiled, draws, thorough, observations)
    began = time.perf_counter()
    if survey.is_split and (jumped := jump_chains(compiled, survey.peaks, settings, rng)):
        points, rates = jumped
        columns = {"acceptance_rate": rates, "diverging": np.zeros(rates.shape, dtype=bool)}
        stats = labelled(model, columns, ("chain", "draw"))
        stats.attrs = {"inference_library": "bayesrate", "modes": len(survey.peaks)}
        return _groups(model, compiled, points, stats), time.perf_counter() - began
    if settings.sampler == "pymc":
        starts = [survey.start(seed) for seed in rng.integers(2**31, size=settings.chains)]
        groups, seconds, points = _with_pymc(model, settings, unknowns, starts)
    else:
        stats, seconds, points = run_nutpie(compiled, survey, settings, cores)
        groups = _groups(model, compiled, points, stats, observations >= _MANY_OBSERVATIONS)
    groups["sample_stats"].attrs["missed_modes"] = survey.missed(np.concatenate(points))
    return groups, seconds


def _groups(
    model: pm.Model,
    compiled: CompiledModel,
    points: Floats,
    stats: xr.Dataset,
    reuse_lp: bool = False,
) -> Groups:
    shape, dims = points.shape[:2], ("chain", "draw")
    known = stats["lp"].to_numpy().ravel() if reuse_lp else None
    density, from_data, named = compiled.evaluate(np.concatenate(points), known)
    stats["lp"] = dims, density.reshape(shape)
    stats["data_log_likelihood"] = dims, from_data.reshape(shape)
    drawn = {name: values.reshape(*shape, *values.shape[1:]) for name, values in named.items()}
    posterior = labelled(model, drawn, dims).assign_coords(stats.coords)
    return {"posterior": posterior, "sample_stats": stats}


class _Interrupted(BaseException):
    """Ctrl-C, under a name that PyMC does not catch."""


@contextmanager
def _interruptible() -> Iterator[None]:
    """PyMC would take Ctrl-C for the end of one chain, and go on with the next."""

    def stop(*_: Any) -> None:
        raise _Interrupted

    is_main = threading.current_thread() is threading.main_thread()
    if is_ours := is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, stop)
    try:
        yield
    except _Interrupted:
        raise KeyboardInterrupt from None
    finally:
        if is_ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _with_pymc(
    model: pm.Model, settings: Sampling, unknowns: Unknowns, starts: list[Floats]
) -> tuple[Groups, float, Floats]:
    from bayesrate.mcmc import compat

    has_nuts = len(_discrete(model)) < len(model.free_RVs)
    nuts = {"target_accept": settings.target_accept, "max_treedepth": settings.max_depth}
    options: dict[str, Any] = {"nuts": nuts} if has_nuts else {}
    # Its messages repeat our diagnostics, and standard output is reserved for results.
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with _interruptible(), redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            trace = pm.sample(
                settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                cores=1,
                random_seed=settings.seed,
                initvals=[unknowns.named(start) for start in starts],
                init="adapt_diag",
                idata_kwargs={"include_transformed": True},
                nuts_sampler="pymc",
                progressbar=settings.progress,
                compute_convergence_checks=False,
                model=model,
                **options,
            )
    finally:
        logger.setLevel(level)
    groups = compat.groups_of(trace)
    posterior = groups["posterior"]
    # Under PyMC 5, Gibbs steps alone report nothing.
    empty = xr.Dataset(coords={name: posterior[name] for name in ("chain", "draw")})
    stats = groups.get("sample_stats", empty)
    shape = settings.chains, settings.draws
    if (posterior.sizes["chain"], posterior.sizes["draw"]) != shape:
        raise KeyboardInterrupt  # PyMC has swallowed it and returned what it had.
    stats = stats[[name for name in STATS.values() if name in stats]]
    if "diverging" not in stats:
        stats["diverging"] = ("chain", "draw"), np.zeros(shape, dtype=bool)
    named = posterior[[name for name in posterior if name in model.named_vars]]
    seconds = float(posterior.attrs["sampling_time"])
    return {"posterior": named, "sample_stats": stats}, seconds, unknowns.joined(posterior, *shape)
