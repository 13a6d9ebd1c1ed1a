"""The population law of a portfolio: which families, which factors, which hyperpriors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from bayesrate.arrays import Numbers
from bayesrate.errors import InputError
from bayesrate.priors.families import Beta, Gamma, InverseGaussian, LogitNormal, LogNormal, Normal
from bayesrate.priors.law import Law, Support
from bayesrate.priors.mixtures import Mixture, ZeroInflated
from bayesrate.priors.prior import Prior, is_code

# The functions that `Population.prior` needs. mcmc/ passes PyTensor's in their place.
NUMPY = SimpleNamespace(log=np.log, exp=np.exp, sigmoid=special.expit, clip=np.clip)

# Each family's parameter of spread, and its default hyperprior.
_FREQUENCY_SPREAD = {
    "gamma": ("shape", LogNormal(0, 2)),
    "lognormal": ("sigma", Gamma(2, 2)),
    "invgauss": ("shape", LogNormal(0, 2)),
}
_SHARE_SPREAD = {
    "beta": ("concentration", LogNormal(math.log(10), 1.5)),
    "logitnormal": ("sigma", Gamma(2, 2)),
}
_EFFECT_PRIOR = Normal(0, 2.5)
_GROUP_SD_PRIOR = Gamma(1.5, 2)


@dataclass(frozen=True)
class Parameter:
    """A scalar parameter of a population. A correlation's hyperprior is a law of (1 + ρ)/2."""

    name: str
    support: Support
    hyperprior: Any

    @property
    def limits(self) -> tuple[float, float]:
        """Positions on the line beyond which the population no longer changes in any real way."""
        if self.name.endswith("_sd") or "_sigma" in self.name or "_step" in self.name:
            return -9.0, 3.0
        reach = {Support.UNIT: 20.0, Support.CORRELATION: 6.0}.get(self.support, 33.0)
        return -reach, reach

    def tamed(self, position: Numbers, ops: Any = NUMPY) -> Numbers:
        """The position itself within the limits. Beyond them, it grows only as its logarithm.

        Half of Gamma(0.001, 0.001) lies below 1e-300, where no family can be computed. This keeps
        that mass, and the order of its values, at a place that is as good as zero.
        """
        inside = ops.clip(position, *self.limits)
        return inside * (1 + ops.log(1 + abs(position - inside)) / 16)


