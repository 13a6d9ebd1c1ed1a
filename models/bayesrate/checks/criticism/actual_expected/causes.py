"""From gaps that chance does not explain to their likely causes, and what to try."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrate.checks.criticism.actual_expected.gaps import Gaps
from bayesrate.checks.criticism.actual_expected.groupings import BANDS, Grouping
from bayesrate.checks.criticism.predictive import LEAST_P_VALUE, PredictiveCheck, worst_cell
from bayesrate.priors.population import Population

# A trend of this many standard errors is described as one.
_CLEAR_TREND = 3.0


@dataclass(frozen=True)
class Cause:
    """One likely reason why a model does not fit.

    Attributes
    ----------
    kind, table
        What sort of fault it is, and the name of the table that shows it.
    group, actual, expected
        The size of the fault: the claims, or for a table of counts the policies, of one group.
    finding, advice, option
        The fault and what to do, in sentences; and the option of `bayesrate fit` to try, if any.
    """

    kind: str
    table: str
    group: str
    actual: int
    expected: float
    finding: str
    advice: str
    option: str | None

    def __str__(self) -> str:
        return f"{self.finding} {self.advice}"


def failing_in_turn(all_gaps: Sequence[Gaps]) -> list[tuple[Gaps, Gaps]]:
    """The tables that fail on their own account, each as it is and net of those before it.

    One fault shows in every column that goes with it. So the worst table's gaps are closed, and
    the others are tested again. The tariff's relativity is made of the factors, so it comes last.
    """
    limit = np.log(LEAST_P_VALUE / max(len(all_gaps), 1))
    left, found = [(gaps, gaps) for gaps in all_gaps], []
    while left := [pair for pair in left if pair[1].log_p < limit]:
        worst = min(left, key=lambda pair: (pair[1].grouping.kind == "tariff", pair[1].log_p))
        found.append(worst)
        rows = worst[1].closed()
        left = [(gaps, Gaps(gaps.grouping, rows)) for gaps, _ in left if gaps is not worst[0]]
    return found


def cause_of_gaps(gaps: Gaps, net: Gaps, population: Population, is_summed: bool) -> Cause:
    """`is_summed` says that a row is the sum of a policy's periods."""
    grouping, table = gaps.grouping, gaps.table
    # Of the groups that are still off, the one that is also furthest off as the table shows it.
    agreed = np.minimum(np.abs(net.z), np.abs(gaps.z)) * (net.z * gaps.z > 0)
    worst = table.iloc[int(np.argmax(agreed))]
    against = -np.sign(worst["z"]) * gaps.z
    places = {int(np.argmax(agreed)), *([int(np.argmax(against))] if against.max() > 2 else [])}
    first, *others = (table.iloc[k] for k in sorted(places))
    size = f"where {_subject(grouping)} is {first.name}, {_size(first)}"
    size += "".join(f"; where it is {other.name}, {_size(other)}" for other in others)
    trend = net.trend if abs(net.trend) > _CLEAR_TREND else 0.0
    is_last_low = bool(worst.name == table.index[-1] and worst["ratio"] < 1)
    fault, advice, option = _diagnosis(grouping, population, trend, is_last_low)
    if is_summed and grouping.kind == "exposure":
        advice = f"This sums each policy's periods, so check with the book first. {advice}"
    actual, expected = int(worst["actual"]), float(worst["expected"])
    finding = f"{fault}: {size}."
    return Cause(
        grouping.kind, grouping.name, str(worst.name), actual, expected, finding, advice, option
    )


def _subject(grouping: Grouping) -> str:
    is_count = grouping.kind in ("earlier claims", "latest claims")
    return grouping.column or f"the {'number of ' * is_count}{grouping.name}"


def _size(group: pd.Series) -> str:
    change = f"{group['ratio'] - 1:+,.0%}".replace("-", "−")
    digits = 0 if group["expected"] >= 100 else 1
    actual, expected = group["actual"], group["expected"]
    return f"{actual:,.0f} claims against {expected:,.{digits}f} expected ({change})"


