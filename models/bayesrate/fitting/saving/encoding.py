"""How arrays and laws are written into a saved fit, and read back. Reading runs no code."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from bayesrate.errors import InputError
from bayesrate.priors.family import Family
from bayesrate.priors.law import Law, Support
from bayesrate.priors.own.densities import OwnDensity
from bayesrate.priors.own.law import OwnLaw, OwnLaws
from bayesrate.priors.own.tables import Tables
from bayesrate.priors.prior import describe
from bayesrate.priors.specs import parse_law


def as_group(arrays: Mapping[str, Any]) -> xr.Dataset:
    """Each array has dimensions of its own, as their lengths are unrelated."""
    return xr.Dataset(
        {name: ([f"{name}_{k}" for k in range(np.ndim(a))], a) for name, a in arrays.items()}
    )


def arrays_in(group: xr.Dataset) -> dict[str, Any]:
    return {str(name): variable.to_numpy() for name, variable in group.items()}


def fields_of(instance: Any) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def write_law(law: object) -> dict[str, Any]:
    if isinstance(law, OwnLaw):
        table = law.alone().tabulated[0].arrays()
        # JSON has no infinity, so the numbers are written as text.
        text = {name: values.astype(str).tolist() for name, values in table.items()}
        return {"name": law.spec, "support": law.support.name, "table": text}
    return {"spec": law.spec} if isinstance(law, Law) else {"code": describe(law)}


def write_family(family: str | Family | None) -> Any:
    """A user's family as its name and hyperpriors. Its tables go into groups of their own."""
    if not isinstance(family, Family):
        return family
    laws = {k: law if isinstance(law, str) else law.spec for k, law in family.hyperpriors.items()}
    return {"name": str(family), "hyperpriors": laws}


def read_family(
    saved: Any, support: Support, tables: Iterable[xr.Dataset], joint: Any = None
) -> Any:
    if not isinstance(saved, Mapping):
        return saved
    known = tuple(Tables.from_arrays(arrays_in(group)) for group in tables)
    if not known:
        raise ValueError(f"the tables of {saved['name']} are missing")
    density = OwnDensity(saved["name"], tuple(saved["hyperpriors"]), support, saved=known)
    return Family(OwnLaws(density, joint), saved["hyperpriors"], name=saved["name"])


def read_law(saved: Mapping[str, Any]) -> Any:
    if "table" in saved:
        tables = (Tables.from_arrays(saved["table"]),)
        return OwnLaw(OwnDensity(saved["name"], (), Support[saved["support"]], saved=tables))
    return parse_law(saved["spec"]) if "spec" in saved else _unsaved(saved["code"])


def _unsaved(description: str) -> Callable[[], NoReturn]:
    """Stands in for a prior that was code, and says so if it is ever called."""

    def build() -> NoReturn:
        raise InputError(
            f"The prior {description} is code, which a saved fit does not hold. The fit can "
            "still be priced. To sample again, fit with the prior itself."
        )

    build.__name__ = description.removesuffix("()")
    return build
