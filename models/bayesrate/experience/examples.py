"""Small portfolios that ship with the package."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayesrate.experience.portfolio import Portfolio
from bayesrate.experience.reading import read_portfolio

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
    folder = Path(__file__).with_name("sample")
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
