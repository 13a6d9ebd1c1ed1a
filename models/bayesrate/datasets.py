"""Portfolios to try bayesrate on.

`sample_portfolio`, `sample_files` and `french_counts` ship with the package. The rest are found
by `data_file`. They are from Dutang and Charpentier, *CASdatasets: Insurance Datasets*, under
the GPL (version 2 or later), except for Hachemeister's table.
"""

import pandas as pd

from bayesrate.experience.downloads import data_file
from bayesrate.experience.examples import french_counts, sample_files, sample_portfolio
from bayesrate.experience.portfolio import Portfolio
from bayesrate.experience.reading import load_portfolio
from bayesrate.tables.reader import read_table

__all__ = [
    "danish_fire",
    "data_file",
    "french_counts",
    "french_motor",
    "french_motor_2",
    "french_panel",
    "hachemeister",
    "sample_files",
    "sample_portfolio",
]


def french_motor(threshold: float = 5000) -> Portfolio:
    """freMTPLfreq and freMTPLsev: the 413,169 motor policies of Zhang (2022).

    421 exposures are above 1, and are kept.
    """
    return load_portfolio(data_file("freMTPLfreq.rda"), data_file("freMTPLsev.rda"), threshold)


def french_motor_2(threshold: float = 5000, trust: str = "policies") -> Portfolio:
    """freMTPL2freq and freMTPL2sev: 678,013 motor policies.

    The tables disagree on 9,117 policies. `trust="policies"` keeps all 36,102 counted claims,
    some of unknown size, and `trust="claims"` keeps the 26,444 listed ones.
    """
    files = data_file("freMTPL2freq.rda"), data_file("freMTPL2sev.rda")
    return load_portfolio(*files, threshold, trust=trust)


def french_panel() -> Portfolio:
    """fremotor2freq9907b: claim counts of 72,749 motor policies, year by year from 1999 to 2007."""
    return load_portfolio(data_file("fremotor2freq9907b.rda"))


def danish_fire() -> pd.DataFrame:
    """danishuni: the Date and Loss of 2,167 Danish fire claims from 1980 to 1990."""
    table = read_table(data_file("danishuni.rda"))
    return pd.DataFrame({"Date": table.dates("Date"), "Loss": table.numbers("Loss")})


def hachemeister() -> pd.DataFrame:
    """Hachemeister (1975), from the R package actuar: five states over twelve quarters.

    The columns are state, quarter, mean_claim and claims. It needs BAYESRATE_DATA.
    """
    table = read_table(data_file("hachemeister.csv"))
    names = ("state", "quarter", "mean_claim", "claims")
    frame = pd.DataFrame({name: table.numbers(name, whole=name != "mean_claim") for name in names})
    return frame.astype({"state": int, "quarter": int, "claims": int})
