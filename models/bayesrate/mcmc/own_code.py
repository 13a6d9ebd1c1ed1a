"""A function that returns a PyMC distribution, evaluated on NumPy arrays without compiling."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pytensor.graph import graph_replace

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError
from bayesrate.mcmc.engine import CompiledModel, interpreted
from bayesrate.pickling import PicklesWithoutCaches

_BLOCK = 1_000_000


@dataclass(frozen=True, eq=False)
class PymcCode(PicklesWithoutCaches):
    """`Code` for PyMC. `subject` names the law in messages."""

    build: Callable[..., Any]
    names: tuple[str, ...]
    subject: str
    is_pymc = True

    def _on_arrays(self, formula: Callable[[Any, Any], Any]) -> CompiledModel:
        """formula(distribution, θ), as a model whose coordinates are θ and then each parameter."""
        value, *given = inputs = [pt.dscalar() for _ in range(len(self.names) + 1)]
        # This may be called while another model is being built, and must stay out of that.
        with pm.Model(model=None) as model, interpreted():
            distribution = self.build(**dict(zip(self.names, given, strict=True)))
            if distribution.ndim or not distribution.dtype.startswith("float"):
                raise InputError(f"{self.subject} must be a continuous law of one number.")
            result = formula(distribution, value)
            flat = {each: pm.Flat(f"input_{k}", initval=0.6) for k, each in enumerate(inputs)}
            pm.Deterministic("result", graph_replace(result, flat, strict=False))
        return CompiledModel(model)

    @cached_property
    def _log_density(self) -> CompiledModel:
        try:
            return self._on_arrays(partial(pm.logp, warn_rvs=False))
        except (NotImplementedError, RuntimeError) as error:
            raise InputError(
                f"{self.subject} has no density that PyMC can work out. Return a distribution made "
                "with .dist(), or give the density to pm.CustomDist.dist as logp."
            ) from error

    def log_density(self, value: Numbers, parameters: Sequence[Numbers]) -> Floats:
        return _evaluated(self._log_density, value, *parameters)

    @cached_property
    def _inner_value(self) -> CompiledModel | None:
        try:
            return self._on_arrays(lambda distribution, _: support_point(distribution))
        except (NotImplementedError, ValueError, TypeError):
            return None

    def inner_value(self, parameters: Sequence[Floats]) -> Numbers:
        return _evaluated(self._inner_value, 0.0, *parameters) if self._inner_value else np.nan


def _evaluated(model: CompiledModel, *arguments: Numbers) -> Floats:
    points = np.stack(np.broadcast_arrays(*arguments), axis=-1)
    rows = points.reshape(-1, len(arguments))
    blocks = np.array_split(rows, 1 + len(rows) // _BLOCK)
    return np.concatenate([model.evaluate(b)[2]["result"] for b in blocks]).reshape(
        points.shape[:-1]
    )
