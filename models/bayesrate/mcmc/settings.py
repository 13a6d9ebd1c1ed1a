"""How to sample, and what a run returns. Importing this does not load PyMC."""

import secrets
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from bayesrate.arrays import Floats
from bayesrate.errors import InputError, between, whole

if TYPE_CHECKING:
    import xarray as xr

SAMPLERS = ("nutpie", "pymc")
MAX_DRAWS = 2_000_000
_DEEPEST = 20


@dataclass(frozen=True)
class Sampling:
    """Settings of the NUTS sampler.

    Parameters
    ----------
    draws, tune, chains
        The kept and the warm-up draws of each chain, and the number of chains.
    seed
        The same seed gives the same draws. Without one, a seed is chosen and recorded.
    sampler
        ``"nutpie"``, or ``"pymc"`` for PyMC's own NUTS.
    target_accept
        Raise it towards 1 for smaller steps and fewer divergences.
    progress
        Show the progress and the time left, and say at the start if a run will take minutes.
    retry
        If the diagnostics fail, say so and sample once more: with the default paths if
        `max_depth` had cut them short, and otherwise longer and with smaller steps.
    max_depth
        The path to a draw has fewer than 2**max_depth steps.

    Examples
    --------
    >>> Sampling(draws=2000, seed=1).chains
    4
    """

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    seed: int | None = None
    sampler: str = "nutpie"
    target_accept: float = 0.9
    progress: bool = True
    retry: bool = False
    max_depth: int = 10

    def __post_init__(self) -> None:
        vars(self).update(
            draws=whole("draws", self.draws, 4),
            tune=whole("tune", self.tune, 1),
            chains=whole("chains", self.chains, 1),
            max_depth=whole("max_depth", self.max_depth, 1),
        )
        between("target_accept", self.target_accept, 0, 1)
        if self.seed is not None and whole("seed", self.seed) >= 2**63:
            raise InputError(f"seed must be less than 2**63, not {self.seed}.")
        if self.max_depth > _DEEPEST:
            raise InputError(f"max_depth must be at most {_DEEPEST}, not {self.max_depth}.")
        if self.sampler not in SAMPLERS:
            raise InputError(f"Unknown sampler '{self.sampler}'. Choose nutpie or pymc.")
        if (total := (self.draws + self.tune) * self.chains) > MAX_DRAWS:
            raise InputError(
                f"{total:,} draws in all are above the limit of {MAX_DRAWS:,}. Lower draws."
            )

    def seeded(self) -> "Sampling":
        """These settings, with a seed chosen at random if they have none."""
        return replace(self, seed=secrets.randbelow(2**31) if self.seed is None else int(self.seed))

    def more_careful(self) -> "Sampling":
        """The settings for a second run, after these have failed the diagnostics."""
        if self.max_depth < (usual := Sampling()).max_depth:
            tune, accept = max(self.tune, usual.tune), max(self.target_accept, usual.target_accept)
            return replace(
                self, tune=tune, target_accept=accept, max_depth=usual.max_depth, retry=False
            )
        return replace(
            self, draws=3 * self.draws, tune=2 * self.tune, target_accept=0.99, retry=False
        )


@dataclass(frozen=True, eq=False)
class Run:
    """The output of a sampler, in a form that both versions of ArviZ can be given.

    Attributes
    ----------
    groups
        ``posterior``, ``sample_stats``, ``observed_data`` and ``constant_data``.
    monitored
        The variables whose convergence is judged.
    compile_seconds
        The time before sampling began: graph, compiling, and the search for a start.
    """

    groups: dict[str, "xr.Dataset"]
    settings: Sampling
    monitored: list[str] = field(default_factory=list)
    sampling_seconds: float = 0.0
    compile_seconds: float = 0.0

    @property
    def posterior(self) -> "xr.Dataset":
        return self.groups["posterior"]

    @property
    def draws(self) -> dict[str, Floats]:
        """Every variable's draws, with the chains end to end."""
        arrays = {str(name): values.to_numpy() for name, values in self.posterior.items()}
        return {name: array.reshape(-1, *array.shape[2:]) for name, array in arrays.items()}

    @property
    def scalars(self) -> dict[str, Floats]:
        """Those of `draws` that are one number a draw."""
        return {name: values for name, values in self.draws.items() if values.ndim == 1}
