"""Families and hyperpriors as the command line names them."""

from dataclasses import replace
from typing import Any

from bayesrate.errors import InputError
from bayesrate.importing import imported
from bayesrate.priors.families import laws
from bayesrate.priors.family import Family


def named_family(flag: str, spec: str) -> str | Family:
    """The `Family` that MODULE:NAME names. The name of a built-in family stays as it is."""
    module, colon, name = spec.strip().rpartition(":")
    if not colon:
        return spec
    if module.lower() in laws() and not name.isidentifier():
        raise InputError(f"A portfolio learns its family's parameters. Write {flag} {module}.")
    advice = (
        "Give MODULE:NAME, where the module is in this folder or installed, and NAME is a "
        "bayesrate.Family in it."
    )
    family = imported(module, name, f"{flag} {spec}", advice)
    if not isinstance(family, Family):
        raise InputError(
            f"{flag} {spec} is a {type(family).__name__}, and not a family. Write "
            f"{name} = bayesrate.Family(function, hyperpriors)."
        )
    return family if family.name else replace(family, name=name)


def share_family(spec: str) -> str | Family | None:
    """The family of --share. The word none leaves the claims' sizes out."""
    return None if spec.lower() == "none" else named_family("--share", spec)


def named_hyperpriors(pairs: list[str]) -> dict[str, Any]:
    from bayesrate.priors.specs import parse_law

    if wrong := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f"Write --hyperprior {wrong[0]} as NAME=PRIOR: frequency_shape=gamma:2,1.")
    return {name.strip(): parse_law(spec) for name, spec in (p.split("=", 1) for p in pairs)}
