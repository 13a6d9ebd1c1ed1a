"""What a section of the report is made of. All text is plain: the template escapes it."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from bayesrate.report.wording import number


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Facts:
    """Names with their values. `is_code` is for values that must be copied exactly."""

    values: dict[str, Any]
    is_code: bool = False
    caption: str = ""


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are names. The rows in `flagged` are beyond a limit."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    flagged: Sequence[bool] = field(default_factory=list)
    labels: int = 1


@dataclass(frozen=True)
class Picture:
    source: str
    description: str


@dataclass(frozen=True)
class Gallery:
    pictures: Sequence[Picture]
    caption: str


Block = Text | Facts | Table | Gallery


def cell(value: Any) -> str:
    return value if isinstance(value, str) else number(value)


def rows_of(frame: Any) -> list[Sequence[Any]]:
    return list(frame.itertuples(name=None))


def picture(
    plot: Callable[..., Any],
    *arguments: Any,
    size: Iterable[float] = (4.5, 3.1),
    dense: bool = False,
) -> Picture:
    """A plot as an inline image: SVG, or PNG where it is `dense` with lines.

    The usual size is small, so that its text is still legible at the width of a phone.
    """
    width, height = size
    figure, content = Figure((width, height), layout="constrained"), io.BytesIO()
    ax = plot(*arguments, ax=figure.add_subplot())
    if dense:
        figure.savefig(content, format="png", dpi=150, metadata={"Software": None})
    else:
        figure.savefig(content, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type"]))
    kind, data = "png" if dense else "svg+xml", base64.b64encode(content.getvalue()).decode()
    description = f"{ax.get_title('left')}; {ax.get_xlabel()}".strip("; ").replace(r"\$", "$")
    return Picture(f"data:image/{kind};base64,{data}", description)
