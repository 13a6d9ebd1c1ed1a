"""Revising a premium year by year (Fu et al. 2004): Poisson counts and normal claim sizes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrate.arrays import Floats
from bayesrate.classical import marginals
from bayesrate.classical.decision import LinexLoss, LossFunction, loss_functions
from bayesrate.classical.marginals import Marginal
from bayesrate.classical.years import Years, read_years
from bayesrate.display import Displayed
from bayesrate.errors import InputError, caution, positive
from bayesrate.mcmc.settings import Run, Sampling
from bayesrate.premiums.gross import Gross
from bayesrate.premiums.principles import Net
from bayesrate.priors.families import Normal, law_names
from bayesrate.priors.law import Law, Support

Pair = tuple[Marginal, Marginal]
QUANTITIES = ("frequency", "mean_claim")


@dataclass(frozen=True)
class RevisionModel:
    """The model of Fu et al. (2004) for revising a premium.

    A year's claims are Poisson(policies × θ), and their average is normal with mean μ and
    variance claim_sd² / claims. The net premium is θ μ. A gamma and a normal prior have the
    paper's closed forms (eq. 6 and 8). Other families are integrated.

    Parameters
    ----------
    frequency, size
        The priors of θ, the claims per policy and year, and of μ, the mean claim.
    claim_sd
        The standard deviation of one claim.

    Examples
    --------
    >>> from bayesrate import Gamma
    >>> model = RevisionModel(Gamma(2, 10), Normal(4000, 1000), claim_sd=2000)
    >>> [law.mean() for law in model.posterior(policies=20, claims=4, mean_claim=5000)]
    [0.2, 4500.0]
    """

    frequency: Law
    size: Law
    claim_sd: float

    def __post_init__(self) -> None:
        if positive("The claim deviation", self.claim_sd) > 1e60:
            raise InputError(f"The claim deviation, {self.claim_sd:g}, is too large to use.")
        if getattr(self.frequency, "support", None) is not Support.POSITIVE:
            raise InputError(
                f"The prior of the frequency must be {law_names(Support.POSITIVE)}, not "
                f"{getattr(self.frequency, 'spec', self.frequency)}."
            )
        is_positive = getattr(self.size, "support", None) is Support.POSITIVE
        if not (isinstance(self.size, Normal) or (is_positive and not self.size.mass_at_zero())):
            raise InputError(
                f"The prior of the mean claim must be normal, {law_names(Support.POSITIVE)}, not "
                f"{getattr(self.size, 'spec', self.size)}."
            )
        for name, law in (("frequency", self.frequency), ("mean claim", self.size)):
            with np.errstate(over="ignore"):
                mean = positive(f"The prior mean of the {name}", law.mean())
                if mean > 1e30 or law.map(np.float64).variance() > 1e120:
                    raise InputError(f"The prior of the {name}, {law.spec}, is too wide to use.")

    def posterior(self, policies: float, claims: float, mean_claim: float) -> Pair:
        """Update both priors with the experience so far.

        Parameters
        ----------
        policies, claims, mean_claim
            The policy-years, their number of claims, and those claims' average.

        Returns
        -------
        frequency, mean_claim : Marginal
            The posteriors of θ and μ, each with `mean`, `std` and `quantile`.
        """
        return (
            marginals.frequency_posterior(self.frequency, policies, claims),
            marginals.size_posterior(self.size, claims, mean_claim, self.claim_sd),
        )


@dataclass(frozen=True, eq=False, repr=False)
class Revision(Displayed):
    """A premium before any experience, and after each year's.

    Attributes
    ----------
    prior, years
        The estimates frequency and mean_claim, net_premium (their product), gross_premium, and
        the posterior's frequency_sd and mean_claim_sd. `years` has a row for each year.
    posteriors
        The laws of frequency and mean claim after each year.
    run
        The sampler's output, or None for exact results.
    """

    model: RevisionModel
    experience: Years
    losses: tuple[LossFunction, LossFunction]
    prior: pd.Series
    years: pd.DataFrame
    posteriors: Sequence[Pair]
    run: Run | None
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """The priors and each year's estimates, as in the JSON output."""
        return {
            "method": "mcmc" if self.run else "exact",
            "priors": {"frequency": self.model.frequency.spec, "size": self.model.size.spec},
            "claim_sd": self.model.claim_sd,
            "loss": dict(zip(QUANTITIES, (loss.spec for loss in self.losses), strict=True)),
            "prior": self.prior.to_dict(),
            "years": self.years.reset_index().to_dict("records"),
            "warnings": self.warnings,
        }

    def _headline(self) -> str:
        losses = " and ".join(dict.fromkeys(loss.spec for loss in self.losses))
        return f"Premium after each year, {'by MCMC' if self.run else 'exact'}, under {losses} loss"

    def _table(self) -> pd.DataFrame:
        return pd.concat([self.prior.to_frame("prior").T, self.years])


