"""A user's own function or family, named as MODULE:NAME."""

import importlib
import sys
from pathlib import Path
from typing import Any

from bayesrate.errors import InputError


def imported(module: str, name: str, subject: str, advice: str) -> Any:
    """`name` from a module that is installed, in this folder, or at the path that is given."""
    path = Path(module.removesuffix(".py"))
    sys.path.insert(0, folder := str(path.parent.resolve()))
    try:
        return getattr(importlib.import_module(path.name), name)
    except Exception as error:
        reason = str(error).removesuffix(".")
        # bayesrate's own refusal of something in the module says what to do already.
        advice = "" if isinstance(error, InputError) else f" {advice}"
        raise InputError(f"Cannot load {subject}: {reason}.{advice}") from error
    finally:
        sys.path.remove(folder)
