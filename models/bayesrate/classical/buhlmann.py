"""Bühlmann and Bühlmann-Straub credibility: the best premium that is linear in the experience."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats, Ints, Numbers
from bayesrate.display import Displayed
from bayesrate.errors import InputError, caution, finite, non_negative
from bayesrate.tables.labels import read_labels
from bayesrate.tables.reader import read_table


@dataclass(frozen=True)
class CredibilityStructure:
    """The three numbers that linear credibility needs of a portfolio.

    Parameters
    ----------
    collective
        The mean of the risks' own means.
    within_variance
        The expected variance of one unit of weight around its risk's mean (EPV).
    between_variance
        The variance of the risks' own means (VHM).

    Examples
    --------
    Poisson counts under a Gamma(3, 3) prior, after ten claims in five years:

    >>> structure = CredibilityStructure(1, within_variance=1, between_variance=1 / 3)
    >>> float(structure.premium(mean=2, weight=5))
    1.625
    """

    collective: float
    within_variance: float
    between_variance: float

    def __post_init__(self) -> None:
        finite("The collective premium", self.collective)
        non_negative("The within variance", self.within_variance)
        non_negative("The between variance", self.between_variance)

    def credibility(self, weight: Numbers) -> Numbers:
        """The credibility factor Z = weight / (weight + within variance / between variance).

        Parameters
        ----------
        weight
            A risk's volume of experience, or an array of them.

        Returns
        -------
        float or array
            Z, which is 0 if the risks do not differ.
        """
        if not np.all(np.isfinite(weight) & np.greater_equal(weight, 0)):
            raise InputError("A weight must be a finite number, 0 or more.")
        signal = np.multiply(weight, self.between_variance)
        return signal / np.where(signal > 0, signal + self.within_variance, 1)

    def premium(self, mean: Numbers, weight: Numbers) -> Numbers:
        """The credibility premium Z × mean + (1 − Z) × collective.

        Parameters
        ----------
        mean, weight
            A risk's own mean loss per unit of weight, and that weight.

        Returns
        -------
        float or array
            The premium per unit of weight.
        """
        return self.collective + self.credibility(weight) * (mean - self.collective)


@dataclass(frozen=True, eq=False, repr=False)
class LinearCredibility(Displayed):
    """An estimated `structure`, and a row of `risks` for each risk.

    The columns are weight, mean, credibility, premium and root_mse, the premium's error as an
    estimate of the risk's own mean when the two variances are taken as known.
    """

    structure: CredibilityStructure
    risks: pd.DataFrame

    @property
    def premiums(self) -> pd.Series:
        """Each risk's credibility premium."""
        return self.risks["premium"]

    def _headline(self) -> str:
        structure = self.structure
        return (
            f"Linear credibility for {len(self.risks):,} risks: collective "
            f"{structure.collective:.7g}, within variance {structure.within_variance:.7g}, "
            f"between variance {structure.between_variance:.7g}"
        )

    def _table(self) -> pd.DataFrame:
        return self.risks.head(30)


def buhlmann(ratios: Numbers, weights: Numbers = None) -> LinearCredibility:
    """Credibility premiums from an array with a row per risk and a column per period.

    A risk of weight w and mean X̄ pays Z X̄ + (1 − Z) × the collective premium, where
    Z = w / (w + within variance / between variance) and both variances are estimated without
    bias (Bühlmann 1967; with weights, Bühlmann and Straub 1970).

    Parameters
    ----------
    ratios
        Losses per unit of weight, NaN where not observed. A data frame's index names the risks.
    weights
        The volume behind each ratio. By default all count alike.

    Returns
    -------
    LinearCredibility
        The estimated `structure`, the `premiums`, and a table of the `risks`.

    Examples
    --------
    >>> buhlmann([[3, 5, 7], [6, 12, 9]]).premiums.round(3).tolist()
    [5.542, 8.458]
    """
    try:
        values = np.asarray(ratios, dtype=float)
        given = (
            np.where(np.isnan(values), 0, 1.0) if weights is None else np.asarray(weights, float)
        )
    except (TypeError, ValueError):
        values = given = np.empty(0)
    if values.ndim != 2 or given.shape != values.shape:
        raise InputError(
            "Give the ratios as numbers with a row per risk and a column per period, and any "
            "weights in the same shape. buhlmann_straub reads a table with a row per observation."
        )
    given = np.where(np.isnan(given) & np.isnan(values), 0, given)
    valid = (given == 0) | (np.isfinite(values) & np.isfinite(given) & (given > 0))
    if not valid.all():
        row, column = np.argwhere(~valid)[0]
        raise InputError(
            f"Risk {row + 1}, period {column + 1} has the ratio {values[row, column]:g} and the "
            f"weight {given[row, column]:g}. Give a finite ratio and a weight above 0, or the "
            "weight 0 for a period that was not observed."
        )
    names = ratios.index if isinstance(ratios, pd.DataFrame) else pd.RangeIndex(1, len(values) + 1)
    return _estimate(np.indices(values.shape)[0].ravel(), values.ravel(), given.ravel(), names)


