"""Principles as text, the way the command line spells them."""

from collections.abc import Iterable, Mapping
from dataclasses import fields

from bayesrate.errors import InputError
from bayesrate.importing import imported
from bayesrate.premiums.loss_law import LossLaw
from bayesrate.premiums.premium import Principle, UnboundedLoss, label
from bayesrate.premiums.principles import NAMED, moment_formula

Principles = Principle | str | Iterable[Principle | str] | Mapping[str, Principle | str]

CHOICES = ", ".join(kind.usage() for kind in NAMED.values())


def parse_principle(spec: str) -> Principle:
    """Read a premium principle as the command line spells it.

    Parameters
    ----------
    spec
        A name with its number, such as ``sd:0.5``, or ``module:function`` to import your own.

    Returns
    -------
    Principle
        A function from a `Loss` to its premium.

    Examples
    --------
    >>> parse_principle("tvar:0.99")
    TVaR(level=0.99)
    """
    name, colon, argument = (part.strip() for part in spec.partition(":"))
    if (kind := NAMED.get(name.lower())) and ((count := len(fields(kind))) or not colon):
        try:
            numbers = [float(number) for number in argument.split(",") if count]
        except ValueError:
            numbers = []
        if len(numbers) != count:
            wanted = "one number" if count == 1 else f"{count} numbers"
            raise InputError(f"The principle '{spec}' needs {wanted}: {kind.usage()}.")
        return kind(*numbers)
    if argument.isidentifier() and all(part.isidentifier() for part in name.split(".")):
        return _import(spec, name, argument)
    raise InputError(f"Unknown principle '{spec}'. Choose from {CHOICES}, or module:function.")


def _import(spec: str, module_name: str, attribute: str) -> Principle:
    advice = (
        "Give module:function, with the module in this folder or installed, or choose from "
        f"{CHOICES}."
    )
    function = imported(module_name, attribute, f"the principle '{spec}'", advice)
    if not callable(function):
        raise InputError(f"The principle '{spec}' is not a function.")
    if moment_formula(function):
        return function

    def principle(loss: LossLaw) -> float:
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
    chosen: dict[str, Principle | str] = {}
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