@dataclass(frozen=True)
class Population:
    """The law from which each policy of a portfolio draws its own frequency and large share.

    Parameters
    ----------
    frequency
        ``"gamma"``, ``"lognormal"`` or ``"invgauss"``. Join several with ``+`` for a mixture,
        and add ``zero`` for a mass at zero, as in ``"zero+gamma"``.
    share
        ``"beta"``, ``"logitnormal"``, a mixture, or None to model counts alone.
    correlated
        Join the two by a Gaussian copula and learn its correlation.
    formula, share_formula
        Rating factors, acting on log frequency and on logit share.
    hyperpriors
        Replacements for the defaults, by parameter name. ``frequency_effect``,
        ``share_effect``, ``frequency_group_sd`` and ``share_group_sd`` cover rating factors.

    Examples
    --------
    >>> [parameter.name for parameter in Population().parameters()]
    ['frequency_mean', 'frequency_shape', 'share_mean', 'share_concentration']
    """

    frequency: str = "gamma"
    share: str | None = "beta"
    correlated: bool = False
    formula: str | None = None
    share_formula: str | None = None
    hyperpriors: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _check_families("frequency", self.frequency, self._frequency_families, _FREQUENCY_SPREAD)
        if self.share is not None:
            _check_families("share", self.share, self._share_families, _SHARE_SPREAD)
        elif self.correlated or self.share_formula:
            raise InputError(
                "A correlation or a share formula needs claim sizes. Give a claims table and a "
                "threshold, or a column of large claims."
            )
        defaults = self._defaults()
        for name, law in self.hyperpriors.items():
            if name not in defaults:
                raise InputError(f"No hyperprior is named '{name}'. Choose from {list(defaults)}.")
            support = defaults[name].support
            if not (law.support is support if isinstance(law, Law) else is_code(law)):
                raise InputError(f"The hyperprior of {name} must be a law on {support.value}.")
            if isinstance(law, ZeroInflated):
                raise InputError(f"The hyperprior of {name} cannot have a mass at zero.")

    @property
    def _frequency_families(self) -> list[str]:
        return [name for name in _split(self.frequency) if name != "zero"]

    @property
    def _share_families(self) -> list[str]:
        return _split(self.share) if self.share else []

    @property
    def _share_level(self) -> str:
        names = {"beta": "share_mean", "logitnormal": "share_median"}
        return names[self._share_families[0]] if len(self._share_families) == 1 else "share_base"

    @property
    def is_conjugate(self) -> bool:
        gamma_beta = _split(self.frequency) == ["gamma"] and self._share_families in ([], ["beta"])
        return gamma_beta and not self.correlated

    @property
    def has_factors(self) -> bool:
        return bool(self.formula or self.share_formula)

    def level(self, side: str) -> str:
        """The parameter on which the rating factors of "frequency" or "share" act."""
        return "frequency_mean" if side == "frequency" else self._share_level

    def _defaults(self) -> dict[str, Law]:
        laws: dict[str, Law] = {"frequency_mean": LogNormal(math.log(0.1), 2)}
        laws |= _component_defaults("frequency", self._frequency_families, _FREQUENCY_SPREAD)
        if "zero" in _split(self.frequency):
            laws["frequency_zero"] = Beta(1, 2)
        if self.share:
            laws[self._share_level] = LogitNormal(0, 2)
            laws |= _component_defaults("share", self._share_families, _SHARE_SPREAD)
        if self.correlated:
            laws["correlation"] = Beta(2, 2)
        for side, formula in (("frequency", self.formula), ("share", self.share_formula)):
            if formula:
                laws |= {f"{side}_effect": _EFFECT_PRIOR, f"{side}_group_sd": _GROUP_SD_PRIOR}
        return laws

    def hyperprior(self, name: str) -> Any:
        return self.hyperpriors.get(name, self._defaults()[name])

    def parameters(self) -> list[Parameter]:
        """The scalar parameters. The effects of rating factors come on top of these."""
        return [
            Parameter(
                name,
                Support.CORRELATION if name == "correlation" else law.support,
                self.hyperpriors.get(name, law),
            )
            for name, law in self._defaults().items()
            if not name.endswith(("_effect", "_group_sd"))
        ]

    def group_deviation(self, side: str) -> Parameter:
        """The deviation of a pooled group's levels."""
        return Parameter(name := f"{side}_group_sd", Support.POSITIVE, self.hyperprior(name))

    def prior(
        self,
        values: Mapping[str, Numbers],
        frequency_offset: Numbers = 0.0,
        share_offset: Numbers = 0.0,
        ops: Any = NUMPY,
    ) -> Prior:
        """One policy's prior, given parameter values and its offsets on the log and logit scales.

        Without a share family the large share is uniform, which matters to no price, because
        such a fit accepts equal weights only.
        """
        return Prior(
            self.frequency_law(values, frequency_offset, ops),
            self.share_law(values, share_offset, ops) if self.share else Beta(1, 1),
            values["correlation"] if self.correlated else 0.0,
        )

    def frequency_law(
        self, values: Mapping[str, Numbers], offset: Numbers = 0.0, ops: Any = NUMPY
    ) -> Law:
        families = self._frequency_families
        weights, steps = _weights_and_steps("frequency", len(families), values)
        zero = values["frequency_zero"] if "zero" in _split(self.frequency) else None
        means = [values["frequency_mean"] * ops.exp(offset + step) for step in steps]
        if len(families) > 1 or zero is not None:
            # frequency_mean stays the mean of the whole population.
            total = sum(w * ops.exp(step) for w, step in zip(weights, steps, strict=True))
            means = [mean / (total if zero is None else total * (1 - zero)) for mean in means]
        laws: list[Law] = []
        for family, name, mean in zip(
            families, _spread_names("frequency", families, _FREQUENCY_SPREAD), means, strict=True
        ):
            spread = values[name]
            if family == "gamma":
                laws.append(Gamma(spread, spread / mean))
            elif family == "invgauss":
                laws.append(InverseGaussian(mean, spread * mean))
            else:
                laws.append(LogNormal(ops.log(mean) - spread**2 / 2, spread))
        law = laws[0] if len(laws) == 1 else Mixture(laws, weights)
        return law if zero is None else ZeroInflated(law, zero)

    def share_law(
        self, values: Mapping[str, Numbers], offset: Numbers = 0.0, ops: Any = NUMPY
    ) -> Law:
        families = self._share_families
        weights, steps = _weights_and_steps("share", len(families), values)
        level = values[self._share_level]
        laws: list[Law] = []
        for family, name, step in zip(
            families, _spread_names("share", families, _SHARE_SPREAD), steps, strict=True
        ):
            logit, spread = ops.log(level) - ops.log(1 - level) + offset + step, values[name]
            if family == "beta":
                laws.append(Beta(spread * ops.sigmoid(logit), spread * ops.sigmoid(-logit)))
            else:
                laws.append(LogitNormal(logit, spread))
        return laws[0] if len(laws) == 1 else Mixture(laws, weights)

    def __str__(self) -> str:
        sides = [f"frequency {self.frequency}" + (f" ~ {self.formula}" if self.formula else "")]
        if self.share:
            factors = f" ~ {self.share_formula}" if self.share_formula else ""
            sides.append(f"large share {self.share}{factors}")
        return ", ".join([*sides, "correlated"] if self.correlated else sides)


