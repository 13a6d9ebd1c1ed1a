"""A compiled model as nutpie wants it."""

from dataclasses import fields
from typing import Any

import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel
from nutpie.compiled_pyfunc import from_pyfunc

from bayesrate.arrays import Floats
from bayesrate.mcmc.compiled import CompiledModel, Taped
from bayesrate.mcmc.tape import machine


def nutpie_target(model: CompiledModel, centre: Floats, factor: Floats | None) -> Any:
    """The density of `z`, where the model's point is centre + factor @ z."""
    size = len(centre)

    def initial(seed: int) -> Floats:
        # Wider than the posterior, so that R-hat has something to detect.
        return np.random.default_rng(seed).uniform(-2, 2, size)

    def whitened(z: Floats) -> tuple[float, Floats]:
        value, gradient = model.density(centre + (z if factor is None else factor @ z))
        return value, gradient if factor is None else gradient @ factor

    if not isinstance(model.backend, Taped):
        layout = [np.dtype(float)], [(size,)], ["z"]
        functions = lambda: whitened, lambda *_: lambda z: {"z": z}
        return from_pyfunc(size, *functions, *layout, make_initial_point_fn=initial)
    # As C functions, the chains run side by side without Python.
    pairs = {"centre": centre, "factor": factor}.items()
    arrays = {name: np.ascontiguousarray(array) for name, array in pairs if array is not None}
    given = {
        "dims": {},
        "compiled_logp_func": machine.density_function(),
        "compiled_expand_func": machine.copy_function(),
        "initial_point_func": initial,
        # Held here so that their addresses stay valid while nutpie runs.
        "shared_data": {"owners": (model, arrays)},
        "user_data": model.backend.context(**arrays),
        "n_expanded": size,
        "shape_info": (["z"], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"z": (size,)},
        "_coords": {},
    }
    return CompiledPyMCModel(**{f.name: given.get(f.name) for f in fields(CompiledPyMCModel)})
