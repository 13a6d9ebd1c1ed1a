"""The checks of a fit, and the verdict on them in plain words."""

from dataclasses import dataclass
from typing import Literal

from bayesrate.checks.criticism.actual_expected.analysis import (
    ActualVsExpected,
    can_examine,
    examine,
    fitted_part,
)
from bayesrate.checks.criticism.predictive import (
    LEAST_P_VALUE,
    PredictiveCheck,
    predictive_check,
    worst_cell,
)
from bayesrate.checks.cross_check.fits import with_cross_check
from bayesrate.errors import InputError
from bayesrate.exact.importance.weights import Importance
from bayesrate.experience.portfolio import Portfolio
from bayesrate.fitting.fit import Fit, is_book
from bayesrate.fitting.verdict import CrossCheck
from bayesrate.mcmc.diagnostics import MAX_R_HAT, MIN_BFMI, MIN_ESS, Diagnostics
from bayesrate.report.plots.quantities import is_priced_as_written
from bayesrate.report.wording import number

# A misfit is a fault of the model, and a failure one of the computation.
Status = Literal["passed", "failed", "misfit", "not run"]


@dataclass(frozen=True)
class Answer:
    question: str
    status: Status
    text: str


@dataclass(frozen=True)
class Findings:
    """A check is None where it could not be made, and the text that follows it says why."""

    diagnostics: Diagnostics | None
    cross_check: CrossCheck | None
    no_cross_check: str
    predictive: PredictiveCheck | None
    no_predictive: str
    warnings: tuple[str, ...]
    importance: Importance | None = None
    groups: ActualVsExpected | None = None

    @classmethod
    def of(cls, fit: Fit, book: Portfolio | None = None) -> "Findings":
        if not hasattr(fit, "no_cross_check"):
            raise InputError(
                f"A report needs the result of fit or load, not a {type(fit).__name__}."
            )
        book = fitted_part(fit, book)
        if fit.run and fit.cross_check is None:
            fit = with_cross_check(fit)
        # One record says little against a posterior that it has itself shaped, so ask the prior.
        of_prior = fit.population is None and not is_priced_as_written(fit)
        try:
            predictive, why = predictive_check(fit, prior=of_prior), ""
        except InputError as error:
            predictive, why = None, str(error)
        importance = fit.importance if is_book(fit) else None
        agreement = fit.cross_check, fit.no_cross_check or ""
        groups = examine(fit, book, predictive) if can_examine(fit, book) else None
        return cls(fit.diagnostics, *agreement, predictive, why, fit.warnings, importance, groups)

    @property
    def causes(self) -> list[str]:
        """Why the model may not fit, and what to try, worst first."""
        return [] if self.groups is None else [f"Likely cause: {c}" for c in self.groups.causes]

    @property
    def answers(self) -> dict[str, Answer]:
        """By the section of the report that has the details."""
        return {
            "diagnostics": self._sampler(),
            "cross-check": self._agreement(),
            "fit": self._fit(),
        }

    @property
    def status(self) -> Status:
        seen = {answer.status for answer in self.answers.values()}
        return "failed" if "failed" in seen else "misfit" if "misfit" in seen else "passed"

    @property
    def verdict(self) -> tuple[str, str]:
        """A headline, and what it means for the reader."""
        if self.status == "failed":
            return (
                "Do not use these results: a check failed.",
                "The computation cannot be trusted, so any estimate or premium below may be wrong.",
            )
        if self.status == "misfit":
            return (
                "Use with care: the model does not fit the data.",
                "No fault was found in the computation, but the model would rarely produce claims "
                "like those observed. The premiums are only as good as the model.",
            )
        if self.predictive is None:
            return (
                "Use with care: the model could not be held against the data.",
                "No fault was found in the computation, but nothing shows that the model fits.",
            )
        ran = sum(answer.status == "passed" for answer in self.answers.values())
        headline = {
            3: "All three checks passed",
            2: "Both checks that apply passed",
            1: "The one check that applies passed",
        }[ran]
        if self.warnings:
            return f"{headline}, with warnings.", "Read the warnings before using the premiums."
        return f"{headline}.", "Nothing found here speaks against using the premiums below."

    def _sampler(self) -> Answer:
        question, found = "Did the sampler converge?", self.diagnostics
        if (weights := self.importance) is not None:
            status: Status = "passed" if weights.ok else "failed"
            return Answer("Did the importance sampling converge?", status, str(weights))
        if found is None:
            return Answer(question, "not run", "This method draws nothing, so it has no sampler.")
        if not found.ok:
            faults = {
                "the chains disagree": not found.max_r_hat <= MAX_R_HAT,
                "the draws are too few": not min(found.min_ess_bulk, found.min_ess_tail) >= MIN_ESS,
                "some of its steps diverged": found.divergences,
                "it explores too slowly": found.min_bfmi < MIN_BFMI,
                "it missed a mode": found.missed_modes,
            }
            listed = "; ".join(fault for fault, is_there in faults.items() if is_there)
            return Answer(question, "failed", f"No: {listed}.")
        least = min(found.min_ess_bulk, found.min_ess_tail)
        text = f"Yes. The chains agree, and are worth at least {least:,.0f} independent draws."
        return Answer(question, "passed", text)

    def _agreement(self) -> Answer:
        question, check = "Does it agree with the exact answer?", self.cross_check
        if check is None:
            return Answer(question, "not run", self.no_cross_check)
        if check.doubt:  # The reference is poor, which is no fault of the fit.
            return Answer(question, "not run", str(check))
        if check.verdict == "inconclusive":
            text = (
                f"It cannot be told: {check.min_ess:,.0f} effective draws are too few to compare."
            )
            return Answer(question, "failed", text)
        worst = max(check.rows, key=lambda row: abs(row.z))
        text = (
            f"{'Yes' if check.passed else 'No'}. Of {len(check.rows)} quantities compared with "
            f"{check.reference}, the furthest off is {worst.quantity}, by {check.max_abs_z:.1f} "
            f"standard errors. The limit is {check.threshold:.1f}."
        )
        return Answer(question, "passed" if check.passed else "failed", text)

    def _fit(self) -> Answer:
        counts = self._counts()
        if not self.causes:
            return counts
        text = counts.text
        if counts.status != "misfit":
            text = "No. In some groups, actual and expected claims differ by more than chance."
        more = " The section on the fit lists further causes." * (len(self.causes) > 1)
        return Answer(counts.question, "misfit", f"{text} {self.causes[0]}{more}")

    def _counts(self) -> Answer:
        if (check := self.predictive) is None:
            return Answer("Does the model fit the data?", "not run", self.no_predictive)
        subject = "prior" if check.kind == "prior" else "model"
        question = f"Does the {subject} fit the data?"
        text = "Yes. The claim counts differ from its predictions by no more than chance explains"
        text += f" (p = {check.p_value:.2g})."
        if not check.ok:
            rarely = f"in under {LEAST_P_VALUE:.0%} of cases"
            text = f"No. Chance gives counts this far from its predictions {rarely}."
        if not check.ok and check.kind != "prior":
            worst = worst_cell(check.table)
            large = "" if worst["large_label"] == "any" else f" ({worst['large_label']} large)"
            expected = number(worst["expected"], 3)
            text += (
                f" The number of policies whose claim count is {worst['claims_label']}"
                f"{large} is {worst['observed']:,}, and the model expects {expected}."
            )
        return Answer(question, "passed" if check.ok else "misfit", text)
