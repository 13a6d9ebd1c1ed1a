"""Principles as text, the way the command line spells them."""

import importlib
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bayesrate.errors import InputError
from bayesrate.premiums import principles as p
from bayesrate.premiums.loss import Loss, Principle
from bayesrate.premiums.premium import UnboundedLoss, label

Principles = Principle | str | Iterable[Principle | str] | Mapping[str, Principle | str]

_ARGUMENTS: dict[Any, str] = {
    p.ExpectedValue: "LOADING",
    p.Variance: "LOADING",
    p.StandardDeviation: "LOADING",
    p.ModifiedVariance: "LOADING",
    p.Semivariance: "LOADING",
    p.Dutch: "LOADING",
    p.Exponential: "C",
    p.Esscher: "C",
    p.ValueAtRisk: "LEVEL",
    p.TVaR: "LEVEL",
    p.Wang: "LOADING",
    p.ProportionalHazard: "POWER",
    p.DualPower: "POWER",
}
CHOICES = ", ".join(["net", *(f"{kind.name}:{word}" for kind, word in _ARGUMENTS.items())])


def parse_principle(spec: str) -> Principle:
    """Read a spec such as ``sd:0.5``, or import ``module:function``.

    >>> parse_principle("tvar:0.99")
    TVaR(level=0.99)
    """
    name, colon, argument = (part.strip() for part in spec.partition(":"))
    if name.lower() == "net" and not colon:
        return p.Net()
    for kind, word in _ARGUMENTS.items():
        if name.lower() == kind.name:
            try:
                number = float(argument)
            except ValueError:
                raise InputError(
                    f"The principle '{spec}' needs one number: {kind.name}:{word}."
                ) from None
            return kind(number)
    if argument.isidentifier() and all(part.isidentifier() for part in name.split(".")):
        return _import(spec, name, argument)
    raise InputError(f"Unknown principle '{spec}'. Choose from {CHOICES}, or module:function.")


def _import(spec: str, module_name: str, attribute: str) -> Principle:
    folder = str(Path.cwd())
    sys.path.insert(0, folder)
    try:
        function = getattr(importlib.import_module(module_name), attribute)
    except Exception as error:
        raise InputError(
            f"Cannot load the principle '{spec}': {error}. Give module:function, with the module "
            f"in this folder or installed, or choose from {CHOICES}."
        ) from error
    finally:
        sys.path.remove(folder)
    if not callable(function):
        raise InputError(f"The principle '{spec}' is not a function.")
    if p.moment_formula(function):
        return function

    def principle(loss: Loss) -> float:
        try:
            return function(loss)
        except (InputError, UnboundedLoss):
            raise
        except Exception as error:
            raise InputError(
                f"The principle '{spec}' raised {type(error).__name__}: {error}"
            ) from error

    principle.__name__ = spec
    return principle


def named(principles: Principles) -> dict[str, Principle]:
    """Give each principle its column name: its key, its spec, or its function's name."""
    if isinstance(principles, str) or callable(principles):
        principles = [principles]
    chosen: dict[str, Any] = {}
    if isinstance(principles, Mapping):
        chosen.update(principles)
    else:
        for item in principles:
            name = base = item if isinstance(item, str) else label(item)
            copies = 1
            while name in chosen and chosen[name] != item:
                copies += 1
                name = f"{base} ({copies})"
            chosen[name] = item
    if not chosen:
        raise InputError(f"Give at least one principle. Choose from {CHOICES}.")
    return {name: as_principle(item) for name, item in chosen.items()}


def as_principle(principle: Principle | str) -> Principle:
    return parse_principle(principle) if isinstance(principle, str) else principle
