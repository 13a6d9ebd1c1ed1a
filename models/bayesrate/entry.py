"""`fit`: the way in. It fits a model, and then checks what the sampler drew."""

from typing import TYPE_CHECKING, Any, cast, overload

from bayesrate.checks.cross_check.fits import with_cross_check
from bayesrate.errors import caution
from bayesrate.experience.out_of_core.book import AnyBook
from bayesrate.fitting.entry import AnyPrior, RiskPrior, unchecked_fit
from bayesrate.fitting.portfolio_fit import PortfolioFit
from bayesrate.fitting.risk_fit import RiskFit
from bayesrate.fitting.sizes import AnyRecord
from bayesrate.priors.population import Population

if TYPE_CHECKING:
    from pymc import Model


@overload
def fit(data: AnyRecord, prior: RiskPrior, **options: Any) -> RiskFit: ...
@overload
def fit(data: AnyBook, prior: Population | None = None, **options: Any) -> PortfolioFit: ...
def fit(
    data: AnyRecord | AnyBook,
    prior: AnyPrior = None,
    *,
    method: str = "mcmc",
    model: "Model | None" = None,
    latent: bool = False,
    cross_check: bool = True,
    **options: Any,
) -> RiskFit | PortfolioFit:
    """Fit one risk under a given prior, or learn the prior of a portfolio.

    Parameters
    ----------
    data, prior
        An `Experience` with a `Prior` or `JointPrior`; a `ClassExperience` with a `ClassPrior`;
        or a `Portfolio` or `PartitionedPortfolio`, with a `Population` if it is not to be gamma
        and beta.
    method
        ``"mcmc"`` or ``"exact"``; for a portfolio also ``"importance"``, ``"ml"`` or
        ``"moments"``.
    model
        A `pm.Model` to sample in place of the built-in one, such as an extended `build_model`.
        It is priced as it is written, or not at all.
    latent
        Sample one θ per policy, as textbooks do. For small portfolios.
    cross_check
        After MCMC, compare the draws with the exact posterior, or with importance sampling.
    **options
        Any field of `Sampling` (seed, draws, tune, chains, sampler, target_accept and more), and
        for a portfolio of `Population` (frequency, share, correlated, formula, share_formula,
        hyperpriors, thresholds). A portfolio's `severity` is ``"fixed"``, for mean amounts as
        weights; ``"empirical"``; or ``"pareto"``, which adds a tail (see docs/amounts.md).

    Returns
    -------
    RiskFit or PortfolioFit
        If it fails its diagnostics or its cross-check, it warns now and at every price.

    Examples
    --------
    >>> import bayesrate as br
    >>> prior = br.Prior(br.Gamma(3, rate=3), br.Beta(1, 9))
    >>> br.fit(br.Experience(exposure=5, claims=10), prior, method="exact").premium("net")
    1.625 (predictive)
    """
    result = unchecked_fit(data, prior, method=method, model=model, latent=latent, **options)
    if result.run:
        result = cast(RiskFit | PortfolioFit, with_cross_check(result, cross_check))
    caution(*result.failures)
    return result
