"""Starting points drawn from a model's prior, in the sampler's unconstrained coordinates."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pymc as pm
from pymc.initial_point import make_initial_point_fn

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.mcmc.engine.compiled import interpreted

# A longer variable, such as one θ per policy, is scattered about its default start instead.
_LONGEST_DRAWN = 20


class Unknowns:
    """A model's unknowns as one vector, in the order of `CompiledModel`."""

    def __init__(self, model: pm.Model) -> None:
        self._model = model
        with interpreted():
            initial = model.initial_point(random_seed=0)
        self._like = {value.name: initial[value.name] for value in model.value_vars}
        self.start = np.nan_to_num(self.joined(self._like), posinf=0, neginf=0)

    def joined(self, values: Any, *leading: int) -> Floats:
        parts = [np.asarray(values[name], float).reshape(*leading, -1) for name in self._like]
        return np.concatenate(parts, axis=-1)

    def named(self, point: Floats) -> dict[str, Any]:
        parts = np.split(point, np.cumsum([like.size for like in self._like.values()])[:-1])
        return {
            name: part.reshape(like.shape).astype(like.dtype)
            for (name, like), part in zip(self._like.items(), parts, strict=True)
        }

    def prior_draws(self, count: int, rng: np.random.Generator) -> Floats:
        """By (draw, coordinate). What has no finite draw, as under a flat prior, is scattered."""
        model = self._model
        short = [
            rv
            for rv in model.free_RVs
            if self._like[model.rvs_to_values[rv].name].size <= _LONGEST_DRAWN
        ]
        drawn = self._draws(short, count, rng)
        if np.isnan(drawn).all():
            drawn = self._draws([rv for rv in short if self._can_draw(rv, rng)], count, rng)
        is_real = self.joined(
            {name: np.full(v.shape, v.dtype.kind == "f") for name, v in self._like.items()}
        )
        scattered = self.start + is_real * rng.uniform(-2, 2, drawn.shape)
        return np.where(np.isfinite(drawn), drawn, scattered)

    def _can_draw(self, variable: Any, rng: np.random.Generator) -> bool:
        return not np.isnan(self._draws([variable], 3, rng)).all()

    def _draws(self, variables: list[Any], count: int, rng: np.random.Generator) -> Floats:
        drawn = np.full((count, len(self.start)), np.nan)
        # A user's distribution may have no way to draw, or fail on a vague prior's far tail.
        with interpreted(), warnings.catch_warnings(), suppress(Exception):
            warnings.simplefilter("ignore")
            chosen: Any = dict.fromkeys(variables, "prior")
            draw = make_initial_point_fn(model=self._model, overrides=chosen)
            for row, seed in zip(drawn, rng.integers(2**31, size=count), strict=True):
                with suppress(Exception):
                    row[:] = self.joined(draw(int(seed)))
        own = {self._model.rvs_to_values[rv].name for rv in variables}
        is_own = self.joined({k: np.full(v.shape, k in own) for k, v in self._like.items()})
        return np.where(is_own, drawn, np.nan)


def feasible(log_density: Callable[[Floats], float], start: Floats, draws: Floats) -> Floats:
    """`start`, or else the first of the draws at which the density is not zero."""
    for point in (start, *draws):
        if np.isfinite(log_density(point)):
            return point
    raise InputError(
        "The model's density is zero at its starting point and at draws from its prior. Check "
        "that the priors allow the data, or give the variables an initval."
    )


def within_reach(log_density: Callable[[Floats], float], start: Floats, draw: Floats) -> Floats:
    """The draw, moved towards `start` if it is so improbable that a chain might never leave it."""
    least = log_density(start) - 100 - 10 * len(start)
    for halvings in range(40):
        if least < log_density(point := start + (draw - start) / 2**halvings) < np.inf:
            return point
    return start
