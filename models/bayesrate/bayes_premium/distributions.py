"""`Distribution`: one face for the laws of SciPy, of PyMC and of bayesrate, whatever their role."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from bayesrate.arrays import Floats, Numbers
from bayesrate.errors import InputError
from bayesrate.premiums.loss import Discrete, Loss
from bayesrate.priors.law import Law, Support

LEVELS = special.ndtr(np.arange(-6.0, 7))


class Distribution(ABC):
    """A law, or one for each of many θ along the last axis. An invalid θ gives NaN."""

    is_discrete = False
    # The least tail probability that `sf` still gives to several digits.
    deepest = 1e-60

    @abstractmethod
    def log_density(self, x: Numbers) -> Floats:
        """The log of the density, or of the probability if the law is discrete."""

    @abstractmethod
    def cdf(self, x: Numbers) -> Floats: ...

    @abstractmethod
    def sf(self, x: Numbers) -> Floats: ...

    @abstractmethod
    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance."""

    @abstractmethod
    def support(self) -> tuple[Numbers, Numbers]: ...

    def landmarks(self) -> Floats:
        """Values spread over one law's mass, so that an integral cannot overlook a narrow part."""
        return np.empty(0)

    def summed(self, count: Numbers) -> "Distribution | None":
        """The law of the sum of `count` independent copies, if it is known."""
        return None

    def log_mgf(self, c: float) -> tuple[Floats, Floats] | None:
        """log E e^(cX) and the mean under the Esscher transform, if they have closed forms."""
        return None


def scipy_parameters(frozen: Any) -> dict[str, Any]:
    """A frozen SciPy law's parameters by name."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    defaults = {"loc": 0} if hasattr(frozen, "pmf") else {"loc": 0, "scale": 1}
    return defaults | dict(zip(names, frozen.args, strict=False)) | frozen.kwds


class OfSciPy(Distribution):
    def __init__(self, frozen: Any) -> None:
        self.frozen, self.is_discrete = frozen, hasattr(frozen, "pmf")
        base, own = (
            stats.rv_discrete if self.is_discrete else stats.rv_continuous,
            type(frozen.dist),
        )
        if own._sf is base._sf and own is not type(stats.uniform):
            self.deepest = 1e-11
        self._adds_up_terms = self.is_discrete and own._cdf is base._cdf

    def log_density(self, x: Numbers) -> Floats:
        if not self.is_discrete:
            return self.frozen.logpdf(x)
        # With enormous parameters, rounding can make a probability far above 1.
        logs = self.frozen.logpmf(x)
        return np.where(logs > 1e-6, np.nan, logs)

    def _reachable(self, x: Numbers) -> Numbers:
        if self._adds_up_terms and np.max(np.minimum(x, np.nanmax(self.support()[1]))) > 1e4:
            raise InputError(
                f"SciPy's {self.frozen.dist.name} has too long a tail to tabulate. The predictive "
                "law has its mean, variance and pmf, but no quantiles."
            )
        return x

    def cdf(self, x: Numbers) -> Floats:
        return self.frozen.cdf(self._reachable(x))

    def sf(self, x: Numbers) -> Floats:
        return self.frozen.sf(self._reachable(x))

    def moments(self) -> tuple[Floats, Floats]:
        return self.frozen.mean(), self.frozen.var()

    def support(self) -> tuple[Numbers, Numbers]:
        return self.frozen.support()

    def landmarks(self) -> Floats:
        return self.frozen.ppf(LEVELS)

    def summed(self, count: Numbers) -> "OfSciPy | None":
        given = scipy_parameters(self.frozen)
        loc = count * given["loc"]
        match self.frozen.dist.name:
            case "poisson":
                return OfSciPy(stats.poisson(count * given["mu"], loc))
            case "bernoulli" | "binom":
                trials = count * given.get("n", 1)
                is_whole = np.abs(trials - np.round(trials)) < 1e-9
                return OfSciPy(
                    stats.binom(np.where(is_whole, np.round(trials), trials), given["p"], loc)
                )
            case "nbinom":
                return OfSciPy(stats.nbinom(count * given["n"], given["p"], loc))
            case "geom":
                return OfSciPy(stats.nbinom(count, given["p"], loc + count))
            case "expon" | "gamma" | "erlang":
                return OfSciPy(stats.gamma(count * given.get("a", 1), loc, given["scale"]))
            case "norm":
                return OfSciPy(stats.norm(loc, np.sqrt(count) * given["scale"]))
        return None

    def log_mgf(self, c: float) -> tuple[Floats, Floats] | None:
        if (plain := self.summed(1)) is None:
            return None
        given, gain = scipy_parameters(plain.frozen), np.expm1(c)
        match plain.frozen.dist.name:
            case "poisson":
                logs, mean = given["mu"] * gain, given["mu"] * (1 + gain)
            case "binom":
                n, p = given["n"], given["p"]
                logs, mean = n * np.log1p(p * gain), n * p * (1 + gain) / (1 + p * gain)
            case "nbinom":
                n, odds = given["n"], (1 - given["p"]) / given["p"]
                used = np.minimum(odds * gain, 1)
                logs, mean = -n * np.log1p(-used), n * odds * (1 + gain) / (1 - used)
            case "gamma":
                used = np.minimum(c * given["scale"], 1)
                logs, mean = -given["a"] * np.log1p(-used), given["a"] * given["scale"] / (1 - used)
            case _:
                logs, mean = (c * given["scale"]) ** 2 / 2, c * given["scale"] ** 2
        return logs + c * given["loc"], mean + given["loc"]


class OfRandomVariable(Distribution):
    """SciPy's newer kind of law, such as ``scipy.stats.Normal(mu=0, sigma=1)``."""

    def __init__(self, law: Any) -> None:
        self.law = law
        self.is_discrete = any(k.__name__ == "DiscreteDistribution" for k in type(law).__mro__)

    def log_density(self, x: Numbers) -> Floats:
        return self.law.logpmf(x) if self.is_discrete else self.law.logpdf(x)

    def cdf(self, x: Numbers) -> Floats:
        return self.law.cdf(np.floor(x) if self.is_discrete else x)

    def sf(self, x: Numbers) -> Floats:
        return self.law.ccdf(np.floor(x) if self.is_discrete else x)

    def moments(self) -> tuple[Floats, Floats]:
        return self.law.mean(), self.law.variance()

    def support(self) -> tuple[Numbers, Numbers]:
        return self.law.support()

    def landmarks(self) -> Floats:
        return self.law.icdf(LEVELS)


