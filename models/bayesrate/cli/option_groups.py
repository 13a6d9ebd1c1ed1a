"""Options that several commands share, declared once as the fields of a dataclass."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import Field
from typing import Any

_KEYWORD = inspect.Parameter.KEYWORD_ONLY


def with_group(
    command: Callable[..., Any],
    name: str,
    kind: type,
    options: Sequence[Field],
    is_last: bool = False,
) -> Callable[..., Any]:
    """The command with these options, which it receives as one `kind` in its parameter `name`.

    The help lists them in that parameter's place, unless the group `is_last`.
    """
    signature = inspect.signature(command, eval_str=True)
    own = [p.replace(kind=_KEYWORD) for p in signature.parameters.values() if p.name != name]
    place = len(own) if is_last else list(signature.parameters).index(name)
    own[place:place] = [
        inspect.Parameter(f"{name}_{f.name}", _KEYWORD, default=f.default, annotation=f.type)
        for f in options
    ]

    @functools.wraps(command)
    def run(**given: Any) -> Any:
        group = kind(**{f.name: given.pop(f"{name}_{f.name}") for f in options})
        return command(**given, **{name: group})

    run.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in own}
    return run
