"""The joint prior of one risk's frequency θ1 and large share θ2."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError, between
from bayesrate.priors.derived.points import is_discrete, point_masses
from bayesrate.priors.families import Beta, Gamma, law_names
from bayesrate.priors.law import Law, Support, is_batch
from bayesrate.priors.own.scipy_code import is_scipy
from bayesrate.priors.own.validation import scipy_law
from bayesrate.priors.splits import shares_of


@dataclass(frozen=True)
class Prior:
    """What is believed about a risk before its claims are seen.

    Parameters
    ----------
    frequency, large_share
        One of bayesrate's laws; a frozen SciPy law; a `Discrete` of risk classes; any continuous
        PyMC distribution, made with ``.dist``; or a function that creates PyMC variables and
        returns the one wanted. Without a `large_share`, claims are counted and have no sizes.
    correlation
        Joins the two by a Gaussian copula: the correlation of their normal scores.
    lower_splits
        With three or more size classes, `large_share` is that of the top class. These are the
        laws of each middle class's share among the claims that are no larger. `ClassPrior` makes
        them from a Dirichlet law.

    Examples
    --------
    >>> print(Prior(frequency=Gamma(0.62, rate=15.83), large_share=Beta(0.25, 5.8)))
    frequency gamma:0.62,15.83, large share beta:0.25,5.8
    """

    frequency: Any
    large_share: Any = None
    correlation: Numbers = 0.0
    lower_splits: tuple[Law, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        vars(self).update(
            frequency=_as_law("frequency", self.frequency, Support.POSITIVE),
            large_share=_as_law("large_share", self.large_share, Support.UNIT),
        )
        _check_margin("frequency", self.frequency, Support.POSITIVE)
        for split in self.splits:
            _check_margin("large_share", split, Support.UNIT)
        if self.is_correlated and self.classes != 2:
            raise InputError("A correlation joins the frequency to one large share. Leave it out.")
        if self.is_correlated and any(map(is_discrete, (self.frequency, *self.splits))):
            raise InputError("A correlation needs continuous laws, not point masses. Leave it out.")
        if not is_batch(self.correlation):
            between("correlation", self.correlation, -1, 1)

    @classmethod
    def from_splits(
        cls, frequency: Any, splits: Sequence[Any], correlation: Numbers = 0.0
    ) -> "Prior":
        """The prior with these `splits`."""
        return cls(frequency, splits[-1] if splits else None, correlation, tuple(splits[:-1]))

    @property
    def splits(self) -> tuple[Any, ...]:
        """For each class but the first: the law of its share among the claims no larger."""
        return () if self.large_share is None else (*self.lower_splits, self.large_share)

    @property
    def classes(self) -> int:
        """The number of size classes, K."""
        return len(self.splits) + 1

    @property
    def is_code(self) -> bool:
        """True when a part is a PyMC object or a function, which a file cannot hold."""
        return not all(isinstance(part, Law) for part in (self.frequency, *self.splits))

    @property
    def is_correlated(self) -> bool:
        """True when a copula joins the frequency and the large share."""
        return is_batch(self.correlation) or self.correlation != 0

    @property
    def is_conjugate(self) -> bool:
        """True for independent gamma and beta laws, whose posterior has a closed form."""
        are_betas = all(isinstance(split, Beta) for split in self.splits)
        return isinstance(self.frequency, Gamma) and are_betas and not self.is_correlated

    def parameters(self) -> list[Numbers]:
        """The parameters of the frequency, of each split, and of any copula."""
        dependence = [self.correlation] if self.is_correlated else []
        return [v for law in (self.frequency, *self.splits) for v in law.parameters()] + dependence

    def map(self, change: Callable[[Numbers], Numbers]) -> "Prior":
        """The same families, with `change` applied to each parameter in `parameters` order."""
        frequency, *splits = (law.map(change) for law in (self.frequency, *self.splits))
        return Prior.from_splits(
            frequency, splits, change(self.correlation) if self.is_correlated else 0
        )

    def sample(self, size: Any, seed: Any = None) -> tuple[Floats, Floats]:
        """Draw pairs of a frequency and a large share.

        Parameters
        ----------
        size, seed
            The number or shape of the draws, and a seed or a NumPy generator.

        Returns
        -------
        tuple of numpy.ndarray
            The frequencies, and the shares of the top class.
        """
        frequency, shares = self.sample_classes(size, seed)
        return frequency, shares[..., -1]

    def sample_classes(self, size: Any, seed: Any = None) -> tuple[Floats, Floats]:
        """As `sample`, with the share of every class along a last axis."""
        rng, laws = np.random.default_rng(seed), (self.frequency, *self.splits)
        if self.is_correlated:
            first, noise = rng.standard_normal(size), rng.standard_normal(size)
            scores = first, self.correlation * first + np.sqrt(1 - self.correlation**2) * noise
            drawn = [law.unconstrained_at_score(z) for law, z in zip(laws, scores, strict=True)]
        else:
            drawn = [law.sample_unconstrained(rng, size) for law in laws]
        positions = np.stack(np.broadcast_arrays(*drawn), axis=-1)
        return Support.POSITIVE.constrain(positions[..., 0]), shares_of(positions[..., 1:])

    def __str__(self) -> str:
        text = f"frequency {describe(self.frequency)}"
        if self.splits:
            name = "splits" if self.lower_splits else "large share"
            text += f", {name} {' and '.join(map(describe, self.splits))}"
        return text + (f", correlation {self.correlation:g}" if self.is_correlated else "")


@dataclass(frozen=True)
class JointPrior:
    """A prior of the frequency and the shares together, written as PyMC code.

    Parameters
    ----------
    build
        A function with no arguments that is called inside a model. It creates continuous PyMC
        variables and returns the pair (frequency, large share). For a `ClassExperience`, the
        second is a vector with the share of each class.

    Examples
    --------
    >>> def shared_cause():
    ...     import pymc as pm
    ...     care = pm.Normal("care")
    ...     return pm.math.exp(care - 3), pm.math.sigmoid(care - 2)
    >>> print(JointPrior(shared_cause))
    joint prior shared_cause()
    """

    build: Callable[[], tuple[Any, Any]]
    is_code = True
    is_conjugate = False

    def __post_init__(self) -> None:
        if not callable(self.build):
            raise InputError("JointPrior takes a function that returns (frequency, large_share).")

    def __str__(self) -> str:
        return f"joint prior {describe(self.build)}"


def is_code(part: object) -> bool:
    """True for a PyMC distribution or a function that builds one."""
    return hasattr(part, "owner") or (callable(part) and not isinstance(part, type))


def describe(part: Any) -> str:
    if isinstance(part, Law):
        return part.spec
    if owner := getattr(part, "owner", None):
        return f"PyMC {getattr(owner.op, 'name', None) or type(owner.op).__name__}"
    return f"{getattr(part, '__name__', 'function')}()"


def _as_law(name: str, part: Any, support: Support) -> Any:
    """A SciPy law or a `Discrete` becomes a `Law`. Anything else stays as it is."""
    if isinstance(part, Law):
        return part
    if is_scipy(part):
        return scipy_law(part, support, name)
    if hasattr(part, "logpdf") or hasattr(part, "logpmf"):
        raise InputError(
            f"A SciPy prior of {name} must be continuous, with its parameters given, as in "
            "scipy.stats.lomax(3, scale=0.2). For a few classes of risk, use Discrete."
        )
    return point_masses(part, support, name) if hasattr(part, "table") else part


def _check_margin(name: str, part: object, support: Support) -> None:
    choices = law_names(support)
    if isinstance(part, Law):
        if part.support is not support:
            raise InputError(
                f"The prior of {name} must lie in {support.value}, but {part.family} lies in "
                f"{part.support.value}. Use {choices}."
            )
    elif not is_code(part):
        raise InputError(
            f"The prior of {name} must be a bayesrate family ({choices}), a frozen SciPy law, a "
            f"Discrete, a PyMC distribution made with .dist(), or a function that builds one, "
            f"not {part!r}."
        )
