"""How arrays and laws are written into a saved fit, and read back. Reading runs no code."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from bayesrate.errors import InputError
from bayesrate.priors.law import Law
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


def write_law(law: object) -> dict[str, str]:
    return {"spec": law.spec} if isinstance(law, Law) else {"code": describe(law)}


def read_law(saved: Mapping[str, str]) -> Any:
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