def buhlmann_straub(
    source: Any, *, risk: str, ratio: str, weight: str | None = None, **options: Any
) -> LinearCredibility:
    """The premiums of `buhlmann`, from a table with a row per risk and period.

    Parameters
    ----------
    source
        A file or table. Risks may have different numbers of rows.
    risk, ratio, weight
        The columns that hold the risk, its losses per unit of weight, and the weight. Without
        `weight`, every row counts alike.
    options
        How the file is written, as in `read_portfolio`: sheet, decimal and so on.

    Returns
    -------
    LinearCredibility
        The estimated `structure`, the `premiums`, and a table of the `risks`.

    Examples
    --------
    >>> fleets = {"fleet": list("aaabbb"), "cost": [3, 5, 7, 6, 12, 9]}
    >>> buhlmann_straub(fleets, risk="fleet", ratio="cost").premiums.round(3).to_dict()
    {'a': 5.542, 'b': 8.458}
    """
    table = read_table(source, expected=[risk, ratio, weight or ""], **options)
    caution(*table.warnings)
    weights = np.ones(len(table)) if weight is None else table.numbers(weight)
    ratios = table.numbers(ratio, signed=True, optional=True)
    codes, names = pd.factorize(read_labels(table, risk).to_pandas())
    no_ratio = np.isnan(ratios) & (weights > 0)
    table.refuse({f"{risk!r} is missing": codes < 0, f"{ratio!r} is missing": no_ratio})
    return _estimate(codes, ratios, weights, pd.Index(names, name=table.require(risk)))


def _estimate(risk: Ints, ratios: Floats, weights: Floats, names: pd.Index) -> LinearCredibility:
    """The unbiased variance estimators, and the collective at which premiums equal losses."""
    seen = weights > 0
    risk, ratios, weights = risk[seen], ratios[seen], weights[seen]
    volume = np.bincount(risk, weights, len(names))
    risks = np.count_nonzero(volume)
    if risks < 2 or len(ratios) == risks:
        raise InputError(
            "Credibility needs at least two risks, one of them seen in two periods or more. "
            f"These data have {risks:,} risk(s) and {len(ratios):,} observation(s)."
        )
    means = np.bincount(risk, weights * ratios, len(names)) / np.where(volume > 0, volume, 1)
    within = float(weights @ (ratios - means[risk]) ** 2) / (len(ratios) - risks)
    all_weight = volume.sum()
    overall = volume @ means / all_weight
    spread = volume @ (means - overall) ** 2 - (risks - 1) * within
    between = float(spread / (volume @ (all_weight - volume) / all_weight))
    if between <= 0:
        caution(
            f"The between variance is estimated as {between:.4g}: the risks differ no more than "
            "chance explains. It is taken as 0, so every risk gets the collective premium.",
        )
        structure = CredibilityStructure(float(overall), within, 0.0)
        factors, error = np.zeros(len(names)), np.full(len(names), within / all_weight)
    else:
        factors = CredibilityStructure(0, within, between).credibility(volume)
        structure = CredibilityStructure(float(factors @ means / factors.sum()), within, between)
        error = between * (1 - factors) * (1 + (1 - factors) / factors.sum())
    means = np.where(volume > 0, means, structure.collective)
    columns = {"weight": volume, "mean": means, "credibility": factors}
    columns |= {"premium": structure.premium(means, volume), "root_mse": np.sqrt(error)}
    return LinearCredibility(structure, pd.DataFrame(columns, index=names))
