"""A fitted portfolio: its population law, and the prices that follow."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from bayesrate.arrays import Floats, Ints
from bayesrate.display import Displayed
from bayesrate.errors import InputError, caution
from bayesrate.exact.importance.weights import Importance
from bayesrate.exact.population.hyper_draws import HyperDraws
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.grouping import group_rows
from bayesrate.experience.out_of_core.book import AnyBook
from bayesrate.experience.out_of_core.results import dataset_by_policy, table_by_policy
from bayesrate.experience.out_of_core.tally import Tally
from bayesrate.experience.parts import as_parts
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.fitted import Fitted, Groups
from bayesrate.fitting.pricing import price_dataset, price_table
from bayesrate.fitting.pricing_priors.families import LearnedPrior
from bayesrate.fitting.pricing_priors.sampled import NO_NEW_POLICY
from bayesrate.fitting.pro_rata import collected_pro_rata, pro_rata_lines
from bayesrate.fitting.risk import Risk
from bayesrate.fitting.saving.writing import Parts, portfolio_parts
from bayesrate.fitting.sizes import AnyRecord, PerClaim, Sizes, WeightsLike
from bayesrate.fitting.terms import Terms
from bayesrate.fitting.totals.total import Total
from bayesrate.fitting.traces import portfolio_groups
from bayesrate.premiums.loss import Loss
from bayesrate.premiums.premium import Kind
from bayesrate.premiums.specs import Principles
from bayesrate.priors.dirichlet import ClassPrior, Dirichlet
from bayesrate.priors.families import Beta
from bayesrate.priors.policies import Values
from bayesrate.priors.population import Population
from bayesrate.priors.prior import Prior

if TYPE_CHECKING:
    from pymc import Model


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PortfolioFit(Fitted, Displayed):
    """The result of `fit(book)`. It holds patterns, and no policy ids.

    Attributes
    ----------
    population, tariff
        The families and hyperpriors that were fitted, and the formulas with their levels and knots.
    patterns, sizes, source
        The book's distinct records, its size classes, and how it was read. Of a book that stayed
        in parts, `patterns` has only the counts of claims.
    parameters
        A row per parameter: its estimate and sd, and a 95% interval from lower to upper.
    draws
        Posterior draws of the parameters, by name. Maximum likelihood and moments have one.
    hyper_draws
        A few weighted draws that stand for all of them in prices.
    pricing_prior
        What each policy's record is combined with: the population at those draws.
    method, run, latent
        How it was fitted, the sampler's output and settings, and whether each θ was sampled.
    own_model
        For a model that you wrote or extended: how it may be priced.
    provenance
        The versions of the software, and any command that made the fit.
    cross_check, no_cross_check
        The draws beside an exact reference; or None, with the reason.
    warnings, failures
        What the data leave open; and the checks that failed, of which every price warns.
    log_likelihood
        At the maximum, for the method "ml".
    likelihood_error
        For MCMC: how far the model's log-likelihood strays from an independent, finer integral.
        It is the deviation of their difference over the posterior.
    fineness
        By what factor the model's quadrature rules had to be refined for that.
    importance
        For the method "importance": the effective draws `ess`, the `pareto_k`, and a `verdict`.
    pairing
        With rating factors: what `compare` needs to match its policies with another fit's.

    Examples
    --------
    >>> import bayesrate as br
    >>> fit = br.fit(br.datasets.sample_portfolio(), method="ml")
    >>> list(fit.parameters.index)
    ['frequency_mean', 'frequency_shape', 'share_mean', 'share_concentration']
    """

    population: Population
    tariff: Tariff
    parameters: pd.DataFrame
    draws: Values
    hyper_draws: HyperDraws
    fineness: float = 1.0
    importance: Importance | None = None
    reference = None

    @classmethod
    def of(cls, **fields: Any) -> "PortfolioFit":
        """Put a fit together from its fields. Its sizes and its pricing prior follow from them."""
        population, own = fields["population"], fields.get("own_model")
        amounts = fields.pop("amounts", None)
        draws = population.tabulated_draws(fields["draws"])
        learned = LearnedPrior(population, fields["tariff"], fields["hyper_draws"], draws)
        priced = (own and own.pricing_prior) or learned
        sizes = Sizes.of_book(fields["source"], population.classes, population.thresholds)
        sizes = sizes.limited_to(priced.classes).with_amounts(amounts)
        return cls(**fields, pricing_prior=priced, sizes=sizes)

    @property
    def learned(self) -> LearnedPrior | None:
        """The population with its draws, unless a model of your own is priced as written."""
        return self.pricing_prior if isinstance(self.pricing_prior, LearnedPrior) else None

    @property
    def severity(self) -> str:
        """What a claim costs in prices: "fixed", "empirical" or "pareto"."""
        return self.sizes.severity

    @property
    def points(self) -> HyperDraws:
        """Another name for `hyper_draws`."""
        return self.hyper_draws

    @property
    def sampled(self) -> dict[str, Floats]:
        """By (chain, draw): the draws of the population's parameters, as they are reported."""
        chains, reported = self.require_run("This").settings.chains, self.population.reported
        return {name: v.reshape(chains, -1) for name, (_, v) in reported(self.draws).items()}

    @property
    def data(self) -> dict[str, Any]:
        """Totals of the fitted portfolio."""
        return self.patterns.summary() | {"dropped_rows": self.source.dropped_rows}

    @property
    def prior(self) -> Any:
        """The population law at the estimates, for a policy with average rating factors.

        It is a `Prior`, or a `ClassPrior` where numbered classes have a Dirichlet law. A fit of
        counts alone has learned nothing of the large share, which is then uniform.
        """
        self._require_learned()
        values = self.population.from_reported(dict(self.parameters["estimate"].items()))
        prior = self.population.prior(values).map(float)
        are_betas = all(isinstance(split, Beta) for split in prior.splits)
        if self.sizes.is_numbered and are_betas and not prior.is_correlated:
            a = prior.splits[0].b, *(split.a for split in prior.splits)
            return ClassPrior(prior.frequency, Dirichlet(a))
        return prior if prior.splits else Prior(prior.frequency, Beta(1, 1))

    @property
    def pro_rata(self) -> float | None:
        """With an exposure power: what net prices collect when charged pro rata, or else None.

        It is a fraction of the expected claims, on the mix of terms of the fitted book.
        """
        if isinstance(self.patterns, Tally):
            return self.patterns.pro_rata
        if self.learned is None:
            return None
        return collected_pro_rata(self.tariff, self.draws, as_parts(self.patterns))

    @property
    def thresholds(self) -> tuple[float, ...]:
        """The least amount of each size class but the first."""
        return self.sizes.thresholds

    @property
    def classes(self) -> pd.DataFrame:
        """Per size class: its `lower` and `upper` amount, its `claims` and their `mean_amount`."""
        if len(self.thresholds) + 1 != self.sizes.classes:
            raise InputError("This fit has no classes with known thresholds. Fit with amounts.")
        claims = (self.patterns.weight @ self.patterns.by_class).round().astype(np.int64)
        columns: dict[str, Any] = {
            "lower": [0.0, *self.thresholds],
            "upper": [*self.thresholds, np.inf],
        }
        columns |= {"claims": claims[: self.sizes.classes], "mean_amount": self.sizes.default}
        return pd.DataFrame(columns, pd.RangeIndex(1, self.sizes.classes + 1, name="class"))

    @property
    def counts(self) -> Ints:
        """The distinct rows of claims by class."""
        return self.patterns.by_class[group_rows(list(self.patterns.by_class.T))[0]]

    @property
    def policies(self) -> Floats:
        """How many policies have each row of `counts`."""
        rows = group_rows(list(self.patterns.by_class.T))[1]
        return np.bincount(rows, self.patterns.weight).astype(float)

    @property
    def frequency(self) -> "PortfolioFit":
        """The part of the fit that concerns the claim counts, as a fit of counts alone."""
        whole = self.population
        own = {
            k: law
            for k, law in whole.hyperpriors.items()
            if k.startswith(("frequency", "calendar", "joint"))
        }
        population = replace(
            whole,
            share=None,
            correlated=False,
            share_formula=None,
            hyperpriors=own,
            thresholds=None,
        )
        is_share = self.parameters.index.str.match("share[_:]|correlation$|tail_")
        tariff = Tariff(self.tariff.frequency)
        return replace(
            self,
            population=population,
            tariff=tariff,
            parameters=self.parameters[~is_share],
            pricing_prior=replace(self._require_learned(), population=population, tariff=tariff),
            sizes=Sizes((1.0,)),
            log_likelihood=self.log_likelihood and {"claims": self.log_likelihood["claims"]},
        )

    def _require_learned(self) -> LearnedPrior:
        if self.learned is None:
            raise InputError(NO_NEW_POLICY)
        return self.learned

    def summary(self) -> pd.DataFrame:
        """A copy of `parameters`."""
        return self.parameters.copy()

    def check_threshold(self, book: Portfolio) -> None:
        """Refuse a book whose claims were called large by another rule than the fit's."""
        self.sizes.split(book)

    def price(
        self,
        book: AnyBook,
        principles: Principles = "net",
        weights: WeightsLike = None,
        *,
        horizon: float = 1.0,
        kind: Kind = "predictive",
        progress: bool = True,
        **per_claim: Unpack[PerClaim],
    ) -> xr.Dataset:
        """Price the coming periods of every policy of a book, fitted or not.

        Parameters
        ----------
        book
            The policies with their records and rating factors.
        principles
            One principle, a list, or a dict by name.
        weights
            What a claim costs: (large, small), or one amount for each numbered class, smallest
            first. By default the fit's severity, or else its mean amounts.
        horizon, kind
            The periods to price, and the kind of premium: see `Risk.premium`.
        progress
            Show the time left on standard error, once pricing has taken some seconds.
        **per_claim
            Severities, and a deductible or limit on each claim: see `Risk`.

        Returns
        -------
        xarray.Dataset
            `premium` by (policy, principle). By policy: the record, the posterior means
            `frequency` and `large_share`, `credibility`, and the loss's `mean`,
            `process_variance` and `parameter_variance`. Numbered classes have `claims_1`, … and
            `share_1`, … in place of `large` and `large_share`. `to_frame` makes it a DataFrame.
            Those of a `PartitionedPortfolio` are Dask arrays: see `price_table`.
        """
        terms = self.terms(weights, horizon, kind, **per_claim)
        priced = partial(
            price_dataset,
            self.pricing_prior,
            self.sizes,
            principles=principles,
            terms=terms,
            progress=progress,
        )
        prices = dataset_by_policy(book, priced, self.tariff.columns)
        return prices if (part := self.pro_rata) is None else prices.assign_attrs(pro_rata=part)

    def price_table(
        self,
        book: AnyBook,
        principles: Principles = "net",
        weights: WeightsLike = None,
        *,
        horizon: float = 1.0,
        kind: Kind = "predictive",
        progress: bool = True,
        **per_claim: Unpack[PerClaim],
    ) -> pd.DataFrame:
        """As `price`, in the table that `bayesrate price` writes: a row per policy.

        A `PartitionedPortfolio` is priced at once, part by part, into its scratch folder. The
        result is a Dask DataFrame, which can be read until the book is closed or Python ends.
        """
        terms = self.terms(weights, horizon, kind, **per_claim)
        table = partial(
            price_table,
            self.pricing_prior,
            self.sizes,
            principles=principles,
            terms=terms,
            progress=progress,
        )
        return table_by_policy(book, table, self.tariff.columns)

    def total(
        self,
        book: Portfolio,
        weights: WeightsLike = None,
        horizon: float = 1.0,
        **per_claim: Unpack[PerClaim],
    ) -> Total:
        """The law of the whole book's loss, which carries the doubt that its policies share."""
        return Total(self, book, self.terms(weights, horizon, **per_claim))

    def _risk(self, patterns: Patterns) -> Risk:
        prior, sizes = self.pricing_prior, self.sizes
        return Risk(pricing_prior=prior, patterns=patterns, sizes=sizes, failures=self.failures)

    def condition(self, record: AnyRecord | None = None) -> Risk:
        """A policy with this record and average rating factors. With no record, a new one."""
        return self._risk(self.tariff.of_records(self.sizes.pattern(record)))

    def risk(
        self, record: AnyRecord | None = None, factors: Mapping[str, Any] | None = None
    ) -> Risk:
        """A policy with this record and these rating factors. With no record, a new one."""
        if missing := [name for name in self.tariff.columns if name not in (factors or {})]:
            raise InputError(f"The fit has rating factors. Give {', '.join(missing)} in factors.")
        if unused := [name for name in factors or {} if name not in self.tariff.columns]:
            raise InputError(f"The fit has no rating factor {unused[0]}. Leave it out of factors.")
        row = pd.DataFrame([factors or {}])
        return self._risk(self.tariff.of_records(self.sizes.pattern(record), row))

    def policy(self, book: Portfolio, id: object) -> Risk:
        """The policy of `book` that has this id."""
        book = self.sizes.split(book)
        if not len(found := np.flatnonzero(book.ids.astype(str) == str(id))):
            raise InputError(f"The book has no policy '{id}'. Its first id is '{book.ids[0]}'.")
        patterns, index = self.pricing_prior.patterns_of(book)
        return self._risk(patterns.rows(index[found[0]], index[found[0]] + 1))

    def predictive(
        self, weights: WeightsLike = None, horizon: float = 1.0, **per_claim: Unpack[PerClaim]
    ) -> Loss:
        """The law of a new policy's loss. For any other, use `risk` or `policy` first."""
        return self.risk().predictive(weights, horizon, **per_claim)

    def _built_in_model(self) -> "Model":
        from bayesrate.mcmc.models.portfolio import latent_model, portfolio_model

        parts = self.patterns, self.population, self.tariff
        if not self.latent:
            return portfolio_model(*parts, self.fineness)
        data = self.require_run("The latent form").groups.get("constant_data", xr.Dataset())
        if "policy_pattern" in data:
            return latent_model(*parts, data["policy_pattern"].to_numpy())
        caution(
            "This saved fit does not record the order of its policies, so those of its model and "
            "of its trace may not match. Fit again to use the two together."
        )
        return latent_model(*parts)

    def _more_groups(self, terms: Terms, rng: np.random.Generator) -> Groups:
        if self.learned is None:
            return {}
        chains = self.require_run("A trace").settings.chains
        return portfolio_groups(rng, self.learned, self.patterns, self.sizes, chains, terms.amounts)

    def _saved_parts(self) -> Parts:
        return portfolio_parts(self, self.draws, self.hyper_draws, self.fineness)

    def _headline(self) -> str:
        lines = [f"Portfolio fit, {self.method}: {self.population}", self.patterns.describe()]
        if self.sizes.is_numbered:
            edges = ", ".join(f"{edge:g}" for edge in self.thresholds)
            lines.append(f"Thresholds {edges}: claims by class {self.classes['claims'].tolist()}")
        sampling = [str(self.importance)] if self.importance else []
        return "\n".join(
            [*lines, *self._verdicts(), *sampling, *pro_rata_lines(self.pro_rata), *self.warnings]
        )

    def _table(self) -> pd.DataFrame:
        return self.parameters