@dataclass(frozen=True)
class OfLaw(Distribution):
    """The continuous part of one of bayesrate's own laws."""

    law: Law

    def _position(self, x: Numbers) -> Floats:
        return np.clip(self.law.support.unconstrain(np.clip(x, *self.support())), -1e100, 1e100)

    def log_density(self, x: Numbers) -> Floats:
        x = np.asarray(x, dtype=float)
        slope = {Support.POSITIVE: x, Support.UNIT: x * (1 - x)}.get(self.law.support, 1.0)
        logs = self.law.unconstrained_log_density(self._position(x)) - np.log(slope)
        return np.where(np.greater(slope, 0), logs, -np.inf)

    def cdf(self, x: Numbers) -> Floats:
        return np.exp(self.law.unconstrained_log_tails(self._position(x))[0])

    def sf(self, x: Numbers) -> Floats:
        return np.exp(self.law.unconstrained_log_tails(self._position(x))[1])

    def moments(self) -> tuple[Floats, Floats]:
        return self.law.mean(), self.law.variance()

    def support(self) -> tuple[float, float]:
        ranges = {Support.POSITIVE: (0, np.inf), Support.UNIT: (0, 1)}
        return ranges.get(self.law.support, (-np.inf, np.inf))

    def landmarks(self) -> Floats:
        return np.concatenate([part.quantile(LEVELS) for _, part in self.law.components()])


@dataclass(frozen=True)
class OfLoss(Distribution):
    """A `Discrete` law, or a total on a lattice, whose density is good to the lattice's step."""

    loss: Loss
    is_discrete = True

    def log_density(self, x: Numbers) -> Floats:
        table = self.loss.table()
        if not table.resolution:
            return np.log(table.pmf(x))
        heights = table.probabilities / np.gradient(table.values)
        density = np.interp(x, table.values[1:], heights[1:], right=0) * np.greater(x, 0)
        return np.log(np.where(np.equal(x, 0), table.pmf(0), density))

    def cdf(self, x: Numbers) -> Floats:
        return self.loss.cdf(x)

    def sf(self, x: Numbers) -> Floats:
        return self.loss.sf(x)

    def moments(self) -> tuple[Numbers, Numbers]:
        return self.loss.mean(), self.loss.variance()

    def support(self) -> tuple[float, float]:
        table = self.loss.table()
        return table.values[0], np.inf if table.missing else table.values[-1]


