"""Zhang (2022): the Poisson-Beta model's formulas, tables and limits."""

from validation.study import Study
from validation.zhang import counts, errors, limits, theorems


def run(study: Study) -> None:
    study.text("Printed figures are those of our copy, which was machine-read from print.")
    for part in (theorems, counts, errors, limits):
        part.run(study)
