"""`LinearCredibility`: estimated structure parameters, and the premiums that follow."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from bayesrate.classical.linear.structure import CredibilityStructure
from bayesrate.display import SHOWN_ROWS, Displayed, Step


@dataclass(frozen=True)
class GroupedStructure(CredibilityStructure):
    """Jewell's: `between_variance` is within a group, and `group_variances` between groups."""

    group_variances: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class TrendStructure:
    """Hachemeister's: the `collective` premium at the time `at`, on a line with this `slope`.

    `between_covariance` is that of a risk's level at the time `centre` and its slope.
    """

    collective: float
    slope: float
    within_variance: float
    between_covariance: list[list[float]]
    centre: float
    at: float


@dataclass(frozen=True, eq=False, repr=False)
class LinearCredibility(Displayed):
    """The result of `credibility`. In a notebook it shows the first risk's premium, worked out.

    Attributes
    ----------
    structure
        The `collective` premium, `within_variance` and `between_variance`. Groups add
        `group_variances`. A trend has a `slope`, and the `between_covariance` of a risk's level
        at the time `centre` and its slope.
    risks
        A row per risk: weight, mean, credibility and premium. Without groups or a trend, root_mse
        is the premium's error as an estimate of the risk's own mean, given the two variances.
    groups
        For each column of groups, a like table.
    model, estimator, steps
        The names of both, and the worked steps.

    Examples
    --------
    >>> import bayesrate as br
    >>> br.buhlmann([[3, 5, 7], [6, 12, 9]]).structure.within_variance
    6.5
    """

    structure: Any
    risks: pd.DataFrame
    groups: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    model: str = "Bühlmann-Straub"
    estimator: str = "buhlmann-gisler"
    steps: Sequence[Step] = ()

    @property
    def premiums(self) -> pd.Series:
        """Each risk's credibility premium."""
        return self.risks["premium"]

    def to_dict(self) -> dict[str, Any]:
        """The result as the command line's JSON has it."""
        return {
            "model": self.model,
            "estimator": self.estimator,
            "structure": asdict(self.structure),
            "risks": _records(self.risks, "risk"),
            "groups": {name: _records(table, "group") for name, table in self.groups.items()},
        }

    def _headline(self) -> str:
        figures = [
            f"{name.replace('_', ' ')} {value:.7g}"
            for name, value in asdict(self.structure).items()
            if isinstance(value, float)
        ]
        groups = getattr(self.structure, "group_variances", {})
        figures += [f"variance of {name} {value:.7g}" for name, value in groups.items()]
        return f"{self.model} credibility for {len(self.risks):,} risks: {', '.join(figures)}"

    def _steps(self) -> Sequence[Step]:
        return self.steps

    def _table(self) -> pd.DataFrame:
        return self.risks.head(SHOWN_ROWS)

    def _whole_table(self) -> pd.DataFrame:
        return self.risks


def _records(table: pd.DataFrame, key: str) -> list[dict[str, Any]]:
    return [
        {key: name} | row for name, row in zip(table.index, table.to_dict("records"), strict=True)
    ]
