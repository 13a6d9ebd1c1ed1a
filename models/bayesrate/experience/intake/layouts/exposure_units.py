"""Exposure in days or months, which is converted to years."""

import numpy as np

from bayesrate.arrays import Floats
from bayesrate.errors import InputError
from bayesrate.experience.intake.names import columns_of, has_word
from bayesrate.experience.intake.rules import Rules
from bayesrate.tables.cells import name_key
from bayesrate.tables.findings import Finding
from bayesrate.tables.problems import Remedy, refusal
from bayesrate.tables.table import Table

PER_YEAR = {"days": 365.25, "months": 12.0, "years": 1.0}
_WORDS = {"days": "days day jours tage", "months": "months month mois monate", "years": "years"}
_SAMPLE = 10_000
_ASK = "Say which with --exposure-unit days, months or years. Years leaves the values as they are."


def settle_unit(
    table: Table, columns: dict[str, str], rules: Rules
) -> tuple[str | None, list[Finding]]:
    """The unit of the exposure column, or None where nothing says that it is not years."""
    if (name := columns.get("exposure")) is None:
        if rules.exposure_unit not in (None, "years"):
            raise InputError(
                f"--exposure-unit needs an exposure column in {table.name}. Give --exposure."
            )
        return None, []
    if rules.exposure_unit:
        return rules.exposure_unit, []
    values = _sampled(table, "exposure", name)
    values = values[np.isfinite(values) & (values > 0)]
    if not len(values):
        return None, []
    unit, why = _unit_of_fit(name, rules), "as it was in the fit"
    if unit is None:
        unit, why = _unit_of_name(name), "by its name"
    if unit in ("days", "months") and values.max() <= 1 and values.min() < 1:
        what = f"{table.name}: {name!r} should be in {unit}, {why}, but is never above 1."
        raise refusal(what, _ASK, Remedy("exposure_unit", "years", is_choice=True))
    if unit is None:
        (unit, doubts), why = _unit_of_values(table, columns, values), "by its values"
        if doubts:
            return None, doubts
    if unit in (None, "years"):
        return unit, []
    advice = f"It is divided by {PER_YEAR[unit]:g} to give years. --exposure-unit changes that."
    return unit, [Finding(table.name, f"{name!r} is in {unit}, {why}", advice)]


def _unit_of_fit(name: str, rules: Rules) -> str | None:
    if name_key(rules.known.get("exposure", "")) != name_key(name):
        return None
    # A fit that records nothing of the unit took the values as they were.
    return rules.remembered.get("exposure_unit", "years")


def _unit_of_name(name: str) -> str | None:
    units = [
        unit
        for unit, spellings in _WORDS.items()
        if has_word(name, spellings) or name_key(name).endswith(unit)
    ]
    return units[0] if len(units) == 1 else None


def _unit_of_values(
    table: Table, columns: dict[str, str], values: Floats
) -> tuple[str | None, list[Finding]]:
    """Terms end at a year, so its length shows. Where it only may, the user is asked."""
    longest, usual = values.max(), np.median(values)
    if usual <= 1 or "weight" in columns:
        return None, []
    is_whole, frequency = (values == values.round()).all(), 0.0
    if "count" in columns:
        frequency = np.nansum(_sampled(table, "count", columns["count"])) / values.sum()
    if 365 <= longest <= 366 and np.mean(values >= 365) >= 0.05 and frequency < 0.02:
        return "days", []
    is_monthly = longest == 12 and np.mean(values == 12) >= 0.2
    if is_monthly and is_whole and "period" in columns and frequency < 0.25:
        return "months", []
    is_daily = usual >= 28 and longest <= 3 * 366 and frequency < 0.01 and is_whole
    if not is_daily and not (longest == 12 and (is_monthly or is_whole)):
        return None, []
    likely = "days" if is_daily else "months"
    what = (
        f"{columns['exposure']!r} runs from {values.min():g} to {longest:g}, so it may be in "
        f"{likely} and not in years"
    )
    # Histories of up to twelve years are ordinary, unless they have hardly any claims.
    if is_daily or (is_monthly and frequency < 0.03):
        remedy = Remedy("exposure_unit", likely, is_choice=True)
        raise refusal(f"{table.name}: {what}.", _ASK, remedy)
    return None, [Finding(table.name, what, _ASK)]


def _sampled(table: Table, role: str, text: str) -> Floats:
    names = columns_of(table, role, text)
    try:
        sample = table.sample(_SAMPLE, names)
        return np.asarray(np.sum([sample.lenient_numbers(name) for name in names], axis=0))
    except InputError:
        # Other rows may show the decimal mark.
        whole = np.sum([table.lenient_numbers(name) for name in names], axis=0)
        return np.asarray(whole[:: -(-len(table) // _SAMPLE)])
