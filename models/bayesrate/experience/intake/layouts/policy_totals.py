"""A policy table that gives each row's total amount, and no claims table.

Only a row with one claim shows the size of a claim. The claims of other rows stay of unknown
size even where their total is below the threshold: calling those small would select on size,
and bias the share of large claims down.
"""

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints, Mask
from bayesrate.tables.findings import Finding
from bayesrate.tables.table import Table


def single_claims(
    table: Table, total: Floats, claims: Ints, kept: Mask
) -> tuple[pd.DataFrame, list[Finding]]:
    """The claims of known size, each with its position among the `kept` rows."""
    is_single = kept & (claims == 1) & ~np.isnan(total)
    amounts = pd.DataFrame({"row": (np.cumsum(kept) - 1)[is_single], "amount": total[is_single]})
    several = kept & (claims > 1)
    findings = table.report(
        several,
        "the amount is the total of several claims",
        "Those claims count, but are of unknown size.",
        sums={"claims": float(claims[several].sum()), "amount": float(np.nansum(total[several]))},
    )
    is_zero = is_single & (total == 0)
    return amounts, findings + table.report(is_zero, "the amount is zero", "Kept, as small claims.")
