"""Bonus-malus tables: the premium after a history, relative to a new policy's."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesrate.errors import InputError, whole
from bayesrate.exact.quadrature.kernels import log_choose
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns, Rating
from bayesrate.fitting.pricing import Terms, WeightsLike, as_weights, cohort_premiums
from bayesrate.fitting.pricing_prior import GivenPrior, PricingPrior, pricing_prior_of
from bayesrate.premiums.loss import Principle
from bayesrate.premiums.premium import Kind
from bayesrate.premiums.specs import named
from bayesrate.premiums.weights import Weights
from bayesrate.priors.families import Beta
from bayesrate.priors.law import Law
from bayesrate.priors.prior import JointPrior, Prior

MAX_CELLS = 200_000


def bonus_malus(
    prior: Prior | JointPrior | Law,
    principle: Principle | str = "net",
    weights: WeightsLike = None,
    *,
    years: int = 5,
    claims: int = 3,
    kind: Kind = "predictive",
) -> xr.Dataset:
    """The bonus-malus table of a prior, or of a frequency law alone. A fit has its own method.

    Returns
    -------
    xarray.Dataset
        By (years, claims, large), and NaN where a history is impossible: `relativity`, with a
        new policy at 100; `premium`; the `probability` of the history; and `large_surcharge`,
        the points added because one of the claims was large and not small.

    Examples
    --------
    >>> from bayesrate import Gamma
    >>> table = bonus_malus(Gamma(1.604935, 15.87777), years=1, claims=2)
    >>> table["relativity"].sel(years=1, large=0).round(2).values.tolist()
    [94.08, 152.69, 211.31]
    """
    pricing_prior = (
        GivenPrior(Prior(prior, Beta(1, 1)), False)
        if isinstance(prior, Law)
        else pricing_prior_of(prior)
    )
    terms = Terms(as_weights(weights, Weights(), pricing_prior.has_share), 1.0, kind)
    return bonus_malus_table(pricing_prior, principle, terms, years, claims)


def bonus_malus_table(
    pricing_prior: PricingPrior, principle: Principle | str, terms: Terms, years: int, claims: int
) -> xr.Dataset:
    years, claims = whole("years", years, 1), whole("claims", claims)
    shape = years + 1, claims + 1, claims + 1 if pricing_prior.has_share else 1
    if np.prod(shape, dtype=float) > MAX_CELLS:
        raise InputError(f"The table would have over {MAX_CELLS:,} cells. Lower years or claims.")
    m, n, x = np.indices(shape)
    possible = (x <= n) & ((m > 0) | (n == 0))
    m, n, x = m[possible].astype(float), n[possible], x[possible]
    histories = Patterns(m, n, x, (n - x) * pricing_prior.has_share, np.ones(len(m)))
    principles, parts = named([principle]), []
    reasons: dict[str, str] = {}
    # These histories are not in the fitted data. Letting them inform the hyperparameters too
    # is what keeps the net table balanced.
    for cohort in pricing_prior.cohorts(
        with_average_factors(histories, pricing_prior.tariff), unseen=True
    ):
        (premiums,) = cohort_premiums(cohort, principles, terms, reasons).values()
        parts.append(
            [premiums * (np.nan if getattr(cohort, "is_unknown", 0) else 1), cohort.log_evidence]
        )
    premium, evidence = np.concatenate(parts, axis=1)
    (name,) = principles
    if not 0 < premium[0] < np.inf:
        why = f" ({reasons[name]})" if name in reasons else ""
        raise InputError(
            f"A new policy's {name} premium is {premium[0]:g}{why}, so no premium can be "
            "relative to it. Change the principle's parameter, or choose another principle."
        )
    log_chance = evidence + special.xlogy(n, m) - special.gammaln(n + 1) + log_choose(n, x)
    columns = {
        "relativity": 100 * premium / premium[0],
        "premium": premium,
        "probability": np.exp(log_chance),
    }
    dims = ("years", "claims", "large")
    table = xr.Dataset(coords={dim: np.arange(size) for dim, size in zip(dims, shape, strict=True)})
    for title, values in columns.items():
        cells = np.full(shape, np.nan)
        cells[possible] = values
        table[title] = dims, cells
    table["large_surcharge"] = table["relativity"] - table["relativity"].shift(large=1)
    return table.assign_attrs(
        principle=name,
        kind=terms.kind,
        large_weight=terms.weights.large,
        small_weight=terms.weights.small,
    )


def bonus_malus_rows(table: xr.Dataset) -> pd.DataFrame:
    """A bonus-malus table with a row per possible history, as `bayesrate bonus-malus` writes it."""
    rows = table.to_dataframe(["years", "claims", "large"]).reset_index()
    return rows.dropna(subset="relativity").reset_index(drop=True)


def with_average_factors(patterns: Patterns, tariff: Tariff) -> Patterns:
    """Design matrices are centred, so a row of zeros is the average policy."""
    if not tariff.designs:
        return patterns
    frequency, share = (
        np.zeros((len(patterns), len(design.terms) if design else 0))
        for design in (tariff.frequency, tariff.share)
    )
    spells = np.arange(len(patterns)), patterns.exposure, patterns.claims
    return replace(patterns, rating=Rating(*spells, frequency, frequency, share, share))
