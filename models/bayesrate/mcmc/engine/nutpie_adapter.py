"""Run nutpie's NUTS on a compiled model. nutpie loads ArviZ, so it is imported only to sample."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from bayesrate.arrays import Floats, Ints
from bayesrate.errors import InputError
from bayesrate.mcmc.engine.compiled import CompiledModel, Density, Taped
from bayesrate.mcmc.engine.modes import Survey
from bayesrate.mcmc.engine.tape import machine
from bayesrate.mcmc.settings import Sampling
from bayesrate.progress import Progress

# From a seed to a chain's first point.
Initial = Callable[[int], Floats]
# The sampler's statistics that are kept: nutpie's name for each, and PyMC's.
STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
_SECONDS_BETWEEN_LOOKS = 0.25


def run_nutpie(
    compiled: CompiledModel, survey: Survey, settings: Sampling, cores: int
) -> tuple[xr.Dataset, float, Floats]:
    """The sampler's statistics, the seconds that it took, and its points by (chain, draw)."""
    import nutpie

    from bayesrate.mcmc import compat

    centre, factor = survey.centre, survey.factor

    def initial(seed: int) -> Floats:
        offset = survey.start(seed) - centre
        return offset if factor is None else np.linalg.solve(factor, offset).astype(float)

    draws_made = np.zeros(1, np.int64)
    target = _target(compiled, centre, factor, initial, draws_made)
    began = time.perf_counter()
    # Blocking, nutpie would turn Ctrl-C into a short trace that looks complete.
    running = nutpie.sample(
        target,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=cores,
        seed=settings.seed,
        target_accept=settings.target_accept,
        maxdepth=settings.max_depth,
        progress_bar=False,
        save_warmup=False,
        blocking=False,
    )
    try:
        trace = _awaited(running, draws_made, settings)
    except KeyboardInterrupt:
        running.cancel()
        raise
    groups, seconds = compat.groups_of(trace), time.perf_counter() - began
    z = groups["posterior"]["z"].to_numpy()
    stats = groups["sample_stats"][list(STATS)].rename(STATS)
    stats.attrs = {"inference_library": "nutpie", "inference_library_version": nutpie.__version__}
    return stats, seconds, centre + (z if factor is None else z @ factor.T)


def _awaited(running: Any, draws_made: Ints, settings: Sampling) -> Any:
    total, counted = settings.chains * (settings.tune + settings.draws), 0
    with Progress("Sampling", total, settings.progress) as progress:
        while True:
            with suppress(TimeoutError):
                return running.wait(timeout=_SECONDS_BETWEEN_LOOKS)
            progress.advance(more := int(draws_made[0]) - counted)
            counted += more


def _target(
    model: CompiledModel, centre: Floats, factor: Floats | None, initial: Initial, draws_made: Ints
) -> Any:
    """The density of `z`, where the model's point is centre + factor @ z.

    Each draw, warm-up included, adds 1 to the one entry of `draws_made`.
    """
    size = len(centre)

    def whitened(z: Floats) -> tuple[float, Floats]:
        value, gradient = model.density(centre + (z if factor is None else factor @ z))
        return value, gradient if factor is None else gradient @ factor

    if isinstance(model.backend, Taped):
        with suppress(ImportError, AttributeError, TypeError):
            return _as_c_functions(model.backend, centre, factor, initial, draws_made)
    return _as_python_functions(whitened, size, initial, draws_made)


def _as_python_functions(density: Density, size: int, initial: Initial, draws_made: Ints) -> Any:
    """nutpie's public route for a density of one's own."""

    def stored(z: Floats) -> dict[str, Floats]:
        draws_made[0] += 1
        return {"z": z}

    layout = [np.dtype(float)], [(size,)], ["z"]
    functions = lambda: density, lambda *_: stored
    try:
        from nutpie.compiled_pyfunc import from_pyfunc

        return from_pyfunc(size, *functions, *layout, make_initial_point_fn=initial)
    except (ImportError, TypeError) as error:
        raise InputError(
            f"bayesrate cannot use the installed version of nutpie ({error}). Install one that "
            "bayesrate's requirements allow, or choose the sampler 'pymc'."
        ) from error


def _as_c_functions(
    taped: Taped, centre: Floats, factor: Floats | None, initial: Initial, draws_made: Ints
) -> Any:
    """The chains run side by side without Python. This rests on names that are nutpie's own."""
    from nutpie.compile_pymc import CompiledPyMCModel

    size = len(centre)
    pairs = {"centre": centre, "factor": factor, "draws_made": draws_made}.items()
    arrays = {name: np.ascontiguousarray(array) for name, array in pairs if array is not None}
    given: dict[str, Any] = {
        "dims": {},
        "compiled_logp_func": machine.density_function(),
        "compiled_expand_func": machine.copy_function(),
        "initial_point_func": initial,
        # Held here so that their addresses stay valid while nutpie runs.
        "shared_data": {"owners": (taped, arrays)},
        "user_data": taped.context(**arrays),
        "n_expanded": size,
        "shape_info": (["z"], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"z": (size,)},
        "_coords": {},
    }
    # Sampling does not read these. Any other field that has come or gone is a TypeError.
    unused = {"shared_var_keys", "logp_func", "expand_func"}
    given |= {field.name: None for field in fields(CompiledPyMCModel) if field.name in unused}
    return CompiledPyMCModel(**given)
