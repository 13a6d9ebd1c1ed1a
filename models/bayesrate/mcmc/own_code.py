"""A function that returns a PyMC distribution, evaluated on NumPy arrays without compiling."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile import Mode
from pytensor.graph import clone_replace, vectorize_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.rewriting.utils import rewrite_graph

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError
from bayesrate.mcmc.engine import interpreted
from bayesrate.pickling import PicklesWithoutCaches

# Arrays of this length stay in the processor's cache.
_BLOCK = 32_768


@dataclass(frozen=True, eq=False)
class PymcCode(PicklesWithoutCaches):
    """`Code` for PyMC. `subject` names the law in messages."""

    build: Callable[..., Any]
    names: tuple[str, ...]
    subject: str
    is_pymc = True

    def _on_arrays(self, formula: Callable[[Any, Any], Any]) -> Callable[..., Floats]:
        """formula(distribution, θ), as a function of vectors: θ, and then each parameter."""
        scalars = [pt.dscalar(name) for name in ("θ", *self.names)]
        vectors = [pt.dvector() for _ in scalars]
        with interpreted():
            distribution = self.build(**dict(zip(self.names, scalars[1:], strict=True)))
            if distribution.ndim or not distribution.dtype.startswith("float"):
                raise InputError(f"{self.subject} must be a continuous law of one number.")
            graph = rewrite_graph(
                clone_replace(formula(distribution, scalars[0]) + pt.zeros_like(scalars[0])),
                include=(),
                custom_rewrite=in2out(local_check_parameter_to_ninf_switch),
            )
            graph = vectorize_graph(graph, dict(zip(scalars, vectors, strict=True)))
            mode = Mode("py", RewriteDatabaseQuery(include=["merge1"]))
            return pytensor.function(vectors, graph, mode=mode, on_unused_input="ignore")

    @cached_property
    def _log_density(self) -> Callable[..., Floats]:
        try:
            return self._on_arrays(pm.logp)
        except (NotImplementedError, RuntimeError) as error:
            raise InputError(
                f"{self.subject} has no density that PyMC can work out. Return a distribution made "
                "with .dist(), or give the density to pm.CustomDist.dist as logp."
            ) from error

    def log_density(self, value: Numbers, parameters: Sequence[Numbers]) -> Floats:
        return _in_blocks(self._log_density, value, *parameters)

    @cached_property
    def _inner_value(self) -> Callable[..., Floats] | None:
        try:
            return self._on_arrays(lambda distribution, _: support_point(distribution))
        except (NotImplementedError, ValueError, TypeError):
            return None

    def inner_value(self, parameters: Sequence[Floats]) -> Numbers:
        return _in_blocks(self._inner_value, 0.0, *parameters) if self._inner_value else np.nan


def _in_blocks(function: Callable[..., Floats], *arguments: Numbers) -> Floats:
    arrays = np.broadcast_arrays(*arguments)
    flat = [array.astype(float).ravel() for array in arrays]
    starts = range(0, max(len(flat[0]), 1), _BLOCK)
    with interpreted():
        parts = [function(*(column[k : k + _BLOCK] for column in flat)) for k in starts]
    return np.concatenate(parts).reshape(arrays[0].shape)
