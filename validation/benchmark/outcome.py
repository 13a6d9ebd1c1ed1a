"""One ratio of the benchmark, held to its target."""

from dataclasses import dataclass, field

from validation.benchmark import jobs
from validation.benchmark.jobs import Measured

LARGEST_GAP = 4.5


@dataclass
class Outcome:
    """The `runs` must agree with the first on their estimates. `baselines` are of other models."""

    work: str
    ratio: float
    target: str
    runs: list[Measured] = field(default_factory=list)
    baselines: list[Measured] = field(default_factory=list)

    @property
    def faults(self) -> list[str]:
        return [f"{run.name}: {why}" for run in self.runs + self.baselines for why in run.faults]

    @property
    def disagrees(self) -> bool:
        return (self.gap or 0) > LARGEST_GAP

    @property
    def verdict(self) -> str:
        if self.disagrees:
            return "**void: the estimates differ**"
        if self.faults:
            return "**void: a check failed**"
        bound = float(self.target[2:].replace(",", ""))
        is_met = self.ratio >= bound if self.target[0] == "≥" else self.ratio <= bound
        return "met" if is_met else "**missed**"

    @property
    def gap(self) -> float | None:
        if len(self.runs) < 2 or not all(run.estimates for run in self.runs):
            return None
        return max(jobs.largest_gap(self.runs[0], other) for other in self.runs[1:])
