"""Bonus-malus tables: the premium after a history, relative to a new policy's."""

from typing import Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayesrate.errors import InputError, whole
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns
from bayesrate.fitting.pricing_batches import BatchPricer
from bayesrate.fitting.pricing_priors.code import given_prior
from bayesrate.fitting.protocols import PricingPrior
from bayesrate.fitting.sizes import PerClaim, Sizes, WeightsLike
from bayesrate.fitting.terms import Terms
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.premium import Kind
from bayesrate.premiums.specs import named
from bayesrate.priors.dirichlet import ClassPrior
from bayesrate.priors.law import Law
from bayesrate.priors.prior import JointPrior, Prior

MAX_CELLS = 200_000
_ANOTHER_PRINCIPLE = " Change the principle's parameter, or choose another principle."


def bonus_malus(
    prior: Prior | JointPrior | ClassPrior | Law,
    principle: Principle | str = "net",
    weights: WeightsLike = None,
    *,
    years: int = 5,
    claims: int = 3,
    kind: Kind = "predictive",
    **per_claim: Unpack[PerClaim],
) -> xr.Dataset:
    """The bonus-malus table of a prior, or of a frequency law alone. A fit has its own method.

    Parameters
    ----------
    prior
        What is believed of a new policy.
    principle, weights, kind, **per_claim
        How each history is priced: see `Risk.premium`.
    years, claims
        The longest history, and the most claims.

    Returns
    -------
    xarray.Dataset
        By (years, claims, large), and NaN where a history is impossible: `relativity`, with a
        new policy at 100; `premium`; the `probability` of the history; and `large_surcharge`,
        the points added because one of the claims was large and not small. Numbered classes have
        the dimensions `claims_2`, … in place of `large`, and the surcharge is for a claim of the
        top class in place of one of the first.

    Examples
    --------
    >>> from bayesrate import Gamma
    >>> table = bonus_malus(Gamma(1.604935, 15.87777), years=1, claims=2)
    >>> table["relativity"].sel(years=1, large=0).round(2).values.tolist()
    [94.08, 152.69, 211.31]
    """
    given = given_prior(Prior(prior) if isinstance(prior, Law) else prior)
    sizes = Sizes(
        (1.0,) * given.classes, is_numbered=isinstance(prior, ClassPrior) or given.classes > 2
    )
    terms = Terms(sizes.severities(weights, **per_claim), 1.0, kind)
    return bonus_malus_table(given, sizes, principle, terms, years, claims)


def bonus_malus_table(
    prior: PricingPrior,
    sizes: Sizes,
    principle: Principle | str,
    terms: Terms,
    years: int,
    claims: int,
) -> xr.Dataset:
    years, claims = whole("years", years, 1), whole("claims", claims)
    upper = [claims + 1] * (sizes.classes - 1) or [1]
    shape = years + 1, claims + 1, *upper
    if np.prod(shape, dtype=float) > MAX_CELLS:
        raise InputError(f"The table would have over {MAX_CELLS:,} cells. Lower years or claims.")
    m, n, *counts = np.indices(shape)
    by_class = np.stack([n - sum(counts), *counts], axis=-1)
    possible = (by_class[..., 0] >= 0) & ((m > 0) | (n == 0))
    histories = Patterns(
        1.0 * m[possible], n[possible], by_class[possible], np.ones(possible.sum())
    )
    principles, parts = named([principle]), []
    reasons: dict[str, str] = {}
    # These histories are not in the fitted data. Letting them inform the hyperparameters too
    # is what keeps the net table balanced.
    for posterior in prior.condition(with_average_factors(histories, prior.tariff), unseen=True):
        (premiums,) = BatchPricer(principles, terms, reasons)(posterior).values()
        parts.append([premiums, posterior.log_probability])
    premium, log_chance = np.concatenate(parts, axis=1)
    premium[np.isnan(log_chance)] = np.nan
    (name,) = principles
    if not 0 < premium[0] < np.inf:
        why = f" ({reasons[name]})" if name in reasons else ""
        raise InputError(
            f"A new policy's {name} premium is {premium[0]:g}{why}, so no premium can be "
            f"relative to it.{'' if terms.why_infinite else _ANOTHER_PRINCIPLE}"
        )
    columns = {
        "relativity": 100 * premium / premium[0],
        "premium": premium,
        "probability": np.exp(log_chance),
    }
    dims = ("years", "claims", *list(sizes.count_columns(by_class))[-len(upper) :])
    table = xr.Dataset(coords={dim: np.arange(size) for dim, size in zip(dims, shape, strict=True)})
    for title, values in columns.items():
        cells = np.full(shape, np.nan)
        cells[possible] = values
        table[title] = dims, cells
    table["large_surcharge"] = table["relativity"] - table["relativity"].shift({dims[-1]: 1})
    return table.assign_attrs(
        principle=name,
        kind=terms.kind,
        **sizes.attributes(terms.severities.means),
    )


def bonus_malus_rows(table: xr.Dataset) -> pd.DataFrame:
    """Turn a bonus-malus table into rows, as `bayesrate bonus-malus` writes it.

    Parameters
    ----------
    table
        The result of `bonus_malus`.

    Returns
    -------
    pandas.DataFrame
        A row per possible history.

    Examples
    --------
    >>> from bayesrate import Gamma
    >>> bonus_malus_rows(bonus_malus(Gamma(1, 9), years=1, claims=1))["relativity"].round().tolist()
    [100.0, 90.0, 180.0]
    """
    rows = table.to_dataframe(table["relativity"].dims).reset_index()
    return rows.dropna(subset="relativity").reset_index(drop=True)


def with_average_factors(patterns: Patterns, tariff: Tariff) -> Patterns:
    """These records, as those of a policy with average rating factors."""
    return tariff.of_records(patterns)