def _diagnosis(
    grouping: Grouping, population: Population, trend: float, is_last_low: bool
) -> tuple[str, str, str | None]:
    """The fault in words, the advice, and the option to try."""
    name, more = grouping.column, "more" if trend > 0 else "less"
    match grouping.kind:
        case "exposure":
            fault = "Claims are not in proportion to exposure"
            if trend:
                fault = f"Short policies claim {'less' if trend > 0 else 'more'} than expected"
            if population.exposure_power:
                fault = "Claims do not follow a power of the exposure exactly"
                return fault, "Try bands of exposure as a factor of the formula.", None
            return fault, "Try --exposure-power.", "--exposure-power"
        case "period":
            fault = "The claim rate differs between periods"
            if population.calendar:
                return fault, "The calendar's levels move too little: widen calendar_sd.", None
            late = " If the last period is not fully reported, add --drop-last-period."
            return fault, f"Try --calendar.{late * is_last_low}", "--calendar"
        case "tariff":
            fault = "The tariff's factors do not simply multiply"
            return fault, "Try an interaction in the formula, such as A:B.", None
        case "earlier claims":
            fault = "A policy's record is weighed wrongly"
            if trend:
                fault = f"Earlier claims tell {more} of a policy than the model allows"
            option = _other_family(population)
            return fault, f"Try another law of the frequency, such as {option}.", option
        case "latest claims":
            fault = "Last period's claims are weighed wrongly"
            if trend:
                fault = f"Last period's claims tell {more} than the model allows"
            advice = (
                "A policy's risk may change over time, which no option models. Try fewer periods, "
                "or a column of last period's claims in the formula."
            )
            return fault, advice, None
    term = name if name.isidentifier() else f"`{name}`"
    if grouping.ordered > BANDS // 2:
        term = f"bs({term}, df=5)"
    elif grouping.ordered > 2:
        term = f"factor({term})"
    if grouping.kind == "factor":
        advice = f"Try a freer term for it, such as {term}, or an interaction."
        return f"The formula does not capture the effect of {name}", advice, None
    option = f"--formula '{' + '.join(filter(None, [population.formula, term]))}'"
    return f"Claims depend on {name}, which the model leaves out", f"Try {option}.", option


def _other_family(population: Population) -> str:
    return f"--frequency {'gamma+gamma' if population.is_nonparametric else 'nonparametric'}"


def cause_of_counts(check: PredictiveCheck, population: Population) -> Cause:
    """Why the table of (claims, large claims) fails, where no group's claims are off."""
    if check.counts_p_value < LEAST_P_VALUE:
        worst, option = worst_cell(check.counts), _other_family(population)
        kind, group = "counts", f"{worst['claims_label']} claims"
        fault = "The policies' frequencies do not follow the fitted family"
        advice = f"Try {option}, and compare it with other families."
    else:
        middle = min(check.middle_classes, key=lambda each: each.p_value, default=check)
        is_middle = middle.p_value * (len(check.middle_classes) + 1) <= check.p_value
        worst = worst_cell((middle if is_middle else check).table)
        size = "in a middle class" if is_middle and middle is not check else "large"
        kind, group = "sizes", f"{worst['claims_label']} claims, {worst['large_label']} {size}"
        fault = "The sizes of a policy's claims do not go with their number as the model has it"
        can_correlate = not population.correlated and population.classes == 2
        family = "logitnormal" if population.share == "beta" else "beta+beta"
        option = "--correlated" if can_correlate else f"--share {family}"
        advice = f"Try {option}, or rating factors in --share-formula."
    actual, expected = int(worst["observed"]), float(worst["expected"])
    finding = f"{fault}: {actual:,} policies have {group}, against {expected:,.1f} expected."
    return Cause(kind, "rootogram", group, actual, expected, finding, advice, option)