def revise(
    years: Any,
    model: RevisionModel,
    *,
    safety: float = 0.0,
    expenses: float = 0.0,
    loss: str | LossFunction | tuple[LossFunction, LossFunction] = "squared",
    sampling: Sampling | None = None,
) -> Revision:
    """Revise frequency, mean claim and premium after each year, with all the years so far.

    Parameters
    ----------
    years
        A file or table with the columns year, policies, claims and mean_claim, or what
        `read_years` returns.
    model
        The priors.
    safety, expenses
        The gross premium is (1 + safety + expenses) × the net premium.
    loss
        ``"squared"``, ``"absolute"``, or ``"linex:A,B"`` with A for the frequency and B for the
        mean claim.
    sampling
        Settings for PyMC. Without them the results are exact.

    Returns
    -------
    Revision
        The estimates and premiums under the `prior`, and after each of the `years`.

    Examples
    --------
    >>> from bayesrate import Gamma
    >>> model = RevisionModel(Gamma(64, 64 / 0.148), Normal(4000, 1000), claim_sd=20_000)
    >>> years = {"policies": [2427, 6982], "claims": [320, 951], "mean_claim": [4500, 4550]}
    >>> revise(years, model).years["net_premium"].round(2).tolist()
    [567.01, 598.05]
    """
    factor, losses = Gross(Net(), safety, expenses).factor, loss_functions(loss)
    experience = years if isinstance(years, Years) else read_years(years)
    before = model.posterior(0, 0, 0)
    if sampling is None:
        so_far = zip(*experience.so_far(), strict=True)
        run, after = None, [model.posterior(*sums) for sums in so_far]
    else:
        run, after = _sampled(experience, model, sampling)
    prior, *rows = (_estimates(pair, losses, factor) for pair in [before, *after])
    table = pd.DataFrame(rows, index=pd.Index(experience.labels, name="year"))
    if (least := table["mean_claim"].min()) < 0 and isinstance(losses[1], LinexLoss):
        raise InputError(
            f"Under {losses[1].spec} the mean claim is estimated as {least:.4g}. "
            f"{_linex_scale(after[0])}"
        )
    cautions = [*experience.warnings, *_conflicts(experience, model)]
    cautions += _linex_cautions([before, *after], losses, run is not None)
    caution(*cautions)
    return Revision(model, experience, losses, pd.Series(prior), table, after, run, tuple(cautions))


def _sampled(years: Years, model: RevisionModel, sampling: Sampling) -> tuple[Run, list[Pair]]:
    if model.frequency.mass_at_zero():
        raise InputError("A frequency prior with a mass at zero needs the exact method.")

    from bayesrate.mcmc.engine import sample
    from bayesrate.mcmc.models.yearly import revision_model

    policies, claims, mean_claim = years.so_far()
    priors = model.frequency, model.size, model.claim_sd
    run = sample(
        revision_model(years.labels, policies, claims, mean_claim, *priors), sampling, QUANTITIES
    )
    frequency_limits = model.frequency.tail_rate() + policies
    size_limits = np.where(claims > 0, np.inf, model.size.tail_rate())

    def by_year(name: str, limits: Floats) -> Iterator[Marginal]:
        draws = np.moveaxis(run.posterior[name].to_numpy(), -1, 0)
        return map(marginals.drawn_posterior, draws, limits)

    frequencies, sizes = by_year("frequency", frequency_limits), by_year("mean_claim", size_limits)
    return run, list(zip(frequencies, sizes, strict=True))


def _estimates(pair: Pair, losses: Sequence[LossFunction], factor: float) -> dict[str, float]:
    frequency, size = (loss.estimate(law) for loss, law in zip(losses, pair, strict=True))
    net = frequency and size and frequency * size
    row = {"frequency": frequency, "mean_claim": size, "net_premium": net}
    deviations = {f"{name}_sd": law.std() for name, law in zip(QUANTITIES, pair, strict=True)}
    return row | {"gross_premium": factor * net} | deviations


def _linex_scale(pair: Pair) -> str:
    return (
        "A LINEX parameter is in units of 1/quantity, so give linex:A,B with A for the frequency "
        f"and B for the mean claim, of sizes up to about {1 / pair[0].std():.2g} and "
        f"{1 / pair[1].std():.2g}."
    )


def _linex_cautions(pairs: list[Pair], losses: Sequence[LossFunction], drawn: bool) -> list[str]:
    cautions = []
    for k, (name, loss) in enumerate(zip(("frequency", "mean claim"), losses, strict=True)):
        if not isinstance(loss, LinexLoss):
            continue
        reach = abs(loss.a) * max(pair[k].std() for pair in pairs[1:])
        if any(math.isinf(loss.estimate(pair[k])) for pair in pairs):
            cautions.append(
                f"Where the {name} is shown as infinite, every finite estimate has an infinite "
                f"expected {loss.spec} loss. Choose a parameter closer to 0."
            )
        elif reach > (2 if drawn else 6):
            rough = ", which is more than draws can resolve" if drawn else ""
            cautions.append(
                f"{loss.spec} moves the {name} by about {reach / 2:.3g} posterior deviations"
                f"{rough}. {_linex_scale(pairs[-1])}"
            )
    return cautions


def _conflicts(years: Years, model: RevisionModel) -> list[str]:
    """Experience that the prior all but rules out is usually in other units than the prior."""
    policies, claims, mean_claim = (column[-1] for column in years.so_far())
    if claims < 10:
        return []
    seen = claims / policies
    return [
        f"The observed {name}, {value:.5g}, is far from its prior mean of {law.mean():.5g}, and "
        "the revised value is a compromise between them. Check that both use the same units."
        for name, law, value, noise in (
            ("frequency", model.frequency, seen, seen / policies),
            ("mean claim", model.size, mean_claim, model.claim_sd**2 / claims),
        )
        if abs(value - law.mean()) > 5 * math.sqrt(law.variance() + noise)
    ]