def _split(spec: str) -> list[str]:
    return [name.strip().lower() for name in str(spec).split("+")]


def _check_families(side: str, spec: str, families: list[str], known: Mapping[str, Any]) -> None:
    if not families or any(family not in known for family in families):
        zero = ", and add zero for a mass at zero (zero+gamma)" if side == "frequency" else ""
        raise InputError(
            f"Unknown {side} family '{spec}'. Choose from {', '.join(known)}. "
            f"Join several with + for a mixture{zero}."
        )


def _spread_names(side: str, families: Sequence[str], known: Mapping[str, Any]) -> list[str]:
    names = [f"{side}_{known[family][0]}" for family in families]
    return names if len(names) == 1 else [f"{name}_{k}" for k, name in enumerate(names, 1)]


def _component_defaults(
    side: str, families: Sequence[str], known: Mapping[str, Any]
) -> dict[str, Law]:
    names = _spread_names(side, families, known)
    laws = {name: known[family][1] for name, family in zip(names, families, strict=True)}
    for k in range(2, len(families) + 1):
        laws[f"{side}_weight_{k}"] = Beta(2, 2)
        laws[f"{side}_step_{k}"] = Gamma(3, 2)
    return laws


def _weights_and_steps(
    side: str, count: int, values: Mapping[str, Numbers]
) -> tuple[list[Numbers], list[Numbers]]:
    """A mixture's weights, and each component's rise above the first on the line.

    weight_k is the chance of component k or a later one, among components k − 1 and later.
    Each step is positive, so the components are ordered and their labels cannot switch.
    """
    weights: list[Numbers] = [1.0]
    steps: list[Numbers] = [0.0]
    for k in range(2, count + 1):
        onward, rest = values[f"{side}_weight_{k}"], weights.pop()
        weights += [rest * (1 - onward), rest * onward]
        steps.append(steps[-1] + values[f"{side}_step_{k}"])
    return weights, steps
