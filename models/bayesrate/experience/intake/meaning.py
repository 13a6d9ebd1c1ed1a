"""One sentence on what the reader took a policy, a period and a claim to be."""

from bayesrate.experience.intake.names import columns_of
from bayesrate.experience.intake.rules import Rules
from bayesrate.tables.table import Table


def meaning(policies: Table, claims: Table | None, columns: dict[str, str], rules: Rules) -> str:
    return (
        f"A policy is {_policy(policies, columns)}; a period is {_period(columns, rules)}; "
        f"and a claim is {_claim(claims, columns, rules)}."
    )


def _policy(table: Table, columns: dict[str, str]) -> str:
    text = "a row"
    if "id" in columns:
        key = " and ".join(map(repr, columns_of(table, "id", columns["id"])))
        text = f"the rows with the same {key}"
    if "weight" in columns:
        text += f", standing for as many as {columns['weight']!r} says"
    return text


def _period(columns: dict[str, str], rules: Rules) -> str:
    text = "a row"
    if rules.stacking:
        text = f"one of the columns from {rules.stacking.labels[0]} to {rules.stacking.labels[-1]}"
    elif "period" in columns:
        text += f", dated by {columns['period']!r}"
    if "exposure" in columns:
        unit = rules.exposure_unit
        text += f", as long as {columns['exposure']!r} says"
        text += f" in {unit}" if unit in ("days", "months") else ""
    elif "end" in columns:
        text += f", running from {columns['start']!r} to {columns['end']!r}"
    else:
        text += ", of length 1"
    ends = [repr(columns["cancelled"])] if "cancelled" in columns else []
    ends += [str(rules.as_of)] if rules.as_of is not None and "start" in columns else []
    return text + (f" but not past {' or '.join(ends)}" if ends else "")


def _claim(claims: Table | None, columns: dict[str, str], rules: Rules) -> str:
    if claims is not None:
        text = f"a row of {claims.name}"
        if "claim_number" in columns:
            text = f"the rows of {claims.name} with the same {columns['claim_number']!r}"
        if "claim_date" in columns:
            text += f" up to {rules.as_of}"
        return f"{text}, costing {columns['amount']!r}"
    if "count" not in columns:
        return "not recorded, as every policy is new"
    text = f"one of those counted in {columns['count']!r}"
    if "amount" in columns:
        text += f", costing {columns['amount']!r} if it is its row's only one"
    return text
