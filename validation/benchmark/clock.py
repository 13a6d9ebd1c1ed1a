"""What every timed job shares. It imports nothing heavy, as imports are timed too."""

import json
import os
import time
from pathlib import Path

DATA = Path(os.environ.get("BAYESRATE_DATA", ""))
POLICIES, CLAIMS = DATA / "freMTPLfreq.csv.gz", DATA / "freMTPLsev.csv.gz"
THRESHOLD = 5000


class Clock:
    """Wall time by phase."""

    def __init__(self) -> None:
        self.phases: dict[str, float] = {}
        self._last = time.perf_counter()

    def lap(self, phase: str) -> None:
        """Add the time since the last lap to `phase`."""
        now = time.perf_counter()
        self.phases[phase], self._last = self.phases.get(phase, 0) + now - self._last, now

    def report(self, **results: object) -> None:
        print(json.dumps({"phases": self.phases, **results}))
