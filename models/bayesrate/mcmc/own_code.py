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
from bayesrate.mcmc.models.joint.density import grid_log_density
from bayesrate.pickling import PicklesWithoutCaches

_BLOCK = 1_000_000
# A grid is evaluated in square tiles with this many nodes a side.
_TILE = 25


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


@dataclass(frozen=True, eq=False)
class PymcGridCode(PicklesWithoutCaches):
    """`GridCode` for PyMC. `subject` names the law in messages."""

    build: Callable[..., Any]
    names: tuple[str, ...]
    subject: str
    is_pymc = True

    @cached_property
    def _model(self) -> CompiledModel:
        """Its coordinates are a tile's first and second values, and then each parameter."""
        first, second = (pt.tensor(dtype="float64", shape=(_TILE,)) for _ in range(2))
        given = [pt.dscalar() for _ in self.names]
        # This may be called while another model is being built, and must stay out of that.
        with pm.Model(model=None) as model, interpreted():
            try:
                built = self.build(**dict(zip(self.names, given, strict=True)))
                result = grid_log_density(built, first[:, None], second[None, :])
            except InputError:
                raise
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{self.subject} is written in PyMC, so its function gets PyTensor variables, "
                    f"and on those it failed: {error}. Use the functions of pm.math, and make a "
                    "matrix with pm.math.stack([[a, b], [c, d]])."
                ) from error
            except (NotImplementedError, RuntimeError) as error:
                raise InputError(
                    f"{self.subject} has no density that PyMC can work out. Return a distribution "
                    "made with .dist(), or give the density to pm.CustomDist.dist as logp."
                ) from error
            if result.ndim != 2:
                raise InputError(
                    f"{self.subject} must be one law of two numbers, and not an array of laws. For "
                    "independent sides, return a pair of laws."
                )
            flat = {
                each: pm.Flat(
                    f"input_{k}", shape=each.type.shape, initval=np.full(each.type.shape, 0.6)
                )
                for k, each in enumerate([first, second, *given])
            }
            pm.Deterministic("result", graph_replace(result, flat, strict=False))
        return CompiledModel(model)

    def on_grid(self, first: Floats, second: Floats, parameters: Sequence[float]) -> Floats:
        rows, columns = (
            np.resize(each, (-(-len(each) // _TILE), _TILE)) for each in (first, second)
        )
        points = np.empty((len(rows), len(columns), 2 * _TILE + len(parameters)))
        points[..., :_TILE], points[..., _TILE : 2 * _TILE] = rows[:, None], columns
        points[..., 2 * _TILE :] = parameters
        tiles = self._model.evaluate(points.reshape(-1, points.shape[-1]))[2]["result"]
        grid = tiles.reshape(len(rows), len(columns), _TILE, _TILE).transpose(0, 2, 1, 3)
        return grid.reshape(rows.size, columns.size)[: len(first), : len(second)]
