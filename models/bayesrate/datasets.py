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
    """The French motor policies of Zhang (2022): freMTPLfreq and freMTPLsev.

    Parameters
    ----------
    threshold
        A claim of at least this amount is large.

    Returns
    -------
    Portfolio
        With rating factors and claim amounts. 421 exposures are above 1, and are kept.

    Examples
    --------
    >>> len(french_motor())
    413169
    """
    return load_portfolio(data_file("freMTPLfreq.rda"), data_file("freMTPLsev.rda"), threshold)


def french_motor_2(threshold: float = 5000, trust: str = "policies") -> Portfolio:
    """A larger French motor book: freMTPL2freq and freMTPL2sev.

    Parameters
    ----------
    threshold
        A claim of at least this amount is large.
    trust
        The tables disagree on 9,117 policies. "policies" keeps all 36,102 counted claims, some
        of unknown size, and "claims" keeps the listed ones.

    Returns
    -------
    Portfolio
        678,013 policies, with rating factors and claim amounts.

    Examples
    --------
    >>> french_motor_2(trust="claims").summary()["claims"]
    26444
    """
    files = data_file("freMTPL2freq.rda"), data_file("freMTPL2sev.rda")
    return load_portfolio(*files, threshold, trust=trust)


def french_panel() -> Portfolio:
    """French motor policies followed from 1999 to 2007: fremotor2freq9907b.

    Returns
    -------
    Portfolio
        A row for each policy and year, with claim counts but no amounts.

    Examples
    --------
    >>> len(french_panel())
    72749
    """
    return load_portfolio(data_file("fremotor2freq9907b.rda"))


def danish_fire() -> pd.DataFrame:
    """Danish fire claims from 1980 to 1990: danishuni.

    Returns
    -------
    pandas.DataFrame
        The Date and Loss of each claim.

    Examples
    --------
    >>> len(danish_fire())
    2167
    """
    table = read_table(data_file("danishuni.rda"))
    return pd.DataFrame({"Date": table.dates("Date"), "Loss": table.numbers("Loss")})


def hachemeister() -> pd.DataFrame:
    """Hachemeister's (1975) five states over twelve quarters, from the R package actuar.

    It cannot be downloaded, so it must be in the folder BAYESRATE_DATA.

    Returns
    -------
    pandas.DataFrame
        The columns state, quarter, mean_claim and claims.

    Examples
    --------
    >>> hachemeister().shape
    (60, 4)
    """
    table = read_table(data_file("hachemeister.csv"))
    names = ("state", "quarter", "mean_claim", "claims")
    frame = pd.DataFrame({name: table.numbers(name, whole=name != "mean_claim") for name in names})
    return frame.astype({"state": int, "quarter": int, "claims": int})
