"""Portfolios to try bayesrate on.

`sample_portfolio`, `sample_files` and `french_counts` ship with the package. The rest are found
by `data_file`. They are from Dutang and Charpentier, *CASdatasets: Insurance Datasets*, under
the GPL (version 2 or later), except for Hachemeister's table.
"""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayesrate.experience.downloads import data_file
from bayesrate.experience.portfolio import Portfolio
from bayesrate.experience.reading import load_portfolio, read_portfolio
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

# Claims, large claims, and the number of policies that had them.
_FRENCH_COUNTS = [
    (0, 0, 397_779),
    (1, 0, 14_070),
    (1, 1, 563),
    (2, 0, 649),
    (2, 1, 67),
    (2, 2, 10),
    (3, 0, 22),
    (3, 1, 5),
    (3, 2, 1),
    (4, 0, 3),
]


def french_counts() -> Portfolio:
    """The 413,169 French motor policies of Zhang (2022), as a ten-row count table.

    A claim is large from 5,000 euros. As in the paper, each policy counts as one period.
    Summarised from freMTPLfreq and freMTPLsev in Dutang and Charpentier, *CASdatasets*.

    Returns
    -------
    Portfolio
        A weighted row for each combination of claims and large claims.

    Examples
    --------
    >>> french_counts().patterns.describe()
    '413,169 policies in 10 patterns: exposure 413,169.0, 16,181 claims, 657 large'
    """
    cells = pd.DataFrame(_FRENCH_COUNTS, columns=["claims", "large", "policies"])
    book = read_portfolio(cells.assign(exposure=1.0), threshold=5000, weight="policies", factors=[])
    source = replace(book.source, mean_large_amount=25438.3988, mean_small_amount=1143.5229)
    return replace(book, source=source)


def sample_files() -> tuple[Path, Path]:
    """Two CSV files of simulated data: 5,000 motor policies, and their claims.

    Frequency is gamma with shape 1.2 and depends on fuel, region and age. The share of claims
    from 5,000 up is Beta(0.6, 3.4) and depends on none.

    Returns
    -------
    policies, claims : Path
        The policies have PolicyID, Exposure, ClaimNb, Fuel, Region and DriverAge. The claims
        have PolicyID and ClaimAmount.

    Examples
    --------
    >>> [path.name for path in sample_files()]
    ['simulated_policies.csv', 'simulated_claims.csv']
    """
    folder = Path(__file__).parent / "experience" / "sample"
    return folder / "simulated_policies.csv", folder / "simulated_claims.csv"


def sample_portfolio(threshold: float = 5000) -> Portfolio:
    """The simulated motor book of `sample_files`.

    Parameters
    ----------
    threshold
        A claim of at least this amount is large.

    Returns
    -------
    Portfolio
        The policies, with their rating factors and claim amounts.

    Examples
    --------
    >>> len(sample_portfolio())
    5000
    """
    return read_portfolio(*sample_files(), threshold=threshold)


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
