"""Numbers and counts as a reader wants them."""

import math
from numbers import Integral
from typing import Any


def number(value: Any, digits: int = 4) -> str:
    """So many significant digits, with thousands marked and no exponent for money.

    >>> [number(x) for x in (413169, 25438.4, 0.0391634, float("inf"))]
    ['413,169', '25,438', '0.03916', 'infinite']
    """
    if isinstance(value, Integral):
        return f"{value:,}".replace("-", "−")
    if not math.isfinite(value := float(value)):
        return "–" if math.isnan(value) else "infinite" if value > 0 else "−infinite"
    is_long = 10 ** min(digits, 3) - 0.5 <= abs(value) < 1e15
    return (f"{value:,.0f}" if is_long else f"{value:z.{digits}g}").replace("-", "−")


def counted(count: float, noun: str, plural: str = "") -> str:
    """
    >>> counted(1, "claim"), counted(2500, "claim")
    ('1 claim', '2,500 claims')
    """
    return f"{number(count)} {noun if count == 1 else plural or noun + 's'}"
