"""`help()` on any public name says what it is, what it takes and returns, and shows an example.

The examples themselves are run as doctests.
"""

import doctest
import inspect
import re
from functools import cached_property

import pytest

import bayesrate as br

PUBLIC = {
    prefix + name: value
    for prefix, module in {"": br, "datasets.": br.datasets, "plots.": br.plots}.items()
    for name in module.__all__
    if inspect.isclass(value := getattr(module, name)) or inspect.isroutine(value)
}


def sections(item):
    """The item's own docstring by NumPy-style heading. The summary is under the empty one."""
    text = inspect.cleandoc(item.__doc__ or "")
    if inspect.isclass(item) and text.startswith(f"{item.__name__}("):  # Made by dataclass.
        text = ""
    summary, *rest = re.split(r"^([A-Z][A-Za-z ]+)\n-{3,}$", text, flags=re.MULTILINE)
    return {"": summary.strip()} | dict(zip(rest[::2], rest[1::2], strict=True))


def parameters(item):
    if inspect.isclass(item) and (
        issubclass(item, BaseException) or getattr(item, "_is_protocol", False)
    ):
        return []
    names = inspect.signature(item).parameters
    return [name for name in names if name not in ("self", "cls") and not name.startswith("_")]


def gaps(item):
    """What the docstring of a function or class lacks. A result lists Attributes instead."""
    found = sections(item)
    headings = ["Parameters", "Other Parameters"] + ["Attributes"] * inspect.isclass(item)
    entries = re.findall(r"^[^\s:][^:\n]*", "".join(found.get(k, "") for k in headings), re.M)
    listed = re.findall(r"\w+", " ".join(entries))
    lacks = [f"the parameter {name}" for name in parameters(item) if name not in listed]
    if not found[""]:
        lacks.append("a summary")
    returns = inspect.isroutine(item) and item.__annotations__.get("return") not in (None, "None")
    if returns and not {"Returns", "Yields"} & set(found):
        lacks.append("Returns")
    return lacks


def has_example(item):
    examples = doctest.DocTestParser().get_examples(sections(item).get("Examples", ""))
    return any(not example.options.get(doctest.SKIP) for example in examples)


def undocumented_members(cls):
    """The public methods and properties that neither `cls` nor a base class of ours explains."""
    explained = {}
    for base in cls.__mro__:
        for name, member in vars(base).items() if base.__module__ != "builtins" else ():
            is_method = isinstance(member, property | cached_property | classmethod | staticmethod)
            if not name.startswith("_") and (is_method or inspect.isfunction(member)):
                explained[name] = explained.get(name) or bool(member.__doc__)
    return [
        f"a docstring for {name}" for name, is_explained in explained.items() if not is_explained
    ]


def faults(item):
    members = undocumented_members(item) if inspect.isclass(item) else []
    return gaps(item) + ["an example that runs"] * (not has_example(item)) + members


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    assert faults(PUBLIC[name]) == []


def test_each_kind_of_gap_is_found():
    def premium(mean, loading) -> float:
        """
        Parameters
        ----------
        mean
            The net premium, before loading.
        """

    class Cover:
        """A layer.

        Examples
        --------
        >>> Cover()  # doctest: +SKIP
        """

        def limit(self): ...

    example = "an example that runs"
    assert faults(premium) == ["the parameter loading", "a summary", "Returns", example]
    assert faults(Cover) == [example, "a docstring for limit"]
