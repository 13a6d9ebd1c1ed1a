"""The population law of a portfolio: which families, which factors, which hyperpriors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesrate.arrays import Numbers
from bayesrate.errors import InputError, between, positive
from bayesrate.experience.formulas.timing import WALK
from bayesrate.experience.size_classes import check_thresholds
from bayesrate.priors import maths
from bayesrate.priors.class_means import class_means, log_odds_names, split_centres
from bayesrate.priors.components import (
    SUPPORTS,
    Component,
    components_of,
    names_in,
    weights_and_steps,
)
from bayesrate.priors.derived.points import is_discrete
from bayesrate.priors.derived.shifted import shifted
from bayesrate.priors.family import Family
from bayesrate.priors.joint.density import JointDensity
from bayesrate.priors.joint.forms import is_joint
from bayesrate.priors.joint.prior import DependentPrior
from bayesrate.priors.law import Law, Support
from bayesrate.priors.mixtures import Mixture, ZeroInflated
from bayesrate.priors.own.densities import OwnDensity
from bayesrate.priors.own.law import OwnLaws
from bayesrate.priors.parameters import Parameter, default_parameters
from bayesrate.priors.prior import Prior, is_code

_JOINT_TABLES = 400


@dataclass(frozen=True)
class Population:
    """The law from which each policy of a portfolio draws its own frequency and large share.

    Parameters
    ----------
    frequency
        ``"gamma"``, ``"lognormal"``, ``"invgauss"``, ``"weibull"``, ``"invgamma"``, ``"lindley"``,
        ``"gig"``, ``"nonparametric"``, or a `Family` of your own. Join names with ``+`` for a
        mixture, and add ``zero`` for a mass at zero, as in ``"zero+gamma"``. A `Family` that is a
        joint law serves for the share too.
    share
        ``"beta"``, ``"logitnormal"``, a mixture, a `Family`, or None to model counts alone.
    correlated
        Join the two by a Gaussian copula and learn its correlation. `fit` also sets it for a joint
        family, which states a dependence of its own.
    formula, share_formula
        Rating factors, acting on log frequency and on logit share.
    hyperpriors
        Replacements for the defaults, by parameter name. ``frequency_effect``,
        ``share_effect``, ``frequency_group_sd`` and ``share_group_sd`` cover rating factors,
        and ``calendar_sd`` the calendar's steps.
    thresholds
        The least amount of each size class but the first. The classes are then numbered from the
        smallest claims to the largest, and ``"beta"`` gives their shares a Dirichlet law.
    point_masses
        The mixture that maximum likelihood found for a nonparametric frequency. `fit` sets it.
    exposure_power
        Learn p, where a row of exposure m expects θ·m^p claims. Prices are for full periods.
    calendar
        Multiply every frequency in a period by a shared level, whose logarithm is a random walk.
    drop_last_period
        With `calendar`: leave out the last period, as not fully reported, and price the one after.
    trend, next_level
        With `calendar`: the level's growth per period, such as -0.02; or next period's level as a
        multiple of the last fitted one. The walk's doubt remains around either.

    Examples
    --------
    >>> [parameter.name for parameter in Population().parameters()]
    ['frequency_mean', 'frequency_shape', 'share_mean', 'share_concentration']
    """

    frequency: str | Family = "gamma"
    share: str | Family | None = "beta"
    correlated: bool = False
    formula: str | None = None
    share_formula: str | None = None
    hyperpriors: Mapping[str, Any] = field(default_factory=dict)
    thresholds: Sequence[float] | None = None
    point_masses: str | None = None
    exposure_power: bool = False
    calendar: bool = False
    drop_last_period: bool = False
    trend: float | None = None
    next_level: float | None = None

    def __post_init__(self) -> None:
        self._check_time()
        if is_joint(self.frequency) or is_joint(self.share):
            self._settle_joint()
        if not self.components("share") and (self.correlated or self.share_formula):
            raise InputError(
                "A correlation or a share formula needs claim sizes. Give a claims table and a "
                "threshold, or a column of large claims."
            )
        if self.thresholds is not None:
            vars(self).update(thresholds=check_thresholds(self.thresholds))
            if self.share is None:
                raise InputError("Thresholds split claims by size, so they need a share family.")
            if not self.has_level("share"):
                raise InputError(
                    f"The family {self.share} is the law of one large share, so it cannot go with "
                    "thresholds. Give one threshold, or use beta or logitnormal."
                )
        if self.correlated and self.classes > 2:
            raise InputError(
                "Several thresholds cannot be combined with a correlation. Leave that out, or "
                "give one threshold."
            )
        defaults = default_parameters(self)
        for name, law in self.hyperpriors.items():
            if name not in defaults:
                raise InputError(f"No hyperprior is named '{name}'. Choose from {list(defaults)}.")
            support = defaults[name].hyperprior.support
            if not (law.support is support if isinstance(law, Law) else is_code(law)):
                raise InputError(f"The hyperprior of {name} must be a law on {support.value}.")
            if isinstance(law, ZeroInflated):
                raise InputError(f"The hyperprior of {name} cannot have a mass at zero.")
            if is_discrete(law):
                raise InputError(f"The hyperprior of {name} must be continuous.")

    def _settle_joint(self) -> None:
        """Give a joint family both sides, and refuse the options that contradict it."""
        side, other = ("frequency", "share") if is_joint(self.frequency) else ("share", "frequency")
        family, beside = getattr(self, side), getattr(self, other)
        prepared = getattr(family.build, "joint", None)
        subject = f"{_called(family)} is a joint law of the frequency and the large share"
        if beside == {"frequency": "gamma", "share": "beta"}[other]:
            vars(self)[other] = family
        elif beside is None and not prepared:
            raise InputError(
                f"{subject}, so it needs claim sizes. Leave out share=None, or give a family of "
                "the frequency alone."
            )
        elif beside is not None and not _is_same(family, beside):
            raise InputError(f"{subject}, so it cannot go with {other}={beside}. Leave that out.")
        if self.correlated and not prepared:
            raise InputError(
                f"{subject}, and states their dependence itself. Leave out --correlated "
                "(correlated=True)."
            )
        if self.thresholds is not None:
            raise InputError(
                f"{subject}, so it cannot go with thresholds. Read the book with one threshold."
            )

    def _check_time(self) -> None:
        for name in ("exposure_power", "calendar", "drop_last_period"):
            if not isinstance(given := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {given!r}.")
            vars(self)[name] = bool(given)
        stated = [name for name in ("trend", "next_level") if getattr(self, name) is not None]
        for name in [] if self.calendar else stated + ["drop_last_period"] * self.drop_last_period:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} ({name}) needs --calendar (calendar=True).")
        if len(stated) > 1:
            raise InputError("State the trend or the next level, not both.")
        if self.trend is not None:
            vars(self)["trend"] = float(between("trend, a fraction per period,", self.trend, -1, 1))
        if self.next_level is not None:
            vars(self)["next_level"] = float(positive("next_level", self.next_level))

    def components(self, side: str) -> list[Component]:
        """The families of "frequency" or "share": more than one for a mixture."""
        if side == "frequency":
            return components_of(side, self.point_masses or self.frequency)
        return [] if self.share is None else components_of(side, self.share)

    def has_level(self, side: str) -> bool:
        """False where the side's `level` is no parameter, but follows from the parameters."""
        return self.components(side)[0].family.level is not None

    def own_densities(self) -> dict[str, OwnDensity]:
        """By side: the density of a user's own family, once a fit has prepared it."""
        builds = {side: getattr(getattr(self, side), "build", None) for side in SUPPORTS}
        return {side: b.density for side, b in builds.items() if isinstance(b, OwnLaws)}

    def with_densities(
        self, densities: Mapping[str, OwnDensity], joint: JointDensity | None = None
    ) -> "Population":
        """The population whose own families have these densities, which `joint` may join."""
        changed: dict[str, Any] = {
            side: replace(getattr(self, side), build=OwnLaws(density, joint), name=density.name)
            for side, density in densities.items()
        }
        if joint:
            changed["correlated"] = self.share is not None
        return replace(self, **changed)

    @property
    def is_joint(self) -> bool:
        """True where one family is the law of both sides, so that they share all its parameters."""
        return is_joint(self.frequency)

    @property
    def joint_density(self) -> JointDensity | None:
        """The dependence in a joint family, once a fit has prepared it."""
        return getattr(getattr(self.frequency, "build", None), "joint", None)

    def parameters_of(self, *sides: str) -> list[Parameter]:
        """Those on which the law of "frequency", of "share" or of both together depends."""
        prefixes = (*sides, "joint", *["correlation"] * (len(sides) == 2))
        return [parameter for parameter in self.parameters() if parameter.name.startswith(prefixes)]

    def draws_per_table(self, count: int) -> int:
        """A joint family's tables are large, so a fit keeps only one for every so many draws."""
        return -(-count // _JOINT_TABLES) if self.is_joint else 1

    def tabulated_draws(self, draws: Mapping[str, Any]) -> Mapping[str, Any]:
        """The draws, with each run of `draws_per_table` replaced by copies of its first."""
        count = len(next(iter(draws.values())))
        if (run := self.draws_per_table(count)) == 1:
            return draws
        return {name: column[np.arange(count) // run * run] for name, column in draws.items()}

    @property
    def is_nonparametric(self) -> bool:
        """True where no shape is assumed for the law of the frequency."""
        return names_in(self.frequency) == ["nonparametric"]

    @property
    def is_mixture(self) -> bool:
        """True where either side joins several laws, or has a mass at zero."""
        return any(len(names_in(side)) > 1 for side in (self.frequency, self.share))

    @property
    def _has_zero(self) -> bool:
        return "zero" in names_in(self.point_masses or self.frequency)

    @property
    def classes(self) -> int:
        """The number of size classes, K. It is 1 where claims are counted and have no sizes."""
        return len(self.thresholds) + 1 if self.thresholds else 2 if self.share else 1

    @property
    def is_conjugate(self) -> bool:
        """True for independent gamma and beta families, whose likelihood has a closed form."""
        is_beta = self.share is None or names_in(self.share) == ["beta"]
        return names_in(self.frequency) == ["gamma"] and is_beta and not self.correlated

    @property
    def has_factors(self) -> bool:
        """True when policies differ by a formula, an exposure power or a calendar."""
        return self.has_frequency_effects or bool(self.share_formula)

    @property
    def has_frequency_effects(self) -> bool:
        """True when a row's expected claims are not simply θ times its exposure."""
        return bool(self.formula) or self.has_time

    @property
    def has_time(self) -> bool:
        """True with an exposure power or a calendar, under which a policy's rows stay apart."""
        return self.exposure_power or self.calendar

    def level(self, side: str) -> str:
        """The quantity on which the rating factors of "frequency" or "share" act."""
        if side == "frequency":
            return "frequency_mean"
        return log_odds_names(self.classes)[-1] if self.thresholds else self._share_level

    @property
    def _share_level(self) -> str:
        first, *later = self.components("share")
        return "share_base" if later else f"share_{first.family.level or 'median'}"

    def _chosen(self, default: Parameter) -> Parameter:
        return replace(default, hyperprior=self.hyperpriors.get(default.name, default.hyperprior))

    def hyperprior(self, name: str) -> Any:
        """The prior of this parameter: the one that was given, or else the default."""
        return self._chosen(default_parameters(self)[name]).hyperprior

    def parameters(self) -> list[Parameter]:
        """The scalar parameters. The effects of rating factors come on top of these."""
        return [
            self._chosen(default)
            for name, default in default_parameters(self).items()
            if not name.endswith(("_effect", "_group_sd", "calendar_sd"))
        ]

    def typical_values(self, score: Numbers = 0.0) -> dict[str, Numbers]:
        """Each parameter at this normal score of its hyperprior, or of the default for code."""
        defaults = default_parameters(self)
        return {
            p.name: (p if isinstance(p.hyperprior, Law) else defaults[p.name]).hyperprior_at(score)
            for p in self.parameters()
        }

    def group_deviation(self, side: str, group: str | None = None) -> Parameter:
        """The deviation of a pooled group's levels, or of the calendar's steps."""
        return self._chosen(
            default_parameters(self)["calendar_sd" if group == WALK else f"{side}_group_sd"]
        )

    def prior(
        self,
        values: Mapping[str, Numbers],
        frequency_offset: Numbers = 0.0,
        share_offset: Numbers = 0.0,
        ops: object = None,
    ) -> Prior:
        """One policy's prior, given parameter values and its offsets on the log and logit scales.

        `ops` is not needed, here or in the laws of the two sides: the values may be NumPy's or
        PyTensor's.
        """
        if self.is_joint and self.correlated:
            own = [values[name] for name in self.components("frequency")[0].names.values()]
            margins, offsets = [*self.own_densities().values()], (frequency_offset, share_offset)
            assert self.joint_density
            return DependentPrior(self.joint_density, margins, own, offsets)
        return Prior.from_splits(
            self.frequency_law(values, frequency_offset),
            self.laws("share", values, share_offset),
            values["correlation"] if self.correlated else 0.0,
        )

    def frequency_law(
        self, values: Mapping[str, Numbers], offset: Numbers = 0.0, ops: object = None
    ) -> Law:
        """The law of the frequency, for a policy with this offset on the log scale."""
        components = self.components("frequency")
        weights, steps = weights_and_steps("frequency", len(components), values)
        zero = values["frequency_zero"] if self._has_zero else None
        level = values["frequency_mean"] if self.has_level("frequency") else 1.0
        means = [level * maths.exp(step) for step in steps]
        if len(components) > 1 or zero is not None:
            # frequency_mean stays the mean of the whole population.
            total = sum(w * maths.exp(step) for w, step in zip(weights, steps, strict=True))
            means = [mean / (total if zero is None else total * (1 - zero)) for mean in means]
        laws = [part.law(mean, values) for part, mean in zip(components, means, strict=True)]
        law = laws[0] if len(laws) == 1 else Mixture(laws, weights)
        return shifted(law if zero is None else ZeroInflated(law, zero), offset)

    def share_law(
        self, values: Mapping[str, Numbers], offset: Numbers = 0.0, ops: object = None
    ) -> Law:
        """The law of the top class's share."""
        return self.laws("share", values, offset)[-1]

    def laws(self, side: str, values: Mapping[str, Numbers], offset: Numbers = 0.0) -> list[Law]:
        """The law of the frequency, or that of each split of the size classes."""
        if side == "frequency":
            return [self.frequency_law(values, offset)]
        components = self.components("share")
        if components and not self.has_level("share"):
            return [shifted(components[0].law(None, values), offset)]
        weights, steps = weights_and_steps("share", len(components), values)
        by_component = [
            [
                part.law(logit, values, within)
                for logit, within in self.centres(values, offset + step)
            ]
            for part, step in zip(components, steps, strict=False)
        ]
        by_split = zip(*by_component, strict=True)
        return [laws[0] if len(laws) == 1 else Mixture(laws, weights) for laws in by_split]

    def centres(
        self, values: Mapping[str, Numbers], offset: Numbers = 0.0
    ) -> list[tuple[Numbers, Numbers]]:
        """For each split of the size classes: its level as a logit, and its `within`."""
        if self.thresholds:
            return split_centres(class_means(values, self.classes, offset))
        level = self.level_value("share", values)
        return [(maths.log(level) - maths.log(1 - level) + offset, None)]

    def level_value(self, side: str, values: Mapping[str, Numbers]) -> Numbers:
        """The value of the side's `level`, whether that is a parameter or not."""
        if (name := self.level(side)) in values:
            return values[name]
        law = self.laws(side, values)[0]
        return law.mean() if side == "frequency" else law.quantile(0.5)

    def reported(self, values: Mapping[str, Numbers]) -> dict[str, tuple[Support, Numbers]]:
        """Those parameters that `values` has, as a fit reports them, each with its range.

        Numbered classes are reported by their shares, and not by their log odds. A level that
        follows from the parameters comes before them, and a family's derived quantities after.
        """
        found = {}
        for parameter in (p for p in self.parameters() if p.name in values):
            side = parameter.name.partition("_")[0]
            for each in (s for s in SUPPORTS if side in (s, "joint") and self.components(s)):
                if not self.has_level(each) and self.level(each) not in found:
                    found[self.level(each)] = SUPPORTS[each], self.level_value(each, values)
            if not parameter.name.startswith("share_log_odds"):
                found[parameter.name] = parameter.support, values[parameter.name]
                for part in self.components(side) if side in SUPPORTS else []:
                    found |= part.derived(parameter.name, values)
            elif parameter.name == self.level("share"):
                for k, mean in enumerate(class_means(values, self.classes, 0.0), 1):
                    found[f"{self._share_level}_{k}"] = Support.UNIT, mean
        return found

    def named_draws(self, draws: Mapping[str, Numbers]) -> dict[str, Numbers]:
        """A model's draws, with a vector ``share_log_odds`` under each entry's own name too."""
        vector = np.transpose(draws.get("share_log_odds", []))
        return dict(zip(log_odds_names(self.classes), vector, strict=False)) | dict(draws)

    def from_reported(self, reported: Mapping[str, Numbers]) -> dict[str, Numbers]:
        """The inverse of `reported`."""
        values = dict(reported)
        for k, name in enumerate(log_odds_names(self.classes) if self.thresholds else [], 2):
            own, first = (reported[f"{self._share_level}_{each}"] for each in (k, 1))
            values[name] = np.log(own / first)
        return {parameter.name: values[parameter.name] for parameter in self.parameters()}

    def __str__(self) -> str:
        sides = [f"frequency {self.frequency}" + (f" ~ {self.formula}" if self.formula else "")]
        if self.is_joint and self.share:
            formulas = {"frequency": self.formula, "large share": self.share_formula}
            sides = [f"joint {self.frequency}", *(f"{k} ~ {v}" for k, v in formulas.items() if v)]
        elif self.share:
            factors = f" ~ {self.share_formula}" if self.share_formula else ""
            shares = f"{self.classes} classes of size" if self.thresholds else "large share"
            family = str(self.share).replace("beta", "Dirichlet") if self.thresholds else self.share
            sides.append(f"{shares} {family}{factors}")
        sides += ["exposure power"] * self.exposure_power + ["calendar"] * self.calendar
        sides += ["last period left out"] * self.drop_last_period
        for name, stated in (("trend", self.trend), ("next level", self.next_level)):
            sides += [] if stated is None else [f"{name} {stated:g}"]
        return ", ".join(sides + ["correlated"] * (self.correlated and not self.is_joint))


def _called(family: Family) -> str:
    return "The family" if str(family) == "own family" else f"The family {family}"


def _is_same(family: Family, other: object) -> bool:
    """Whether two families come from the same function, before a fit has prepared them or after."""
    if not isinstance(other, Family):
        return False
    first, second = (getattr(each.build, "joint", None) or each.build for each in (family, other))
    return first is second and family.hyperpriors == other.hyperpriors
