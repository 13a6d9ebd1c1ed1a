"""`Family`: a law that depends on named parameters, which a portfolio's claims can estimate."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

from bayesrate.arrays import Numbers
from bayesrate.errors import InputError
from bayesrate.priors.law import Law

# The default hyperpriors of a level.
MEAN_FREQUENCY = f"lognormal:{math.log(0.1)},2"
TYPICAL_SHARE = "logitnormal:0,2"


class Range(NamedTuple):
    """How far a parameter need go, on the unconstrained scale.

    Beyond `limits` the population no longer changes in any real way. Maximum likelihood searches
    within `bounds`, and `edge` is the bound, if any, at which the parameter stops mattering.
    """

    limits: tuple[float, float] = (-33.0, 33.0)
    bounds: tuple[float, float] = (math.log(1e-6), math.log(1e8))
    edge: float = math.nan


# Risks are all alike when a precision is infinite: their relative variance is about its inverse.
PRECISION = Range(edge=math.log(1e8))
# They are all alike when a deviation, which is that of log θ or logit θ, is zero.
DEVIATION = Range((-9.0, 3.0), (math.log(1e-4), math.log(20)), edge=math.log(1e-4))


@dataclass(frozen=True, eq=False)
class Family:
    """How the law of a frequency or a large share depends on named parameters.

    A `Law` has its numbers fixed. To learn them from a portfolio, every method needs to know what
    they are called, where they may lie and what is believed of them. A family says that once. Give
    it to `fit` as `frequency` or `share`, and its parameters get that word before their names.
    Those of a joint law of both get the word `joint`.

    Parameters
    ----------
    build
        A function from the parameters, by name, to a PyMC distribution made with ``.dist``, a
        frozen SciPy law, or one of bayesrate's laws. NUTS cannot differentiate a SciPy law, so that
        is fitted by ml, exact or importance. For a joint law of (frequency, large share), it
        returns a two-dimensional distribution; or a pair of the frequency's law and either the
        share's law, or a function from the frequency to that.
    hyperpriors
        Each parameter's hyperprior: one of bayesrate's laws, or a spec such as ``"gamma:2,2"``. The
        parameter has the same range as that law. Maximum likelihood starts from their medians.
    name
        What results call the family.
    log_logit
        True where a joint law is that of (log frequency, logit share), as a bivariate normal is.
    level
        Of a built-in family: the first parameter, on which rating factors act. That is a
        frequency's mean, or a share, which comes as its logit. Any other family gives the law of
        the average policy, and factors add to its log θ or logit θ.
    ranges
        Where a parameter is a `PRECISION` or a `DEVIATION`, or needs a `Range` of its own.
    additive
        A share's parameters that add up over size classes, as a Dirichlet's concentration does.
    derived
        More positive quantities to report, as functions of the parameters other than the level.

    Examples
    --------
    >>> import bayesrate as br
    >>> from scipy import stats
    >>> weibull = Family(
    ...     lambda shape, scale: stats.weibull_min(shape, scale=scale),
    ...     {"shape": br.LogNormal(0, 1), "scale": br.LogNormal(-2, 2)},
    ... )
    >>> fit = br.fit(br.datasets.sample_portfolio(), frequency=weibull, share=None, method="ml")
    >>> list(fit.parameters.index)
    ['frequency_mean', 'frequency_shape', 'frequency_scale']
    """

    build: Callable[..., Any]
    hyperpriors: Mapping[str, Law | str]
    _: KW_ONLY
    name: str = ""
    log_logit: bool = False
    level: str | None = None
    ranges: Mapping[str, Range] = field(default_factory=dict)
    additive: tuple[str, ...] = ()
    derived: Mapping[str, Callable[..., Numbers]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not callable(self.build) or hasattr(self.build, "logpdf"):
            raise InputError(
                "Family takes a function from the parameters to a distribution, such as "
                "lambda shape, scale: pm.Weibull.dist(shape, scale)."
            )
        if not isinstance(self.hyperpriors, Mapping) or not self.hyperpriors:
            raise InputError(
                "Family needs a dict with each parameter's hyperprior, such as "
                '{"shape": br.LogNormal(0, 1)}. For a law with nothing to learn, use a Prior.'
            )
        if self.level is None:  # A level is passed by position, under any name.
            _check_names(self.build, self.hyperpriors)
        for name, law in self.hyperpriors.items():
            if not isinstance(law, Law | str) or getattr(law, "family", "") == "zero":
                raise InputError(
                    f"The hyperprior of '{name}' must be one of bayesrate's continuous laws, such "
                    "as LogNormal(0, 1) for a positive parameter, Beta(2, 2) for a probability or "
                    f"Normal(0, 2) for any number, not {law!r}."
                )
        if self.level not in (None, next(iter(self.hyperpriors))):
            raise InputError(f"The level '{self.level}' must be the family's first parameter.")

    def __str__(self) -> str:
        given = getattr(self.build, "__name__", "<lambda>")
        return self.name or ("own family" if given == "<lambda>" else given)

    @property
    def others(self) -> list[str]:
        """The names of the parameters other than the level."""
        return [name for name in self.hyperpriors if name != self.level]

    def law(self, level: Numbers, others: Mapping[str, Numbers], within: Numbers = None) -> Law:
        """The law at these values. A family without a level ignores the first.

        For a split of only some of the size classes, `within` is their mean share of all claims.
        """
        parts = {} if within is None else {name: others[name] * within for name in self.additive}
        law = self.build(*[level][: bool(self.level)], **{**others, **parts})
        if not isinstance(law, Law):
            raise InputError(f"Fit the family {self} first, and then use the fit's population.")
        return law


def _check_names(build: Callable[..., Any], hyperpriors: Mapping[str, Any]) -> None:
    wanted = inspect.signature(build).parameters.values()
    named = [each for each in wanted if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    for each in named:
        if each.name not in hyperpriors and each.default is each.empty:
            raise InputError(
                f"The family's parameter '{each.name}' has no hyperprior. Add one to the dict, "
                f'such as "{each.name}": br.LogNormal(0, 1) if it is positive.'
            )
    takes_any = any(each.kind is each.VAR_KEYWORD for each in wanted)
    for name in hyperpriors:
        if not takes_any and name not in (names := [each.name for each in named]):
            raise InputError(
                f"There is a hyperprior for '{name}', but the family's function takes only "
                f"{', '.join(names) or 'nothing'}. Correct the name, or leave it out."
            )
        if name in ("effect", "effects", "zero") or name.endswith(
            ("_effect", "_effects", "group_sd")
        ):
            raise InputError(f"bayesrate uses the name '{name}' itself. Rename that parameter.")
