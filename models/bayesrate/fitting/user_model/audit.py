"""Deciding how a user's model may be priced.

The first of these that can be shown to hold is used.

1. The model declares next period's claims. Prices come from that.
2. θ has the same law as in the built-in model. Prices are the built-in ones.
3. Each policy's θ is in the draws, and the claims have our likelihood given θ. Prices come from
   those draws.
4. The claims have our likelihood with θ integrated out, and nothing else speaks of single
   policies. Prices are the built-in ones, under the model's own hyperparameters.

Otherwise every price is refused.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.exact.population.likelihood import log_likelihood
from bayesrate.experience.formulas.tariff import Tariff
from bayesrate.experience.patterns import Patterns
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.pricing_priors.forecast import Forecast, ThetaDraws
from bayesrate.fitting.pricing_priors.sampled import SampledPrior, book_digest
from bayesrate.fitting.user_model.declaration import declared_forecast
from bayesrate.fitting.user_model.evidence import (
    GIVEN_THETA,
    INTEGRATED,
    ROUNDING,
    has_same_law_of_theta,
    terms_beside,
)
from bayesrate.fitting.user_model.findings import OwnModel
from bayesrate.mcmc.settings import Run
from bayesrate.priors.policies import Values, in_parts, rated_exposure, select
from bayesrate.priors.population import Population

if TYPE_CHECKING:
    from pymc import Model

    from bayesrate.mcmc.inspection import Term

_POINTS, _PRIOR_DRAWS, _MOST_CELLS = 16, 40_000, 20_000_000
# Two quadrature rules for the same likelihood may differ by this much.
_QUADRATURE_ERROR = 0.02


@dataclass(frozen=True, eq=False)
class Audit:
    """A user's model with its draws, beside the data and the built-in model that were named.

    Attributes
    ----------
    records
        An entry for each policy, in the book's order.
    built_in
        Makes the built-in models in which θ is sampled.
    book, population, tariff
        None for one risk.
    """

    model: "Model"
    run: Run
    records: Patterns
    classes: int
    built_in: Callable[[], Sequence["Model"]]
    book: Portfolio | None = None
    population: Population | None = None
    tariff: Tariff = field(default_factory=Tariff)

    def findings(self) -> OwnModel:
        from bayesrate.mcmc.next_period import declared

        is_ours = self._has_theta and any(
            has_same_law_of_theta(self.model, ours, self._points) for ours in self.built_in()
        )
        if declared(self.model):
            after, before = self._declared(self._draws), self._before(self._is_only_the_record)
            return self._as_written(after, before, is_ours and self._is_only_the_record)
        if is_ours:
            return OwnModel(None, self.book is None or self._is_only_the_record, self.model)
        if found := self._theta_draws():
            forecast, evidence = found
            before = self._before(not evidence, forecast.shares.shape[-1])
            return self._as_written(forecast, before, not evidence)
        others = self._terms_beside_integrated_likelihood()
        if others is None or any(term.lengths & self._book_lengths for term in others):
            return self._as_written(None, None, others is None)
        return OwnModel(None, not others, self.model)

    def _as_written(
        self, after: Forecast | None, before: Forecast | None, is_comparable: bool
    ) -> OwnModel:
        digest = book_digest(self.book) if self.book else {}
        prior = SampledPrior(after, self.records, before=before, digest=digest)
        return OwnModel(prior, is_comparable, self.model)

    @cached_property
    def _draws(self) -> Values:
        return self.population.named_draws(self.run.draws) if self.population else self.run.draws

    @property
    def _count(self) -> int:
        return self.run.settings.chains * self.run.settings.draws

    @cached_property
    def _points(self) -> Values:
        return select(self._draws, np.linspace(0, self._count - 1, _POINTS).astype(int))

    @cached_property
    def _terms(self) -> list["Term"]:
        from bayesrate.mcmc.inspection import log_density_terms

        return log_density_terms(self.model, self._points)

    @property
    def _has_theta(self) -> bool:
        return "frequency" in self._draws and self._draws["frequency"].ndim == 1 + bool(self.book)

    @property
    def _is_only_the_record(self) -> bool:
        """True if the model observes the record's claims, and has no other evidence."""
        totals = self.records.summary()
        counts = {"claims": totals["claims"], "large": totals["large_claims"]}
        data = [term for term in self._terms if not term.is_prior]
        ours = (*counts, "copula", "spells", *(f"class_{k}" for k in range(2, self.classes)))
        others = [term for term in data if term.name not in ours]
        unnamed = [total for name, total in counts.items() if name not in {t.name for t in data}]
        return len(others) <= len(unnamed) and all(t.observed_sum in unnamed for t in others)

    def _declared(self, draws: Values, count: int | None = None) -> Forecast:
        seed = self.run.settings.seed or 0
        classes = self.records.by_class.shape[1]
        return declared_forecast(self.model, draws, count or self._count, self.book, classes, seed)

    def _before(self, sees_only_the_record: bool, classes: int | None = None) -> Forecast | None:
        """A new risk's claims, simulated from the model's prior, where that prior is plain."""
        from bayesrate.mcmc import next_period

        model = self.model
        if self.book or not sees_only_the_record or not next_period.has_plain_prior(model):
            return None
        wanted = [model[name] for name in self._draws if name in model.named_vars]
        count = _PRIOR_DRAWS if next_period.is_quick(model) else _PRIOR_DRAWS // 10
        try:
            drawn = next_period.simulate(model, wanted, {}, (count, 1), self.run.settings.seed or 0)
            draws = {v.name: values[:, 0] for v, values in zip(wanted, drawn, strict=True)}
            return self._theta(draws, classes) if classes else self._declared(draws, count)
        except (NotImplementedError, ValueError):  # The prior is flat, or too vague to simulate.
            return None

    def _theta(self, draws: Values, classes: int) -> ThetaDraws | None:
        theta = ThetaDraws.named_in(draws, classes)
        is_by_policy = theta and theta.frequency.shape[1] == len(self.records)
        return theta if is_by_policy and (self.records.weight == 1).all() else None

    def _theta_draws(self) -> tuple[ThetaDraws, list["Term"]] | None:
        """Next period's θ and the model's further evidence, if the likelihood given θ is ours."""
        if not self._has_theta or not self._observes_claims:
            return None
        # Where the sizes have another likelihood, the counts can still be priced.
        for classes in dict.fromkeys([self.classes, 1]):
            at_points, theta = (self._theta(d, classes) for d in (self._points, self._draws))
            if at_points is None or theta is None:
                continue
            for exposure, relativity in self._tariffs():
                others = self._terms_beside_likelihood(at_points, exposure)
                if others is not None:
                    step = 1 + theta.shares.size // _MOST_CELLS
                    frequency = theta.frequency * relativity
                    return ThetaDraws(frequency[::step], theta.shares[::step]), others
        return None

    @property
    def _observes_claims(self) -> bool:
        """False if the record is empty, so that any likelihood would pass for ours."""
        data = [term for term in self._terms if not term.is_prior]
        is_named = any(t.name == "claims" and t.distribution == "poisson" for t in data)
        return bool(self.records.exposure.any()) or is_named or not data

    def _tariffs(self) -> list[tuple[Floats, Floats]]:
        """The model's `frequency` may hold the tariff, or stand beside it as ours does.

        For each reading: past exposure by (point, policy), and next period's relativity by
        (draw, policy).
        """
        readings = [(self.records.exposure[None], np.ones((1, 1)))]
        if self.book and self.tariff.designs:
            patterns, index = self.tariff.patterns(self.book)
            rating = patterns.rating
            assert rating
            if not np.allclose(
                np.asarray(rating.share_factors), np.asarray(rating.next_share_factors)
            ):
                return []  # The draws are of the past share, and the next one differs.
            effects = self._draws.get("frequency_effects")
            if effects is not None and effects.shape[1:] == rating.next_factors.shape[1:]:
                past = rated_exposure(self._points, patterns)[index].T
                readings.append((past, np.exp(rating.next_factors[index] @ effects.T).T))
        return readings

    def _terms_beside_likelihood(self, theta: ThetaDraws, exposure: Floats) -> list["Term"] | None:
        from bayesrate.mcmc.inspection import holds_data

        records, terms = self.records, self._terms
        counts = special.xlogy(records.claims, exposure * theta.frequency)
        likelihood = (counts - exposure * theta.frequency).sum(axis=1)
        data = {"claim_count": records.claims, "exposure": records.exposure}
        if "zero_draw" in self._draws and holds_data(self.model, data):
            # Our own model of a mass at zero sums the zero out of its claims, and draws it after.
            terms = [term for term in terms if term.name not in ("claims", "copula")]
            likelihood = np.zeros(_POINTS)
        if theta.shares.shape[-1] > 1:
            likelihood += special.xlogy(records.by_class, theta.shares).sum(axis=(1, 2))
        others = terms_beside(likelihood, terms, GIVEN_THETA)
        return others and [term for term in others if term.name != "spells"]

    @property
    def _book_lengths(self) -> set[int]:
        """Data of these lengths may speak of single policies."""
        assert self.book
        rows, patterns = len(self.book.policy), len(self.tariff.patterns(self.book)[0])
        return {len(self.book), rows, patterns, round(self.book.weight.sum())} - {1}

    def _terms_beside_integrated_likelihood(self) -> list["Term"] | None:
        from bayesrate.mcmc.models.tabulated import is_interpolated

        population = self.population
        if not (self.book and population):
            return None
        patterns = self.tariff.patterns(self.book)[0]
        names = [parameter.name for parameter in population.parameters()]
        names += [f"{side}_effects" for side in self.tariff.designs]
        if missing := [name for name in names if name not in self._draws]:
            if self._has_theta:
                return None
            raise InputError(
                f"The model has no variable '{missing[0]}', which the population '{population}' "
                "needs. Give fit the same options as build_model, or declare next_claims."
            )
        if any(self._draws[p.name].ndim > 1 for p in population.parameters()):
            return None
        likelihood = sum(
            part.weight @ log_likelihood(population, self._points, part)
            for part in in_parts(patterns, _POINTS)
        )
        is_exact = population.is_conjugate and not is_interpolated(self.model)
        tolerance = 100 * ROUNDING if is_exact else _QUADRATURE_ERROR
        return terms_beside(np.asarray(likelihood), self._terms, INTEGRATED, tolerance)
