"""A compiled model as nutpie wants it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from typing import Any

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.mcmc.engine.compiled import CompiledModel, Density, Taped
from bayesrate.mcmc.engine.tape import machine

Initial = Callable[[int], Floats]


def nutpie_target(
    model: CompiledModel, centre: Floats, factor: Floats | None, initial: Initial
) -> Any:
    """The density of `z`, where the model's point is centre + factor @ z."""
    size = len(centre)

    def whitened(z: Floats) -> tuple[float, Floats]:
        value, gradient = model.density(centre + (z if factor is None else factor @ z))
        return value, gradient if factor is None else gradient @ factor

    if isinstance(model.backend, Taped):
        with suppress(ImportError, AttributeError, TypeError):
            return _as_c_functions(model.backend, centre, factor, initial)
    return _as_python_functions(whitened, size, initial)


def _as_python_functions(density: Density, size: int, initial: Initial) -> Any:
    """nutpie's public route for a density of one's own."""
    layout = [np.dtype(float)], [(size,)], ["z"]
    functions = lambda: density, lambda *_: lambda z: {"z": z}
    try:
        from nutpie.compiled_pyfunc import from_pyfunc

        return from_pyfunc(size, *functions, *layout, make_initial_point_fn=initial)
    except (ImportError, TypeError) as error:
        raise InputError(
            f"bayesrate cannot use the installed version of nutpie ({error}). Install one that "
            "bayesrate's requirements allow, or choose the sampler 'pymc'."
        ) from error


def _as_c_functions(taped: Taped, centre: Floats, factor: Floats | None, initial: Initial) -> Any:
    """The chains run side by side without Python. This rests on names that are nutpie's own."""
    from nutpie.compile_pymc import CompiledPyMCModel

    size = len(centre)
    pairs = {"centre": centre, "factor": factor}.items()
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
