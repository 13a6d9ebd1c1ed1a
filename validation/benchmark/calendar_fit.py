"""The French panel, fitted as `br.fit` does by default: python calendar_fit.py plain|calendar"""

import json
import sys
import time
import warnings

from clock import DATA

PANEL = DATA / "fremotor2freq9907b.rda"


def main(has_calendar: bool) -> None:
    """Report the processor time of the whole job, from its first import to its cross-check."""
    import bayesrate as br

    book = br.read_portfolio(PANEL, factors=[])
    fit = br.fit(book, calendar=has_calendar, seed=1, progress=False)
    if fit.failures:
        sys.exit(" ".join(fit.failures))
    assert fit.run
    phases = {"sample": fit.run.sampling_seconds, "processor": time.process_time()}
    print(json.dumps({"phases": phases}))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1] == "calendar")