class Mixed(Distribution):
    """A finite mixture, such as a zero-inflated count. The weights run along the last axis."""

    def __init__(self, weights: Floats, parts: Sequence[Distribution]) -> None:
        self.pairs = list(zip(np.moveaxis(weights, -1, 0), parts, strict=True))
        self.is_discrete, self.deepest = parts[0].is_discrete, max(p.deepest for p in parts)

    def log_density(self, x: Numbers) -> Floats:
        terms = np.broadcast_arrays(*(np.log(w) + part.log_density(x) for w, part in self.pairs))
        return np.logaddexp.reduce(terms)

    def cdf(self, x: Numbers) -> Numbers:
        return sum(w * part.cdf(x) for w, part in self.pairs)

    def sf(self, x: Numbers) -> Numbers:
        return sum(w * part.sf(x) for w, part in self.pairs)

    def moments(self) -> tuple[Numbers, Numbers]:
        parts = [(w, *part.moments()) for w, part in self.pairs]
        mean = sum(w * own for w, own, _ in parts)
        return mean, sum(w * (variance + (own - mean) ** 2) for w, own, variance in parts)

    def support(self) -> tuple[Numbers, Numbers]:
        ends = np.array(np.broadcast_arrays(*(end for _, p in self.pairs for end in p.support())))
        return ends[::2].min(axis=0), ends[1::2].max(axis=0)

    def landmarks(self) -> Floats:
        return np.concatenate([part.landmarks() for _, part in self.pairs])


class Listed(Distribution):
    """A separate law for each θ, and None where θ is invalid. `x` is a number or a column."""

    def __init__(self, parts: Sequence[Distribution | None]) -> None:
        self.parts, valid = parts, [part for part in parts if part]
        self.is_discrete = any(part.is_discrete for part in valid)
        self.deepest = max((part.deepest for part in valid), default=self.deepest)
        if self.is_discrete and not all(part.is_discrete for part in valid):
            raise InputError("The likelihood must be discrete for every θ, or for none.")

    def _each(self, method: str, x: Numbers) -> Floats:
        x = np.reshape(x, (-1, 1)) if np.ndim(x) else np.full(1, x)
        return np.concatenate([getattr(p, method)(x) if p else x * np.nan for p in self.parts], -1)

    def log_density(self, x: Numbers) -> Floats:
        return self._each("log_density", x)

    def cdf(self, x: Numbers) -> Floats:
        return self._each("cdf", x)

    def sf(self, x: Numbers) -> Floats:
        return self._each("sf", x)

    def moments(self) -> Any:
        return np.array([p.moments() if p else (np.nan, np.nan) for p in self.parts], float).T

    def support(self) -> Any:
        return np.array([p.support() if p else (np.nan, np.nan) for p in self.parts], float).T


def as_distribution(law: Any) -> Distribution | None:
    """The `Distribution` of a law of any kind, or None if it is not one that is known."""
    if isinstance(law, Loss):
        return OfLoss(law)
    if isinstance(law, Law):
        return OfLaw(law)
    if hasattr(listed := getattr(law, "dist", law), "xk"):
        shift = 0 if listed is law else scipy_parameters(law)["loc"]
        return OfLoss(Discrete(listed.xk + shift, listed.pk))
    if isinstance(listed, stats.rv_continuous | stats.rv_discrete):
        return None if listed is law and law.shapes else OfSciPy(law() if listed is law else law)
    if hasattr(law, "ccdf"):
        return OfRandomVariable(law)
    if hasattr(law, "owner"):
        from bayesrate.mcmc.models.one_parameter.translation import as_scipy

        return _translated(as_scipy(law))
    return None


def _translated(law: Any) -> Distribution | None:
    if not isinstance(law, tuple):
        return as_distribution(law)
    parts = [part for part in map(_translated, law[1]) if part]
    return Mixed(law[0], parts) if len(parts) == len(law[1]) else None


def together(parts: Sequence[Distribution | None]) -> Distribution:
    """One law per θ as a batch. SciPy laws of one family are joined, which is far quicker."""
    frozen = [part.frozen for part in parts if isinstance(part, OfSciPy)]
    if len(frozen) < sum(map(bool, parts)) or len({type(law.dist) for law in frozen}) != 1:
        return Listed(parts)
    if not hasattr(stats, frozen[0].dist.name or ""):
        return Listed(parts)
    given = [scipy_parameters(part.frozen) if isinstance(part, OfSciPy) else {} for part in parts]
    names = scipy_parameters(frozen[0])
    columns = {name: np.array([row.get(name, np.nan) for row in given], float) for name in names}
    return OfSciPy(frozen[0].dist(**columns))
