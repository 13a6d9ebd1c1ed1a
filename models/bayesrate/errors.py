"""The error and the warning that bayesrate raises, and checks for single numbers."""

import inspect
import math
import warnings
from numbers import Real
from pathlib import Path


class InputError(ValueError):
    """Data or a parameter is wrong. The message names it and says what to do.

    Examples
    --------
    >>> from bayesrate import Experience
    >>> Experience(exposure=-1)
    Traceback (most recent call last):
    bayesrate.errors.InputError: exposure must be 0 or more, not -1.
    """


class BayesrateWarning(UserWarning):
    """A result is usable, but has a limit that its reader should know.

    Examples
    --------
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", BayesrateWarning)  # Stop at every such limit.
    """


def caution(*messages: str) -> None:
    """Issue each message as a `BayesrateWarning`, which points at the user's own line."""
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, BayesrateWarning, stacklevel=level)


def finite(name: str, value: object) -> float:
    """Return `value` as a float, or say that `name` must be a finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!s}.")
    return float(value)


def positive(name: str, value: object) -> float:
    if (number := finite(name, value)) <= 0:
        raise InputError(f"{name} must be greater than 0, not {number:g}.")
    return number


def non_negative(name: str, value: object) -> float:
    if (number := finite(name, value)) < 0:
        raise InputError(f"{name} must be 0 or more, not {number:g}.")
    return number


def between(name: str, value: object, low: float, high: float) -> float:
    if not low < (number := finite(name, value)) < high:
        raise InputError(f"{name} must lie strictly between {low:g} and {high:g}, not {number:g}.")
    return number


def whole(name: str, value: object, least: int = 0) -> int:
    if (number := finite(name, value)) < least or not number.is_integer():
        raise InputError(f"{name} must be a whole number, {least} or more, not {number:g}.")
    return int(number)
