"""Categories in a formula: naming, comparing and ordering levels, and cutting into bands."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.errors import whole
from bayesrate.experience.formulas.memory import Memory


class Vector(list[Any]):
    """A list in R's notation, ``c(25, 60)``, as against ``[25, 60]``."""


def as_levels(values: Any) -> pd.Categorical:
    """Categories as text, in their own order, so that 3 and 3.0 are one level in any file."""
    categorical = pd.Categorical(values).remove_unused_categories()
    names = [_level_name(level) for level in categorical.categories]
    codes, distinct = pd.factorize(np.array(names, dtype=object))
    return pd.Categorical.from_codes(codes[categorical.codes], distinct)


def _level_name(level: Any) -> str:
    name = repr(float(level)).removesuffix(".0") if isinstance(level, float) else str(level)
    # R and Excel write TRUE, Arrow true and Python True.
    return name.capitalize() if name.lower() in ("true", "false") else name


def _level_names(values: Any) -> Any:
    return np.array([_level_name(level) for level in np.ravel(values)], dtype=object)


def is_text(values: Any) -> bool:
    return np.asarray(values).dtype.kind != "f"


def as_numbers(values: Any) -> Any:
    """Levels that are TRUE and FALSE count as 1 and 0. Anything else is left as it is."""
    if isinstance(values, pd.Categorical) and set(values.categories) <= {"True", "False"}:
        return 1.0 * (values == "True")
    return values


def equal(*sides: Any) -> Any:
    """Codes are text in one file and numbers in another, and must compare alike in both."""
    has_numbers = not all(map(is_text, sides))

    def comparable(side: Any) -> Any:
        if not is_text(side):
            return side
        names = pd.Series(_level_names(side), dtype=object)
        if not has_numbers:
            return names.to_numpy()
        return pd.to_numeric(names.replace({"True": "1", "False": "0"}), "coerce").to_numpy(float)

    return np.equal(*map(comparable, sides))


def either(test: Any, yes: Any, no: Any) -> Any:
    yes, no = as_numbers(yes), as_numbers(no)
    if is_text(yes) or is_text(no):
        return as_levels(np.where(test, _level_names(yes), _level_names(no)))
    return np.where(test, yes, no)


def with_reference(memory: Memory, values: Any, reference: Any = None) -> pd.Categorical:
    levels = as_levels(values)
    if reference is None or (first := _level_name(reference)) not in levels.categories:
        if reference is not None and "known" not in memory.state:
            raise ValueError(f"there is no level '{_level_name(reference)}'")
        return levels
    memory.state["known"] = True
    return levels.reorder_categories([first, *levels.categories.drop(first)])


def relevel(memory: Memory, x: Any, ref: Any) -> pd.Categorical:
    """As in R, a number is a level's position."""
    if not isinstance(ref, str) and "level" not in memory.state:
        levels = as_levels(x).categories
        if whole("In a formula, ref", ref, 1) > len(levels):
            raise ValueError(f"ref is a position among {len(levels)} levels, unless it is quoted")
        memory.state["level"] = levels[int(ref) - 1]
    return with_reference(memory, x, memory.state.get("level", ref))


def factor(_: Memory, x: Any, levels: Any = None) -> pd.Categorical:
    found = as_levels(x)
    if levels is None:
        return found
    names = _level_names(np.array(levels, dtype=object))
    if len(others := found.categories.difference(names)):
        raise ValueError(f"levels leaves out '{others[0]}'")
    return as_levels(found.set_categories(names))


def cut(
    memory: Memory,
    values: Any,
    breaks: Any = None,
    labels: Any = None,
    include_lowest: float = False,
    right: float | None = None,
    edges: Any = None,
) -> pd.Categorical:
    """Bands. Edges in brackets begin a band, and breaks in R's notation end one."""
    breaks, values = edges if breaks is None else breaks, np.nan_to_num(as_numbers(values))
    if is_text(values) or is_text(breaks):
        raise ValueError("cut takes numbers, and breaks such as c(0, 25, 60, Inf)")
    if type(breaks) is list:
        # pandas would round close edges into one name, and find no band for infinity.
        bands = pd.cut(values, [-np.inf, *breaks, np.inf], bool(right), labels, precision=12)
        return as_levels(bands)
    if "breaks" not in memory.state:
        memory.state["breaks"] = [str(end) for end in _breaks(values, np.ravel(breaks))]
    ends, right = [float(end) for end in memory.state["breaks"]], right is None or bool(right)
    band = np.searchsorted(ends, values, "left" if right else "right")
    opening, closing = "(]" if right else "[)"
    names = [f"{opening}{a:.12g},{b:.12g}{closing}" for a, b in pairwise([-np.inf, *ends, np.inf])]
    if include_lowest:
        at = 1 if right else len(ends) - 1
        band[values == ends[0 if right else -1]] = at
        names[at] = f"[{names[at][1:-1]}]"
    if labels is not None:
        if np.size(labels) != len(ends) - 1 or not isinstance(labels, list | str):
            raise ValueError(f"labels must name each of the {len(ends) - 1} bands")
        names[1:-1] = _level_names(labels)
    if outside := [names[k] for k in (0, len(ends)) if (band == k).any()]:
        memory.state["remark"] = (
            f"some values lie outside the breaks. R would leave those rows out. Here they are "
            f"rated in {' and '.join(outside)}. Widen the breaks, or give include.lowest=TRUE."
        )
    return as_levels(pd.Categorical(np.array(names)[band], list(dict.fromkeys(names))))


def _breaks(values: Any, given: Any) -> Any:
    """As in R, one number asks for so many bands of equal width."""
    if len(given) > 1:
        if len(np.unique(given)) < len(given):
            raise ValueError(f"its breaks are not distinct: {', '.join(_level_names(given))}")
        return np.sort(given)
    count = whole("In a formula, the number of bands", given[0], 2)
    if count > 2000 or not np.ptp(values):
        raise ValueError(f"it cannot make {count:,} bands")
    ends = np.linspace(values.min(), values.max(), count + 1)
    ends[[0, -1]] += np.ptp(values) * np.array([-1e-3, 1e-3])
    return ends
