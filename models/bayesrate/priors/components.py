"""The families of which one side of a population is made, and their parameters' names."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

from bayesrate.arrays import Numbers
from bayesrate.errors import InputError
from bayesrate.priors.derived.nonparametric import POINT, SMOOTH
from bayesrate.priors.families import families
from bayesrate.priors.family import Family
from bayesrate.priors.joint.forms import is_joint
from bayesrate.priors.law import Law, Support

SUPPORTS = {"frequency": Support.POSITIVE, "share": Support.UNIT}


class Component(NamedTuple):
    """One family of a side, and the population's name for each parameter after the level."""

    family: Family
    names: dict[str, str]

    def law(self, level: Numbers, values: Mapping[str, Numbers], within: Numbers = None) -> Law:
        """The law at a mean frequency or at a share's logit. `within` is as in `Family.law`."""
        others = {own: values[name] for own, name in self.names.items()}
        return self.family.law(level, others, within)

    def derived(self, after: str, values: Mapping[str, Numbers]) -> dict[str, Numbers]:
        """The family's derived quantities with their range, if `after` is its last parameter."""
        if not self.family.derived or after != self.names[last := self.family.others[-1]]:
            return {}
        others = {own: values[name] for own, name in self.names.items()}
        return {
            after.replace(last, name): (Support.POSITIVE, function(**others))
            for name, function in self.family.derived.items()
        }


def names_in(spec: str | Family | None) -> list[str]:
    """The built-in families that a spec such as ``zero+gamma`` joins."""
    return [name.strip().lower() for name in spec.split("+")] if isinstance(spec, str) else []


def components_of(side: str, spec: str | Family) -> list[Component]:
    if isinstance(spec, Family):
        prefix = "joint" if is_joint(spec) else side
        return [Component(spec, {own: f"{prefix}_{own}" for own in spec.others})]
    if not isinstance(spec, str):
        raise InputError(
            f"{side} must be a family's name or a Family, not {spec!r}. A portfolio learns its "
            "law, so wrap yours as Family(function, hyperpriors)."
        )
    return _built_in(side, spec)


@cache
def _built_in(side: str, spec: str) -> list[Component]:
    known, names = families(SUPPORTS[side]), names_in(spec)
    if side == "frequency":
        known |= {"nonparametric": SMOOTH, "point": POINT}
        names = [name for name in names if name != "zero"]
    if not names or any(name not in known for name in names):
        zero = ", and add zero for a mass at zero (zero+gamma)" if side == "frequency" else ""
        raise InputError(
            f"Unknown {side} family '{spec}'. Choose from "
            f"{', '.join(name for name in known if name != 'point')}. "
            f"Join several with + for a mixture{zero}."
        )
    for name in names:
        # A mixture orders its components by their levels.
        if (names[1:] and not known[name].level) or (name == "nonparametric" and "+" in spec):
            raise InputError(f"The family {name} cannot be part of the mixture '{spec}'.")
    suffixes = [f"_{k}" for k in range(1, len(names) + 1)] if names[1:] else [""]
    return [
        Component(known[name], {own: f"{side}_{own}{suffix}" for own in known[name].others})
        for name, suffix in zip(names, suffixes, strict=True)
    ]


def weights_and_steps(
    side: str, count: int, values: Mapping[str, Numbers]
) -> tuple[list[Numbers], list[Numbers]]:
    """A mixture's weights, and each component's rise above the first, in log or logit.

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
